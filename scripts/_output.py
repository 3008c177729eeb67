"""What the commands write: files that replace the old ones only when all are ready, and aligned text."""

import csv
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

_SCRATCH = ".unfinished-files-"

_FORMULA_STARTS = ("=", "+", "-", "@")


def require_writable(folder: Path, names: Iterable[str]) -> None:
    """Refuse a `folder` that could not take these files. Nothing is created."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    rule = f"--out must be a folder that can be written to, got {str(folder)!r}"
    if not existing.is_dir():
        raise ValueError(f"{rule}: {str(existing)!r} is not a folder")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise ValueError(f"{rule}: {error.strerror}") from error
    for name in names:
        if (folder / name).is_dir():
            raise ValueError(f"{rule}: its {name!r} is a folder")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once the block has ended without an error.

    Those that killed commands left behind are then removed too.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as scratch:
        yield Path(scratch)
        for path in list(Path(scratch).iterdir()):
            path.replace(folder / path.name)
    for leftover in list(folder.glob(f"{_SCRATCH}*")):
        shutil.rmtree(leftover, ignore_errors=True)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write rows whose text a spreadsheet will not take for a formula."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell


def write_summary(path: Path, summary: Mapping[str, object], versions: Mapping[str, str]) -> None:
    """Write `summary` as JSON, with the versions that produced it."""
    path.write_text(json.dumps({**summary, "versions": dict(versions)}, indent=2, allow_nan=False) + "\n")


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows as a table: the first column flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip() for name, *cells in rows
    )
