"""The cache of compiled kernels. No fault in it can stop the library, and it is read where it cannot be written."""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any

import numba

from seqproj._support.archive import replacing

QUIET_VARIABLE = "SEQPROJ_QUIET"


class DiskCache:
    """What a numba dispatcher asks before it compiles, and tells afterwards. Each signature and processor has a file.

    The file has a checksum, because LLVM would crash on damaged machine code rather than raise.
    """

    cache_path = None

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in _folders():
            with contextlib.suppress(Exception):
                from numba.core.compiler import CompileResult

                context.refresh()
                whole = (folder / self._file_name(signature, context)).read_bytes()
                if whole[:4] == _checksum(whole[4:]):
                    return CompileResult._rebuild(context, *pickle.loads(whole[4:]))
            if _is_writable(folder):
                break
        _announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            # A dynamic global is an address in this process.
            if not compiled.library.has_dynamic_globals and (folder := writable_folder()):
                code = dumps(compiled._reduce())
                with replacing(folder / self._file_name(signature, compiled.target_context)) as file:
                    file.write(_checksum(code) + code)

    def _file_name(self, signature: Any, context: Any) -> str:
        versions = numba.__version__, sys.implementation.cache_tag
        key = str(signature), context.codegen().magic_tuple(), versions, bool(numba.config.BOUNDSCHECK)
        return f"{self._name}.{hashlib.sha256(str(key).encode()).hexdigest()[:16]}.nbc"


def writable_folder() -> Path | None:
    """Where new kernels go."""
    return next(filter(_is_writable, _folders()), None)


def _folders() -> list[Path]:
    """The user's choice, beside the package, and in the user's home."""
    chosen = [Path(numba.config.CACHE_DIR) / "seqproj"] if numba.config.CACHE_DIR else []
    folders = [*chosen, Path(__file__).resolve().parent / "__pycache__"]
    with contextlib.suppress(RuntimeError):  # there may be no home
        caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folders.append(Path(caches) / "seqproj")
    return folders


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _checksum(code: bytes) -> bytes:
    return zlib.crc32(code).to_bytes(4)


@functools.cache
def _announce() -> None:
    """Once in a process."""
    if os.environ.get(QUIET_VARIABLE, "") in ("", "0") and sys.stderr is not None:
        mend = "`seqproj compile` does it ahead" if writable_folder() else "set NUMBA_CACHE_DIR to keep the result"
        with contextlib.suppress(OSError, ValueError):
            print(
                f"seqproj: compiling for this machine, which may take 10 seconds or more; {mend}, "
                f"and {QUIET_VARIABLE}=1 hides this line",
                file=sys.stderr,
                flush=True,
            )
