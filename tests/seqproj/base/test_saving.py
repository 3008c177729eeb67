"""Nothing is lost: not by a restart, a crash, a bad file, or a look."""

import copy
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_equal

from seqproj import GuaranteeWarning, PosteriorFactor, SequentialProjector
from seqproj.agents import ContextualHyperAgent, LinearHyperAgent
from tests.agents.bandit.players import D
from tests.learners import every_learner, save_whole


def through_a_file(thing, folder):
    save_whole(thing, folder / "saved")
    return type(thing).load(folder / "saved")


def rewrite(path, change):
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays.pop("header").item())
    change(header, arrays)
    with path.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


@every_learner
@pytest.mark.parametrize("stop", [0, 5, 50])
@pytest.mark.parametrize(
    "resume",
    [through_a_file, lambda thing, _: pickle.loads(pickle.dumps(thing)), lambda thing, _: copy.deepcopy(thing)],
    ids=["file", "pickle", "deepcopy"],
)
def test_a_resumed_run_is_the_unbroken_one_bit_for_bit(subject, stop, resume, tmp_path):
    unbroken = subject()
    subject.run(unbroken, range(stop))
    resumed = resume(unbroken, tmp_path)
    assert_equal(subject.run(resumed, range(stop, 100)), subject.run(unbroken, range(stop, 100)))
    assert_equal(subject.run(resumed.spawn(1)[0], range(5)), subject.run(unbroken.spawn(1)[0], range(5)))


def test_samples_go_on_where_they_stopped(tmp_path):
    posterior = PosteriorFactor(2, 4, seed=0)
    posterior.sample(3)
    assert_equal(through_a_file(posterior, tmp_path).sample(2), posterior.sample(2))


@every_learner
def test_looking_never_changes_the_run(subject, tmp_path):
    watched = subject()

    def look():
        subject.view(watched), repr(watched), copy.deepcopy(watched)
        if watched.t % 10 == 0:
            watched.save(tmp_path / "look")
        if hasattr(watched, "probabilities"):
            watched.probabilities(np.ones(D) if watched.arms else np.eye(D), n_samples=16)
        if hasattr(watched, "posterior"):
            watched.posterior.sample(2), watched.posterior.projector.record()

    assert_equal(subject.run(watched, range(40), look), subject.run(subject(), range(40)))


def test_a_guarantee_is_still_watched_after_loading(tmp_path):
    agent = LinearHyperAgent.certified(1, 0.5, 0.05, 2, seed=0)
    agent.update([1], 1)
    agent = through_a_file(agent, tmp_path)
    agent.update([1], 1)
    assert agent.report().guaranteed
    with pytest.warns(GuaranteeWarning, match="horizon"):
        agent.update([1], 1)
    assert not through_a_file(agent, tmp_path).report().guaranteed


def test_a_callback_must_be_given_again(tmp_path):
    SequentialProjector(2, eps=0.01, on_violation=print, seed=0).save(tmp_path / "p")
    with pytest.raises(ValueError, match="pass on_violation="):
        SequentialProjector.load(tmp_path / "p")
    reports = []
    SequentialProjector.load(tmp_path / "p", on_violation=reports.append).extend(np.ones(20))
    assert len(reports) == 1


def test_labels_that_json_cannot_hold_are_refused_by_save_but_pickle(tmp_path):
    agent = ContextualHyperAgent([("a", 1), ("b", 2)], 2)
    with pytest.raises(TypeError, match=r"arm labels.*\('a', 1\)"):
        agent.save(tmp_path / "agent")
    assert list(tmp_path.iterdir()) == []
    assert pickle.loads(pickle.dumps(agent)).arms == agent.arms


def test_a_kill_in_mid_write_leaves_the_old_file_whole(tmp_path):
    projector, path = SequentialProjector(8, seed=0), tmp_path / "p.npz"
    projector.save(path)
    program = f"""
import os, numpy, seqproj
def die(file, *args, **options):
    file.write(b"half an array"), file.flush(), os._exit(9)
projector = seqproj.SequentialProjector(8, seed=1)
numpy.lib.format.write_array = die
projector.save({str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 9
    assert_equal(SequentialProjector.load(path).sum, projector.sum)


def test_a_failed_save_names_the_path_and_leaves_nothing_behind(tmp_path):
    (tmp_path / "folder").mkdir()
    for path in (tmp_path / "missing" / "p.npz", tmp_path / "folder"):
        with pytest.raises(OSError, match=f"{path.name}'$"):
            SequentialProjector(8).save(path)
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


def test_saving_keeps_a_files_mode_and_a_link_to_it(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    SequentialProjector(8).save(link)
    assert (link.is_symlink(), real.stat().st_mode & 0o777, SequentialProjector.load(real).dim) == (True, 0o600, 8)


@every_learner
def test_a_truncated_or_corrupted_file_is_an_error_or_loads_as_it_was(subject, tmp_path):
    thing, path = subject(), tmp_path / "saved"
    subject.run(thing, range(10))
    save_whole(thing, path)
    whole = path.read_bytes()
    for length in (0, 3, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated or damaged"):
            subject.cls.load(path)
    for place in range(0, len(whole), len(whole) // 100):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            loaded = subject.cls.load(path)
        except ValueError:
            continue
        assert_equal(subject.view(loaded), subject.view(thing))


@every_learner
def test_no_part_of_a_file_can_be_missing_or_misshapen(subject, tmp_path):
    thing, path = subject(), tmp_path / "saved"
    save_whole(thing, path)
    with np.load(path) as file:
        names = set(file) - {"header", "peaks"}
    for name in names:
        for change in (
            lambda _, arrays, name=name: arrays.pop(name),
            lambda _, arrays, name=name: arrays.update({name: np.append(arrays[name], 1)}),
        ):
            save_whole(thing, path)
            rewrite(path, change)
            with pytest.raises(ValueError, match=f"damaged: '?{name}"):
                subject.cls.load(path)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def test_a_strangers_file_is_an_error_and_is_never_unpickled(tmp_path):
    np.savez(tmp_path / "plain.npz", weights=np.ones(3))
    np.savez(tmp_path / "objects.npz", header=np.array(Trap()))
    np.savez(tmp_path / "other.npz", header=json.dumps([1, 2]))
    (tmp_path / "pickled").write_bytes(pickle.dumps(Trap()))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not a file saved by seqproj"):
            PosteriorFactor.load(path)


def test_another_class_a_newer_version_and_too_large_a_file_are_each_named(tmp_path, monkeypatch):
    path = tmp_path / "saved"
    PosteriorFactor(20, 400).save(path)
    with pytest.raises(ValueError, match="holds a PosteriorFactor, not a LinearHyperAgent"):
        LinearHyperAgent.load(path)
    rewrite(path, lambda header, _: header["state"]["settings"].update(dim=10**12))
    with pytest.raises(ValueError, match="would need"):
        PosteriorFactor.load(path)
    rewrite(path, lambda header, _: header.update(version=99))
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        PosteriorFactor.load(path)
    monkeypatch.setenv("SEQPROJ_MAX_GIB", "1e-5")
    with pytest.raises(ValueError, match=r"loading .* would need"):
        PosteriorFactor.load(path)


@pytest.mark.parametrize("name", ["a" * 255, "🎲" * 63], ids=["letters", "dice"])
def test_the_longest_legal_name_is_saved(tmp_path, name):
    SequentialProjector(8).save(tmp_path / name)
    assert SequentialProjector.load(tmp_path / name).dim == 8


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no pipes with names here")
def test_a_pipe_is_refused_and_left_in_place(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(ValueError, match="is a pipe"):
        SequentialProjector(8).save(pipe)
    assert pipe.is_fifo()


@pytest.mark.parametrize("byte", [b"(", b"'", b"{", b"\n"])
def test_any_damage_to_an_arrays_header_is_a_value_error(tmp_path, byte):
    # A large array, so that its header is parsed before zipfile gets to the checksum.
    SequentialProjector(2000, seed=0).save(path := tmp_path / "saved")
    whole = path.read_bytes()
    start = whole.index(b"{'descr': '<f8'")
    for place in (place for place in range(start - 4, start + 70) if whole[place : place + 1] != byte):
        path.write_bytes(whole[:place] + byte + whole[place + 1 :])
        with pytest.raises(ValueError, match="damaged"):
            SequentialProjector.load(path)
