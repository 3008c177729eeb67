"""The finished runs of an unfinished command, a file each."""

import base64
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

Key = TypeVar("Key")


class KeptRuns:
    """Runs kept under `folder`, for a command with the same `settings`.

    `settings` is all that the runs depend on, the workers' versions included, in a form whose `repr` shows it whole.
    A result is made of None, numbers, text, NumPy arrays, lists, tuples, dicts, and named tuples in `records`.
    """

    def __init__(self, folder: Path, settings: object, records: Iterable[type] = ()) -> None:
        root = folder / ".unfinished-runs"
        self._folder = root / _digest(repr(settings).encode())
        self._records = {record.__name__: record for record in records}
        if any(other != self._folder for other in root.glob("*")):
            print(
                f"{root} holds unfinished work for other settings, data or versions. "
                "It is not used, and stays for the command that began it.",
                file=sys.stderr,
            )

    def add(self, name: str, result: object) -> None:
        """Keep a result. There is no wait for the disk: the checksum finds what a power cut has spoilt."""
        body = json.dumps(self._encoded(result)).encode()
        path = self._path(name)
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        self._folder.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path, body) + b"\n" + body)
        draft.replace(path)

    def find(self, names: Mapping[Key, str]) -> dict[Key, Any]:
        """The results that are kept and sound, each under the key of its name."""
        found = {}
        for key, name in names.items() if self._folder.is_dir() else ():
            path = self._path(name)
            try:
                checksum, _, body = path.read_bytes().partition(b"\n")
                if checksum == _checksum(path, body):
                    found[key] = self._decoded(json.loads(body))
            except (OSError, ValueError, TypeError, KeyError):
                continue  # it is run again
        return found

    def clear(self) -> None:
        """Remove these runs, once the command's results are written. Those for other settings stay."""
        shutil.rmtree(self._folder, ignore_errors=True)
        with suppress(OSError):
            self._folder.parent.rmdir()

    def _path(self, name: str) -> Path:
        return self._folder / _digest(name.encode())

    def _encoded(self, value: Any) -> object:
        """A JSON scalar, or a list whose first item says what the others make."""
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
            kind = "array" if isinstance(value, np.ndarray) else "number"
            return [kind, value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]
        if value is None or type(value) in (bool, int, float, str):
            return value
        if type(value) in (list, tuple, dict, *self._records.values()):
            return [type(value).__name__, *map(self._encoded, value.items() if isinstance(value, dict) else value)]
        raise TypeError(f"a run's result must be plain data or one of the records, got a {type(value).__name__}")

    def _decoded(self, value: Any) -> Any:
        match value:
            case ["array" | "number" as kind, dtype, shape, text]:
                array = np.frombuffer(base64.b64decode(text), dtype).reshape(shape).copy()
                return array if kind == "array" else array[()]
            case ["list" | "tuple" | "dict" as kind, *items]:
                return {"list": list, "tuple": tuple, "dict": dict}[kind](map(self._decoded, items))
            case [record, *items]:
                return self._records[record](*map(self._decoded, items))
        return value


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _checksum(path: Path, body: bytes) -> bytes:
    """It covers the file's place too, so a result cannot pass for that of another run or other settings."""
    return _digest(f"{path.parent.name}/{path.name}".encode() + body).encode()
