"""From a user's table to the arrays of a bandit."""

from collections.abc import Hashable

from seqproj.envs._tables.encoding import Table, encode
from seqproj.envs._tables.reading import Source, read

__all__ = ["Source", "load"]


def load(data: Source, label: Hashable | None) -> Table:
    """Read `data` and encode it."""
    return encode(*read(data, label))
