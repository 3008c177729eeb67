"""Which variant a user sees, by rendezvous hashing: the one whose hash of the user's id is the highest.

So no table of users is needed, and when a variant leaves, only its own users move. Running experiments depend on every
byte that is hashed here.
"""

import hashlib
import os
import uuid
from collections.abc import Sequence
from typing import Any

from seqproj._base import seeds, short_repr
from seqproj.features import encoded
from seqproj.types import Saved, Seed

_NO_SEED = (
    "assign needs a seed to go by a user's id, or each process would give that user another variant; "
    "build the Experiment with seed='the name of this experiment'"
)


class Assigner:
    """A visit with no id gets a random one, or under a numeric seed the next of a count, which repeats in a rerun."""

    _salt: Saved[str | None]
    _n_anonymous: Saved[int | None]

    def __init__(self, seed: Seed | str) -> None:
        if isinstance(seed, str | None):
            self._salt, self._n_anonymous = seed, None
        else:
            self._salt, self._n_anonymous = f"{seeds.entropy(seed, 'Experiment'):x}", 0

    def offer(self, variants: Sequence[Any]) -> None:
        """A variant's hash goes by its name, so their order does not matter."""
        keys = (hashlib.blake2b(encoded(f"{self._salt}\0{each}"), digest_size=16).digest() for each in variants)
        self._hashes = [(hashlib.blake2b(key, digest_size=8), each) for key, each in zip(keys, variants, strict=True)]

    def assign(self, user: object) -> Any:
        if user is None:
            name = self._anonymous()
        elif self._salt is None:
            raise ValueError(_NO_SEED)
        else:
            name = encoded(user if type(user) is str and user else _spelled(user))
        highest, chosen = b"", None
        for start, variant in self._hashes:
            (own := start.copy()).update(name)
            if (digest := own.digest()) > highest:
                highest, chosen = digest, variant
        return chosen

    def _anonymous(self) -> bytes:
        if self._n_anonymous is None:
            return os.urandom(16)
        self._n_anonymous += 1
        return b"\xff%d" % self._n_anonymous  # no text has that byte


def _spelled(user: Any) -> str:
    """One text for an id, whether it comes as a number or has been through JSON or a table."""
    if type(user) is int:
        return str(user)
    given = user.item() if getattr(user, "shape", None) == () else user
    if isinstance(given, float) and given.is_integer():
        if abs(given) >= 2 ** (24 if getattr(user, "itemsize", 8) < 8 else 53):
            raise ValueError(f"user must be an exact id, got the float {given!r}, which has lost its last digits")
        given = int(given)
    if isinstance(given, bytes):
        given = given.decode("utf-8", "backslashreplace")
    if isinstance(given, bool) or not isinstance(given, str | int | uuid.UUID):
        raise TypeError(f"user must be one id, as text, a whole number, bytes or a UUID, got {short_repr(user)}")
    if given == "":
        raise ValueError("user must be an id, got empty text; pass None for a visitor who has no id")
    return str(given)
