from matplotlib import font_manager

from seqproj._base import legible


def test_a_letter_that_the_usual_font_lacks_comes_from_another_or_is_reported():
    assert (legible("Grün\n2"), legible("\U0010fffd")[1]) == (("Grün 2", []), None)
    (family,) = legible("⌖")[1]  # matplotlib's own STIX has it
    fonts = [each.fname for each in font_manager.fontManager.ttflist if each.name == family]
    assert any(ord("⌖") in font_manager.get_font(each).get_charmap() for each in fonts)
