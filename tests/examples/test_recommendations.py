import re


def test_recommendations_come_near_the_best_click_rate_across_a_restart(run_example):
    printed = run_example("recommendations.py")
    ours, best = map(float, re.findall(r"click rate ([\d.]+), of a possible ([\d.]+)", printed)[-1])
    assert ours > 0.9 * best
    assert "restarted" in printed
