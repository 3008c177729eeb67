"""The agents' regret on the linear bandit, and their mistakes on a table."""

import copy
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import joblib
import numpy as np
from numpy.typing import NDArray

from seqproj import agents
from seqproj._base import legible
from seqproj.envs import ClassificationBandit, LinearBandit
from seqproj.scripts._demo.experiment import MAX_POINTS, Experiment, Method, Setup, mean_and_error
from seqproj.scripts._sweep import BLUE, GREEN, ORANGE, PINK, RED, SKY
from seqproj.types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MakeAgent: TypeAlias = Callable[..., Any]

UNTOLD = "HyperAgent at its defaults"
FOR_TABLE = "HyperAgent.for_table"
SPARSE = "SparseHyperAgent.for_table"
_COLOURS = {
    SPARSE: SKY,
    FOR_TABLE: RED,
    "HyperAgent": BLUE,
    UNTOLD: SKY,
    "ensemble sampling": ORANGE,
    "Thompson sampling": "black",
    "LinUCB": GREEN,
    "greedy": PINK,
}
LINE_STYLES = ("-", "--", ":", "-.")

_SAMPLE = 2000  # the most rows that for_table is fitted on


class OpenTable(ClassificationBandit):
    """With all its rows on show, so that `for_table` can take a sample, and encode an episode in one call."""

    _KEEPS_CELLS = True

    @property
    def contexts(self) -> Floats:
        return self._contexts

    @property
    def episode(self) -> Ints:
        """The rows that it plays."""
        return self._order[: self.horizon]

    @property
    def sample(self) -> Ints:
        return np.arange(0, len(self._contexts), 1 + len(self._contexts) // _SAMPLE)

    @property
    def digest(self) -> str:
        return str(joblib.hash((self._contexts, self._answers, self._cells)))

    def kinds(self, text: bool) -> dict[str, Any]:
        """The names that `columns` gives, under the option of `for_table` that reads them as the environment does."""
        options = {"numbers": ["numbers", "embedding"], "categories": ["categories", "lists"]}
        options["text" if text else "drop"] = ["text"]
        return {key: [str(n) for n, (kind, _) in enumerate(self._cells) if kind in own] for key, own in options.items()}

    def columns(self, rows: Ints) -> dict[str, Any]:
        return {str(n): cells[rows] for n, (_, cells) in enumerate(self._cells)}


class ForTable:
    """Makes the dense `for_table` agent. Every run has the same features, and random streams of its own."""

    def __init__(self, env: OpenTable) -> None:
        sample, kinds = env.columns(env.sample), env.kinds(text=False)
        self._agent = agents.ContextualHyperAgent.for_table(env.n_actions, sample, seed=0, **kinds)

    def inputs(self, env: OpenTable) -> Floats:
        assert self._agent.features
        return self._agent.features.transform(env.columns(env.episode))

    def __call__(self, seed: int | None = None) -> agents.ContextualHyperAgent:
        return copy.deepcopy(self._agent).reseed(seed)


class SparseForTable:
    """Makes the sparse one, which reads the free text too."""

    def __init__(self, env: OpenTable) -> None:
        self._n_arms, self._sample, self._kinds = env.n_actions, env.columns(env.sample), env.kinds(text=True)

    def inputs(self, env: OpenTable) -> list[dict[str, Any]]:
        columns = {name: cells.tolist() for name, cells in env.columns(env.episode).items()}
        return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]

    def __call__(self, seed: int | None = None) -> agents.ContextualSparseHyperAgent:
        return agents.ContextualSparseHyperAgent.for_table(self._n_arms, self._sample, seed=seed, **self._kinds)


def linear_bandit(settings: Setup) -> LinearBandit:
    prior_std = settings.prior_variance**0.5
    return LinearBandit(settings.features, settings.actions, settings.noise_std, prior_std, settings.horizon)


def informed(settings: Setup, agent: MakeAgent, **options: object) -> MakeAgent:
    """An agent that is told the linear bandit's true prior and noise."""
    return partial(agent, settings.features, ridge=settings.ridge, noise_std=settings.noise_std, **options)


def plan_linear(settings: Setup) -> Experiment[Floats]:
    textbook = partial(informed, settings, exploration=1.0)
    makers = {
        Method(name, dim): textbook(agents.LinearHyperAgent, dim=dim, index=index)
        for name, index in (("HyperAgent", "gaussian"), ("ensemble sampling", "coordinate"))
        for dim in settings.dims
    }
    makers |= {
        Method(UNTOLD): partial(agents.LinearHyperAgent, settings.features),
        Method("Thompson sampling"): textbook(agents.LinearThompson),
        # A bonus of one deviation locks in on this problem, which would make LinUCB a straw man.
        Method("LinUCB"): informed(settings, agents.LinUCB, exploration=2.0),
        Method("greedy"): informed(settings, agents.Greedy),
    }
    problem = f"Linear bandit, d = {settings.features}, K = {settings.actions}, T = {settings.horizon}"
    note = f"All are told the true prior and noise but one: “{UNTOLD}” learns them"
    return _race(problem, note, "regret", run_linear, linear_bandit(settings), makers, settings.runs)


def plan_table(settings: Setup) -> Experiment[Floats]:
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
        makers[Method(FOR_TABLE)] = ForTable(env)
    if has_text := bool(env.kinds(text=True)["text"]):
        makers[Method(SPARSE)] = SparseForTable(env)
    problem = (
        f"{Path(settings.data).name}, predicting {settings.label or 'label'!r}: "
        f"{env.horizon} rows, {env.n_features} features, {env.n_actions} arms"
    )
    note = "Each is at its defaults, and learns its prior and noise"
    note += ". All are linear but for_table, which adds kernel features" * (env.n_features > 1)
    note += "\nOnly the sparse agent reads the text" * has_text
    race = _race(problem, note, "mistakes", run_table, env, makers, settings.slow_runs)
    return replace(race, reading=env.reading, table_hash=env.digest)


def _race(
    problem: str, note: str, loss: str, run: Callable[..., Floats], env: Any, makers: dict[Method, MakeAgent], n: int
) -> Experiment[Floats]:
    for make_agent in makers.values():
        make_agent()  # a size that is too large is refused now, not in a worker
    runs = {method: partial(run, env, make_agent) for method, make_agent in makers.items()}
    draw = partial(_draw_curves, f"{problem}\n{note}", loss, env.horizon)
    return Experiment(problem, runs, n, lambda curve: {loss: float(curve[-1])}, draw)


def run_linear(env: LinearBandit, make_agent: MakeAgent, seed: int) -> Floats:
    return cumulative(play_linear(env, make_agent(seed=seed), seed))


def play_linear(env: LinearBandit, agent: Any, seed: int) -> Floats:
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


def run_table(env: OpenTable, make_agent: MakeAgent, seed: int) -> Floats:
    env, agent = copy.copy(env), make_agent(seed=seed)
    env.reset(seed=seed)
    mistakes = np.empty(env.horizon)
    for t, context in enumerate(make_agent.inputs(env) if hasattr(make_agent, "inputs") else env.contexts[env.episode]):
        arm = agent.act(context)
        _, reward, _, _, info = env.step(arm)
        agent.update(context, arm, reward)
        mistakes[t] = info["regret"]
    return cumulative(mistakes)


def _checkpoints(horizon: int) -> NDArray[np.int64]:
    """Evenly spaced steps from 0 to the horizon."""
    return np.linspace(0, horizon, min(horizon + 1, MAX_POINTS)).round().astype(np.int64)


def cumulative(losses: Floats) -> Floats:
    """The loss so far, at each checkpoint."""
    return np.append(0.0, np.cumsum(losses))[_checkpoints(len(losses))]


def _draw_curves(title: str, loss: str, horizon: int, results: Mapping[Method, list[Floats]], figure: "Figure") -> None:
    """The mean curves, and beside them the totals, which tell close curves apart."""
    figure.set_size_inches(11, 5.6)
    over_time, totals = figure.subplots(1, 2, width_ratios=(3, 2))
    steps, ends = _checkpoints(horizon), [float(np.mean(curves, axis=0)[-1]) for curves in results.values()]
    # The worst leave the frame, where they would flatten all the others.
    top = 1.25 * max(end for end in ends if end <= 4 * np.median(ends)) or 1.0
    for row, (method, curves) in enumerate(results.items()):
        mean, error = mean_and_error(curves)
        colour, style = _COLOURS[method.name], _line_style(method, list(results))
        over_time.plot(steps, mean, color=colour, linestyle=style, label=str(method))
        over_time.fill_between(steps, mean - error, mean + error, color=colour, alpha=0.15, linewidth=0)
        bar = totals.barh(row, mean[-1], xerr=np.nan_to_num(error[-1]), color=colour, alpha=0.7, capsize=3)
        totals.bar_label(bar, fmt="{:.0f}", padding=3)
        if mean[-1] > top:
            totals.text(1.1 * top, row, f"{mean[-1]:.0f}, off the scale →", ha="right", va="center")
    over_time.set(xlabel="step t", ylabel=f"cumulative {loss}", xlim=(0, horizon), ylim=(0, top))
    totals.set_yticks(range(len(results)), [str(method) for method in results])
    totals.set_xlabel(f"{loss} after {horizon} steps")
    totals.set_xlim(0, 1.12 * top)
    totals.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=5)
    n_runs = len(next(iter(results.values())))
    spread = f"mean ± one standard error over {n_runs} paired runs" if n_runs > 1 else "a single run"
    # The title can hold the user's words, in which a dollar sign is not the start of a formula.
    fonts = legible(title)[1]
    title = title if fonts is not None else title.encode("ascii", "backslashreplace").decode()
    text = figure.suptitle(f"{title}\n{spread}; lower is better", parse_math=False)
    text.set_fontfamily([*text.get_fontfamily(), *(fonts or ())])


def _line_style(method: Method, methods: list[Method]) -> str:
    """Methods of one name share a colour, so their M sets the line: solid for the last."""
    namesakes = [other for other in reversed(methods) if other.name == method.name]
    return LINE_STYLES[namesakes.index(method) % len(LINE_STYLES)]
