import json

import matplotlib.image
import pandas as pd
import pytest

import seqproj
from seqproj.scripts import main

SHARP = seqproj.required_dim(0.5, 0.05, 30, method="sharp")


@pytest.fixture(autouse=True)
def _one_process(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


def audit(folder, flags):
    return main(["audit", "--horizon", "30", "--out", str(folder), *flags.split()])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_sharp_dim_gets_the_functions_numbers_and_smaller_ones_fail(tmp_path, capsys):
    assert audit(tmp_path, "--method sharp --runs 30 --seed 3") == 4
    assert str(seqproj.audit(SHARP, 0.5, 0.05, 30, runs=30, seed=3)) in capsys.readouterr().out
    results = summary(tmp_path)["results"]
    assert not results[0]["passed"]
    assert {rule["dim"] for rule in summary(tmp_path)["rules"]} < {result["dim"] for result in results}

    rows = pd.read_csv(tmp_path / "results.csv").query("dim == @SHARP // 4 and strategy == 'near_edge'")
    expected = seqproj.audit(SHARP // 4, 0.5, 0.05, 30, runs=30, seed=3).outcomes["near_edge"]
    assert rows.tau.fillna(0).tolist() == [tau or 0 for tau in expected.taus]
    assert rows.failed.sum() == expected.failures > 0
    assert matplotlib.image.imread(tmp_path / "audit.png").std() > 0.05


@pytest.mark.slow
def test_a_third_of_the_sharp_dim_exits_with_1(tmp_path):
    assert audit(tmp_path, f"--dim {SHARP // 3} --runs 100") == 1
    assert summary(tmp_path)["passed"] is False


@pytest.mark.slow
def test_a_vector_stream_is_audited_at_the_volume_rules_dim(tmp_path):
    assert audit(tmp_path, "--features 3 --distribution coin --quick --runs 2") == 4
    found = summary(tmp_path)
    dim = seqproj.required_dim(0.5, 0.05, 30, n_features=3)
    assert found["settings"].items() >= {"dim": dim, "runs": 2, "distribution": "coin"}.items()
    assert [rule["name"] for rule in found["rules"] if rule["covers"]] == ["volume"]
    assert "orthogonal_to_worst" in found["results"][0]["outcomes"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--dim 0", "--dim"),
        ("--dim 1e12", "would need"),
        ("--runs 0", "--runs"),
        ("--runs 1e12", "would need"),
        ("--seed -1", "--seed"),
        ("--confidence 95", "--confidence"),
        ("--dim 50 --method sharp", "not allowed with"),
        ("--method theorem --features 3", "leave --method out"),
        ("--method theorem --distribution gaussian", "leave --method out"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(tmp_path, refused, flags, message):
    assert message in refused(audit(tmp_path / "out", flags))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "verdict", "status"),
    [("--runs 5", "undecided", 4), ("--runs 20 --delta 0.3", "passed", 0), ("--runs 5 --dim 2", "failed", 1)],
)
def test_each_verdict_has_an_exit_status_of_its_own(tmp_path, capsys, flags, verdict, status):
    assert audit(tmp_path, flags) == status
    assert summary(tmp_path)["verdict"] == verdict
    assert f"\n{verdict.title()}: " in capsys.readouterr().out


@pytest.mark.parametrize(("flags", "stream"), [("", {}), ("--distribution gaussian", {"distribution": "gaussian"})])
def test_the_audited_dim_is_that_of_required_dim(tmp_path, flags, stream):
    audit(tmp_path, f"--runs 1 {flags}")
    assert summary(tmp_path)["settings"]["dim"] == seqproj.required_dim(0.5, 0.05, 30, **stream)
