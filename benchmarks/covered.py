"""What a guarantee costs in a step: the default balanced vectors and certified ones, beside 64 independent ones."""

from loops import one_model, per_arm
from problems import table
from threadpoolctl import threadpool_limits
from timing import shown, step_times

from seqproj.agents import ContextualHyperAgent, LinearHyperAgent

# The horizon is longer than any timing, so that every check stays live.
TERMS = {"eps": 0.5, "delta": 0.05, "horizon": 10**6, "seed": 0}


def race(d: int, n_arms: int | None) -> list[str]:
    kind, sizes = (LinearHyperAgent, (d,)) if n_arms is None else (ContextualHyperAgent, (n_arms, d))
    agents = kind(*sizes, 64, seed=0), kind(*sizes, seed=0), kind.certified(*sizes, **TERMS)
    times = step_times({a: one_model(a, d, 100) if n_arms is None else per_arm(a, d, n_arms) for a in agents})
    if any(agent.report().tau is not None for agent in agents[1:]):
        raise RuntimeError("a covered agent left its band")
    cells, (small, *covered) = [f"{shown(times[a])} at M = {a.dim}" for a in agents], times.values()
    title = f"d = {d}, " + ("100 actions" if n_arms is None else f"{n_arms} arms")
    return [title, cells[0], cells[1], f"**{covered[0] / small:.2f}**", cells[2], f"**{covered[1] / small:.1f}**"]


def compare() -> str:
    with threadpool_limits(1):
        rows = [race(*size) for size in ((10, None), (50, None), (10, 7), (50, 10))]
    return table(["a step", "`dim=64`, not covered", "the default", "ratio", "`certified`", "ratio"], rows)


if __name__ == "__main__":
    print(compare())
