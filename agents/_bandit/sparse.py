"""Agents on the sparse model, for ids, words and their crosses."""

from collections.abc import Sequence
from typing import Any, Self, cast

from seqproj._columns.column import Names
from seqproj._columns.frames import Table
from seqproj._models.sparse import SparseModel, SparsePrior
from seqproj._support import checks, seeds
from seqproj._support.archive import State
from seqproj._support.history import History
from seqproj._support.limits import require_memory
from seqproj._support.locking import exclusive
from seqproj._support.seeds import Seed
from seqproj.agents._bandit.agent import Agent
from seqproj.agents._bandit.arms import Arms, Label, labels_of
from seqproj.agents._bandit.exploration import Settings
from seqproj.agents._bandit.sparse_report import SparseReport
from seqproj.agents._bandit.with_actions import ActionAgent
from seqproj.agents._bandit.with_arms import ArmAgent
from seqproj.features._sparse_reader import SparseReader


class _OnSparseModel(Agent):
    """How a sparse agent is built, and what can be read of it."""

    _TAPER = 0.1

    def _start(
        self, arms: Sequence[Any] | None, prior: SparsePrior, exploration: float | None, floor: float, seed: Seed
    ) -> None:
        tapers = exploration is None
        settings = Settings.checked(
            1.0 if exploration is None else exploration, floor, taper=self._TAPER if tapers else 1.0
        )
        settings.require_room(n_outputs := len(arms or [None]))
        require_memory(f"arms={n_outputs} with dim={prior.dim}", n_outputs * (200 + 8 * prior.dim))
        model = SparseModel(prior, SparseReader(), n_outputs, History(seeds.entropy(seed, self._file_kind())))
        self._assemble(model, None if arms is None else list(arms), settings)

    def _reading(self, reader: SparseReader) -> Self:
        """This new agent, with a reader of raw tables."""
        loop, old = self._loop, self._sparse_model
        self._assemble(
            SparseModel(old.prior, reader, old.n_outputs, old.history), loop.arms or None, loop.policy.settings
        )
        return self

    def _restored_model(self, state: State, arms: list[Any] | None, settings: Settings) -> SparseModel:
        return SparseModel.restored(state, len(arms or [None]))

    @property
    def _sparse_model(self) -> SparseModel:
        return cast(SparseModel, self._loop.model)

    @property
    def dim(self) -> int:
        """M."""
        return self._sparse_model.prior.dim

    @property
    @exclusive
    def ridge(self) -> float:
        """The prior's precision over the noise's: the one given, or else the one that a new column starts at."""
        return self._sparse_model.ridge

    @property
    @exclusive
    def noise_std(self) -> float:
        """The σ that was given, or else the estimate, pooled over the arms."""
        return self._sparse_model.noise_std

    @property
    @exclusive
    def offset(self) -> float:
        """What is expected of an input whose features are all new: the mean reward, if centred."""
        return self._sparse_model.offset

    @property
    @exclusive
    def n_weights(self) -> int:
        """How many features have been learned. With arms, each counts once for every arm that has learned it."""
        return len(self._sparse_model.pairs)

    @exclusive
    def prune(self, keep: int) -> None:
        """Free memory: put all but the weights that have learned the most back at the prior.

        Args:
            keep: How many of the `n_weights` stay, at most.

        Raises:
            ValueError: If `keep` is negative, or this is a shard.
        """
        if self._history.is_shard:
            raise ValueError("a shard cannot prune: do that on the object that spawned it")
        self._sparse_model.prune(checks.integer("keep", keep, 0))

    @exclusive
    def report(self) -> SparseReport:
        """What the agent holds, and what is and is not proved of it.

        Returns:
            A report that prints as a few sentences.
        """
        model = self._sparse_model
        return SparseReport(
            self.t, self.dim, self.n_weights, model.pairs.n_bytes, self.noise_std, self.exploration, model.forgot
        )

    def metrics(self) -> dict[str, float]:
        """The figures, for a logger.

        Returns:
            The report's, as finite floats.
        """
        return {name: float(value) for name, value in self.report().as_dict().items()}


class SparseHyperAgent(_OnSparseModel, ActionAgent):
    """Posterior sampling among actions with any number of sparse features, such as ids, words and their crosses.

    An action is a dict from a feature's name to its value. Many are a list of those, or a SciPy sparse matrix. A
    feature may first appear at any time, and takes memory only once it is learned. A dict passed as `context` is
    crossed with each action. The model learns by small steps, so give it a log shuffled or in time order.

    Args:
        dim: M, the length of the index.
        ridge: λ. Each weight's prior is `N(0, σ²/λ)`. By default it is learned for each group of features, such as
            all whose names begin with `user=`.
        noise_std: σ, or None to learn it.
        exploration: The scale of the random part. By default it starts at 1, and falls as the model learns more
            features, since their variety then explores.
        floor: The least chance of each allowed option, at most 1 over their number.
        centre: Whether the prior is centred on the mean reward so far. By default it is, if the noise is learned.
        seed: None, an integer, a `SeedSequence` or a `Generator`.

    Raises:
        ValueError: If an argument is out of range.

    >>> agent = SparseHyperAgent(seed=0)
    >>> films = [{"film=Heat": 1.0, "genre=crime": 1.0}, {"film=Up": 1.0, "genre=family": 1.0}]
    >>> for _ in range(50):
    ...     chosen = agent.act(films)
    ...     agent.update(films[chosen], reward=float(chosen))
    >>> agent.act(films, explore=False)
    1
    """

    def __init__(
        self,
        dim: int = 8,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        exploration: float | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        self._start(None, SparsePrior.checked(dim, ridge, noise_std, centre), exploration, floor, seed)

    @classmethod
    def for_table(
        cls,
        sample_of_actions: Table,
        *,
        context: Table | None = None,
        text: Names = (),
        categories: Names = (),
        numbers: Names = (),
        drop: Names = (),
        seed: Seed = None,
        **options: Any,
    ) -> Self:
        """An agent whose actions are rows of a raw table. The rest is as for `ContextualSparseHyperAgent.for_table`.

        Args:
            sample_of_actions: A table, or a list of dicts, of typical actions.
            context: A sample of contexts, such as users. Every call then takes `context=`. Each of its features is
                crossed with each of an action's, and both also stand alone. A named column may be in either sample.

        Returns:
            An agent that takes a table or a list of dicts wherever actions go.
        """
        named = {"text": text, "categories": categories, "numbers": numbers, "drop": drop}
        reader = SparseReader.fitted(sample_of_actions, context, named, options.pop("decimal", None))
        return cls(**options, seed=seed)._reading(reader)

    @exclusive
    def weights(self, n: int = 20) -> dict[str | int, float]:
        """The features that matter most.

        Args:
            n: How many.

        Returns:
            Their weights by name, the largest in size first. `for_table` scales each row to unit length before them.
            After `load` of a model, a feature shows as `#` and its hash until it is learned again.
        """
        return self._sparse_model.largest_weights(checks.integer("n", n, 0))[0]


class ContextualSparseHyperAgent(_OnSparseModel, ArmAgent):
    """A `SparseHyperAgent` with weights for each arm. A context is a dict from a feature's name to its value.

    Args:
        arms: A count, or any distinct hashable labels.

    The other arguments are those of `SparseHyperAgent`. A constant feature in each context is an intercept.
    """

    def __init__(
        self,
        arms: Arms,
        dim: int = 8,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        exploration: float | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        self._start(labels_of(arms), SparsePrior.checked(dim, ridge, noise_std, centre), exploration, floor, seed)

    @classmethod
    def for_table(
        cls,
        arms: Arms,
        sample: Table,
        *,
        text: Names = (),
        categories: Names = (),
        numbers: Names = (),
        drop: Names = (),
        seed: Seed = None,
        **options: Any,
    ) -> Self:
        """An agent for raw tables with identifiers, free text and lists. It takes a dict or a table as a context.

        It keeps identifiers, splits text into words, takes a list as several categories, and gives a number a slope
        and bins.

        Args:
            arms: A count, or any distinct hashable labels.
            sample: A table, or a list of dicts, of typical contexts. It only shows each column's kind and scale.
            text: Columns to split into words.
            categories: Columns whose values are labels, such as ids that look like numbers.
            numbers: Columns to read as numbers. Other text in them counts as missing.
            drop: Columns to leave out.
            seed: None, an integer, a `SeedSequence` or a `Generator`.
            options: For the constructor, or `decimal` as for `TableFeatures.fit`.

        Returns:
            An agent that saves how it reads the columns in its own file.

        Raises:
            ValueError: If the sample is no table, or a column cannot be read. The message names the column.

        >>> asked = [({"text": "I lost my card"}, "cards"), ({"text": "Where is my transfer?"}, "payments")]
        >>> agent = ContextualSparseHyperAgent.for_table(["cards", "payments"], [row for row, _ in asked], seed=0)
        >>> for row, desk in asked * 20:
        ...     arm = agent.act(row)
        ...     agent.update(row, arm, reward=arm == desk)
        >>> agent.act({"text": "a lost card"}, explore=False)
        'cards'
        """
        names, named = labels_of(arms), {"text": text, "categories": categories, "numbers": numbers, "drop": drop}
        reader = SparseReader.fitted(sample, None, named, options.pop("decimal", None))
        return cls(names, **options, seed=seed)._reading(reader)

    @exclusive
    def weights(self, n: int = 20) -> dict[Label, dict[str | int, float]]:
        """The features that matter most to each arm.

        Args:
            n: How many for each.

        Returns:
            For each arm, weights by name, the largest in size first.
        """
        return dict(zip(self.arms, self._sparse_model.largest_weights(checks.integer("n", n, 0)), strict=True))
