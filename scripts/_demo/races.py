"""Experiments 2 and 4: the agents' regret on the linear bandit, and their mistakes on a table."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import joblib
import numpy as np

from seqproj import agents
from seqproj.envs import ClassificationBandit, LinearBandit
from seqproj.scripts._demo import curves
from seqproj.scripts._demo.experiment import Array, Experiment, Method
from seqproj.scripts._demo.settings import Settings

MakeAgent: TypeAlias = Callable[..., Any]

_KINDS = ("numbers", "categories")
_SAMPLE = 2000  # the most rows that for_table is fitted on


def linear_bandit(settings: Settings) -> LinearBandit:
    prior_std = settings.prior_variance**0.5
    return LinearBandit(settings.features, settings.actions, settings.noise_std, prior_std, settings.horizon)


def informed(settings: Settings, agent: MakeAgent, **options: object) -> MakeAgent:
    """An agent that is told the linear bandit's true prior and noise."""
    return partial(agent, settings.features, ridge=settings.ridge, noise_std=settings.noise_std, **options)


def plan_linear(settings: Settings) -> Experiment[Array]:
    textbook = partial(informed, settings, exploration=1.0)
    makers = {
        Method(name, dim): textbook(agents.LinearHyperAgent, dim=dim, index=index)
        for name, index in (("HyperAgent", "gaussian"), ("ensemble sampling", "coordinate"))
        for dim in settings.dims
    }
    makers |= {
        Method(curves.UNTOLD): partial(agents.LinearHyperAgent, settings.features),
        Method("Thompson sampling"): textbook(agents.LinearThompson),
        # A bonus of one deviation locks in on this problem, which would make LinUCB a straw man.
        Method("LinUCB"): informed(settings, agents.LinUCB, exploration=2.0),
        Method("greedy"): informed(settings, agents.Greedy),
    }
    problem = f"Linear bandit, d = {settings.features}, K = {settings.actions}, T = {settings.horizon}"
    note = f"All are told the true prior and noise but one: “{curves.UNTOLD}” has a prior that is too narrow"
    return _race(problem, note, "regret", run_linear, linear_bandit(settings), makers, settings.runs)


def plan_table(settings: Settings) -> Experiment[Array]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the notices are printed with the reading
        env = _Table(settings.data, horizon=settings.rows, **settings.table_options)
    exploration = agents.ContextualHyperAgent(1, 1).exploration
    kinds: dict[str, MakeAgent] = {
        "HyperAgent": agents.ContextualHyperAgent,
        "ensemble sampling": partial(agents.ContextualHyperAgent, index="coordinate"),
        "Thompson sampling": partial(agents.ContextualThompson, exploration=exploration),
        "LinUCB": partial(agents.ContextualLinUCB, exploration=exploration),
        "greedy": agents.ContextualGreedy,
    }
    makers: dict[Method, MakeAgent] = {
        Method(name): partial(kind, env.n_actions, env.n_features) for name, kind in kinds.items()
    }
    makers[Method(curves.FOR_TABLE)] = _ForTable(env)
    problem = (
        f"{Path(settings.data).name}, predicting {settings.label or 'label'!r}: "
        f"{env.horizon} rows, {env.n_features} features, {env.n_actions} arms"
    )
    note = (
        f"The first four have exploration = {exploration:g}. All are linear but for_table, which adds kernel features"
    )
    race = _race(problem, note, "mistakes", run_table, env, makers, settings.slow_runs)
    return replace(race, reading=env.reading, table_hash=env.digest)


class _Table(ClassificationBandit):
    """With all its rows on show, so that `for_table` can take a sample, and encode an episode in one call."""

    @property
    def contexts(self) -> Array:
        return self._contexts

    @property
    def episode(self) -> Array:
        return self._contexts[self._order[: self.horizon]]

    @property
    def digest(self) -> str:
        return str(joblib.hash((self._contexts, self._answers)))


class _ForTable:
    """Makes the `for_table` agent. The environment shows it encoded rows, so their columns are told apart again."""

    def __init__(self, env: _Table) -> None:
        self._columns = sorted(
            (each for each in env.reading.columns if each.width), key=lambda each: each.kind != "numbers"
        )
        named: dict[str, Any] = {
            kind: [str(n) for n, each in enumerate(self._columns) if each.kind == kind] for kind in _KINDS
        }
        sample = self._raw(env.contexts[:: 1 + len(env.contexts) // _SAMPLE])
        self._agent = agents.ContextualHyperAgent.for_table(env.n_actions, sample, seed=0, **named)

    def _raw(self, contexts: Array) -> dict[str, Array]:
        parts = np.split(contexts, np.cumsum([column.width for column in self._columns]), axis=1)
        pairs = enumerate(zip(self._columns, parts, strict=False))
        return {str(n): part[:, 0] if column.kind == "numbers" else part.argmax(axis=1) for n, (column, part) in pairs}

    def encoded(self, contexts: Array) -> Array:
        assert self._agent.features
        return self._agent.features.transform(self._raw(contexts))

    def __call__(self, seed: int | None = None) -> agents.ContextualHyperAgent:
        """Every run has the same features, and random streams of its own."""
        return copy.deepcopy(self._agent).reseed(seed)


def _race(
    problem: str, note: str, loss: str, run: Callable[..., Array], env: Any, makers: dict[Method, MakeAgent], n: int
) -> Experiment[Array]:
    for make_agent in makers.values():
        make_agent()  # a size that is too large is refused now, not in a worker
    runs = {method: partial(run, env, make_agent) for method, make_agent in makers.items()}
    draw = partial(curves.draw, f"{problem}\n{note}", loss, env.horizon)
    return Experiment(problem, runs, n, lambda curve: {loss: float(curve[-1])}, draw)


def run_linear(env: LinearBandit, make_agent: MakeAgent, seed: int) -> Array:
    return curves.cumulative(play_linear(env, make_agent(seed=seed), seed))


def play_linear(env: LinearBandit, agent: Any, seed: int) -> Array:
    """Each step's regret, in one episode."""
    env = copy.copy(env)  # other runs may share the original; a reset replaces all that a step changes
    regrets = np.empty(env.horizon)
    actions, _ = env.reset(seed=seed)
    for t in range(env.horizon):
        chosen = agent.act(actions)
        features = actions[chosen]
        actions, reward, _, _, info = env.step(chosen)
        agent.update(features, reward)
        regrets[t] = info["regret"]
    return regrets


def run_table(env: _Table, make_agent: MakeAgent, seed: int) -> Array:
    env, agent = copy.copy(env), make_agent(seed=seed)
    env.reset(seed=seed)
    contexts, mistakes = env.episode, np.empty(env.horizon)
    for t, context in enumerate(make_agent.encoded(contexts) if isinstance(make_agent, _ForTable) else contexts):
        arm = agent.act(context)
        _, reward, _, _, info = env.step(arm)
        agent.update(context, arm, reward)
        mistakes[t] = info["regret"]
    return curves.cumulative(mistakes)
