"""The steps of `migrations` for the tabular and the deep agent."""

from collections.abc import Callable
from typing import Any

import numpy as np


def _tabular_from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    return state | {"allowed": np.ones(np.shape(state["first_edges"]), dtype=bool)}


def _deep_from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """In version 1 the deep agent had one environment, no masks and no gauges."""
    actions, rewards = np.asarray(state["episode.actions"]), np.asarray(state["replay.rewards"])
    return state | {
        "settings": state["settings"] | {"split": False},
        "surplus": 0,
        "last_steps": np.array([state["steps"] - 1]),
        "replay.links": np.zeros(len(rewards), np.int32),
        "gauges": {"lowest_reward": float(rewards.min(initial=0)), "highest_reward": float(rewards.max(initial=0))},
        "index": state["index"][None],
        "visits": np.zeros((0, 2), np.int64),
        "replay.allowed": np.zeros((len(rewards), 0), dtype=bool),
        "episode.actions": actions[:, None],
        "episode.observation": state["episode.observation"][None],
        "episode.allowed": np.zeros((1, 0), dtype=bool),
        "episode.returns": np.array([state["episode"]["return"]], dtype=float),
        "episode.lengths": np.array([len(actions)]),
    }


def _deep_from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    rows = len(state["index"])
    state |= {"exploring": np.ones(rows, dtype=bool), "looped": np.zeros(rows, dtype=bool)}
    state |= {"lead": np.zeros(rows, np.int64), "n_arrivals": 0, "n_known": 0}
    return _for_env_from_version_2(state) if state["settings"]["split"] else state


def _for_env_from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Its head had only the action values, its inputs were scaled by their range, and all episodes were alike."""
    for name in [name for name in state if name.startswith("value.") and name.split(".")[2] == "head"]:
        if (head := np.asarray(state[name])).ndim:  # the advantages, their mean as the state's value, and no noise
            state[name] = np.concatenate([head, head.mean(0, keepdims=True), np.zeros_like(head)])

    mean, low, high = np.reshape(state.pop("scaling.figures"), (3, -1))
    scaled = state.pop("scaling.count") > 0
    spread = np.where(high - low > 1e-20, high - low, 1) / 4 if scaled else np.ones_like(mean)
    figures = np.array([mean.astype(np.float32), spread], dtype=np.float64)

    n_rows = len(state["replay.rows"])
    return state | {
        "settings": state["settings"] | {"fourier": False},
        "scaling": {"started": True, "n_fits": 1000 * scaled, "brightest": 255, "all_pixels": True},
        "scaling.figures": figures,
        "frequencies": np.zeros((len(mean) + 1, 0), np.float32),
        "depth": 0.3 * state.pop("boldness"),  # which gives the same exploration weight
        "epsilon": 0.0,
        "fitted_at": -1,
        "n_arrivals": n_rows,
        "n_known": max(n_rows - len(state["replay.observations"]), 0),
    }


def _tabular_from_version_3(state: dict[str, Any]) -> dict[str, Any]:
    return state | {"seeded": True}


def _deep_from_version_3(state: dict[str, Any]) -> dict[str, Any]:
    """The published rule read no masks, every target had up to three steps, and no normaliser was kept."""
    for name in ("replay.allowed", "episode.allowed"):
        if not state["settings"]["split"]:
            state[name] = np.ones((len(state[name]), state["spaces"]["n_actions"]), dtype=bool)
    return state | {"seeded": True, "masked": False, "n_steps": 3, "normalisers": {}, "episode.normalisers": {}}


# The step from each version, or `dict` where nothing changed.
Steps = tuple[Callable[[dict[str, Any]], dict[str, Any]], ...]
TABULAR: Steps = _tabular_from_version_1, dict, _tabular_from_version_3
DEEP: Steps = _deep_from_version_1, _deep_from_version_2, _deep_from_version_3
