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
    fit = partial(Encoder.fitted, landmarks=landmarks, seed=seed, drifting=True, n_spare=_SPARE * adapt)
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
    width = encoder.width
    # The same actions may come at every step, and then no variety explores for one model. Its index is cheap.
    # An embedding has many degrees of freedom but little spread, so the taper would leave arms unfound.
    dim, exploration = (16, 0.6 if sizes.embeddings else None) if per_arm else (64, 1.0)
    if options.get("distribution") == "balanced":  # a `dim` that was meant to pass the width keeps doing so
        options = options | {"dim": max(checks.integer("dim", options.get("dim", 1)), width + 1)}
    settings = {"n_features": width, "dim": dim, "ridge": ridges, "exploration": exploration, "centre": True}
    return encoder, settings | {"seed": seed} | {name: value for name, value in options.items() if name not in own}


def _crossed(fit: Callable[..., Encoder], sample: Any, context: Any, options: dict[str, Any]) -> CrossedEncoder:
    from seqproj.features._sample import shared_out  # slow to import

    decimal = options.get("decimal")
    ours, theirs = shared_out({role: names for role, names in options.items() if role != "decimal"}, [sample, context])
    contexts = fit(context, landmarks=0, n_spare=0, **theirs, decimal=decimal)
    return CrossedEncoder(fit(sample, **ours, decimal=decimal), contexts)
