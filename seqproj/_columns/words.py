"""The words of a text, in any script. Saved agents depend on them."""

import re
import unicodedata
from collections.abc import Sequence

# Han, kana, Thai, Lao, Khmer, Burmese and Tibetan put no spaces between words.
_UNSPACED = re.compile(
    "([\u0e00-\u109f\u1780-\u17ff\u3005\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]+)"
)

_ASCII = bytes(ord(letter.lower()) if letter.isalnum() or letter == "_" else 32 for letter in map(chr, range(128)))
_ASCII += bytes(128)


class _Spacing(dict[int, str]):
    """For `str.translate`. Letters, digits and their marks stay, an emoji stands alone, and the rest part words."""

    def __missing__(self, code: int) -> str:
        letter, kind = chr(code), unicodedata.category(chr(code))
        if kind == "Cf" or 0xFE00 <= code <= 0xFE0F:  # invisible
            self[code] = " " * (code == 0x200B)
        else:
            self[code] = letter if kind[0] in "LNM" or letter == "_" else f" {letter} " if kind == "So" else " "
        return self[code]


_SPACING = _Spacing()


def words_of(text: str) -> list[bytes]:
    """In lower case, as UTF-8. A script with no spaces gives each character, and each two in a row.

    >>> [word.decode() for word in words_of("Où est ma carte? 卡丢了")]
    ['où', 'est', 'ma', 'carte', '卡', '丢', '了', '卡丢', '丢了']
    """
    if text.isascii():
        return text.encode().translate(_ASCII).split()
    words: list[str] = []
    for number, part in enumerate(_UNSPACED.split(unicodedata.normalize("NFKC", text).casefold().translate(_SPACING))):
        words += [*part, *map(str.__add__, part, part[1:])] if number % 2 else part.split()
    return [word.encode() for word in words]


def is_free_text(texts: Sequence[str], n_cells: int) -> bool:
    """Judge a column by the different `texts` in its filled cells: they are long, or have spaces and seldom repeat."""
    lengths = [len(text.split()) + sum(map(len, _UNSPACED.findall(text))) // 2 for text in texts[:1000]]
    mean = sum(lengths) / max(len(lengths), 1)
    return mean >= 3 or (mean >= 1.5 and len(texts) > n_cells / 2)
