import json
import subprocess
import sys
from pathlib import Path

import gymnasium
import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import seqproj.envs
from seqproj.agents import ContextualHyperAgent, LinearThompson
from seqproj.scripts import main
from seqproj.scripts._demo import exploring, gain, races

ROOT = Path(__file__).parents[2]
MUSHROOM = ROOT.parent / "shared" / "data" / "mushroom.csv"
SMALL = ["--quick", "--runs", "3", "--horizon", "40", "--rows", "60", "--features", "3", "--actions", "5"]
PLOTS = ["exploration.png", "gain.png", "guarantee.png", "mistakes.png", "monitor.png", "regret.png"]


@pytest.fixture(autouse=True)
def _one_process(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


def demo(folder, *flags):
    return main(["demo", *SMALL, "--out", str(folder), *map(str, flags)])


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def values(folder, experiment, method, measure):
    rows = pd.read_csv(folder / "results.csv")
    return rows[(rows.experiment == experiment) & (rows.method == method) & (rows.measure == measure)]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The folder of a demo that the script ran on every core, from outside the checkout."""
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    command = [sys.executable, ROOT / "scripts" / "bandit_demo.py", *SMALL]
    run = subprocess.run(command, cwd=elsewhere, capture_output=True, encoding="utf-8", check=False)
    assert run.returncode == 0, run.stderr
    assert "Thompson sampling" in run.stdout
    assert "100%" in run.stderr
    return elsewhere / "results" / "demo"


def test_the_demo_writes_its_numbers_and_its_plots(finished):
    assert sorted(path.name for path in finished.iterdir()) == [*PLOTS, "results.csv", "summary.json"]
    assert all(matplotlib.image.imread(finished / name).std() > 0.05 for name in PLOTS)


def test_the_summary_has_the_settings_the_versions_and_the_means_of_the_rows(finished):
    summary = json.loads((finished / "summary.json").read_text())
    assert summary["settings"].items() >= {"seed": 0, "runs": 3, "horizon": 40, "data": "digits"}.items()
    assert summary["versions"]["numpy"] == np.__version__
    greedy = next(row for row in summary["experiments"]["regret"]["results"] if row["method"] == "greedy")
    regrets = values(finished, "regret", "greedy", "regret").value
    assert greedy["regret"] == pytest.approx({"mean": regrets.mean(), "standard_error": regrets.sem()})


def test_the_theorems_dims_are_those_of_its_formula(finished):
    sharp = seqproj.required_dim(0.5, 0.05, 40, method="sharp")
    for experiment, method, measure, x0_squared, others in [
        ("guarantee", "constant", "failed", 1, {40, sharp}),
        ("monitor", "HyperAgent", "failed_fixed", 0.1, {40}),
    ]:
        theorem = np.ceil(16 * 1.5 / 0.5**2 * np.log((1 + 40 / x0_squared) / 0.05))
        assert set(values(finished, experiment, method, measure).dim) == {theorem, *others}


def test_a_regret_in_the_results_is_that_of_a_plain_loop(finished):
    env = gymnasium.make("seqproj/LinearBandit-v0", n_features=3, n_actions=5, prior_std=10**0.5)
    agent = LinearThompson(3, ridge=0.1, noise_std=1.0, exploration=1.0, seed=2)
    actions, _ = env.reset(seed=2)
    means, regret = actions @ env.unwrapped.theta, 0.0
    for _ in range(40):
        chosen = agent.act(actions)
        agent.update(actions[chosen], env.step(chosen)[1])
        regret += means.max() - means[chosen]
    rows = values(finished, "regret", "Thompson sampling", "regret")
    assert rows[rows.seed == 2].value.item() == pytest.approx(regret)


def test_a_count_of_mistakes_in_the_results_is_that_of_a_plain_loop(finished):
    env, agent = gymnasium.make("seqproj/ClassificationBandit-v0"), ContextualHyperAgent(10, 65, seed=1)
    context, _ = env.reset(seed=1)
    right = 0
    for _ in range(60):
        arm = agent.act(context)
        following, reward, *_ = env.step(arm)
        agent.update(context, arm, reward)
        context, right = following, right + reward
    rows = values(finished, "mistakes", "HyperAgent", "mistakes")
    assert rows[rows.seed == 1].value.item() == 60 - right


@pytest.mark.slow
def test_the_q_learner_reaches_the_mazes_goal_only_with_the_bonus():
    plain, curious = (exploring.run(30_000, with_bonus, 0) for with_bonus in (False, True))
    assert plain.visits.sum() == curious.visits.sum() == 30_000
    assert plain.goals < 3 < 50 < curious.goals


@pytest.mark.slow
def test_the_command_on_one_core_gives_the_scripts_numbers(finished, tmp_path):
    assert demo(tmp_path) == 0
    for name in ("results.csv", "summary.json"):
        assert (tmp_path / name).read_bytes() == (finished / name).read_bytes()


@pytest.mark.slow
def test_another_seed_shares_no_run(finished, tmp_path):
    assert demo(tmp_path, "--seed", 1, "--runs", 1) == 0
    ours, theirs = (values(path, "guarantee", "growing", "peak_distortion") for path in (tmp_path, finished))
    assert len(ours) == 3
    assert not ours.value.isin(theirs.value).any()


@pytest.mark.slow
def test_a_users_words_stay_text_in_the_csv_and_the_plot(tmp_path):
    table = tmp_path / "=1+1.csv"
    table.write_text("size,$x_$\n" + "1,=1+1\n2,$x_\n" * 5)
    assert demo(tmp_path / "out", "--data", table, "--label", "$x_$") == 0  # as a formula it would not parse
    problems = values(tmp_path / "out", "mistakes", "greedy", "mistakes").problem
    assert set(problems) == {"'=1+1.csv, predicting '$x_$': 10 rows, 2 features, 2 arms"}


@pytest.mark.slow
def test_flags_settle_a_table_and_the_demo_says_how_it_read_each_column(tmp_path, capsys):
    table = tmp_path / "table.csv"
    table.write_text("Export\nid\tsize\tzone\tnote\tLabel\n7\t1.234\t1\tx\ta\n9\t987\t2\ty\tb\n")
    flags = ["--data", table, "--runs", 1, "--delimiter", "tab", "--categories", "zone", "--drop", "note"]
    assert demo(tmp_path, *flags) == 2
    assert "--decimal" in capsys.readouterr().err
    assert demo(tmp_path, *flags, "--decimal", ",") == 0
    printed = capsys.readouterr().out
    assert "numbers, from 987 to 1234" in printed
    assert "column 'id' is left out" in printed
    read = json.loads((tmp_path / "summary.json").read_text())["experiments"]["mistakes"]["table"]
    assert [column["kind"] for column in read["columns"]] == ["left out", "numbers", "categories", "left out", "label"]


@pytest.mark.skipif(not MUSHROOM.exists(), reason="the mushroom table is not at hand")
@pytest.mark.slow
def test_hyperagent_learns_the_mushroom_table(tmp_path):
    assert demo(tmp_path, "--data", MUSHROOM, "--label", "label", "--rows", 500, "--runs", 1) == 0
    assert values(tmp_path, "mistakes", "HyperAgent", "mistakes").value.item() < 100  # guessing makes 250


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--runs 0", "--runs must be an integer of at least 1, got 0"),
        ("--runs many", "--runs"),
        ("--runs 1000000000", "--runs 1000000000 would need"),
        ("--horizon 100000000000", "--horizon 100000000000 would need"),
        ("--seed -1", "--seed"),
        ("--dims 4 0", "--dims"),
        ("--dims 100000000000", "would need"),
        ("--small-dim 100000000000", "would need"),
        ("--features 1000000", "would need"),
        ("--eps nan", "--eps"),
        ("--delta 1", "--delta"),
        ("--label kind", "--label needs --data"),
        ("--data missing.csv", "'missing.csv' is no file"),
        ("--data table.csv --label knid", "columns 'x', 'kind'; got 'knid'"),
        ("--data table.csv --label knid --out new/folder", "knid"),
        ("--data out/results.csv", "--out must not overwrite --data"),
        ("--out table.csv/plots", "is not a folder"),
        ("--colour", "unrecognized"),
    ],
)
def test_a_refusal_is_one_line_and_changes_no_file(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()
    Path("out/results.csv").write_text("earlier results")
    Path("table.csv").write_text("x,kind\n1,a\n2,b\n")
    before = contents(tmp_path)
    assert demo("out", *flags.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err
    assert contents(tmp_path) == before


def test_an_interruption_while_writing_keeps_the_earlier_results(tmp_path, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    (tmp_path / "results.csv").write_text("earlier results")
    monkeypatch.setattr(Figure, "savefig", interrupt)
    assert demo(tmp_path, "--runs", 1) == 130
    assert sorted(path.name for path in tmp_path.iterdir()) == [".unfinished-runs", "results.csv"]
    assert (tmp_path / "results.csv").read_text() == "earlier results"


def test_help_loads_no_table_or_plot_library():
    code = "import sys; from seqproj.scripts import main; main(['demo', '--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "--quick" in words
    assert not {"pandas", "sklearn", "matplotlib", "gymnasium", "joblib"} & set(words)


@pytest.mark.slow
def test_the_gain_is_proved_and_a_fixed_sample_interval_misses_more_often():
    runs = [gain.run(1500, 0.05, seed) for seed in range(12)]
    assert all(run.proved and run.low[-1] < run.truth[-1] < run.high[-1] for run in runs)
    assert sum(run.missed is not None for run in runs) < sum(run.fixed_missed is not None for run in runs)


@pytest.mark.slow
@pytest.mark.parametrize("others", [{}, {"size": np.arange(80) % 3}], ids=["text alone", "beside a number"])
def test_a_column_of_text_is_played_by_the_sparse_agent(tmp_path, capsys, others):
    words = np.random.default_rng(0).choice(["card", "transfer"], 80)
    texts = [f"question {number} is about my {word}" for number, word in enumerate(words)]
    pd.DataFrame({"text": texts, **others, "label": words}).to_csv(tmp_path / "asked.csv", index=False)
    assert demo(tmp_path / "out", "--data", tmp_path / "asked.csv") == 0
    assert "as words, for the sparse agent" in capsys.readouterr().out
    sparse, dense = (
        values(tmp_path / "out", "mistakes", name, "mistakes").value for name in (races.SPARSE, "HyperAgent")
    )
    assert sparse.mean() < dense.mean() / 2
