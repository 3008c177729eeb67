"""A text's tokens, in any script: its words, emoji and signs. Saved agents depend on them."""

import re
from collections.abc import Sequence
from itertools import chain, groupby

import regex

from seqproj.features.text import caseless

# Han, kana, Thai, Lao, Khmer, Burmese and Tibetan put no spaces between words.
_UNSPACED = re.compile(
    "([\u0e00-\u109f\u1780-\u17ff\u3005\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]+)"
)
# What changes only how a text is drawn. A space of no width parts words, and tags make up a flag.
_INVISIBLE = regex.compile(r"(?V1)[\p{Cf}\ufe00-\ufe0f\p{Emoji_Modifier}--[\u200b\U000e0020-\U000e007f]]")
_LETTER = r"[\p{L}\p{N}\p{M}_]"
_TOKENS = r"""[ .,]*+ (
    (?:[a-z0-9]++[ ])++                                                            # plain words, at one go
    | (?:(?<!{letter})-(?=\d))? {letter}++ (?:(?:\+\+?|\#|-)(?!{letter}|[+\#-]))?  # a word, as in -5, C++ and A-
    | [:;=]['-]?(?:[()\[\]|/*]|[dpo](?!{letter})) | </?3(?!\d)                     # a face, or a heart
    | {emoji}                                                                      # or a flag
    | (?:(?![.,'"_]){sign}){{2,}} | {symbol} | [%\#*]                              # signs, but no lone punctuation
)?"""
_TOKEN = regex.compile(
    _TOKENS.format(letter=_LETTER, emoji=r"(?=\p{So})\X", sign=r"[\p{P}\p{Sm}\p{Sc}\p{Sk}]", symbol=r"\p{S}"), regex.X
)
_ASCII_TOKEN = re.compile(
    _TOKENS.format(letter=r"\w", emoji="(?!)", sign=r"[!-/:-@\[-`{-~]", symbol="[$+<=>^`|~]"), re.X
)
_TOKEN_OF_VERSION_5 = regex.compile(rf"{_LETTER}+|\p{{So}}")

# Most text is ASCII with lone punctuation, whose tokens two look-ups give.
_WORDS = bytes(ord(each.lower()) if each.isalnum() or each == "_" else 32 for each in map(chr, range(128))).ljust(256)
_SIGNS = bytes(35 if each in b"#$%*+-:;<=>^`|~" else 33 if each in b"!&()/?@[\\]{}" else 32 for each in range(256))


def words_of(text: str, signs: bool = True) -> list[bytes]:
    """In lower case, as UTF-8. A script with no spaces gives each character, and each two in a row.

    Without `signs`, it reads as the agents in files before version 6 do.

    >>> [word.decode() for word in words_of("Où est C++ ? :( 卡丢了")]
    ['où', 'est', 'c++', ':(', '卡', '丢', '了', '卡丢', '丢了']
    """
    if text.isascii():
        return _ascii_words(text, signs)
    runs = groupby(text.split(), str.isascii)
    return list(chain(*((_ascii_words if is_ascii else _any_words)(" ".join(run), signs) for is_ascii, run in runs)))


def _ascii_words(text: str, signs: bool) -> list[bytes]:
    shape = (letters := text.encode()).translate(_SIGNS)
    if signs and (35 in shape or shape.find(b"!!") >= 0):
        return " ".join(_ASCII_TOKEN.findall(text.lower())).encode().split()
    return letters.translate(_WORDS).split()


def _any_words(text: str, signs: bool) -> list[bytes]:
    tokens = (_TOKEN if signs else _TOKEN_OF_VERSION_5).findall(_INVISIBLE.sub("", caseless(text, signs)))
    words: list[str] = []
    for number, part in enumerate(_UNSPACED.split(" ".join(tokens))):
        words += [*part, *map(str.__add__, part, part[1:])] if number % 2 else part.split()
    return [word.encode() for word in words]


def mean_length(texts: Sequence[str]) -> float:
    """In words."""
    lengths = [len(text.split()) + sum(map(len, _UNSPACED.findall(text))) // 2 for text in texts[:1000]]
    return sum(lengths) / max(len(lengths), 1)
