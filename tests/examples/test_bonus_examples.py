import re

import pytest
import torch


@pytest.mark.slow
def test_sac_trains_and_is_evaluated_on_the_tasks_own_return(run_example):
    printed = run_example("sac_bonus.py", "--steps", "150")
    assert -100 < float(printed.rpartition("mean return: ")[2]) <= 100


@pytest.mark.slow
def test_a_plain_loop_trains_with_a_bonus_on_its_own_encoder(run_example):
    with torch.random.fork_rng():  # the example seeds the global generator
        printed = run_example("bonus_with_own_encoder.py", "--steps", "2000")
    cells, bonus = re.findall(r"(\d+) cells seen.* about (\S+)", printed)[-1]
    assert int(cells) > 3
    assert 0.001 < float(bonus) < 0.2  # the weight is 0.2 until a reward is seen
