import re

import pytest


@pytest.mark.slow
@pytest.mark.parametrize("seed", ["0", "1"])
def test_a_users_own_loop_learns_to_reach_the_treasure(run_example, seed):
    torch = pytest.importorskip("torch")
    with torch.random.fork_rng():  # the example seeds the global generator
        printed = run_example("dqn_with_hypermodel.py", "--seed", seed)
    first, *_, last = map(int, re.findall(r"treasure in (\d+)", printed))
    assert first < 10 <= last  # of 25; a random policy would find it once in 1024
    assert "the greedy policy finds" in printed
