"""A log is checked against itself."""

import numpy as np
import pytest

from seqproj import PolicyComparison, PolicyValue
from tests.oracle import refused

N = 2000


def log(seed, k=5, floor=0.02, masked=0.0, sharpness=1.5, n=N):
    """Positions, rewards and all the probabilities."""
    rng = np.random.default_rng(seed)
    allowed = (rng.random((n, k)) >= masked) | (np.arange(k) == rng.integers(k, size=(n, 1)))
    p = np.exp(sharpness * rng.normal(size=(n, k))) * allowed
    p = floor * allowed + (1 - floor * allowed.sum(1, keepdims=True)) * p / p.sum(1, keepdims=True)
    return (p.cumsum(1) < rng.random((n, 1))).sum(1), rng.random(n) < 0.3, p


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("k", [2, 5, 30])
@pytest.mark.parametrize("wrong", [lambda p: -np.sort(-p), lambda p: p[:, ::-1]], ids=["by rank", "reversed"])
def test_probabilities_in_another_order_are_refused(wrong, k, whole):
    for seed in range(20):
        (positions, rewards, p), value = log(seed, k, 0.1 / k), PolicyValue()
        with refused(value, "mean importance weight.*sorted by rank"):
            value.update(positions, rewards, wrong(p) if whole else wrong(p)[range(N), positions], np.eye(k)[0])


def test_a_slot_on_the_page_is_no_position_even_for_a_target_that_is_the_log():
    slots, even = np.random.default_rng(0).integers(3, size=N), np.full(80, 1 / 80)
    with pytest.raises(ValueError, match="slot on the page"):
        PolicyComparison().update(slots, np.zeros(N), 1 / 80, even, even)


def test_a_floor_that_masks_broke_is_refused():
    positions, rewards, p = log(0, k=12, floor=0.07, masked=0.25, n=40_000)
    with pytest.raises(ValueError, match=r"judged is 0\.\d+, where it must be 1"):
        PolicyValue(floor=0.07).update(positions, rewards, p[range(len(p)), positions], np.eye(12)[0])


def test_a_fault_that_starts_late_is_found_row_by_row():
    (value := PolicyValue()).update(*log(0, n=100_000), np.eye(5)[0])
    positions, rewards, p = log(1)
    with pytest.raises(ValueError, match="importance weight"):
        [value.update(*row, np.eye(5)[0]) for row in zip(positions, rewards, -np.sort(-p), strict=True)]
    assert 100_000 < value.t < 101_000


@pytest.mark.parametrize(("floor", "masked"), [(0, 0), (0.05, 0), (0, 0.5), (0.05, 0.5)])
def test_right_logs_are_taken(floor, masked):
    """Of these 400, one is refused with a chance below 4%."""
    for seed in range(50):
        positions, rewards, p = log(seed, floor=floor, masked=masked)
        for value, given in ((PolicyValue(), p), (PolicyValue(floor=floor * (not masked)), p[range(N), positions])):
            value.update(positions, rewards, given, np.eye(5)[seed % 5])
            assert value.t == N


@pytest.mark.parametrize(("k", "form"), [(3, "{:.2f}"), (3, "{:.3f}"), (50, "{:.4f}"), (50, "{:.3g}")])
@pytest.mark.parametrize("sharpness", [0, 1])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounded_probabilities_give_the_exact_ones_interval(k, form, sharpness, dtype):
    (positions, rewards, p), exact, rounded = log(0, k, 0.2 / k, sharpness=sharpness), PolicyValue(), PolicyValue()
    printed = np.array([list(map(form.format, row)) for row in p]).astype(dtype)
    exact.update(positions, rewards, p, p), rounded.update(positions, rewards, printed, printed)
    assert rounded.interval == pytest.approx(exact.interval, abs=0.003)


@pytest.mark.parametrize("p", [[0.3, 0.3, 0.3], [0.333, 0.333, 0.331], [0.5, 0.25, 0.22], [0.2345, 0.5, 0.265]])
def test_a_gap_that_rounding_does_not_explain_is_refused(p):
    with pytest.raises(ValueError, match="sum to 1"):
        PolicyValue().update(0, 1.0, p, [1, 0, 0])


@pytest.mark.parametrize(("k", "logged"), [(3, 0.33), (3, 0.333), (8, 0.12)])
def test_an_even_chance_that_was_rounded_down_is_the_exact_one(k, logged):
    rng, exact, rounded = np.random.default_rng(0), PolicyValue(), PolicyValue()
    rows = rng.integers(k, size=50_000), rng.integers(2, size=50_000)
    exact.update(*rows, 1 / k, [1 / k] * k), rounded.update(*rows, logged, [1 / k] * k)
    assert rounded.interval == exact.interval


@pytest.mark.parametrize("p", [np.float16([[1 / 3] * 3]), ["[0.333, 0.333, 0.333]"], [[0.333984375] * 3]])
def test_probabilities_may_have_been_short_floats_or_text(p):
    exact, other = PolicyValue(), PolicyValue()
    exact.update([0], [1.0], [[1 / 3] * 3], [1, 0, 0]), other.update([0], [1.0], p, [1, 0, 0])
    assert other.interval == pytest.approx(exact.interval)
