"""What a projector says about its run."""

import math
from dataclasses import dataclass, field, fields

from seqproj.dimension import least_balanced_dim, log_det_at, sharp_dim, volume_dim
from seqproj.projector.guarantee import DEFAULT_DELTA
from seqproj.projector.scalar import ScalarStream
from seqproj.projector.stream import ALL_MODELS
from seqproj.projector.vector import VectorStream
from seqproj.types import Floats


@dataclass(frozen=True)
class Report:
    """A projector's state at one moment. It prints as a few sentences.

    Attributes:
        t: Steps so far.
        dim: M.
        n_features: d, or None for a scalar stream.
        eps: Half the width of the band.
        distortion: `‖sum‖²/S − 1` now, in the worst direction and on the worst arm.
        good: Whether that is inside the band.
        tau: The first step outside it, or None.
        growth: `1 + Σ‖x‖²/x0²`, on the arm where it is largest.
        guaranteed: Whether `dim` came from a rule whose assumptions still hold.
        broken: The first assumption that was broken, in words, or None.
        delta: The guarantee's δ, or 0.05. `bound` and `sufficient_dim` are for this δ.
        sufficient_dim: The M that would cover this ε and this growth, with c0 = 1: by the volume rule for vectors,
            and otherwise by the closed-form sharp rule.
        merges: The number of shards merged.
        unchecked_steps: Steps inside merged shards, at which the combined state was never checked.
        stopped_distortion: The distortion at τ; before τ, the current one.
        variance: Claim 11's V for the stopped process. Like `bound`, for scalar streams of independent `z`.
        bound: Theorem 12's bound on `|Y − Y_0|` for the stopped process, where `Y = ‖sum‖² − S`.
        bound_proved: Whether those two results cover this stream: they need the projector's own unit vectors.
        stopped_sum: `sum` at τ; before τ, the current one.
        stopped_S: The same for `S`.
        promise: What is guaranteed, or else the smallest ways to be covered, in words.
        seen_distortion: For a factor or an agent with `dim < n_features`, the mean distortion at the latest inputs.
    """

    t: int
    dim: int
    n_features: int | None
    eps: float
    distortion: float
    good: bool
    tau: int | None
    growth: float
    guaranteed: bool
    broken: str | None
    delta: float
    sufficient_dim: int
    merges: int
    unchecked_steps: int
    stopped_distortion: float
    variance: float | None
    bound: float | None
    bound_proved: bool
    stopped_sum: Floats = field(repr=False, compare=False)
    stopped_S: float | Floats = field(repr=False, compare=False)
    promise: str = field(default="", repr=False, compare=False)
    seen_distortion: float | None = None

    def as_dict(self) -> dict[str, int | float | bool | str | None]:
        """The report in a form fit for JSON. For a logger, take `metrics()`.

        Returns:
            A flat dict of every field but `stopped_sum`, `stopped_S` and `promise`.
        """
        return {item.name: getattr(self, item.name) for item in fields(self) if item.compare}

    def __str__(self) -> str:
        if self.seen_distortion is not None:
            return (
                f"Step {self.t}, dim={self.dim}: the distortion at the latest inputs is {self.seen_distortion:+.3f}. "
                "Near 0 is healthy; near −1 the agent is blind to its own uncertainty.\n"
                f"With fewer dimensions than the {self.n_features} features, no band holds in every direction.\n"
                f"{self.promise}"
            )
        where = "" if self.n_features is None else " in the worst direction"
        measured = f"the measured distortion{where} is {self.distortion:+.3f}"
        side = "inside" if self.good else "outside"
        lines = [f"Step {self.t}, dim={self.dim}: {measured}, {side} ±{self.eps:g}."]
        if self.tau is None:
            lines.append("The good event has held at every step that was checked.")
        else:
            lines.append(
                f"The good event first failed at τ = {self.tau}, with distortion {self.stopped_distortion:+.3f}."
            )
        if self.unchecked_steps:
            lines.append(f"{self.unchecked_steps} steps inside merged shards were not checked in the merged state.")
        lines.append(self.promise)
        if self.variance is not None:
            caveat = "" if self.bound_proved else " (not proved for this stream)"
            lines.append(
                f"Stopped process: Claim 11's variance is {self.variance:.4g}; "
                f"Theorem 12 bounds |Y − Y₀| by {self.bound:.4g} at δ = {self.delta:g}{caveat}."
            )
        return "\n".join(lines)


def report_of(stream: ScalarStream | VectorStream, model: int = ALL_MODELS) -> Report:
    """The report on a stream as it is now, or on one of its models."""
    projection, guarantee = stream.projection, stream.assumptions.guarantee
    delta = guarantee.delta if guarantee else DEFAULT_DELTA
    distortion, growth = stream.distortion(None, model), stream.growth(model)
    stopped_S: float | Floats
    variance = bound = None
    if isinstance(stream, ScalarStream):
        stopped_sum, stopped_S, pairs = stream.stopped or stream.snapshot()
        k = 2 * (guarantee.c0 if guarantee else 1.0) * (1 + projection.eps) / projection.dim
        if not projection.balanced:
            variance, bound = _self_normalised(k, pairs, stopped_S, projection.x0**2, delta)
        needed = sharp_dim(projection.eps, delta, math.log(growth))
    else:
        table = stream.sums[max(model, 0)]
        table = table if stream.stopped_table is None else table._replace(array=stream.stopped_table)
        stopped_sum, stopped_S = table.sum, table.S
        needed = volume_dim(projection.eps, delta / len(stream.sums), log_det_at(growth, stream.d), stream.d)
    own_unit_vectors = projection.distribution != "gaussian" and not {"z", "forget"} & set(stream.assumptions.broken)
    return Report(
        t=stream.history.t,
        dim=projection.dim,
        n_features=projection.n_features,
        eps=projection.eps,
        distortion=distortion,
        good=abs(distortion) <= projection.edge,
        tau=stream.tau,
        growth=growth,
        guaranteed=stream.assumptions.guaranteed,
        broken=_first_broken(stream),
        delta=delta,
        sufficient_dim=_whole(needed),
        merges=stream.history.n_merged,
        unchecked_steps=stream.unchecked_steps,
        stopped_distortion=distortion if stream.stopped_distortion is None else stream.stopped_distortion,
        variance=variance,
        bound=bound,
        bound_proved=variance is not None and own_unit_vectors and not stream.unchecked_steps,
        stopped_sum=stopped_sum.copy(),
        stopped_S=stopped_S,
        promise=_promise(stream, delta, needed),
    )


def _promise(stream: ScalarStream | VectorStream, delta: float, sharp: float) -> str:
    projection = stream.projection
    if stream.assumptions.sure:
        return "Guaranteed: balanced vectors keep the distortion at 0, surely and with no horizon."
    if stream.assumptions.guaranteed:
        proviso = ", if no merge depended on a shard's outcome" if stream.history.n_merged else ""
        return f"Guaranteed: the chance of leaving the band within the horizon is at most {delta:g}{proviso}."
    cover = f"The smallest cover is distribution='balanced', at dim={least_balanced_dim(projection.n_features)}."
    if (broken := _first_broken(stream)) is not None:
        mendable = stream.exact_start and "z" not in stream.assumptions.broken
        return f"No guarantee covers this run: {broken}." + f" {cover}" * mendable
    share = delta / len(stream.sums) if isinstance(stream, VectorStream) else delta
    by_volume = volume_dim(projection.eps, share, stream.log_det(), projection.n_features or 1)
    needed, method = (by_volume, "volume") if projection.n_features or by_volume < sharp else (sharp, "sharp")
    dim, terms = _whole(needed), f"by method={method!r}, for δ = {delta:g} and the data so far"
    if projection.dim >= needed:
        return f"No guarantee was set up for this run, though dim={dim} suffices {terms}. {cover}"
    return f"No guarantee covers this run; dim={dim} would, {terms}. {cover}"


def _whole(dim: float) -> int:
    return max(math.ceil(min(dim, 1e300)), 1)


def _first_broken(stream: ScalarStream | VectorStream) -> str | None:
    if stream.assumptions.broken:
        return stream.assumptions.explain(stream.assumptions.broken[0])
    # Theorem 6 allows some distortion at the start, and `for_guarantee` has checked how much.
    return None if stream.exact_start or stream.assumptions.guarantee else "z0 does not start the distortion at 0"


def _self_normalised(k: float, pairs: float, S: float, S0: float, delta: float) -> tuple[float, float]:
    """Claim 11's `V = 2k Σ x_i² S_{i−1}`, and Theorem 12's bound with the constant `L = k S0²`."""
    spread = math.hypot(math.sqrt(2 * pairs) * S, S0)  # √((V + L)/k)
    return 2 * k * pairs * S * S, spread * math.sqrt(2 * k * (math.log(spread / S0) - math.log(delta)))
