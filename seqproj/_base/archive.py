"""The file that `save` writes: an `.npz` of plain arrays with a JSON header. See docs/reference/format.md."""

import io
import json
import math
import os
import secrets
import shutil
import zipfile
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any, NoReturn, cast

import numpy as np
from numpy.typing import NDArray

from seqproj._base.arrays import is_tensor
from seqproj._base.checks import TooLarge, require_memory, short_repr
from seqproj._base.migrations import upgraded
from seqproj.types import FilePath, State

FORMAT = "seqproj"
VERSION = 6


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk. An open file is written through."""
    if _is_open(path, "write"):
        yield (whole := io.BytesIO())
        cast(IO[bytes], path).write(whole.getvalue())
        return
    if (given := _checked(path)).exists() and not (given.is_file() or given.is_dir()):
        raise ValueError(
            f"{path} is a pipe, a socket or a device, which saving would replace; pass an open file instead"
        )
    target = given.resolve()
    # A name may have 255 bytes, and a letter up to four.
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.is_file():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.filename is not None:
            raise type(error)(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        draft.unlink(missing_ok=True)


def write(path: FilePath, kind: str, state: State) -> None:
    """Save the state of an object of class `kind`."""
    arrays: dict[str, Any] = {name: value for name, value in state.items() if isinstance(value, np.ndarray)}
    rest = {name: value for name, value in state.items() if name not in arrays}
    header = json.dumps({"format": FORMAT, "version": VERSION, "class": kind, "state": rest}, allow_nan=False)
    with replacing(path) as file:
        np.savez(file, header=np.array(header), **arrays)


def read(path: FilePath, kind: str) -> State:
    """The state that `write` saved, if it is of class `kind`."""
    with _opened(path) as file:
        with _reading(path):
            archive = zipfile.ZipFile(file)
        require_memory(f"loading {path}", sum(member.file_size for member in archive.infolist()))
        with _reading(path):
            header = json.loads(_array(archive, "header.npy").item())
            if header["format"] != FORMAT:
                raise ValueError("another format")
            version, saved_kind = int(header["version"]), header["class"]
        if version > VERSION:
            raise ValueError(
                f"{path} has format version {version}, newer than version {VERSION}, which this seqproj reads; "
                "upgrade seqproj"
            )
        if saved_kind != kind:
            raise ValueError(f"{path} holds a {saved_kind}, not a {kind}; use {saved_kind}.load")
        with _reading(path):
            names = [name for name in archive.namelist() if name != "header.npy"]
            arrays = {name.removesuffix(".npy"): _array(archive, name) for name in names}
            return upgraded(header["state"] | arrays, version, kind)


def _is_open(path: FilePath, method: str) -> bool:
    if isinstance(path, io.TextIOBase):
        raise TypeError(f"an open file must be binary, got {short_repr(path)}")
    return not isinstance(path, os.PathLike) and hasattr(path, method)


def _opened(path: FilePath) -> AbstractContextManager[IO[bytes]]:
    if not _is_open(path, "read"):
        return _checked(path).open("rb")
    file = cast(IO[bytes], path)
    return nullcontext(file if hasattr(file, "seekable") and file.seekable() else io.BytesIO(file.read()))


def _checked(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string, a Path or an open binary file, got {short_repr(path)}")
    return Path(path)


@contextmanager
def _reading(path: FilePath) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # zipfile, json and NumPy's parser of headers raise all sorts, and promise none
        raise ValueError(f"{path} is not a file saved by seqproj, or is truncated or damaged") from error


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as member:
        # NumPy allocates whatever shape the member declares, so hold that against its real size first.
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} has the wrong size")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


# A user's own data, with no pickle: its arrays by number, and the tree around them as JSON.

_COLLECTIONS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_BUILT_IN = (*_COLLECTIONS.values(), dict, deque, str, int, float, bool, type(None))


def flattened(data: Any, entry: str, source: str, exact: bool = False) -> State:
    """Entries for a file, whose names begin with `entry`. `source` names the data in an error.

    With `exact`, a subclass such as a named tuple is refused, since it would come back as its base.
    """
    arrays: State = {}

    def kept(array: Any) -> str:
        arrays[name := f"{entry}.{len(arrays)}"] = array
        return name

    def node(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return ["array" if isinstance(value, np.ndarray) else "number", kept(np.asarray(value))]
        if is_tensor(value):
            dtype, tensor = str(value.dtype).removeprefix("torch."), value.detach().cpu()
            return ["tensor", [kept((tensor.float() if dtype == "bfloat16" else tensor).numpy()), dtype]]
        if exact and type(value) not in _BUILT_IN:
            refuse(value)
        if isinstance(value, Mapping):
            return ["dict", [[node(key), node(item)] for key, item in value.items()]]
        for kind, collection in _COLLECTIONS.items():
            if isinstance(value, collection):
                return [kind, [node(item) for item in value]]
        if isinstance(value, deque):
            return ["deque", [node(list(value)), value.maxlen]]
        if isinstance(value, float) and not math.isfinite(value):
            return ["float", str(value)]
        return ["plain", value] if isinstance(value, str | int | float | None) else refuse(value)

    def refuse(value: Any) -> NoReturn:
        raise TypeError(f"{source} must hold arrays, tensors, numbers, text, lists and dicts, got {short_repr(value)}")

    return {entry: node(data)} | arrays


def rebuilt(state: State, entry: str) -> Any:
    """The inverse of `flattened`. Tensors come back on the CPU."""

    def value(node: Any) -> Any:
        kind, content = node
        if kind == "tensor":
            import torch

            return torch.from_numpy(state[content[0]]).to(getattr(torch, content[1]))
        if kind in ("array", "number"):
            return state[content] if kind == "array" else state[content][()]
        if kind == "dict":
            return {value(key): value(item) for key, item in content}
        if kind == "deque":
            return deque(value(content[0]), content[1])
        if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](map(value, content))
        return float(content) if kind == "float" else content

    return value(state[entry])


@contextmanager
def checking_contents(path: FilePath) -> Iterator[None]:
    """Blame the file for whatever goes wrong while an object is rebuilt from it."""
    try:
        yield
    except TooLarge:
        raise
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} is damaged: {reason}") from error
