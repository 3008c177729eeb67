import copy
import io
import pickle

import numpy as np
import pytest
import torch
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from numpy.testing import assert_allclose, assert_equal
from sklearn.datasets import load_digits
from sklearn.metrics import roc_auc_score

from seqproj import Novelty
from seqproj.novelty.fourier import N_FEATURES, N_OUTER

RNG = np.random.default_rng(0)
XS, NEAR = RNG.normal(size=(3000, 3)), RNG.normal(size=(100, 3)) / 2
FAR = NEAR + np.array([8, 0, 0])
IMAGE = spaces.Box(0, 255, (21, 34, 3), np.uint8)
SPACES = {
    "box": spaces.Box(-1, 1, (2, 3)),
    "scalar": spaces.Box(-1, 1, ()),
    "discrete": spaces.Discrete(50, start=-7),
    "huge": spaces.Discrete(10**9),
    "choices": spaces.MultiDiscrete([9, 9, 9], start=[1, -1, 0]),
    "bits": spaces.MultiBinary(12),
    "image": IMAGE,
    "channels first": spaces.Box(0, 1, (2, 16, 16)),
    "nested": spaces.Dict({"view": IMAGE, "own": spaces.Tuple([spaces.Discrete(4), spaces.Box(0, 1e6, (2,))])}),
}


def taught(xs=XS, **options):
    (novelty := Novelty(xs.shape[1], seed=0, **options)).update(xs)
    return novelty


def reloaded(novelty, **options):
    novelty.save(file := io.BytesIO())
    return Novelty.load(io.BytesIO(file.getvalue()), **options)


@pytest.mark.parametrize("size", [1, 7, 3000])
def test_the_score_is_the_elliptical_bonus_of_the_features_directions(size):
    novelty, xs = Novelty(3, features=lambda x: 1e200 * np.float64(x), seed=0), XS[: 40 * size]
    for start in range(0, len(xs), size):
        novelty.update(xs[start : start + size])
    seen, new = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (xs, NEAR))
    exact = np.sqrt(np.einsum("ij,jk,ik->i", new, np.linalg.inv(np.eye(3) + seen.T @ seen), new))
    assert_allclose(novelty.score(NEAR), exact)
    assert (novelty.score([0, 0, 0]), novelty.t, novelty.report().guaranteed) == (0, len(xs), True)


@pytest.mark.parametrize("name", SPACES)
def test_in_any_space_a_score_starts_at_1_and_falls_with_the_root_of_the_visits(name):
    (space := copy.deepcopy(SPACES[name])).seed(0)
    novelty, seen, new = Novelty(space, seed=0), space.sample(), space.sample()
    assert novelty.score(seen) == pytest.approx(1)
    for _ in range(3):
        novelty.update(seen)
    assert novelty.score(seen) == pytest.approx(0.5)
    assert novelty.score(new) > 0.95
    (many := batch_space(space, 5)).seed(1)
    novelty.update(batch := many.sample())
    assert_equal(reloaded(novelty).score(batch), novelty.score(batch))
    assert (novelty.t, novelty.score(batch).shape) == (8, (5,))


def test_the_features_are_cosines_whose_products_fall_with_distance():
    fourier = taught()._fourier
    scales = np.geomspace(*fourier._length_scales[:2], N_FEATURES - N_OUTER)
    angles = (NEAR - fourier._centre) / fourier._ranges @ fourier._directions[:, :-N_OUTER] / scales
    cosines = np.pad(np.cos(angles + fourier._phases[:-N_OUTER]), [(0, 0), (0, N_OUTER)])
    assert_allclose(fourier(NEAR), cosines / np.linalg.norm(cosines, axis=1, keepdims=True), atol=1e-7)
    itself, near, far = fourier(np.array([[0.0, 0, 0], [0.2, 0, 0], [4, 0, 0]])) @ fourier(np.zeros((1, 3)))[0]
    assert itself == pytest.approx(1)
    assert abs(far) < 0.25 < 0.6 < near


def test_a_far_point_is_new_however_much_has_been_seen_until_it_is_visited():
    novelty = taught(np.random.default_rng(1).normal(size=(70_000, 3)))
    assert novelty.score(FAR).min() > 0.7 > 0.1 > novelty.score(NEAR).max()
    novelty.update([FAR[0]] * 99)
    assert novelty.score(FAR[0]) == pytest.approx(0.1, rel=0.1)
    assert novelty.score(-FAR[0]) > 0.7


def test_each_columns_unit_and_origin_do_not_matter():
    def disguised(xs):
        return xs * [1e-6, 1, 1e6] + [0, 1e5, -1e9]

    assert_allclose(taught(disguised(XS)).score(disguised(FAR)), taught().score(FAR), rtol=1e-4)


@pytest.mark.parametrize("wild", [1e9, -1.7e308])
@pytest.mark.parametrize("every", [30, 3000])
def test_wild_values_do_not_blind_it(wild, every):
    xs = XS.copy()
    xs[::every, 0] = wild
    novelty = taught(xs)
    assert np.median(novelty.score(FAR)) > 2 * np.median(novelty.score(NEAR))
    assert np.median(novelty.score(NEAR)) == pytest.approx(np.median(taught().score(NEAR)), rel=0.1)


def test_the_features_follow_data_that_spread_and_memory_does_not_grow():
    novelty = taught(XS / 1000)
    size = len(pickle.dumps(novelty))
    for _ in range(8):
        novelty.update(XS)
    assert np.median(novelty.score(FAR)) > 0.8 > 0.3 > np.median(novelty.score(NEAR))
    assert len(pickle.dumps(novelty)) < size + 100


def test_when_the_features_change_the_latest_batch_is_kept_whole():
    (novelty := taught(XS[:10])).update(np.vstack([XS, FAR[:1]]))
    assert novelty.score(FAR[0]) < 0.5**0.5


def test_it_finds_a_digit_that_it_has_not_seen():
    images, digits = load_digits(return_X_y=True)
    seen = np.arange(len(images)) % 5 < 3
    scores = [taught(images[seen & (digits != digit)]).score(images[~seen]) for digit in range(10)]
    assert np.mean([roc_auc_score(digits[~seen] == digit, own) for digit, own in enumerate(scores)]) > 0.9


def test_a_given_dim_is_near_the_exact_score_and_its_report_claims_no_guarantee():
    small, exact = taught(dim=64), taught()
    assert np.abs(np.log(small.score(NEAR) / exact.score(NEAR))).max() < 5 / np.sqrt(2 * 64)
    assert (small.report().guaranteed, exact.report().guaranteed, exact.report().t) == (False, True, len(XS))
    assert abs(small.metrics()["seen_distortion"]) < 0.3


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.int64])
def test_a_tensor_gives_a_tensor(dtype):
    novelty, xs = taught(), torch.tensor(3 * NEAR).to(dtype)
    assert_allclose(novelty.score(xs), novelty.score(xs.numpy()), rtol=1e-6)
    assert (novelty.score(xs[0]).shape, novelty.score(xs).dtype == torch.float64) == ((), dtype == torch.float64)


def test_a_module_runs_in_evaluation_mode_and_is_left_as_it_was():
    module = torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.BatchNorm1d(8), torch.nn.Dropout())
    novelty = taught(features=module)
    assert_equal(novelty.score(NEAR), novelty.score(NEAR))
    assert (module[2].training, module[1].num_batches_tracked.item()) == (True, 0)
    assert_equal(reloaded(novelty, features=module).score(NEAR), novelty.score(NEAR))
    with pytest.raises(ValueError, match="pass features="):
        reloaded(novelty)
    with pytest.raises(ValueError, match="features must be None"):
        reloaded(taught(), features=module)


@pytest.mark.parametrize("duplicate", [reloaded, copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
def test_a_file_or_a_copy_goes_on_bit_for_bit(duplicate):
    twins = (novelty := taught(XS[:1500], dim=8)), duplicate(novelty)
    for each in twins:
        each.update(5 * XS)
    assert_equal(*(each.score(NEAR) for each in twins))


@pytest.mark.parametrize(
    ("space", "x", "message"),
    [
        (3, [[0, 0, 0], [0, np.inf, 0]], "row 1 is not"),
        (3, [0, 0], r"shape \(3,\)"),
        (3, ["a", "b", "c"], "real numbers"),
        (spaces.Discrete(3), 3, "classes that exist"),
        (spaces.Discrete(3), [0.5, np.nan], "classes that exist"),
        (spaces.Dict({"a": spaces.Discrete(2)}), {"b": 0}, r"part x\['a'\]"),
        (spaces.Tuple([spaces.Discrete(2)] * 2), ([0, 1], 0), "as many rows"),
        (spaces.Tuple([spaces.Discrete(2)] * 2), ((0, 1),) * 3, "a list of such tuples"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_learned(space, x, message):
    novelty = Novelty(space, seed=0)
    for call in (novelty.update, novelty.score):
        with pytest.raises((ValueError, TypeError), match=message):
            call(x)
    assert novelty.t == 0


@pytest.mark.parametrize("batch", [list, np.array])
@pytest.mark.parametrize("n", [2, 30])
def test_a_list_of_nested_observations_is_a_batch(batch, n):
    pairs, nine = [(i % 9, i % 4) for i in range(n)], spaces.Discrete(9)
    by_place, by_name = (Novelty(space, seed=0) for space in (spaces.Tuple([nine] * 2), spaces.Dict(a=nine, b=nine)))
    by_place.update(batch(pairs))
    by_name.update(named := batch([{"a": a, "b": b} for a, b in pairs]))
    assert by_place.t == by_name.t == n
    assert_allclose(by_place.score(tuple(np.transpose(pairs))), by_name.score(named))


def test_features_are_tried_on_the_spaces_own_type():
    assert Novelty(spaces.Box(0, 4, (1,), int), features=lambda x: np.eye(5)[x[:, 0]]).n_features == 5


def test_an_empty_batch_is_nothing():
    (novelty := Novelty(3, seed=0)).update(XS[:0])
    assert (novelty.t, novelty.score(XS[:0]).shape) == (0, (0,))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([0], {}, "space_or_n_features must"),
        ([10**9], {}, "would need"),
        ([spaces.Text(5)], {}, "must have a Box"),
        ([3], {"features": 3}, "features must be a function"),
        ([3], {"features": np.sum}, "features must return shape"),
        ([3], {"dim": 0}, "dim must"),
    ],
)
def test_bad_settings_are_refused(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Novelty(*arguments, **options)
