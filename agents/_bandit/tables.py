"""The settings of `for_table`. docs/measurements/bandits.md shows how they do."""

from collections.abc import Callable
from functools import partial
from typing import Any

from seqproj._posterior.evidence import Group
from seqproj._posterior.plan import Groups
from seqproj._support import checks
from seqproj._support.seeds import Seed
from seqproj.features._crossed import CrossedEncoder
from seqproj.features._encoder import Encoder

LANDMARKS = 256

# The places for categories that the sample lacked.
_SPARE = 16

# A ridge at which features count for nothing.
_NARROW = 1e4

# The least ridge of the columns. Below it, rewards with no noise are fitted by wild extrapolations, which lock in.
_LEAST = 0.3

_FOR_FEATURES = ("numbers", "categories", "drop", "decimal")


def fitted(
    sample: Any, context: Any, landmarks: int, seed: Seed, per_arm: bool, adapt: bool, options: dict[str, Any]
) -> tuple[Encoder | CrossedEncoder, dict[str, Any]]:
    """The features, and the agent's arguments. The user's `options` win."""
    own = {name: value for name, value in options.items() if name in _FOR_FEATURES}
    fit = partial(Encoder.fitted, landmarks=landmarks, seed=seed, n_spare=_SPARE * adapt)
    encoder = fit(sample, **own) if context is None else _crossed(fit, sample, context, own)
    sizes = encoder.sizes
    ridges = Groups(
        [
            Group(sizes.columns, first=1.0, least=_LEAST),
            Group(sizes.times, first=_NARROW, least=0.1, most=_NARROW, optional=True),
            Group(sizes.embeddings, first=1.0, least=0.1),
            # On rewards with almost no noise the evidence would go far lower, and the agent would explore too long.
            Group(sizes.kernel, first=_NARROW, least=0.2, most=_NARROW, optional=True),
            Group(sizes.spare, first=1.0, least=1.0, most=1.0),  # these stay wide, so that every arm gets tried,
            Group(sizes.crosses, first=1.0, least=1e-3),
            Group(1, first=1.0, least=1.0, most=1.0),  # and so does the intercept
        ]
    )
    settings = {"n_features": encoder.width, "ridge": ridges, "seed": seed}
    if per_arm and sizes.embeddings:  # they have many degrees of freedom but little spread, and the taper would leave
        settings["exploration"] = 0.6  # arms unfound
    given = {name: value for name, value in options.items() if name not in own and value is not None}
    if given.get("distribution") == "balanced" and "dim" in given:  # a `dim` that was meant to pass the width does so
        given["dim"] = max(checks.integer("dim", given["dim"]), encoder.width + 1)
    return encoder, settings | given


def _crossed(fit: Callable[..., Encoder], sample: Any, context: Any, options: dict[str, Any]) -> CrossedEncoder:
    from seqproj.features._sample import shared_out  # slow to import

    decimal = options.get("decimal")
    ours, theirs = shared_out({role: names for role, names in options.items() if role != "decimal"}, [sample, context])
    contexts = fit(context, landmarks=0, n_spare=0, **theirs, decimal=decimal)
    return CrossedEncoder(fit(sample, **ours, decimal=decimal), contexts)
