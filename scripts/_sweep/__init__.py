"""Spread seeded runs over cores or a cluster, and keep the finished ones until the command's results are written.

A command calls `Workers.add_flags(parser)`, and `Workers.from_flags(flags)` in its `prepare`. Its work makes one
`KeptRuns`, hands both to each `sweep`, writes its files through `_output.staged`, and then clears the kept runs.
"""

from seqproj.scripts._sweep.kept import KeptRuns
from seqproj.scripts._sweep.runs import run_seeds, sweep
from seqproj.scripts._sweep.workers import Workers

__all__ = ["KeptRuns", "Workers", "run_seeds", "sweep"]
