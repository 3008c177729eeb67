import re

import pytest
import torch


@pytest.mark.slow
def test_sac_trains_and_is_evaluated_on_the_tasks_own_return(run_example):
    printed = run_example("sac_bonus.py", "--steps", "150")
    assert -100 < float(printed.rpartition("mean return: ")[2]) <= 100


@pytest.mark.slow
def test_a_plain_loop_reaches_the_goal(run_example):
    with torch.random.fork_rng():  # the example seeds the global generator
        printed = run_example("bonus_with_own_encoder.py")
    assert int(re.findall(r"(\d+) episodes", printed)[-1]) > 0
