"""A user's words in a plot. Matplotlib's own font would draw Chinese, for one, as boxes."""

from contextlib import suppress


def legible(text: str) -> tuple[str, list[str] | None]:
    """`text` on one line, and the installed fonts that it needs beside the usual one. None if those lack a letter."""
    from matplotlib import font_manager

    text = " ".join(text.split())
    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    lacking, families = set(map(ord, text)) - usual.get_charmap().keys(), list[str]()
    for font in font_manager.fontManager.ttflist:
        if lacking and font.style == "normal" and "Last Resort" not in font.name:  # that one draws the boxes
            with suppress(OSError, RuntimeError):  # it has been removed, or has only bitmaps
                if found := lacking & font_manager.get_font(font.fname).get_charmap().keys():
                    lacking, families = lacking - found, [*families, font.name]
    return text, None if lacking else families
