import re

import pytest
import torch


@pytest.mark.slow
def test_a_network_behind_the_seam_learns_the_digits(run_example):
    with torch.random.fork_rng():  # the example seeds the global generator
        printed = run_example("neural_bandit.py", "--steps", "600")
    assert int(re.search(r"(\d+) of them in the last 200", printed)[1]) < 90  # a random choice makes 180
