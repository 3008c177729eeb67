"""Bring the state from an older file, or pickle, up to the current format. See docs/how-to/saving.md."""

from typing import Any

import numpy as np

# What version 2 added to posteriors and agents, where it is not used.
_UNUSED: dict[str, Any] = {
    "groups": [],
    "ridges": [],
    "freedom": 0.0,
    "tapers": False,
    "floor": 0.0,
    "features": None,
    "columns": None,
}


def upgraded(state: dict[str, Any], version: int) -> dict[str, Any]:
    """`state`, which was saved in format `version`, in the current one."""
    for migrate in (_from_version_1, _from_version_2)[max(version, 1) - 1 :]:
        state = migrate(dict(state))
    return state


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """In version 1 every table had the rewards' two columns, and a baseline had a projector with `dim=0`."""
    if "first_edges" in state:  # the tabular agent
        return state | {"allowed": np.ones(np.shape(state["first_edges"]), dtype=bool)}
    if "replay.rows" in state:
        return _deep_from_version_1(state)
    if "tables" not in state:
        return state
    totals, settings = state.pop("totals"), state["settings"]
    sums = [[[[t["yy"], t["y"]], [t["y"], t["weight"]]], [[t["ee"], t["ef"]], [t["ef"], t["ff"]]]] for t in totals]
    state |= {"squares": np.array(sums, dtype=float), "n_rows": np.array([t["count"] for t in totals], dtype=float)}
    state["shares"] = int("arms" not in state)  # it does not say whether arms were added
    if "ridge" in state:
        index = {"next_index": state["next_index"][None]} if "next_index" in state else {}
        projection = settings if settings["dim"] else None
        return state | index | {"n_features": settings["n_features"], "settings": projection, "cache": None} | _UNUSED
    tables = {name: state[name][..., :-2] for name in ("tables", "stopped_table") if name in state}
    return state | tables | {"squares": state["squares"][..., :0, :0]}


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


def _from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """In version 2 every bandit agent had the linear model, and features neither adapted nor had bounds."""
    if "replay.rows" in state:
        rows = len(state["index"])
        state |= {"exploring": np.ones(rows, dtype=bool), "looped": np.zeros(rows, dtype=bool)}
        state |= {"lead": np.zeros(rows, np.int64), "n_arrivals": 0, "n_known": 0}
        return _for_env_from_version_2(state) if state["settings"]["split"] else state
    if state.get("features"):
        state["features"] = state["features"] | {"newcomers": {"size": 0, "placed": [], "waiting": []}}
        state["metric"] = np.repeat([[1.0], [-1e300], [1e300]], np.shape(state["landmarks"])[1], axis=1)
    return state | ({"model": "LinearModel"} if "next_index" in state else {})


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
