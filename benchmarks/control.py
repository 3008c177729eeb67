"""`DeepHyperAgent` on ordinary tasks, beside Stable-Baselines3's DQN with its own settings for each task."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from problems import table
from tasks import TASKS, Judge, Run, Runs, add_flags, disguised, played, scores, train

CLASSICS = ["CartPole-v1", "Acrobot-v1", "MountainCar-v0"]
PLOTTED = ["LunarLander-v3", *CLASSICS, "DoorKey-5x5", "Taxi"]

# The figures of rl-baselines3-zoo, all with two layers of 256.
PEER_KEYS = (
    "learning_rate batch_size buffer_size learning_starts gamma target_update_interval train_freq gradient_steps "
    "exploration_final_eps"
)
PEER = {  # those settings, and then the steps over which ε falls
    "LunarLander-v3": (6.3e-4, 128, 50_000, 0, 0.99, 250, 4, -1, 0.1, 12_000),
    "CartPole-v1": (2.3e-3, 64, 100_000, 1000, 0.99, 10, 256, 128, 0.04, 8000),
    "Acrobot-v1": (6.3e-4, 128, 50_000, 0, 0.99, 250, 4, -1, 0.1, 12_000),
    "MountainCar-v0": (4e-3, 128, 10_000, 1000, 0.98, 600, 16, 8, 0.07, 24_000),
}
CASES = {"default": list(TASKS), "disguised": [*CLASSICS, "DeepSea 20"], "DQN": list(PEER)}


def play(case: str, name: str, seed: int) -> Run:
    task = disguised(TASKS[name]) if case == "disguised" else TASKS[name]
    if case != "DQN":
        return train(task, seed)

    from stable_baselines3 import DQN

    *settings, exploring = PEER[name]
    options = dict(zip(PEER_KEYS.split(), settings, strict=True), exploration_fraction=exploring / task.steps)
    agent = DQN("MlpPolicy", task.make(seed), policy_kwargs={"net_arch": [256, 256]}, seed=seed, **options)
    judge = Judge(task, seed)
    agent.learn(task.steps, lambda *_: agent.num_timesteps % task.every or judge(agent) or True)
    return judge.run


def report(runs: Runs) -> str:
    rows = [[name, *(scores(task, runs.get((case, name), [])) for case in CASES)] for name, task in TASKS.items()]
    return table(["task", *CASES], rows)


def plot(runs: Runs, path: Path) -> None:
    figure = Figure(figsize=(12, 7), layout="constrained")
    styles = {
        "default": ("DeepHyperAgent", "#0072B2", "-"),
        "disguised": ("DeepHyperAgent, rewards × 100, observations + 1000", "#56B4E9", "--"),
        "DQN": ("Stable-Baselines3's DQN", "#D55E00", "-."),
    }
    lines = {}
    for place, name in enumerate(name for name in PLOTTED if any((case, name) in runs for case in CASES)):
        axes = figure.add_subplot(2, 3, place + 1)
        for case, (label, colour, line) in styles.items():
            if curves := [run.greedy for run in runs.get((case, name), [])]:
                steps = TASKS[name].every * np.arange(1, len(curves[0]) + 1)
                (lines[label],) = axes.plot(steps, np.median(curves, axis=0), line, color=colour)
                axes.fill_between(steps, np.min(curves, axis=0), np.max(curves, axis=0), color=colour, alpha=0.15, lw=0)
        axes.set(title=name, xlabel="steps", ylabel="greedy return")
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=3)
    figure.suptitle("The median and the range over seeds; higher is better")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_flags(parser, CASES, TASKS, "control")
    flags = parser.parse_args()
    runs = played(play, CASES, flags)
    print(report(runs))
    plot(runs, flags.out / "control.png")
