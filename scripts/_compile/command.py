"""Compile every kernel for this machine now, so that no later call has to."""

import argparse
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from seqproj._kernels.disk import QUIET_VARIABLE, writable_folder


def add_flags(parser: argparse.ArgumentParser) -> None:
    """It has none. NUMBA_CACHE_DIR chooses the folder, as it does for the programs that will read it."""


def prepare(flags: argparse.Namespace) -> Callable[[], int]:
    if (folder := writable_folder()) is None:
        raise OSError("there is nowhere to keep the kernels; set NUMBA_CACHE_DIR to a folder that can be written to")
    return partial(_run, folder)


def _run(folder: Path) -> int:
    from tqdm import tqdm

    from seqproj.scripts._compile.exercises import exercises

    os.environ[QUIET_VARIABLE] = "1"  # the bar says it
    for exercise in tqdm(exercises(), "compiling", unit="part", mininterval=1):
        exercise()
    print(f"The kernels are in {folder}")
    return 0
