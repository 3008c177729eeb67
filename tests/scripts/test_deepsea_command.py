import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import matplotlib.image
import pandas as pd
import pytest

from seqproj.scripts import main
from seqproj.scripts._deepsea.players import play


def deepsea(folder, flags):
    return main(["deepsea", "--jobs", "1", "--out", str(folder), *flags.split()])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_three_agents_race_and_the_files_agree(tmp_path, capsys):
    pytest.importorskip("torch")
    assert deepsea(tmp_path, "--quick --sizes 3 --runs 1 --hold 5") == 0
    rows, found = pd.read_csv(tmp_path / "results.csv"), summary(tmp_path)
    assert list(rows.agent) == found["settings"]["agents"] == ["tabular", "deep", "dqn"]
    assert rows.solved_at[:2].between(1, 300).all()
    assert [result["median_episodes"] or 0 for result in found["results"]] == list(rows.solved_at.fillna(0))
    assert f"{rows.solved_at[1]:g} (1/1)" in capsys.readouterr().out
    assert matplotlib.image.imread(tmp_path / "deepsea.png").std() > 0.05
    assert {path.name for path in tmp_path.iterdir()} == {"results.csv", "summary.json", "deepsea.png"}


def test_a_seed_fixes_the_numbers(tmp_path):
    for name, seed in {"first": 1, "again": 1, "other": 2}.items():
        assert deepsea(tmp_path / name, f"--agents tabular --sizes 8 --hold 5 --seed {seed}") == 0
    first, again, other = (
        list(pd.read_csv(tmp_path / name / "results.csv").solved_at) for name in ("first", "again", "other")
    )
    assert first == again != other


@pytest.mark.slow
def test_without_torch_the_tables_race_and_only_exploration_solves_the_larger_sea(tmp_path):
    program = f"""
import sys
sys.modules["torch"] = None  # as if it were not installed
from seqproj.scripts import main
flags = ["deepsea", "--jobs", "1", "--out", {str(tmp_path)!r}]
print(main([*flags, "--agents", "deep"]), main([*flags, "--sizes", "2", "16", "--episodes", "250", "--hold", "5"]))
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    assert done.stdout.endswith("2 0\n"), done.stderr
    refusal, notice = (line for line in done.stderr.splitlines() if 'pip install "seqproj[torch]"' in line)
    assert refusal.startswith("seqproj deepsea: --agents deep")
    assert notice.startswith("Without PyTorch only the tabular agents run")
    solved = {(result["agent"], result["size"]): result["runs_solved"] for result in summary(tmp_path)["results"]}
    assert (solved["tabular", 2], solved["tabular", 16], solved["q-learning", 16]) == (3, 3, 0)
    assert solved["q-learning", 2] > 0


class Scripted:
    """A player on a sea of size 1, whose greedy policy is right after the episodes marked with a 1."""

    def __init__(self, script, env, seed):
        env.reset()
        self.script, self.right = iter(script), int(not env.step(0)[-1]["is_success"])

    def train(self):
        self.good = next(self.script) == "1"
        return self.good

    def greedy(self):
        return lambda state: self.right if self.good else 1 - self.right


@pytest.mark.parametrize(
    ("script", "result"),
    [("111", (1, 1)), ("0110111", (2, 5)), ("0000110", (5, None)), ("00000", (None, None))],
)
def test_a_solution_must_begin_within_the_budget_and_hold(script, result):
    assert play(partial(Scripted, script), size=1, budget=5, hold=3, seed=0) == result


def test_the_dqn_baseline_is_greedy_but_for_a_tenth_of_its_steps():
    pytest.importorskip("torch")
    from seqproj.envs import DeepSea
    from seqproj.scripts._deepsea.players import DQN

    env = DeepSea(3)
    agent, (state, _) = DQN(env, 0)._agent, env.reset()
    agent._run.rollout.begin(0)
    greedy = agent.predict(state)[0]
    strays = sum(agent._run._choose()[0] != [greedy] for _ in range(2000))
    assert 60 < strays < 140  # Binomial(2000, 0.05), within four deviations
    assert not agent.values(state).factor.any()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sizes 0", "--sizes"),
        ("--sizes 5 1e6 --agents tabular", "would need"),
        ("--runs 0", "--runs"),
        ("--runs 1e12 --agents tabular", "would need"),
        ("--episodes 0", "--episodes"),
        ("--hold 0", "--hold"),
        ("--seed -1", "--seed"),
        ("--agents ppo", "--agents"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(tmp_path, refused, flags, message):
    assert message in refused(deepsea(tmp_path / "out", flags))
