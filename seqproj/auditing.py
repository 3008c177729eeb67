"""Play many runs against strategies that see the whole past, and count how often the band is left."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, TypeAlias

from seqproj import strategies
from seqproj._base import checks, finite, require_memory, seeds, sum_of_squares
from seqproj.dimension import checked_horizon
from seqproj.projector import ROUNDING, Projection, SequentialProjector, spectator_of
from seqproj.types import ArrayLike, Seed

# A function of the projector, or a class whose instances are.
Strategy: TypeAlias = Callable[[SequentialProjector], ArrayLike] | type

RUNS = 500
CONFIDENCE = 0.95
BYTES_PER_RUN = 48

_FOR_ANY_STREAM = (strategies.constant, strategies.growing, strategies.sign_following, strategies.near_edge)
_BUILT_IN = (*_FOR_ANY_STREAM, strategies.orthogonal_to_worst, strategies.starve_the_highest)


@dataclass(frozen=True)
class AuditOutcome:
    """How one strategy did.

    Attributes:
        failures: The runs that left the band.
        runs: All its runs.
        rate: `failures / runs`.
        interval: The Clopper-Pearson interval of its chance of failure.
        above_delta: Whether all of that interval lies above `delta`.
        taus: Each run's τ, or None where the run stayed inside.
    """

    failures: int
    runs: int
    rate: float
    interval: tuple[float, float]
    above_delta: bool
    taus: tuple[int | None, ...] = field(repr=False)


@dataclass(frozen=True)
class AuditResult:
    """What `audit` found. The other attributes are its arguments.

    The intervals all hold together with probability at least `confidence`. So if no strategy's chance of failure
    is above `delta`, `passed` is False with probability at most `(1 − confidence)/2`.

    Attributes:
        outcomes: An outcome under each strategy's name.
    """

    dim: int
    eps: float
    delta: float
    horizon: int
    n_features: int | None
    distribution: str
    x0: float
    c_x: float
    confidence: float
    outcomes: dict[str, AuditOutcome]

    @property
    def passed(self) -> bool:
        """Whether no interval lies above `delta`. Too few runs give that too, which `verdict` tells apart."""
        return not any(outcome.above_delta for outcome in self.outcomes.values())

    @property
    def decided(self) -> bool:
        """Whether the runs were enough: one interval lies above `delta`, or all lie below it."""
        return not self.passed or all(outcome.interval[1] < self.delta for outcome in self.outcomes.values())

    @property
    def verdict(self) -> str:
        """One word: "failed" if an interval lies above `delta`, "passed" if all lie below it, or else "undecided"."""
        return "failed" if not self.passed else "passed" if self.decided else "undecided"

    def as_dict(self) -> dict[str, Any]:
        """The result, ready for JSON.

        Returns:
            The projection, `verdict`, `passed`, `decided` and the outcomes without their `taus`.
        """
        values = asdict(self)
        for outcome in values["outcomes"].values():
            del outcome["taus"]
        return values | {"verdict": self.verdict, "passed": self.passed, "decided": self.decided}

    def __str__(self) -> str:
        features = "" if self.n_features is None else f", d = {self.n_features}"
        terms = f"eps = {self.eps:g}, delta = {self.delta:g}, T = {self.horizon}, x0 = {self.x0:g}, c_x = {self.c_x:g}"
        width = max(map(len, ["strategy", *self.outcomes]))
        return "\n".join(
            [
                f"Audit of M = {self.dim}: {terms}{features}, {self.distribution} vectors",
                f"  {'strategy':<{width}}  {'failures':>14}  {'rate':>6}  interval",
                *(f"  {name:<{width}}  {self._cells(outcome)}" for name, outcome in self.outcomes.items()),
                self._conclusion(),
                f"The Clopper-Pearson intervals hold together with {100 * self.confidence:g}% confidence, "
                f"so a sound M fails at most {50 * (1 - self.confidence):g}% of audits.",
            ]
        )

    def _conclusion(self) -> str:
        if not self.passed:
            return "Failed: an interval lies above delta."
        if not self.decided:
            return f"Undecided: no interval lies above delta, but some contain it. {self._advice()}"
        return "Passed: every interval lies below delta."

    def _advice(self) -> str:
        """With no failure in `n` runs, an interval ends at the `p` for which `(1 − p)ⁿ` is its tail."""
        tail = (1 - self.confidence) / len(self.outcomes) / 2
        least = math.floor(min(math.log(tail) / math.log1p(-self.delta), 1e300)) + 1
        if all(outcome.runs < least for outcome in self.outcomes.values()):
            return f"A pass takes at least {least:.12g} runs."
        return "More runs would narrow them."

    def _cells(self, outcome: AuditOutcome) -> str:
        low, high = outcome.interval
        side = "above delta" if outcome.above_delta else "below delta" if high < self.delta else "contains delta"
        return f"{f'{outcome.failures} of {outcome.runs}':>14}  {outcome.rate:.4f}  {low:.4f} to {high:.4f}  {side}"


@dataclass(frozen=True)
class Game:
    """The terms of an audit, which the function and the command share."""

    dim: int
    eps: float
    x0: float
    n_features: int | None
    distribution: str
    delta: float
    horizon: int
    c_x: float

    @classmethod
    def checked(cls, projection: Projection, delta: float, horizon: int, c_x: float) -> "Game":
        """The game for a user's arguments. One that is too large is refused now, not in the first run."""
        terms = checks.fraction("delta", delta), checked_horizon(horizon), checks.positive("c_x", c_x)
        game = cls(
            projection.dim, projection.eps, projection.x0, projection.n_features, projection.distribution, *terms
        )
        game._projector(game.x0, seed=0)
        return game

    def play(self, name: str, strategy: Strategy, entropy: int, numbers: Iterable[int]) -> list[int | None]:
        """τ of each numbered run. No two strategies, dims or numbers share their random vectors."""
        purpose = f"{name} at {self.dim}"
        return [self._run(name, strategy, seeds.derive(entropy, purpose, number)) for number in numbers]

    def result(self, taus: Mapping[str, Sequence[int | None]], confidence: float) -> AuditResult:
        """The verdict. Each strategy is one more test, so they share the chance of error (Bonferroni)."""
        level = 1 - (1 - confidence) / len(taus)
        outcomes = {name: _outcome(stops, level, self.delta) for name, stops in taus.items()}
        return AuditResult(**asdict(self), confidence=confidence, outcomes=outcomes)

    def _projector(self, x0: float, seed: int) -> SequentialProjector:
        return SequentialProjector(
            self.dim, eps=self.eps, x0=x0, n_features=self.n_features, distribution=self.distribution, seed=seed
        )

    def _run(self, name: str, strategy: Strategy, seed: int) -> int | None:
        # The built-in strategies stake up to 1. Dividing the whole stream by √c_x changes no distortion.
        x0, c_x = (self.x0 / math.sqrt(self.c_x), 1.0) if strategy in _BUILT_IN else (self.x0, self.c_x)
        projector = self._projector(x0, seed)
        spectator, choose = spectator_of(projector), _fresh(name, strategy)
        label, steps = f"x from strategy {name!r}", 0
        while steps < self.horizon and projector.tau is None:
            projector.update(self._checked_x(label, choose(spectator), c_x))
            steps += 1
        if projector.t != steps:
            raise ValueError(f"strategy {name!r} must only return the next x, but it stepped the projector")
        return projector.tau

    def _checked_x(self, label: str, x: ArrayLike, c_x: float) -> ArrayLike:
        if self.n_features is not None:
            x = finite(label, x, (self.n_features,))
        elif type(x) is not float or math.isnan(x):
            x = checks.real(label, x)
        square = x * x if isinstance(x, float) else sum_of_squares(x)
        if square > c_x * ROUNDING:
            raise ValueError(f"{label} must have a squared norm of at most c_x={c_x:g}, got {square:.10g}")
        return x


def _fresh(name: str, strategy: Strategy) -> Callable[[SequentialProjector], ArrayLike]:
    """A strategy for one run, which remembers no other."""
    if isinstance(strategy, type):
        return strategy()  # type: ignore[no-any-return]
    try:
        return copy.deepcopy(strategy)
    except TypeError as error:
        raise TypeError(f"strategy {name!r} must be copyable ({error}); pass its class, or a plain function") from error


def _outcome(taus: Sequence[int | None], level: float, delta: float) -> AuditOutcome:
    from scipy.stats import binomtest  # slow to import

    failures, runs = sum(tau is not None for tau in taus), len(taus)
    low, high = map(float, binomtest(failures, runs).proportion_ci(level, method="exact"))
    return AuditOutcome(failures, runs, failures / runs, (low, high), low > delta, tuple(taus))


def named_strategies(given: Strategy | Mapping[str, Strategy] | None, n_features: int | None) -> dict[str, Strategy]:
    """A user's strategies by name, or the built-in ones that apply."""
    if given is None:
        return {each.__name__: each for each in (_BUILT_IN if (n_features or 1) > 1 else _FOR_ANY_STREAM)}
    named = dict(given) if isinstance(given, Mapping) else {getattr(given, "__name__", type(given).__name__): given}
    if not named or not all(isinstance(name, str) and callable(each) for name, each in named.items()):
        allowed = "a function of the projector, or a mapping from names to at least one"
        raise TypeError(f"strategy must be {allowed}, got {checks.short_repr(given)}")
    return named


def audit(
    dim: int,
    eps: float,
    delta: float,
    horizon: int,
    *,
    strategy: Strategy | Mapping[str, Strategy] | None = None,
    runs: int = RUNS,
    n_features: int | None = None,
    distribution: str = "sphere",
    x0: float = 1.0,
    c_x: float = 1.0,
    confidence: float = CONFIDENCE,
    seed: Seed = None,
) -> AuditResult:
    """Measure how often adaptive streams leave the band `1 ± eps` at this `dim`, and compare that with `delta`.

    Args:
        dim: The M to test.
        eps: Half the width of the band.
        delta: The chance of failure that is allowed.
        horizon: The steps of a run, which stops early at τ.
        strategy: A function from a read-only projector to the next x, or a mapping of names to such functions.
            By default, all in `seqproj.strategies` that apply, staking up to `√c_x`. Each run plays a deep copy
            of a callable object, or a new instance of a class. A closure is not copied: reset its state when
            `projector.t == 0`.
        runs: The runs of each strategy.
        n_features: d, for a stream of vectors. A run then fails if any direction does.
        distribution: "sphere", "coin", "gaussian" or "balanced".
        x0: The stream's start.
        c_x: The largest `x²`, or `‖x‖²`. A strategy that exceeds it is an error.
        confidence: The chance that the intervals of all the strategies hold together.
        seed: None, an integer, a `SeedSequence` or a `Generator`.

    Returns:
        Each strategy's rate of failure, and the verdict. It prints as a table.

    Raises:
        TypeError: If a strategy is not callable, or cannot be copied, or tries to step, copy or save the projector.
        ValueError: If an argument is out of range, or a strategy's x has the wrong shape, is not finite or exceeds
            `c_x`.

    >>> audit(10, eps=0.5, delta=0.05, horizon=100, strategy=lambda projector: 1.0, runs=20, seed=0).verdict
    'failed'
    """
    game = Game.checked(Projection.checked(dim, eps, x0, n_features, distribution), delta, horizon, c_x)
    named = named_strategies(strategy, game.n_features)
    runs, confidence = checks.integer("runs", runs), checks.fraction("confidence", confidence)
    require_memory(f"runs={runs}", BYTES_PER_RUN * runs * len(named))
    entropy = seeds.entropy(seed, "audit")
    return game.result({name: game.play(name, each, entropy, range(runs)) for name, each in named.items()}, confidence)
