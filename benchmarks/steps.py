"""One `act` and one `update`, beside the peers, on one thread."""

from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import peers
from loops import N_OBSERVATIONS, one_model, per_arm
from problems import table
from threadpoolctl import threadpool_limits
from timing import shown, step_times

from seqproj.agents import ContextualHyperAgent, ContextualThompson, LinearHyperAgent, LinearThompson

ONE_MODEL = [(10, 100), (50, 100), (200, 1000), (1000, 100)]
PER_ARM = [(10, 7), (50, 10)]
OUTGROWS_CACHE = ONE_MODEL[2]  # its sets of actions come from main memory, unless there is only one

HYPER, THOMPSON, CERTIFIED = "seqproj, HyperAgent", "seqproj, exact Thompson sampling", "seqproj, certified"
WABBIT = "Vowpal Wabbit"
POLICIES = ("LinTS", "LinUCB", "LinGreedy")
REGRESSORS = {"bayesianbandits, known noise": False, "bayesianbandits, learned noise": True}

# At d = 1000 a certified table would take gigabytes.
WIDEST_CERTIFIED = 200


class Race(NamedTuple):
    seconds: dict[str, float]
    certified_dim: int | None = None

    def lead_over(self, *libraries: str) -> float:
        """How many times as fast HyperAgent is as the fastest player from these."""
        return min(time for name, time in self.seconds.items() if name.startswith(libraries)) / self.seconds[HYPER]


def one_model_peers(d: int) -> dict[str, Any]:
    players: dict[str, Any] = {f"mabwiser, {policy}": peers.MabwiserOneModel(policy, d, 0) for policy in POLICIES}
    players |= {name: peers.BayesianBanditsOneModel(learns, d, 0) for name, learns in REGRESSORS.items()}
    return players | {WABBIT: peers.VowpalWabbitOneModel(d, 0)}


def per_arm_peers(d: int, n_arms: int) -> dict[str, Any]:
    players: dict[str, Any] = {f"mabwiser, {policy}": peers.Mabwiser(policy, n_arms, d, 0) for policy in POLICIES}
    players |= {name: peers.BayesianBandits(learns, n_arms, d, 0) for name, learns in REGRESSORS.items()}
    return players | {WABBIT: peers.VowpalWabbit(n_arms, d, 0)}


def require_learning() -> None:
    """A peer that is called wrongly may skip its update in silence, and look faster than it is."""
    options, best = np.eye(4), 2
    for shared, players in ((True, one_model_peers(4)), (False, per_arm_peers(4, 4))):
        for name, player in players.items():
            seen, hits = getattr(player, "prepare", np.asarray)(options if shared else options[0]), []
            for _ in range(500):
                chosen = player.act(seen)
                hits.append(chosen == best)
                # Only the best option is free, so even a greedy player goes on looking for it.
                (player.learn if shared else player.update)(seen, chosen, hits[-1] - 1.0)
            if np.mean(hits[-200:]) < 0.5:
                raise RuntimeError(f"{name} does not learn which of four options is best")


def race_one_model(d: int, n_actions: int, n_sets: int = N_OBSERVATIONS) -> Race:
    players: dict[str, Any] = {HYPER: LinearHyperAgent(d, seed=0), THOMPSON: LinearThompson(d, seed=0)}
    certified = None
    if d <= WIDEST_CERTIFIED:
        players[CERTIFIED] = certified = LinearHyperAgent.certified(d, eps=0.5, delta=0.05, horizon=10**6, seed=0)
    players |= one_model_peers(d)
    seconds = step_times({name: one_model(player, d, n_actions, n_sets) for name, player in players.items()})
    if certified and certified.report().tau is not None:
        raise RuntimeError("the certified agent's check did not stay live")
    return Race(seconds, certified and certified.dim)


def race_per_arm(d: int, n_arms: int) -> Race:
    ours = {HYPER: ContextualHyperAgent(n_arms, d, seed=0), THOMPSON: ContextualThompson(n_arms, d, seed=0)}
    players = ours | per_arm_peers(d, n_arms)
    return Race(step_times({name: per_arm(player, d, n_arms) for name, player in players.items()}))


def run() -> dict[str, Race]:
    with threadpool_limits(1):
        require_learning()
        races = {f"one model, (d, K) = {size}": race_one_model(*size) for size in ONE_MODEL}
        races |= {f"per arm, (d, K) = {size}": race_per_arm(*size) for size in PER_ARM}
        return races | {f"one model, {OUTGROWS_CACHE}, one fixed set": race_one_model(*OUTGROWS_CACHE, n_sets=1)}


def tabulate(races: dict[str, Race]) -> str:
    def cell(race: Race, name: str) -> str:
        if name not in race.seconds:
            return ""
        return shown(race.seconds[name]) + (f" at M = {race.certified_dim}" if name == CERTIFIED else "")

    rows = [[name, *(cell(race, name) for race in races.values())] for name in _players(races)]
    for title, libraries in {"the fastest Python peer": ("mabwiser", "bayesianbandits"), WABBIT: (WABBIT,)}.items():
        leads = (f"**{float(f'{race.lead_over(*libraries):.3g}'):g}**" for race in races.values())
        rows.append([f"**HyperAgent, times as fast as {title}**", *leads])
    return table(["`act` and `update`", *races], rows)


def plot(races: dict[str, Race], path: Path) -> None:
    names = _players(races)
    figure, panels = plt.subplots(2, 3, figsize=(13, 6.5), sharex=True, sharey=True, layout="constrained")
    for axes, (title, race) in zip(panels.flat, races.items(), strict=False):
        for name, seconds in race.seconds.items():
            bar = axes.barh(names.index(name), 1e6 * seconds, color="C0" if name.startswith("seqproj") else "0.7")
            axes.bar_label(bar, [shown(seconds)], padding=3, fontsize="small")
        axes.set(title=title, xscale="log", xlim=(1, 5e6), ylim=(len(names) - 0.4, -0.6))
        axes.set_yticks(range(len(names)), names)
    figure.supxlabel("microseconds for one act and one update, on one thread (log scale; shorter is faster)")
    figure.savefig(path, dpi=110)


def _players(races: dict[str, Race]) -> list[str]:
    return list(dict.fromkeys(name for race in races.values() for name in race.seconds))


if __name__ == "__main__":
    print(tabulate(run()))
