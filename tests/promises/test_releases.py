"""A program written against a release keeps working, and gives the same seeded results."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.learners import SUBJECTS
from tests.promises.files import OTHERS, SAVED
from tests.promises.programs import PROGRAMS, flat
from tests.promises.surface import flags, surface
from tests.promises.tuned import TUNED

RELEASES = sorted(path.parent for path in (Path(__file__).parent.parent / "saved").glob("*/signatures.json"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def to_rounding(values, error=1e-9):
    return [pytest.approx(each, rel=error, abs=error / 100) if isinstance(each, float) else each for each in values]


def breaks(old, new):
    """The ways in which a call that fitted the parameters `old` could go wrong with `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind == "POSITIONAL_OR_KEYWORD" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default is not None and now[name][2] != default:
            yield f"{name} has another default"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_each_kind_of_break_is_seen():
    a, b, c = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"], ["c", "KEYWORD_ONLY", "2"]
    assert not list(breaks([a, b], [a, b, c]))
    for changed in ([a], [b, a], [a, [*b[:2], "0"]], [a, b, [*c[:2], None]]):
        assert list(breaks([a, b], changed))


@every_release
def test_every_released_call_still_fits(release):
    old, new = recorded(release, "signatures"), surface()
    assert old.keys() <= new.keys()
    assert [name for name in old if old[name] is not None and new[name] is None] == []
    assert [(name, fault) for name in old if old[name] is not None for fault in breaks(old[name], new[name])] == []


@every_release
def test_every_released_flag_keeps_its_default_and_its_choices(release):
    now = flags()
    for flag, (default, choices) in recorded(release, "flags").items():
        assert (flag, now[flag][0], set(choices) - set(now[flag][1])) == (flag, default, set())


@pytest.mark.parametrize(
    ("release", "name"),
    [pytest.param(each, name, id=f"{each.name}, {name}") for each in RELEASES for name in recorded(each, "results")],
)
def test_a_seeded_program_gives_the_released_results(release, name):
    error = 1e-4 if name == "deep" else 1e-9  # the network is float32
    assert flat(PROGRAMS[name]()) == to_rounding(recorded(release, "results")[name], error)


@every_release
def test_released_pickles_open_and_go_on(release):
    learners = pickle.loads((release / "learners.pickle").read_bytes())
    for subject in (subject for subject in SUBJECTS if subject.name in learners):
        subject.run(fresh := subject(), range(30))
        steps = [subject.run(thing, range(30, 40)) for thing in (learners[subject.name], fresh)]
        old, new = (flat(each.values() if isinstance(each, dict) else each for each in run) for run in steps)
        assert old == to_rounding(new)


def kept(*patterns):
    paths = sorted(path for pattern in patterns for path in SAVED.glob(pattern))
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parent.name}/{path.stem}")


@kept(*(f"*/other_{name}.npz" for name in OTHERS))
def test_a_kept_file_opens_and_goes_on(path):
    other = OTHERS[path.stem.removeprefix("other_")]
    expected = np.array(json.loads(path.with_suffix(".json").read_text()))
    assert np.asarray(other.go_on(other.load(path)).tolist()) == pytest.approx(expected, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("name", TUNED)
def test_the_tuned_constructors_take_their_released_arguments(name):
    assert TUNED[name].learn(TUNED[name].build()) > 0


@kept("*/for_*.npz")
def test_a_saved_tuned_agent_answers_as_it_did_and_goes_on_learning(path):
    tuned, answers = TUNED[path.stem], recorded(path.parent, "answers")[path.stem]
    agent, expected = tuned.load(path), to_rounding(answers, 1e-4 if tuned.env else 1e-9)
    assert flat(tuned.answer(agent)) == expected
    assert tuned.learn(agent) == 2 * tuned.learn(tuned.build())
    assert flat(tuned.answer(agent)) != expected


@kept("*/other_for_*.npz")
def test_a_tuned_agent_in_a_versions_files_opens_and_goes_on_learning(path):
    tuned = TUNED[path.stem.removeprefix("other_")]
    assert tuned.learn(tuned.load(path)) > tuned.learn(tuned.build())
