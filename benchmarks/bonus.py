"""The exploration bonus with Stable-Baselines3's PPO and SAC, beside no bonus, a small projection, RND and E3B.

A run's score is the task's own mean return in training, over the episodes that end in the last fifth of its steps.
"""

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import gymnasium
import numpy as np
import torch
from bonus_peers import E3B, RND, PeerBonus
from gymnasium.envs.toy_text.frozen_lake import generate_random_map
from problems import table
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize
from tasks import Run, Runs, add_flags, played

import seqproj.envs

TUNED = {"n_steps": 128, "batch_size": 256, "n_epochs": 6, "learning_rate": 1e-3}
PEERS, WEIGHTS = {"RND": RND, "E3B": E3B}, (0.003, 0.05, 1.0)
TUNING_SEED = 100
N_PARTS = 10  # of a run, each with its mean return


def lake() -> gymnasium.Env:
    """A frozen lake of 14 × 14 cells, a fifth of them holes, which is not slippery. Its observation is Discrete."""
    cells = generate_random_map(14, 0.8, seed=0)
    return gymnasium.make("FrozenLake-v1", desc=cells, is_slippery=False, max_episode_steps=200)


def door_key() -> gymnasium.Env:
    from minigrid.wrappers import ImgObsWrapper

    env = gymnasium.wrappers.FlattenObservation(ImgObsWrapper(gymnasium.make("MiniGrid-DoorKey-8x8-v0")))
    return gymnasium.wrappers.DtypeObservation(env, np.float32)  # PPO would store the normalised values as bytes


class Task(NamedTuple):
    make: Callable[[], gymnasium.Env]
    steps: int
    learner: str = "tuned PPO"


def made(name: str) -> Callable[[], gymnasium.Env]:
    return partial(gymnasium.make, name)


TASKS = {
    "MountainCarContinuous": Task(made("MountainCarContinuous-v0"), 100_000, "PPO"),
    "MountainCar": Task(made("MountainCar-v0"), 100_000),
    "Maze": Task(made("seqproj/Maze-v0"), 100_000),
    "Lake": Task(lake, 100_000),
    "CartPole": Task(made("CartPole-v1"), 50_000),
    "Pendulum": Task(made("Pendulum-v1"), 100_000),
    "LunarLander": Task(made("LunarLander-v3"), 100_000),
    "DoorKey": Task(door_key, 500_000),
    "SAC": Task(made("MountainCarContinuous-v0"), 30_000, "SAC"),
}
CASES = ["none", "seqproj", "dim=32", *(f"{peer} {weight}" for peer in PEERS for weight in WEIGHTS)]


def with_bonus(case: str, venv, seed: int):
    if case in ("seqproj", "dim=32"):
        from seqproj.envs.sb3 import VecExplorationBonus

        small = seqproj.Novelty(venv.observation_space, dim=32, seed=seed) if case == "dim=32" else None
        return VecExplorationBonus(venv, novelty=small, seed=seed)
    peer, _, weight = case.partition(" ")
    return venv if case == "none" else PeerBonus(venv, PEERS[peer], float(weight))


def learner(case: str, task: Task, seed: int, **options):
    torch.manual_seed(seed)
    venv = with_bonus(case, make_vec_env(task.make, 1 if task.learner == "SAC" else 8, seed=seed), seed)
    if task.learner == "SAC" and case in ("seqproj", "dim=32"):
        from seqproj.envs.sb3 import BonusReplayBuffer

        options |= {"replay_buffer_class": BonusReplayBuffer}
    if task.learner == "tuned PPO":
        venv = VecNormalize(venv, norm_obs=isinstance(venv.observation_space, gymnasium.spaces.Box))
        return PPO("MlpPolicy", venv, seed=seed, **TUNED, **options)
    return {"PPO": PPO, "SAC": SAC}[task.learner]("MlpPolicy", venv, seed=seed, **options)


def play(case: str, name: str, seed: int) -> Run:
    task, episodes = TASKS[name], []
    # Neither of these changes what is learned, and they save a fifth of the time.
    torch.distributions.Distribution.set_default_validate_args(False)
    adam = {"fused": True, "eps": 1e-8 if task.learner == "SAC" else 1e-5}
    model = learner(case, task, seed, policy_kwargs={"optimizer_kwargs": adam})

    def note(variables, _) -> bool:
        part = (model.num_timesteps - 1) * N_PARTS // task.steps
        episodes.extend((part, info["episode"]["r"]) for info in variables["infos"] if "episode" in info)
        return model.num_timesteps < task.steps

    model.learn(task.steps, note)
    judge = make_vec_env(task.make, 10, seed=10**6)
    if normaliser := model.get_vec_normalize_env():
        judge = VecNormalize(judge, training=False, norm_obs=normaliser.norm_obs)
        judge.obs_rms = vars(normaliser).get("obs_rms")
    parts, returns = np.transpose(episodes)
    means = [returns[parts == part].mean() if part in parts else math.nan for part in range(N_PARTS)]
    return Run([float(evaluate_policy(model, judge, 10)[0])], [*means, returns[parts >= 0.8 * N_PARTS].mean()])


def best_case(peer: str, name: str, tuning: Runs) -> str:
    """The peer at the weight that earned most on the tuning seed: in the end, or else over the whole run."""
    curves = {case: runs[0].training for (case, task), runs in tuning.items() if task == name and peer in case}
    return max(curves, key=lambda case: (curves[case][-1], np.nanmean(curves[case])), default="")


def cell(runs: list[Run]) -> str:
    scores = [run.training[-1] for run in runs]
    return f"**{np.median(scores):.3g}** ({', '.join(f'{score:.3g}' for score in scores)})" if runs else ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_flags(parser, ["none", "seqproj", "dim=32", *PEERS], TASKS, "bonus")
    flags = parser.parse_args()
    peers = [case for case in CASES if case.split()[0] in PEERS.keys() & flags.cases]
    trial = vars(flags) | {"cases": peers, "seeds": [TUNING_SEED], "out": flags.out / "tuning"}
    tuning = played(play, dict.fromkeys(peers, flags.tasks), argparse.Namespace(**trial))
    columns = {name: [*CASES[:3], *(best_case(peer, name, tuning) for peer in PEERS)] for name in TASKS}
    cases = {case: [name for name in TASKS if case in columns[name]] for case in CASES}
    flags.cases = [case for case in CASES if case.split()[0] in flags.cases]
    runs = played(play, cases, flags)
    rows = [
        [name, *(cell(runs.get((case, name), [])) for case in own), ", ".join(own[3:])] for name, own in columns.items()
    ]
    print(table(["task", *CASES[:3], *PEERS, "their weights"], rows))
