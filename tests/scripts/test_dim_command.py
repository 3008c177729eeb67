import json
import os
import re
import subprocess
import sys

import pytest

from seqproj import jl_dim, required_dim
from seqproj.scripts import main

RULES = {
    "Theorem 6": {},
    "sharp": {"method": "sharp"},
    "Gaussian exact": {"method": "sharp", "distribution": "gaussian"},
}


@pytest.fixture
def dim(capsys):
    def run(flags):
        assert main(["dim", *flags.split()]) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in flags else printed

    return run


def dims(answer):
    return {key: rule["dim"] for key, rule in answer["rules"].items()}


def test_the_rules_stand_side_by_side_with_their_memory_and_source(dim):
    page = dim("")
    for name, size in zip(RULES, (951, 161, 98), strict=True):
        assert re.search(rf"{name} +{size} +[\d.]+ KiB", page)
    assert re.search("Theorem 6: .*arXiv", page)
    assert re.search("sharp: .*this project's", page)


@pytest.mark.parametrize(("delta", "falls_back"), [("1e-7", False), ("9e-8", True)])
def test_it_says_when_the_exact_rule_falls_back_on_the_sharp_one(dim, delta, falls_back):
    sizes = dims(dim(f"--delta {delta} --json"))
    assert (sizes["gaussian"] == sizes["sharp"]) == falls_back
    assert ("its row is the sharp rule's" in dim(f"--delta {delta}")) == falls_back


def test_every_flag_reaches_the_rule(dim):
    assert dims(dim("--eps .3 --delta .01 --horizon 5e3 --c-x 4 --x0 .5 --c0 2 --json"))["theorem"] == 7348


@pytest.mark.parametrize("flag", ["--features", "--n-features"])
def test_with_features_the_volume_rule_is_the_default(dim, flag):
    answer = dim(f"{flag} 10 --json")
    assert dims(answer) == {"theorem": 951, "sharp": 161, "gaussian": 98, "volume": 944, "balanced": 11}
    assert "The default for this stream is M = 944 (volume)" in dim(f"{flag} 10")
    assert answer["rules"]["sharp"]["covers"].startswith("one direction")
    assert answer["rules"]["volume"]["bytes"] > 8 * 10 * 944


def test_no_rule_covers_fewer_dimensions_than_features(dim):
    answer = dim("--features 300 --dim 256 --json")
    assert dims(answer)["sharp"] == 300
    assert {value for rule in answer["budget"]["rules"].values() for value in rule.values()} == {None}
    assert {band["eps"] for band in answer["budget"]["anytime"]} == {None}


@pytest.mark.parametrize(("name", "budget"), [("Theorem 6", 1300), ("sharp", 170), ("Gaussian exact", 110)])
@pytest.mark.slow
def test_the_printed_inverse_answers_are_safe_and_nearly_the_best(dim, name, budget):
    row = re.findall(rf"^  {name} +(\S+) +(\S+) +(\S+)$", dim(f"--dim {budget}"), re.MULTILINE)[-1]
    for setting, value, bolder in zip(("eps", "delta", "horizon"), map(float, row), (0.98, 0.98, 1.02), strict=True):
        terms = {"eps": 0.5, "delta": 0.05, "horizon": 1000, **RULES[name]}
        beyond = round(value * bolder) if setting == "horizon" else value * bolder
        assert required_dim(**terms | {setting: value}) <= budget < required_dim(**terms | {setting: beyond})


def test_the_anytime_band_is_rounded_up(dim):
    assert re.search(r"eps +0.319 +0.465 +0.508 +0.533", dim("--dim 256"))  # the last is 0.5324


@pytest.mark.parametrize(
    "flags", ["--eps 1", "--delta nan", "--horizon 0", "--horizon 1.5", "--x0 0", "--c0 -1", "--features 0", "--dim 0"]
)
def test_a_refusal_is_one_line_that_names_the_flag(refused, flags):
    assert flags.split()[0] in refused(main(["dim", *flags.split()]))


def test_it_compiles_nothing_and_loads_no_table_or_plot_library(tmp_path):
    code = "import sys; from seqproj.scripts import main; main(['dim', '--features', '5']); print(*sys.modules)"
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    words = subprocess.check_output([sys.executable, "-c", code], text=True, env=empty_cache).split()
    assert "560" in words
    assert not {"pandas", "sklearn", "matplotlib", "gymnasium", "joblib", "scipy.stats"} & set(words)
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize(("flags", "n_points"), [("--static", None), ("--points 1000", 1000)])
def test_the_static_rules_are_jl_dims(dim, flags, n_points):
    rules = dim(f"{flags} --eps 0.1 --features 10 --json")["rules"]
    assert len(rules) == 6
    for rule in rules.values():
        expected = jl_dim(0.1, 0.05, n_points=n_points, distribution=rule["distribution"], method=rule["method"])
        assert (rule["dim"], rule["bytes"]) == (expected, 80 * expected)
        assert re.search(rf"{rule['distribution']}, {rule['method']} +{expected} ", dim(f"{flags} --eps 0.1"))
