"""Agents on the sparse model, for ids, words and their crosses."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self, cast

from seqproj._base import History, atomic, checks, exclusive, require_memory, seeds
from seqproj.agents.bandit.agent import BanditAgent
from seqproj.agents.bandit.policies import Exploration
from seqproj.features import Label, Labels, Names, Table, columns_for, labels_of
from seqproj.sparse import SparseModel, SparsePrior, SparseReader, SparseReport
from seqproj.types import Saved, Seed

# The share of the exploration that is left once the model has many degrees of freedom.
_TAPER = 0.1


def _start(
    agent: BanditAgent[Any],
    arms: Sequence[Any],
    prior: SparsePrior,
    exploration: float | None,
    floor: float,
    seed: Seed,
) -> None:
    settings = Exploration.checked(exploration, floor, taper=_TAPER if exploration is None else 1.0)
    settings.require_room(n_outputs := len(arms) or 1)
    require_memory(f"arms={n_outputs} with dim={prior.dim}", n_outputs * (200 + 8 * prior.dim))
    model = SparseModel(prior, SparseReader(), n_outputs, History(seeds.entropy(seed, agent._file_kind())))
    agent._assemble(model, arms, "thompson", settings)


def _for_table(build: Callable[..., Any], samples: list[Any], named: dict[str, Names], options: dict[str, Any]) -> Any:
    columns = columns_for(samples, named, options.pop("decimal", None), sparse=True)
    agent = build(**options)
    agent._reward_model.read_tables(*columns)
    return agent


class SparseHyperAgent(BanditAgent[Any]):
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

    _reward_model: Saved[SparseModel]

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
        _start(self, (), SparsePrior.checked(dim, ridge, noise_std, centre), exploration, floor, seed)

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
        samples = [sample_of_actions] if context is None else [sample_of_actions, context]
        return cast(Self, _for_table(cls, samples, named, options | {"seed": seed}))

    @exclusive
    def weights(self, n: int = 20) -> dict[str | int, float]:
        """The features that matter most.

        Args:
            n: How many.

        Returns:
            Their weights by name, the largest in size first. `for_table` scales each row to unit length before them.
            After `load` of a model, a feature shows as `#` and its hash until it is learned again.
        """
        return self._reward_model.largest_weights(checks.integer("n", n, 0))[0]

    @atomic
    def prune(self, keep: int) -> None:
        """Free memory: put all but the weights that have learned the most back at the prior.

        Args:
            keep: How many of the `n_weights` stay, at most.

        Raises:
            ValueError: If `keep` is negative, or this is a shard.
        """
        self._reward_model.prune(checks.integer("keep", keep, 0))

    @exclusive
    def report(self) -> SparseReport:
        """What the agent holds, and what is and is not proved of it.

        Returns:
            A report that prints as a few sentences.
        """
        return self._reward_model.report(self.exploration)

    @exclusive
    def metrics(self) -> dict[str, float]:
        """The figures, for a logger.

        Returns:
            The report's, and those of `BanditAgent.metrics`, as finite floats.
        """
        return {name: float(value) for name, value in self.report().as_dict().items()} | super().metrics()


class ContextualSparseHyperAgent(BanditAgent[Any]):
    """A `SparseHyperAgent` with weights for each arm. A context is a dict from a feature's name to its value.

    Args:
        arms: A count, or any distinct hashable labels.

    The other arguments are those of `SparseHyperAgent`. A constant feature in each context is an intercept.
    """

    _reward_model: Saved[SparseModel]

    def __init__(
        self,
        arms: Labels,
        dim: int = 8,
        *,
        ridge: float | None = None,
        noise_std: float | None = None,
        exploration: float | None = None,
        floor: float = 0.0,
        centre: bool | None = None,
        seed: Seed = None,
    ) -> None:
        _start(self, labels_of(arms), SparsePrior.checked(dim, ridge, noise_std, centre), exploration, floor, seed)

    @classmethod
    def for_table(
        cls,
        arms: Labels,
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
        return cast(Self, _for_table(partial(cls, names), [sample], named, options | {"seed": seed}))

    @exclusive
    def weights(self, n: int = 20) -> dict[Label, dict[str | int, float]]:
        """The features that matter most to each arm.

        Args:
            n: How many for each.

        Returns:
            For each arm, weights by name, the largest in size first.
        """
        return dict(zip(self.arms, self._reward_model.largest_weights(checks.integer("n", n, 0)), strict=True))

    @atomic
    def prune(self, keep: int) -> None:
        """As for `SparseHyperAgent`."""
        self._reward_model.prune(checks.integer("keep", keep, 0))

    @exclusive
    def report(self) -> SparseReport:
        """As for `SparseHyperAgent`."""
        return self._reward_model.report(self.exploration)

    @exclusive
    def metrics(self) -> dict[str, float]:
        """As for `SparseHyperAgent`."""
        return {name: float(value) for name, value in self.report().as_dict().items()} | super().metrics()
