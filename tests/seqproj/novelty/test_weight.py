import numpy as np
import pytest

from seqproj.novelty.weight import AutomaticWeight

NOISE = np.random.default_rng(0).normal(size=1024)
SMOOTH = np.sin(np.arange(1024) / 20)
COSTS = -0.1 * NOISE.clip(-1, 1) ** 2


def after(*blocks):
    """The weight after each of these pairs of rewards and of episodes' returns."""
    weight = AutomaticWeight()
    for rewards, returns in blocks:
        weight.note_returns(list(returns))
        weight.note_steps(rewards, np.diff(rewards, prepend=rewards[0]))
    return weight.value


@pytest.mark.parametrize("offset", [0, -1000])
def test_it_is_0_where_rewards_follow_the_state(offset):
    assert after((SMOOTH + offset, [])) == 0


def test_it_is_0_where_a_tenth_of_the_steps_pay_and_returns_differ():
    assert after((1.0 * (np.arange(1024) % 10 == 0), [3, 9, 1, 5])) == 0


def test_it_is_0_where_returns_differ_and_stays_0_once_the_task_is_solved():
    assert after((np.ones(1024), [10, 30, 15, 22] * 8), *[(np.ones(1024), [500] * 32)] * 50) == 0


@pytest.mark.parametrize("rewards", [np.full(1024, -0.1), COSTS])
def test_a_cost_that_gives_no_guidance_sets_its_size_in_any_unit(rewards):
    for unit in (1e-6, 1, 1e6):
        trend = unit * np.linspace(-33, -20, 8)
        assert after((unit * rewards, trend)) == pytest.approx(100 * unit * np.abs(rewards).mean())


def test_it_fades_once_a_cost_has_begun_to_give_guidance():
    silent, telling = (-np.ones(1024), [-200] * 32), (-np.ones(1024), [-100, -150] * 16)
    assert after(silent, *[telling] * 3) == pytest.approx(after(silent) / 4)


def test_rare_rewards_keep_it_on_for_a_later_one():
    nothing, some = (np.zeros(1024), [0] * 32), (np.arange(1024) % 150 == 0, [0, 1] * 16)
    assert after(nothing, *[(1.0 * some[0], some[1])] * 20) > 0.8 * after(nothing)
    assert after(nothing, (50.0 * some[0], some[1])) == pytest.approx(50 * after(nothing), rel=0.15)


def test_a_wild_reward_hardly_moves_it():
    wild = np.where(np.arange(1024) == 5, 1e12, COSTS)
    assert after((COSTS, []), (wild, [])) == pytest.approx(after((COSTS, [])))


def test_it_waits_for_1024_steps():
    assert after((COSTS[:1000], [])) == 0
