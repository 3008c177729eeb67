"""Train Stable-Baselines3's PPO through the wrapper, with the projector's monitor in its logger."""

import argparse

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure

from seqproj import SequentialProjector
from seqproj.envs import ProjectTransitions, Transition

N_ENVS, ROLLOUT = 4, 128

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=20_000, help="environment steps to train for")
parser.add_argument("--log-dir", help="a folder for progress.csv; by default the log is only printed")
args = parser.parse_args()


def features(transition: Transition) -> np.ndarray:
    """The state and the push, with a norm of at most 1, as the guarantee assumes."""
    x = np.append(transition.observation, transition.action - 0.5)
    return x / max(1.0, np.linalg.norm(x))


# The policy changes as it learns, so the stream is adaptive. This dimension covers every direction of it.
# PPO always finishes a rollout, so the horizon leaves room for one more.
horizon = args.steps + N_ENVS * ROLLOUT
projector = SequentialProjector.for_guarantee(0.5, 0.05, horizon, n_features=5, seed=0)

# These environments run in this process, so they can all feed one projector.
envs = make_vec_env(
    "CartPole-v1", N_ENVS, seed=0, wrapper_class=lambda env: ProjectTransitions(env, projector, features)
)


class LogMonitor(BaseCallback):
    """Copies the monitor's figures from `info` to the logger: the distortion, its band, and the rest."""

    def _on_step(self) -> bool:
        figures = self.locals["infos"][-1]["seqproj"]  # the last environment took the latest step
        for name, value in figures.items():
            if name != "z":  # a replay buffer would store this with the transition
                self.logger.record(f"seqproj/{name}", float(value))
        return True


model = PPO("MlpPolicy", envs, n_steps=ROLLOUT, seed=0, device="cpu")
if args.log_dir:
    model.set_logger(configure(args.log_dir, ["stdout", "csv"]))
else:
    model.verbose = 1
model.learn(args.steps, callback=LogMonitor())
print(projector.report())
