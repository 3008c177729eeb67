"""Bad input gets a clear error and changes nothing."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from seqproj import SequentialProjector
from tests.oracle import refused


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("dim", value) for value in (0, -1, 2.5, "8", True, None)],
        *[("eps", value) for value in (0, 1, np.nan, "0.5")],
        *[("x0", value) for value in (0, -1, np.inf, 1e200, 1e-200)],
        ("n_features", 0),
        ("distribution", "uniform"),
        ("on_violation", "ignore"),
        ("z0", [1, 0]),
        ("z0", [np.nan] * 8),
        *[("seed", value) for value in (-1, 0.5, "one", np.random.RandomState(0))],
    ],
)
def test_a_bad_argument_is_named_and_leaves_the_seed_alone(name, value):
    rng = np.random.default_rng(0)
    with refused(rng, f"^{name} must"):
        SequentialProjector(**{"dim": 8, "seed": rng, name: value})


@pytest.mark.parametrize("x", [np.nan, np.inf, 1e200, 10**400, "1", None, 1j, [1.0, 2.0]])
def test_a_bad_number_is_refused(x):
    projector = SequentialProjector(8, seed=0)
    with refused(projector, "^x "):
        projector.update(x)
    with refused(projector, "^x "):
        projector.update(x, z=np.ones(8))
    with refused(projector, "^xs "):
        projector.extend([1.0, x, 1.0])


@pytest.mark.parametrize("x", [[1, np.nan], [np.inf, 0], [1e200, 1], [1], [1, 2, 3], ["1", "2"], [1, None], 1.0])
def test_a_bad_row_is_refused(x):
    projector = SequentialProjector(8, n_features=2, seed=0)
    with refused(projector, "^x "):
        projector.update(x)
    with refused(projector, "^xs "):
        projector.extend([[1, 1], x, [1, 1]])


@pytest.mark.parametrize(("d", "x"), [(None, 8e149), (1, [8e149])])
def test_steps_that_overflow_only_together_are_refused(d, x):
    projector = SequentialProjector(8, n_features=d, seed=0)
    with refused(projector, "too large"):
        projector.extend([x, x])
    projector.update(x)
    with refused(projector, "too large"):
        projector.update(x)
    assert np.isfinite(projector.report().distortion)


@pytest.mark.parametrize(("d", "x"), [(None, 1.0), (1, [1.0])])
@pytest.mark.parametrize("z", [[1, 0], [np.nan, 0, 0], [1e200, 0, 0]])
def test_a_bad_z_is_refused(d, x, z):
    projector = SequentialProjector(3, n_features=d, seed=0)
    with refused(projector, "^z "):
        projector.update(x, z)


def test_the_error_says_where_the_bad_value_is():
    with pytest.raises(ValueError, match="xs must be finite, got nan at index 1, 0"):
        SequentialProjector(8, n_features=2).extend([[1, 1], [np.nan, 1]])


def test_a_direction_must_be_one():
    with pytest.raises(ValueError, match="zero vector"):
        SequentialProjector(8, n_features=2).distortion_along([0, 0])
    with pytest.raises(ValueError, match="needs a vector stream"):
        SequentialProjector(8).distortion_along([1])


@pytest.mark.parametrize("options", [{"dim": 10**12}, {"dim": 8, "n_features": 10**6}])
def test_too_much_state_is_refused_with_its_size(options):
    with pytest.raises(ValueError, match=r"would need [\d.]+ TiB.*SEQPROJ_MAX_GIB"):
        SequentialProjector(**options)


def test_the_memory_limit_can_be_moved(monkeypatch):
    monkeypatch.setenv("SEQPROJ_MAX_GIB", "0.001")
    with pytest.raises(ValueError, match=r"limit of 1\.02 MiB"):
        SequentialProjector(10**5)
    monkeypatch.setenv("SEQPROJ_MAX_GIB", "0.01")
    assert SequentialProjector(10**5).dim == 10**5


@pytest.mark.parametrize("make", [int, np.int64, np.random.SeedSequence, np.random.default_rng])
def test_every_kind_of_seed_repeats_and_global_state_is_untouched(make):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (SequentialProjector(8, seed=make(seed)).sum for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_one_generator_seeds_different_objects():
    rng = np.random.default_rng(0)
    assert not np.array_equal(SequentialProjector(8, seed=rng).sum, SequentialProjector(8, seed=rng).sum)


@pytest.mark.parametrize("d", [None, 2])
def test_extend_takes_a_z_for_each_row_and_checks_them_all_first(d):
    rng = np.random.default_rng(0)
    xs, zs = rng.normal(size=(9, d) if d else 9), rng.normal(size=(9, 6)) / 6**0.5
    batched, looped = (SequentialProjector(6, n_features=d, seed=0) for _ in range(2))
    start = batched.sum
    assert batched.extend(xs, zs) == [looped.update(x, z) for x, z in zip(xs, zs, strict=True)][-1]
    np.testing.assert_allclose(batched.sum, start + xs.T @ zs)
    assert (batched.report(), batched.last_z.tolist()) == (looped.report(), zs[-1].tolist())
    for bad in (zs[:-1], zs[:, 1:], zs[0], np.vstack([zs[1:], [np.nan] * 6]), np.vstack([zs[1:], [1e60] * 6])):
        with refused(batched, "^zs "):
            batched.extend(xs, bad)
