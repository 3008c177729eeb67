"""The sparse model's step in `migrations`."""

from typing import Any


def from_version_3(state: dict[str, Any]) -> dict[str, Any]:
    return state
