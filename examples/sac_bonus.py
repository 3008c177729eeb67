"""Stable-Baselines3's SAC learns MountainCarContinuous, with a fresh exploration bonus for each replayed batch."""

import argparse

from stable_baselines3 import SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

from seqproj.envs.sb3 import BonusReplayBuffer, LogBonus, VecExplorationBonus

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=15_000, help="the default takes about five minutes")
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()

venv = VecExplorationBonus(make_vec_env("MountainCarContinuous-v0", 1), seed=args.seed)
model = SAC("MlpPolicy", venv, replay_buffer_class=BonusReplayBuffer, seed=args.seed, verbose=1)
model.learn(args.steps, callback=LogBonus())

venv.training = False
print(f"mean return: {evaluate_policy(model, venv, 3)[0]:.1f}")
