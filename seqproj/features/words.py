"""A text's tokens, in any script: its words, emoji and signs. Saved agents depend on them."""

import functools
import re
from collections.abc import Sequence

import regex

from seqproj.features.text import caseless

# Han, kana, Thai, Lao, Khmer, Burmese and Tibetan put no spaces between words.
_UNSPACED = re.compile(
    "([\u0e00-\u109f\u1780-\u17ff\u3005\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]+)"
)
# What changes only how a text is drawn. A space of no width parts words, and tags make up a flag.
_INVISIBLE = regex.compile(r"(?V1)[\p{Cf}\ufe00-\ufe0f\p{Emoji_Modifier}--[\u200b\U000e0020-\U000e007f]]")
_LETTER = r"[\p{L}\p{N}\p{M}_]"
_TOKEN = regex.compile(
    rf"""(?V1x)
    (?:(?<!{_LETTER})-(?=\d))? {_LETTER}++ (?:(?:\+\+?|\#|-)(?![{_LETTER}+\#\-]))?  # a word, as in -5, C++ and A-
    | [:;=]['\-]?(?:[()\[\]|/*]|[dpo](?!{_LETTER})) | </?3(?!\d)                    # a face, or a heart
    | (?=\p{{So}})\X                                                                # an emoji, or a flag
    | [\p{{P}}\p{{S}}--[\p{{So}}.,'"_]]{{2,}} | [\p{{S}}%\#*]                       # signs, but no lone punctuation
    """
)
_TOKEN_OF_VERSION_5 = regex.compile(rf"{_LETTER}+|\p{{So}}")

# Most text is ASCII with lone punctuation, whose tokens two look-ups give.
_WORDS = bytes(ord(each.lower()) if each.isalnum() or each == "_" else 32 for each in map(chr, range(128))).ljust(256)
_SIGNS = bytes(35 if each in b"#$%*+-:;<=>^`|~" else 33 if each in b"!&()/?@[\\]{}" else 32 for each in range(256))


@functools.lru_cache(16)  # a text is read for a decision, and again for its update
def words_of(text: str, signs: bool = True) -> list[bytes]:
    """In lower case, as UTF-8. A script with no spaces gives each character, and each two in a row.

    Without `signs`, it reads as the agents in files before version 6 do.

    >>> [word.decode() for word in words_of("Où est C++ ? :( 卡丢了")]
    ['où', 'est', 'c++', ':(', '卡', '丢', '了', '卡丢', '丢了']
    """
    if text.isascii():
        shape = (letters := text.encode()).translate(_SIGNS)
        if not (signs and (35 in shape or b"!!" in shape)):
            return letters.translate(_WORDS).split()
        return " ".join(_TOKEN.findall(text.lower())).encode().split()
    tokens = (_TOKEN if signs else _TOKEN_OF_VERSION_5).findall(_INVISIBLE.sub("", caseless(text, signs)))
    words: list[str] = []
    for number, part in enumerate(_UNSPACED.split(" ".join(tokens))):
        words += [*part, *map(str.__add__, part, part[1:])] if number % 2 else part.split()
    return [word.encode() for word in words]


def mean_length(texts: Sequence[str]) -> float:
    """In words."""
    lengths = [len(text.split()) + sum(map(len, _UNSPACED.findall(text))) // 2 for text in texts[:1000]]
    return sum(lengths) / max(len(lengths), 1)
