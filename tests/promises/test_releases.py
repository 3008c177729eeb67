"""A program written against the last release keeps working, and every released file opens."""

import inspect
import json

import pytest

from seqproj._base.archive import VERSION
from tests.promises.files import KEPT, SAVED, flat
from tests.promises.surface import flags, surface

FILES = [path for name in KEPT for path in sorted(SAVED.glob(f"version*/{name}.npz"))]


def recorded(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def fits(old, now):
    """Whether the calls that the parameters `old` took still bind: by position, by name, and with the fewest."""
    signature = inspect.Signature(
        inspect.Parameter(name, getattr(inspect.Parameter, kind), default=0 if optional else inspect.Parameter.empty)
        for name, kind, optional in now
    )
    places = [name for name, kind, _ in old if kind.startswith("POSITIONAL")]
    names = [name for name, kind, _ in old if "KEYWORD" in kind and kind != "VAR_KEYWORD" and name != "self"]
    needed = [name for name, kind, optional in old if not optional and kind.startswith("POSITIONAL")]
    try:
        moved = [now for now, then in signature.bind(*places).arguments.items() if now in places and now != then]
        signature.bind(*(name for name in places if name not in names), **dict.fromkeys(names))
        signature.bind(*needed)
    except TypeError:
        return False
    return not moved


def test_each_kind_of_break_is_seen():
    a, b, c = ["a", "POSITIONAL_OR_KEYWORD", False], ["b", "POSITIONAL_OR_KEYWORD", True], ["c", "KEYWORD_ONLY", True]
    assert fits([a, b], [a, b, c])
    for changed in ([a], [[*b[:2], False], a], [a, [*b[:2], False]], [a, b, [*c[:2], False]]):
        assert not fits([a, b], changed)


def test_every_released_call_still_fits():
    old, new = recorded(SAVED, "signatures"), surface()
    assert old.keys() - new.keys() == set()
    assert [name for name in old if old[name] is not None and new[name] is None] == []
    assert [name for name in old if old[name] is not None and not fits(old[name], new[name])] == []


def test_every_released_flag_keeps_its_choices():
    now = flags()
    for flag, choices in recorded(SAVED, "flags").items():
        assert (flag, set(choices) - set(now[flag])) == (flag, set())


def test_every_version_has_files_and_the_current_one_has_them_all():
    assert {path.parent.name for path in FILES} == {f"version{number + 1}" for number in range(VERSION)}
    assert [path.stem for path in FILES if path.parent.name == f"version{VERSION}"] == list(KEPT)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_kept_file_answers_as_it_did_and_goes_on_learning(path):
    kept = KEPT[path.stem]
    thing, error = kept.load(path), 1e-4 if kept.env else 1e-9  # a network is float32
    expected = [
        pytest.approx(each, rel=error, abs=error / 100) if isinstance(each, float) else each
        for each in recorded(path.parent, "answers")[path.stem]
    ]
    assert flat(kept.answer(thing)) == expected
    kept.learn(thing)
    assert flat(kept.answer(thing)) != expected or path.stem == "features"
