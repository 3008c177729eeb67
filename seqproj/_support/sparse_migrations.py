"""The sparse model's step in `migrations`."""

from typing import Any

import numpy as np


def from_version_3(state: dict[str, Any]) -> dict[str, Any]:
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
