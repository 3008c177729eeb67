"""The settings of `for_table`. docs/measurements/bandits.md shows how they do."""

from typing import Any

from seqproj._columns.column import Names
from seqproj._posterior.evidence import Group
from seqproj._posterior.plan import Groups
from seqproj._support.seeds import Seed
from seqproj.features._crossed import CrossedEncoder
from seqproj.features._encoder import Encoder
from seqproj.features._sparse_encoder import SparseEncoder
from seqproj.features._sparse_reader import SparseReader

LANDMARKS = 256

# A ridge at which features count for nothing.
_NARROW = 1e4

_FOR_FEATURES = ("numbers", "categories", "drop", "decimal")


def fitted(
    sample: Any, context: Any, landmarks: int, seed: Seed, per_arm: bool, options: dict[str, Any]
) -> tuple[Encoder | CrossedEncoder, dict[str, Any]]:
    """The features, and the agent's arguments. The user's `options` win."""
    own = {name: value for name, value in options.items() if name in _FOR_FEATURES}
    encoder = (
        Encoder.fitted(sample, landmarks, seed, **own)
        if context is None
        else _crossed(sample, context, landmarks, seed, own)
    )
    plain, times, kernel, *crosses = encoder.sizes
    ridges = Groups(
        [
            Group(plain, first=1.0, least=1e-3),
            Group(times, first=_NARROW, least=0.1, most=_NARROW, optional=True),
            # On rewards with almost no noise the evidence would go far lower, and the agent would explore too long.
            Group(kernel, first=_NARROW, least=0.2, most=_NARROW, optional=True),
            *(Group(size, first=1.0, least=1e-3) for size in crosses),
            Group(1, first=1.0, least=1.0, most=1.0),  # the intercept stays wide, so that every arm gets tried
        ]
    )
    width = encoder.width
    # The same actions may come at every step, and then no variety explores for one model. Its index is cheap.
    dim, exploration = (16, None) if per_arm else (64, 1.0)
    dim = width + 1 if options.get("distribution") == "balanced" else dim
    settings = {"n_features": width, "dim": dim, "ridge": ridges, "exploration": exploration, "centre": True}
    return encoder, settings | {"seed": seed} | {name: value for name, value in options.items() if name not in own}


def _crossed(sample: Any, context: Any, landmarks: int, seed: Seed, options: dict[str, Any]) -> CrossedEncoder:
    from seqproj.features._fitting import shared_out  # slow to import

    decimal = options.get("decimal")
    ours, theirs = shared_out({role: names for role, names in options.items() if role != "decimal"}, [sample, context])
    contexts = Encoder.fitted(context, 0, None, **theirs, decimal=decimal)
    return CrossedEncoder(Encoder.fitted(sample, landmarks, seed, **ours, decimal=decimal), contexts)


def fitted_sparse(
    sample: Any, context: Any, named: dict[str, Names], options: dict[str, Any]
) -> tuple[SparseReader, dict[str, Any]]:
    """The reader, and the agent's arguments. Crosses spread a row's unit length thin, so they get a wider prior."""
    from seqproj.features._fitting import shared_out  # slow to import

    samples = [sample] if context is None else [sample, context]
    settings = {name: value for name, value in options.items() if name != "decimal"}
    settings.setdefault("ridge", 1 / 3 if context is None else 0.1)
    decimal, own = options.get("decimal"), shared_out(named, samples)
    return SparseReader(*(SparseEncoder.fitted(*each, decimal) for each in zip(samples, own, strict=True))), settings
