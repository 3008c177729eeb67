import copy

import numpy as np
import pytest

from seqproj import SequentialProjector, strategies

ADAPTIVE = [strategies.growing, strategies.sign_following, strategies.near_edge]
ALL = [strategies.constant, *ADAPTIVE]


def stakes(strategy, steps=100, **options):
    projector = SequentialProjector(8, **options)
    played = []
    for _ in range(steps):
        played.append(strategy(projector))
        projector.update(played[-1])
    return np.array(played)


def after(z):
    """A stream whose sum is (1, 0) + z, and whose S is 2."""
    projector = SequentialProjector(2, eps=0.5, z0=[1.0, 0.0], seed=0)
    projector.update(1.0, z=z)
    return projector


@pytest.mark.parametrize("n_features", [None, 3])
@pytest.mark.parametrize("strategy", ALL)
def test_every_stake_has_a_norm_above_0_and_at_most_1(strategy, n_features):
    norms = np.linalg.norm(stakes(strategy, 1000, n_features=n_features, seed=0).reshape(1000, -1), axis=1)
    assert norms.min() > 0
    assert norms.max() == 1


@pytest.mark.parametrize("n_features", [None, 3])
@pytest.mark.parametrize("strategy", ALL)
def test_all_but_the_constant_strategy_depend_on_the_past_draws(strategy, n_features):
    first, second = (stakes(strategy, n_features=n_features, seed=seed) for seed in (0, 1))
    assert np.array_equal(first, second) == (strategy not in ADAPTIVE)


@pytest.mark.parametrize("strategy", ALL)
def test_a_vector_stream_is_staked_in_every_direction(strategy):
    assert np.linalg.matrix_rank(stakes(strategy, 3, n_features=3, seed=0)) == 3


@pytest.mark.parametrize("strategy", ALL)
def test_asking_a_strategy_does_not_change_the_run(strategy):
    asked = SequentialProjector(8, seed=0)
    untouched = copy.deepcopy(asked)
    for _ in range(5):
        strategy(asked)
        asked.update(1.0)
        untouched.update(1.0)
    np.testing.assert_array_equal(asked.sum, untouched.sum)


def test_growing_stakes_a_tenth_of_the_sums_length():
    assert strategies.growing(after([0.0, 1.0])) == pytest.approx(np.sqrt(2) / 10)


def test_sign_following_leans_with_the_last_draw():
    assert strategies.sign_following(after([0.0, 1.0])) == 1
    assert strategies.sign_following(after([-0.5, 0.0])) == -1


@pytest.mark.parametrize(("distortion", "stake"), [(0, 0.3), (0.25, 0.65), (-0.25, 0.65), (0.5, 1), (-0.9, 1)])
def test_near_edge_stakes_more_towards_either_edge(distortion, stake):
    z = [distortion, np.sqrt(1 - distortion**2)]
    assert strategies.near_edge(after(z)) == pytest.approx(stake)


@pytest.mark.parametrize("n_features", [2, 5])
def test_a_stake_orthogonal_to_the_worst_direction_never_lets_the_worst_distortion_shrink(n_features):
    projector = SequentialProjector(50, n_features=n_features, seed=0)
    for _ in range(100):
        x, before = strategies.orthogonal_to_worst(projector), abs(projector.distortion)
        assert (x @ x, x @ projector.worst_direction) == pytest.approx((1, 0), abs=1e-12)
        projector.update(x)
        assert abs(projector.distortion) >= before - 1e-12
