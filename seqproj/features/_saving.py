"""Fields in a file. Their arrays lie beside the header, under names that it holds."""

from collections.abc import Iterable, Mapping
from dataclasses import fields as attributes
from typing import Any, TypeVar

import numpy as np

from seqproj._support.archive import State
from seqproj._support.arrays import finite

Kind = TypeVar("Kind")


def saved_fields(fields: Iterable[Any], prefix: str) -> tuple[list[Any], State]:
    """Each one's kind and attributes, and the arrays."""
    saved, arrays = [], dict[str, Any]()
    for number, field in enumerate(fields):
        own = {each.name: getattr(field, each.name) for each in attributes(field)}
        keys = {name: f"{prefix}.{number}.{name}" for name, value in own.items() if isinstance(value, np.ndarray)}
        arrays |= {key: own[name] for name, key in keys.items()}
        saved.append([type(field).__name__, own | {name: {"array": key} for name, key in keys.items()}])
    return saved, arrays


def restored_fields(saved: Iterable[Any], state: State, kinds: Mapping[str, type[Kind]]) -> list[Kind]:
    def restored(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return finite(key := value["array"], state[key], np.shape(state[key])).copy()

    return [kinds[kind](**{name: restored(value) for name, value in own.items()}) for kind, own in saved]
