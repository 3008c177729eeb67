import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from seqproj import GuaranteeWarning, ProjectorBank, required_dim
from tests.oracle import PlainProjector, refused

RNG = np.random.default_rng(0)
STREAMS, XS = RNG.integers(5, size=200), RNG.normal(size=200)


@given(dim=st.integers(1, 60), distribution=st.sampled_from(["sphere", "coin", "gaussian"]), seed=st.integers(0, 99))
def test_each_stream_agrees_with_the_oracle_and_a_batch_with_repeats_equals_a_loop(dim, distribution, seed):
    looped, batched = (ProjectorBank(6, dim, x0=2, distribution=distribution, seed=seed) for _ in "ab")
    oracles = [PlainProjector(start, 2, 0.5) for start in looped.sum]
    assert_allclose(looped.distortion, 0, atol=1e-12)
    for stream, x in zip(STREAMS[:80], XS[:80], strict=True):
        before = looped.sum[stream]
        looped.update(stream, x)
        oracles[stream].update(x, (looped.sum[stream] - before) / x)
    held = batched.update(STREAMS[:80], XS[:80])
    assert_array_equal(batched.sum, looped.sum)
    assert_allclose(batched.S, [oracle.S.item() for oracle in oracles])
    assert_allclose(batched.distortion, [oracle.distortion for oracle in oracles], atol=1e-9)
    assert list(batched.tau) == [oracle.tau or -1 for oracle in oracles]
    assert list(batched.t) == [oracle.t for oracle in oracles]
    assert list(batched.good) == [oracle.good for oracle in oracles]
    assert held == all(oracle.tau is None for oracle in oracles)


def test_one_number_stands_for_all_and_an_empty_batch_is_nothing():
    bank = ProjectorBank(3, 8, seed=0)
    bank.update([0, 1], 2)
    bank.update(2, [1, 2, 3])
    bank.update([], [])
    assert list(bank.S) == [5, 5, 15]


def test_the_guarantee_covers_all_streams_at_once_where_one_streams_dim_does_not():
    streams, single = (
        np.repeat(np.arange(100), 30),
        required_dim(0.5, 0.05, 30, method="sharp", distribution="gaussian"),
    )

    def failures(build):
        return sum(not build(seed).update(streams, 1.0) for seed in range(40))

    assert failures(lambda seed: ProjectorBank.for_guarantee(100, 0.5, 0.05, 30, method="sharp", seed=seed)) <= 2
    assert failures(lambda seed: ProjectorBank(100, single, distribution="gaussian", seed=seed)) >= 10
    assert ProjectorBank.for_guarantee(100, 0.5, 0.05, 30).dim == required_dim(0.5, 0.05 / 100, 30)


@pytest.mark.parametrize(("cause", "x"), [("c_x", 1.1), ("horizon", 1.0)])
def test_a_broken_assumption_ends_the_guarantee_once(cause, x):
    bank = ProjectorBank.for_guarantee(2, 0.5, 0.05, 2, seed=0)
    bank.update([0, 1, 0, 1], 1.0)
    bank = pickle.loads(pickle.dumps(bank))
    assert bank.guaranteed
    with pytest.warns(GuaranteeWarning, match=cause):
        bank.update(0, x)
    bank.update(0, 5.0)
    assert not pickle.loads(pickle.dumps(bank)).guaranteed


@pytest.mark.parametrize(
    ("name", "streams", "xs"),
    [
        *[("streams", streams, 1) for streams in ([0, 3], [-1], [0.5], [True], [[0]], "0", 2**70)],
        *[("xs", [0, 1], xs) for xs in ([1, np.nan], [1, 1e200], [1], np.inf, ["1", "2"])],
        ("xs", [0, 0], [8e149, 8e149]),
    ],
)
def test_a_bad_batch_is_refused_whole(name, streams, xs):
    bank = ProjectorBank(3, 8, seed=0)
    with refused(bank, f"^{name} "):
        bank.update(streams, xs)


@pytest.mark.parametrize(("name", "value"), [("n_streams", 0), ("n_streams", 10**10), ("x0", 0), ("dim", 0)])
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name}"):
        ProjectorBank(**{"n_streams": 3, "dim": 8, name: value})


def test_arrays_handed_out_are_snapshots():
    bank = ProjectorBank(3, 8, seed=0)
    for name in ("sum", "S", "tau", "t"):
        getattr(bank, name)[...] = 7
        assert (getattr(bank, name) != 7).all()


def test_a_saved_bank_goes_on_bit_for_bit_and_a_version_1_file_opens(tmp_path):
    bank = ProjectorBank(5, 8, seed=0)
    bank.update(STREAMS[:100], XS[:100])
    bank.save(tmp_path / "bank")
    resumed = ProjectorBank.load(tmp_path / "bank")
    old = ProjectorBank.load(Path(__file__).parents[2] / "saved" / "version1" / "ProjectorBank.npz")
    assert [each.update(STREAMS[100:], XS[100:]) for each in (bank, resumed, old)] == [False] * 3
    assert_array_equal(resumed.sum, bank.sum)
    assert_allclose(old.sum, bank.sum, atol=1e-12)
    assert list(old.tau) == list(resumed.tau) == list(bank.tau)
