"""Reinforcement learning tasks, and how a run on one is scored."""

import argparse
import json
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import TimeLimit, TransformObservation, TransformReward
from joblib import Parallel, delayed

from seqproj.agents import DeepHyperAgent
from seqproj.envs import DeepSea

HOLD = 100  # the episodes in a row after which the greedy policy must find a sea's treasure
TAXI = next(name for name in gymnasium.registry if name.startswith("Taxi"))


class Run(NamedTuple):
    greedy: list[float]  # the mean return at each judgement
    training: list[float]  # that of the training episodes since the last one


class Task(NamedTuple):
    make: Callable[[int], gymnasium.Env]  # from the run's seed
    steps: int = 50_000
    every: int = 2500  # the steps between judgements
    episodes: int = 10  # in a judgement
    last: int = 5  # the judgements whose mean is the score; 0 if the score is the episodes to solve
    unit: float = 1.0  # of its rewards
    in_training: bool = False  # whether the score is that of the training episodes
    measure: Callable[[Any], float] | None = None  # of the agent, in place of the greedy return

    def score(self, run: Run) -> float:
        """Of the run's first `steps`, so that a long run serves for a short one."""
        curve = (run.training if self.in_training else run.greedy)[: self.steps // self.every]
        if self.last:
            return float(np.mean(curve[-self.last :]))
        return len(curve) - HOLD + 1 if len(curve) >= HOLD and min(curve[-HOLD:]) > 0.5 else math.inf


class Thermostat(gymnasium.Env):
    """Moves a real reading up or down by 1, and pays 1 while it is from 37 to 39, and otherwise −1."""

    observation_space, action_space = Box(0, 100, (1,)), Discrete(2)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.reading = self.np_random.uniform(36, 40)
        return np.float32([self.reading]), {}

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.reading += 2 * action - 1
        return np.float32([self.reading]), 1.0 if 37 <= self.reading <= 39 else -1.0, False, False, {}


class Threshold(gymnasium.Env):
    """Pays 1 for telling whether a new standard normal number is above `level`, and ends with chance `ending`."""

    observation_space, action_space = Box(-np.inf, np.inf, (1,)), Discrete(2)

    def __init__(self, level: float, ending: float) -> None:
        self.level, self.ending = level, ending

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.number = self.np_random.normal()
        return np.float32([self.number]), {}

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        reward = float(action == (self.number > self.level))
        self.number = self.np_random.normal()
        return np.float32([self.number]), reward, self.np_random.random() < self.ending, False, {}


class PaidAtTheGoal(gymnasium.Wrapper):
    """Pays 1 for ending an episode in time, and otherwise nothing."""

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        seen, _, terminated, truncated, info = self.env.step(action)
        return seen, float(terminated), terminated, truncated, info


def registered(name: str, **options: Any) -> Callable[[int], gymnasium.Env]:
    return lambda _: gymnasium.make(name, **options)


def door_and_key(_: int) -> gymnasium.Env:
    from minigrid.wrappers import ImgObsWrapper

    return ImgObsWrapper(gymnasium.make("MiniGrid-DoorKey-5x5-v0"))


def sparse(name: str) -> Callable[[int], gymnasium.Env]:
    return lambda _: PaidAtTheGoal(gymnasium.make(name))


def sea(size: int, coordinates: bool = False) -> Task:
    def place(grid: np.ndarray) -> np.ndarray:
        return np.float32(divmod(grid.argmax(), size) if grid.any() else (size, 0))

    def make(seed: int) -> gymnasium.Env:
        env = DeepSea(size, mapping_seed=seed)
        return TransformObservation(env, place, Box(0, size, (2,))) if coordinates else env

    return Task(make, steps=size * (1000 + HOLD - 1), every=size, episodes=1, last=0)


def threshold(level: float, ending: float, steps: int) -> Task:
    """Its score is the share of right answers on a grid that reaches 2.6 to either side of the level."""
    grid = level + np.linspace(-2.6, 2.6, 200)

    def share_right(agent: Any) -> float:
        return float(np.mean(agent.predict(grid[:, None])[0] == (grid > level)))

    return Task(lambda _: Threshold(level, ending), steps, every=steps, episodes=0, last=1, measure=share_right)


def disguised(task: Task) -> Task:
    """It pays 100 times as much, and shows its observations 1000 higher."""

    def make(seed: int) -> gymnasium.Env:
        env = task.make(seed)
        space = Box(-np.inf, np.inf, env.observation_space.shape)
        return TransformReward(TransformObservation(env, lambda seen: seen + 1000, space), lambda reward: 100 * reward)

    return task._replace(make=make, unit=100.0)


TASKS = {
    "LunarLander-v3": Task(registered("LunarLander-v3"), steps=100_000),
    "CartPole-v1": Task(registered("CartPole-v1")),
    "Acrobot-v1": Task(registered("Acrobot-v1")),
    "MountainCar-v0": Task(registered("MountainCar-v0")),
    "DoorKey-5x5": Task(door_and_key),
    "Taxi": Task(registered(TAXI)),
    "FrozenLake-v1": Task(registered("FrozenLake-v1"), episodes=200),
    "CliffWalking-v1": Task(registered("CliffWalking-v1", max_episode_steps=200)),
    "DeepSea 20": sea(20),
    "DeepSea 10 as coordinates": sea(10, coordinates=True),
    "thermostat": Task(lambda _: TimeLimit(Thermostat(), 30), steps=6000, every=6000, episodes=100, last=1),
}


def greedy_return(predict: Callable[..., Any], envs: list[gymnasium.Env], seed: int) -> float:
    """The mean over one episode of each environment, played side by side."""
    total, playing = 0.0, [(env, *env.reset(seed=seed + number)) for number, env in enumerate(envs)]
    while playing:
        masks = {"mask": [info["action_mask"] for *_, info in playing]} if "action_mask" in playing[0][2] else {}
        actions = predict(np.array([seen for _, seen, _ in playing]), deterministic=True, **masks)[0]
        steps = [(env, *env.step(int(action))) for (env, _, _), action in zip(playing, actions, strict=True)]
        total += sum(reward for _, _, reward, *_ in steps)
        playing = [
            (env, seen, info) for env, seen, _, terminated, truncated, info in steps if not (terminated or truncated)
        ]
    return total / len(envs)


class Judge:
    """Plays the greedy policy on environments of its own, and fills `run`."""

    def __init__(self, task: Task, seed: int) -> None:
        self._task, self._envs = task, [task.make(seed) for _ in range(task.episodes)]
        self.run = Run([], [])

    def __call__(self, agent: Any, returns: Sequence[float] = ()) -> None:
        measure, seed = self._task.measure, 10**6 + 1000 * len(self.run.greedy)
        mean = measure(agent) if measure else greedy_return(agent.predict, self._envs, seed)
        self.run.greedy.append(mean / self._task.unit)
        self.run.training.append(float(np.mean(returns)) / self._task.unit if returns else math.nan)

    @property
    def finished(self) -> bool:
        task = self._task
        return len(self.run.greedy) == task.steps // task.every or (not task.last and task.score(self.run) < math.inf)


def train(task: Task, seed: int) -> Run:
    agent, judge, returns = DeepHyperAgent(task.make(seed), seed=seed), Judge(task, seed), []
    while not judge.finished:
        judge(agent.learn(task.every, callback=lambda log: returns.append(log["episode_return"])), returns)
        returns.clear()
    return judge.run


Runs = dict[tuple[str, str], list[Run]]  # by the case and the task


def add_flags(parser: argparse.ArgumentParser, cases: Iterable[str], tasks: Iterable[str], out: str) -> None:
    parser.add_argument("--cases", nargs="+", choices=list(cases), default=list(cases))
    parser.add_argument("--tasks", nargs="+", choices=list(tasks), default=list(tasks))
    parser.add_argument("--seeds", nargs="*", type=int, default=range(5))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("results", out), help="runs that it holds are not repeated")


def played(play: Callable[[str, str, int], Run], cases: dict[str, list[str]], flags: argparse.Namespace) -> Runs:
    """All the runs in the folder `--out`, after playing those asked for that it lacks."""

    def job(*key: Any) -> tuple[Any, Run]:
        torch.set_num_threads(1)
        return key, play(*key)

    flags.out.mkdir(parents=True, exist_ok=True)
    with (flags.out / "runs.jsonl").open("a+", buffering=1) as log:
        log.seek(0)
        done = {tuple(key): Run(*run) for key, run in map(json.loads, log)}
        keys = [(case, name, seed) for name in flags.tasks for seed in flags.seeds for case in flags.cases]
        jobs = [delayed(job)(*key) for key in keys if key[1] in cases[key[0]] and key not in done]
        for key, run in Parallel(flags.jobs, return_as="generator_unordered")(jobs):
            done[key] = run
            print(json.dumps([key, run]), file=log)
    runs: Runs = {}
    for (case, name, _), run in sorted(done.items()):
        runs.setdefault((case, name), []).append(run)
    return runs


def scores(task: Task, runs: list[Run]) -> str:
    """The median, and each seed's score."""
    each = [task.score(run) for run in runs]
    return f"**{np.median(each):.4g}** ({', '.join(f'{score:.4g}' for score in each)})" if runs else ""
