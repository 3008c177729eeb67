import numpy as np
import pytest

from seqproj.agents import LinearHyperAgent, LinearThompson

TRUTH = {"ridge": 0.1, "noise_std": 1.0, "exploration": 1.0}


def regret(agent, actions, values, noise):
    total = values.max() * len(noise)
    for error in noise:
        chosen = agent.act(actions)
        agent.update(actions[chosen], values[chosen] + error)
        total -= values[chosen]
    return total


@pytest.mark.parametrize(("d", "n_actions"), [(10, 100), (50, 1000)])
@pytest.mark.slow
def test_at_dim_16_regret_is_within_15_percent_of_exact_thompson_sampling(d, n_actions):
    hyper, exact = 0.0, 0.0
    for run in range(200):
        rng = np.random.default_rng(run)
        actions = rng.normal(size=(n_actions, d))
        actions /= np.linalg.norm(actions, axis=1, keepdims=True)
        problem = actions, actions @ rng.normal(scale=10**0.5, size=d), rng.normal(size=1000)
        hyper += regret(LinearHyperAgent(d, 16, seed=run, **TRUTH), *problem)
        exact += regret(LinearThompson(d, seed=run, **TRUTH), *problem)
    assert hyper <= 1.15 * exact
