"""Experiments 2 and 4: the agents' regret on the linear bandit, and their mistakes on a table."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from seqproj import agents
from seqproj.envs import LinearBandit
from seqproj.scripts._demo import curves
from seqproj.scripts._demo.experiment import Array, Experiment, Method
from seqproj.scripts._demo.settings import Settings
from seqproj.scripts._demo.tables import ForTable, OpenTable, SparseForTable

MakeAgent: TypeAlias = Callable[..., Any]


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
    note = f"All are told the true prior and noise but one: “{curves.UNTOLD}” learns them"
    return _race(problem, note, "regret", run_linear, linear_bandit(settings), makers, settings.runs)


def plan_table(settings: Settings) -> Experiment[Array]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the notices are printed with the reading
        env = OpenTable(settings.data, horizon=settings.rows, **settings.table_options)
    kinds: dict[str, MakeAgent] = {
        "HyperAgent": agents.ContextualHyperAgent,
        "ensemble sampling": partial(agents.ContextualHyperAgent, index="coordinate"),
        "Thompson sampling": agents.ContextualThompson,
        "LinUCB": agents.ContextualLinUCB,
        "greedy": agents.ContextualGreedy,
    }
    makers: dict[Method, MakeAgent] = {
        Method(name): partial(kind, env.n_actions, env.n_features) for name, kind in kinds.items()
    }
    if env.n_features > 1:
        makers[Method(curves.FOR_TABLE)] = ForTable(env)
    if env.texts:
        makers[Method(curves.SPARSE)] = SparseForTable(env)
    problem = (
        f"{Path(settings.data).name}, predicting {settings.label or 'label'!r}: "
        f"{env.horizon} rows, {env.n_features} features, {env.n_actions} arms"
    )
    note = "Each is at its defaults, and learns its prior and noise"
    note += ". All are linear but for_table, which adds kernel features" * (env.n_features > 1)
    note += "\nOnly the sparse agent reads the text" * bool(env.texts)
    race = _race(problem, note, "mistakes", run_table, env, makers, settings.slow_runs)
    return replace(race, reading=env.reading, table_hash=env.digest)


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


def run_table(env: OpenTable, make_agent: MakeAgent, seed: int) -> Array:
    env, agent = copy.copy(env), make_agent(seed=seed)
    env.reset(seed=seed)
    mistakes = np.empty(env.horizon)
    for t, context in enumerate(make_agent.inputs(env) if hasattr(make_agent, "inputs") else env.contexts[env.episode]):
        arm = agent.act(context)
        _, reward, _, _, info = env.step(arm)
        agent.update(context, arm, reward)
        mistakes[t] = info["regret"]
    return curves.cumulative(mistakes)
