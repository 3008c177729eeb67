"""The file that `save` writes: an `.npz` of plain arrays with a JSON header. See docs/how-to/saving.md."""

import io
import json
import math
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from seqproj._support.checks import short_repr
from seqproj._support.limits import require_memory
from seqproj._support.migrations import upgraded

FORMAT = "seqproj"
VERSION = 4

FilePath: TypeAlias = str | os.PathLike[str] | IO[bytes]

# Arrays, and values that JSON can hold, by name.
State: TypeAlias = dict[str, Any]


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
            return upgraded(header["state"] | arrays, version)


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
