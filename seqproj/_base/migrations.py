"""Bring the state from an older file up to the current format, a version at a time. See docs/reference/format.md."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from seqproj._base.state import digest
from seqproj.types import State

# What version 2 added to posteriors and agents, where it is not used.
_UNUSED: State = {
    "groups": [],
    "ridges": [],
    "freedom": 0.0,
    "tapers": False,
    "floor": 0.0,
    "features": None,
    "columns": None,
}
_FIELD_KINDS = {"Binned": "Number", "Clock": "Time", "Components": "Embedding", "Labels": "Identifier", "Words": "Text"}


def upgraded(state: State, version: int, kind: str) -> State:
    """`state`, which an object of class `kind` saved in format `version`, in the current one."""
    steps: Any = {
        "TabularHyperAgent": (_tabular_from_version_1, dict, _tabular_from_version_3, _from_version_4),
        "DeepHyperAgent": (_deep_from_version_1, _deep_from_version_2, _deep_from_version_3, _deep_from_version_4),
    }.get(kind, (_from_version_1, _from_version_2, _from_version_3, _from_version_4))
    for migrate in (*steps, _from_version_5)[max(version, 1) - 1 :]:
        state = migrate(dict(state))
    return state | ({"policy": "ucb"} if kind.endswith("UCB") else {})


def _from_version_1(state: State) -> State:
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
        cached = settings["dim"] <= max(settings["n_features"], 64) if projection else state["exploration"] == 0
        cache = {"cache": None} if cached and "arms" in state else {}
        return state | index | cache | {"n_features": settings["n_features"], "settings": projection} | _UNUSED
    tables = {name: state[name][..., :-2] for name in ("tables", "stopped_table") if name in state}
    return state | tables | {"squares": state["squares"][..., :0, :0]}


def _from_version_2(state: State) -> State:
    """In version 2 every bandit agent had the linear model, and features neither adapted nor had bounds."""
    if state.get("features"):
        state["features"] = state["features"] | {"newcomers": {"size": 0, "placed": [], "waiting": []}}
        state["metric"] = np.repeat([[1.0], [-1e300], [1e300]], np.shape(state["landmarks"])[1], axis=1)
    return state | ({"model": "LinearModel"} if "next_index" in state else {})


def _from_version_3(state: State) -> State:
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
    return _sparse_from_version_3(state) if state.get("model") == "SparseModel" else state


def _tables_from_version_3(state: State) -> State:
    """The models had one noise, and an intercept was the mean reward. Each now has its share of the residuals."""
    mass, squares = np.asarray(state["mass"]) + 1e-300, np.asarray(state["squares"])
    shares = mass / mass.sum(axis=1, keepdims=True)
    own = {"left_over": shares[..., None, None] * squares[:, None, 1], "counts": shares * state["n_rows"][:, None]}
    if "next_index" in state and "arms" in state and (state["settings"] or {}).get("distribution") == "balanced":
        own["next_index"] = None  # each arm had a whole index
    return own | {"anchor": 1e100, "spare": None, "rewards": None, "recent": None}


def _newcomers_from_version_3(state: State) -> State:
    """They went by their names, and were not counted once they had a place."""
    old = state["features"]["newcomers"]
    return {
        "size": old["size"],
        "placed": [[digest(*newcomer), "=".join(newcomer), 0] for newcomer in old["placed"]],
        "waiting": {digest(column, text): count for column, text, count in old["waiting"]},
        "n_rows": state.get("t", 0),
    }


def _lineage_from_version_3(state: State) -> State:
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


def _sparse_from_version_3(state: State) -> State:
    """In version 3 the ridge was fixed, all arms had one noise, and every pair had a name, with no mark at its end."""
    starts, n, n_outputs = state["name_starts"], len(state["keys"]), len(state["serials"])
    return state | {
        "rows": np.insert(state["rows"], 0, 0.0, axis=1),
        "groups": np.zeros(n, np.uint16),
        "names": np.insert(state["names"], starts[1:], 0xFF),
        "name_starts": starts[:-1] + np.arange(n),
        "prior_totals": np.array([1 / state["prior"]["ridge"], 0.0, 0.0, 0.0]),
        "seen_groups": [],
        "priors": np.zeros((0, 5)),
        "rewards": None,
        "freedom": np.max(state["freedoms"], keepdims=True),
        "residuals": np.zeros((n_outputs, 2, 2)),
        "counts": np.zeros(n_outputs),
        "drift": np.zeros(2),
        "asked_to_forget_at": None,
    }


def _from_version_4(state: State) -> State:
    """Up to version 4 each class wrote its own entries, and left out those that it did not use."""
    state = {"margins": None, "stopped_table": None, "stopped": None, "at_spawn": None, "shares": 1, **state}
    state |= {name: words[:4] for name, words in state.items() if name.endswith("_generator")}
    if "steps" in state:  # a bank
        state["broken"] = [state["broken"]] if state["broken"] else []
    if "moments" in state:
        state |= state.pop("moments") | {"peaks": np.pad(state["peaks"], (0, 1024 - len(state["peaks"])))}
        state |= {
            name: state[name] | {"sum": {"array": f"{name}_sum"}} for name in ("stopped", "at_spawn") if state[name]
        }
    if "tables" in state:
        state |= {name: state[name].swapaxes(0, 1) for name in ("tables", "mass", "left_over", "counts")}
    if "groups" in state and "ridge" in state:
        groups = [
            dict(zip(("size", "first", "least", "most", "optional"), each, strict=True)) for each in state["groups"]
        ]
        prior = {name: state[name] for name in ("n_features", "ridge", "noise_std", "centred", "anchor")}
        state |= {"prior": prior | {"groups": groups}, "cached": "cache" in state}
        state.setdefault("n_decisions", 0)
        state |= dict.fromkeys(("cached_factors", "cached_means", "rounding_error"))
    if "exploration" in state:
        taper = (0.1 if state["model"] == "SparseModel" else 0.3) if state["tapers"] else 1.0
        own = {"scale": state["exploration"], "floor": state["floor"], "index": state["index"], "taper": taper}
        state = {"arms": [], "n_actions": 1, **state, "exploration": own, "policy": "thompson"}
    if old := state.get("features"):
        kernel = _references(("landmarks", "whitener", "metric")) | {"gamma": old["gamma"], "centres": old["centres"]}
        context = old.get("context") and {"columns": old["context"]}
        state["features"] = {"columns": old, "kernel": kernel, "newcomers": old["newcomers"], "context": context}
    return state | _sparse_from_version_4(state) if "encoders" in state else state


def _sparse_from_version_4(state: State) -> State:
    """Its column encoders were classes of their own."""
    columns, context = (
        each and each | {"fields": [[_FIELD_KINDS[kind], own] for kind, own in each["fields"]]}
        for each in state["encoders"]
    )
    priors = np.column_stack([state["seen_groups"], state["priors"]])
    parts = "entries", "values", "starts", "names"
    batch = {side: _references(parts, f"journal.{side}.") for side in ("actions", "contexts")}
    feedback = _references(("outputs", "rewards", "weights", "counts"), "journal.")
    journal = {"batch": batch | _references(["inputs"], "journal."), "feedback": feedback}
    pairs = _references(("keys", "rows", "outputs", "groups", "name_starts", "names"))
    return {"columns": columns, "context": context, "priors": priors, "pairs": pairs, "journal": journal}


def _from_version_5(state: State) -> State:
    """Up to version 5 no model kept its recent activity, no log was tested against itself, and text had no signs."""

    def marked(tree: Any) -> Any:
        if not isinstance(tree, dict):
            return tree
        if "fields" in tree:
            return tree | {"fields": [[kind, own | {"old": True}] for kind, own in tree["fields"]]}
        return tree | {name: marked(tree[name]) for name in ("features", "columns", "context") if name in tree}

    return dict(marked(state), activity=None, weight_tests=None)


def _references(names: Iterable[str], prefix: str = "") -> State:
    return {name: {"array": prefix + name} for name in names}


def _tabular_from_version_1(state: State) -> State:
    return state | {"allowed": np.ones(np.shape(state["first_edges"]), dtype=bool)}


def _deep_from_version_1(state: State) -> State:
    """In version 1 the deep agent had one environment, no masks and no gauges."""
    rewards = np.asarray(state["replay.rewards"])
    return state | {
        "settings": state["settings"] | {"split": False},
        "surplus": 0,
        "replay.links": np.zeros(len(rewards), np.int32),
        "gauges": {"lowest_reward": float(rewards.min(initial=0)), "highest_reward": float(rewards.max(initial=0))},
        "replay.allowed": np.zeros((len(rewards), 0), dtype=bool),
    }


def _deep_from_version_2(state: State) -> State:
    state |= {"lead": None, "n_arrivals": 0, "n_known": 0}
    return _for_env_from_version_2(state) if state["settings"]["split"] else state


def _for_env_from_version_2(state: State) -> State:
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


def _tabular_from_version_3(state: State) -> State:
    return state | {"seeded": True}


def _deep_from_version_3(state: State) -> State:
    """The published rule read no masks, every target had up to three steps, and no normaliser was kept."""
    if not state["settings"]["split"]:
        state["replay.allowed"] = np.ones((len(state["replay.rows"]), state["spaces"]["n_actions"]), dtype=bool)
    return state | {"seeded": True, "masked": False, "n_steps": 3, "normalisers": {}}


def _deep_from_version_4(state: State) -> State:
    """Its entries for the unfinished episode are no longer read, since a loaded agent starts a new one."""
    fitted_at = state.get("fitted_at", -1)
    return {**state, **state.get("scaling", {}), "fitted_at": None if fitted_at < 0 else fitted_at}
