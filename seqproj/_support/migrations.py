"""Bring the state from an older file up to the current format. See docs/how-to/saving.md."""

from typing import Any

import numpy as np

from seqproj._support import rl_migrations, sparse_migrations
from seqproj._support.digests import digest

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
    if "replay.rows" in state:
        steps = rl_migrations.DEEP
    elif "first_edges" in state:
        steps = rl_migrations.TABULAR
    else:
        steps = _from_version_1, _from_version_2, _from_version_3
    for migrate in steps[max(version, 1) - 1 :]:
        state = migrate(dict(state))
    return state


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """In version 1 every table had the rewards' two columns, and a baseline had a projector with `dim=0`."""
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


def _from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """In version 2 every bandit agent had the linear model, and features neither adapted nor had bounds."""
    if state.get("features"):
        state["features"] = state["features"] | {"newcomers": {"size": 0, "placed": [], "waiting": []}}
        state["metric"] = np.repeat([[1.0], [-1e300], [1e300]], np.shape(state["landmarks"])[1], axis=1)
    return state | ({"model": "LinearModel"} if "next_index" in state else {})


def _from_version_3(state: dict[str, Any]) -> dict[str, Any]:
    if "lineage" in state:
        state["lineage"] = _lineage_from_version_3(state)
    if "next_index" in state:
        state["unseeded"] = False
    if state.get("features"):
        state["features"] = state["features"] | {"newcomers": _newcomers_from_version_3(state), "centres": False}
    if "refits" in state:
        state["refits"] = {name: value for name, value in state["refits"].items() if name != "deferred"}
    if "tables" in state:
        state |= _tables_from_version_3(state)
    return sparse_migrations.from_version_3(state) if state.get("model") == "SparseModel" else state


def _tables_from_version_3(state: dict[str, Any]) -> dict[str, Any]:
    """The models had one noise, and an intercept was the mean reward. Each now has its share of the residuals."""
    mass, squares = np.asarray(state["mass"]) + 1e-300, np.asarray(state["squares"])
    shares = mass / mass.sum(axis=1, keepdims=True)
    own = {"left_over": shares[..., None, None] * squares[:, None, 1], "counts": shares * state["n_rows"][:, None]}
    if "next_index" in state and "arms" in state and (state["settings"] or {}).get("distribution") == "balanced":
        own["next_index"] = None  # each arm had a whole index
    return own | {"anchor": 1e100, "spare": None, "rewards": None, "recent": None}


def _newcomers_from_version_3(state: dict[str, Any]) -> dict[str, Any]:
    """They went by their names, and were not counted once they had a place."""
    old = state["features"]["newcomers"]
    return {
        "size": old["size"],
        "placed": [[digest(*newcomer), "=".join(newcomer), 0] for newcomer in old["placed"]],
        "waiting": {digest(column, text): count for column, text, count in old["waiting"]},
        "n_rows": state.get("t", 0),
    }


def _lineage_from_version_3(state: dict[str, Any]) -> dict[str, Any]:
    """A parent listed the tickets of the shards that were out, and not of those merged. A ticket is now a name."""
    old = state["lineage"]
    return {
        "entropy": old["entropy"],
        "spawned": old["spawned"],
        "name": old["ticket"] or f"{old['name'] or hash((old['entropy'], state['t']))}, version 3",
        "parent": old["parent"],
        "adopted": old["outstanding"],
        "merged": {f"shard {number}": number for number in range(old["spawned"] - len(old["outstanding"]))},
    }
