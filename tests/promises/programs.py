"""A short seeded program on every public class. Each yields what a user would see."""

import warnings
from contextlib import suppress
from functools import partial

import gymnasium
import numpy as np
import pandas as pd
import torch

import seqproj
from seqproj import agents, envs, features, static
from seqproj.agents import nn

D, K = 5, 4
ARMS = ["a", "b", "c", "d"]


def data(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def fields(report):
    return [*list(report.as_dict().values())[:18], report.stopped_sum, report.stopped_S]


def rules():
    for options in ({}, {"method": "sharp"}, {"method": "sharp", "n_features": 5}, {"x0": 0.1, "c_x": 4, "c0": 2}):
        yield seqproj.required_dim(0.3, 0.01, 5000, **options), seqproj.best_eps(9000, 0.05, 100, **options)
        yield seqproj.least_delta(3000, 0.5, 100, **options), seqproj.longest_horizon(2000, 0.5, 0.05, **options)
    yield seqproj.required_dim(0.5, 0.05, 1000, method="sharp", distribution="gaussian")
    yield (
        seqproj.anytime_eps(256, 0.05, 1e6),
        seqproj.anytime_eps(4096, 0.05, 10, n_features=3),
        seqproj.jl_dim(0.1, 0.01),
    )


def projector(n_features, distribution):
    shape = () if n_features is None else (n_features,)
    thing = seqproj.SequentialProjector(30, x0=3, n_features=n_features, distribution=distribution, seed=1)
    trace = thing.record(max_points=16)
    yield [thing.update(x) for x in data(10, *shape)], thing.last_z, thing.anytime_eps(0.05)
    shard = thing.spawn(2)[1]
    shard.extend(data(20, *shape, seed=1))
    thing.merge(shard)
    thing.forget(0.9)
    thing.update(data(*shape), z=data(30) / 6)
    yield thing.sum, thing.S, thing.distortion, thing.good, fields(thing.report()), trace.t, trace.distortion, trace.tau


def violations():
    with warnings.catch_warnings(record=True, action="always") as caught:
        seqproj.SequentialProjector.for_guarantee(0.5, 0.05, 3, seed=0).extend(np.ones(4))
        seqproj.SequentialProjector(4, on_violation="warn", seed=0).extend(np.ones(50))
    yield [warning.category.__name__ for warning in caught if warning.category is not ResourceWarning]  # others' litter
    thing = seqproj.SequentialProjector(4, on_violation="raise", seed=0)
    with suppress(seqproj.GoodEventViolated):
        thing.extend(np.ones(50))
    yield thing.t, thing.tau


def bank():
    thing = seqproj.ProjectorBank(3, 6, distribution="coin", seed=2)
    yield thing.update(np.arange(40) % 3, data(40)), thing.sum, thing.S, thing.t, thing.tau, thing.good


def factor():
    thing = seqproj.PosteriorFactor(D, 7, ridge=0.5, noise_std=None, seed=3)
    thing.update(data(20, D), data(20, seed=1), weight=np.arange(20) % 3)
    shard = thing.spawn(1)[0]
    shard.update(data(9, D, seed=2), data(9, seed=3))
    thing.merge(shard)
    thing.forget(0.7)
    yield thing.mean, thing.factor, thing.covariance, thing.noise_std, thing.sample(2), shard.sample(1)
    yield thing.projector.sum, fields(thing.report())


def bandit(build, per_arm):
    agent, shape = build(seed=4), (D,) if per_arm else (K, D)

    def play(player, seed):
        for seen, noise in zip(data(25, *shape, seed=seed), data(25, seed=seed + 1), strict=True):
            yield (chosen := player.act(seen))
            if per_arm:
                player.update(seen, chosen, 2 + seen[ord(chosen) % D] + noise)
            else:
                player.update(seen[chosen], seen[chosen].sum() + noise)

    yield [agent.act(np.zeros(shape)) for _ in range(5)], list(play(agent, 10))
    seen, mask = data(*shape, seed=5) / 3, [True, False, True, True]
    yield agent.scores(seen), agent.probabilities(seen), agent.probabilities(seen, mask, n_samples=101)
    yield agent.scores(seen[None] if per_arm else seen[:1]), agent.noise_std, agent.exploration
    yield agent.top(seen, 3), agent.act(seen, mask), agent.act_batch(data(9, *shape, seed=6), mask)
    shard = agent.spawn(1)[0]
    yield list(play(shard, 20))
    if per_arm:
        agent.add_arm("e")
        agent.drop_arm("b")
    agent.merge(shard)
    agent.forget(0.8)
    yield list(play(agent, 30)), agent.scores(seen), agent.t
    if hasattr(agent, "report"):
        yield fields(agent.report())


def certified():
    agent = agents.LinearHyperAgent.certified(2, 0.5, 0.05, 30, c_x=50, seed=0)
    agent.update(data(30, 2), data(30))
    yield agent.dim, agent.act(data(K, 2)), agent.posterior.mean, fields(agent.report())[:18]


def serving(build, per_arm):
    agent, shape, prices = build(floor=0.05, seed=4), (D,) if per_arm else (K, D), [1.0, 3.0, 0.5, 2.0]
    for step, seen in enumerate(data(40, *shape, seed=11)):
        yield (chosen := agent.act(seen, values=prices))
        row = (seen, chosen) if per_arm else (seen[chosen],)
        agent.update(*row, 1 + row[0][0], count=1 + step % 3)
    table, masks = data(70, *shape, seed=12), np.arange(70 * K).reshape(70, K) % 3 > 0
    yield agent.coefficients, agent.offset, agent.ridge, agent.scores(table[:3])
    yield agent.probabilities(table, masks, values=prices, n_samples=200)[:6], agent.probabilities(table)[:6]
    yield agent.act_batch(table[:9], masks[:9], values=prices), agent.top(table[0], 2, explore=False)
    yield agent.reseed(5).act_batch(table[:9]), agent.top(table[1], 3, masks[1], values=prices)
    if hasattr(agent, "metrics"):
        yield list(agent.metrics().values())


def volume():
    yield seqproj.required_dim(0.5, 0.05, 1000, method="volume", n_features=10)
    agent = agents.ContextualHyperAgent.certified(ARMS, 2, 0.5, 0.05, 30, c_x=50, seed=0)
    agent.update(data(30, 2), ARMS[1], data(30))
    yield agent.dim, agent.act(data(2)), agent.posteriors[ARMS[1]].mean, list(agent.metrics().values())


def table_features():
    users = [{"age": 20 + 7 * i % 40, "town": "abc"[i % 3], "at": f"2026-01-{1 + i:02}T{i:02}:00"} for i in range(20)]
    fitted = features.TableFeatures.fit(users, seed=0)
    yield fitted.names, fitted.transform([*users[:2], {"age": 500, "town": "z", "at": None}])


def tabular():
    agent, env = agents.TabularHyperAgent(16, 2, seed=5), envs.DeepSea(4)
    for episode in range(12):
        state, done = env.reset(seed=episode)[0], False
        while not done:
            yield (action := agent.act(state))
            following, reward, done, _, _ = env.step(action)
            agent.update(state, action, reward, following, done)
            state = following
        agent.end_episode()
    yield agent.q_values(), agent.noise_std, agent.bank.distortion


def environments():
    frame = pd.DataFrame(
        {"size": ["1,5", "2", "?", "4"], "kind": list("xyxz"), "n": [3, 1, 4, 1], "label": list("abab")}
    )
    table = envs.ClassificationBandit(frame)
    yield str(table.reading), table.labels
    for env in (envs.LinearBandit(2, 3, changing=True), envs.DeepSea(3), table):
        yield env.reset(seed=6)[0], [env.step(action)[:4] for action in (1, 0, 1)]


def wrappers():
    released = ("z", "t", "tau", "guaranteed", "distortion", "good", "measured_at")
    for wrap, env, action in (
        (envs.ProjectTransitions, gymnasium.make("CartPole-v1"), 1),
        (envs.VectorProjectTransitions, gymnasium.make_vec("CartPole-v1", 2), np.array([0, 1])),
    ):
        wrapped = wrap(env, seqproj.SequentialProjector(6, n_features=4, seed=7), lambda step: step.observation)
        wrapped.reset(seed=7)
        figures = [wrapped.step(action)[-1]["seqproj"] for _ in range(3)][-1]
        yield [figures[name] for name in released]


def audits():
    for n_features, names in ((None, ("constant", "growing")), (3, ("near_edge", "orthogonal_to_worst"))):
        result = seqproj.audit(40, 0.5, 0.05, 30, runs=4, n_features=n_features, seed=8)
        yield result.passed, [(result.outcomes[name].taus, result.outcomes[name].failures) for name in names]


def static_tools():
    for distribution in ("sphere", "coin", "gaussian", "sparse"):
        projection = static.RandomProjection(3, distribution=distribution, random_state=9).fit(data(6, 20))
        yield projection.transform(data(2, 20)), static.distortion_report(projection, data(6, 20)).worst
    yield static.sketched_least_squares(data(60, 2), data(60, seed=1), 20, random_state=9)
    yield static.gaussian_width(data(5, 3), seed=9), static.sparse_width(9, 2, seed=9), static.stable_rank(data(4, 3))


def deep():
    generator = torch.Generator().manual_seed(10)
    network = nn.HyperNetwork(torch.nn.Identity(), nn.HyperLinear(3, 2, 4, generator=generator))
    yield network(torch.ones(1, 3)).at(nn.sample_index(4, generator=generator)).tolist()
    yield nn.sample_perturbation(2, 4, generator=generator).tolist()
    agent = agents.DeepHyperAgent(envs.DeepSea(3), hidden=[8], batch_size=4, learning_starts=8, seed=10).learn(15)
    yield agent.values(np.eye(9)[0].reshape(envs.DeepSea(3).observation_space.shape)).mean.tolist(), agent.episodes


def _bandits():
    for name in ("LinearHyperAgent", "LinearThompson", "LinUCB", "Greedy"):
        yield name, partial(bandit, partial(getattr(agents, name), D), False)
    for name in ("ContextualHyperAgent", "ContextualThompson", "ContextualLinUCB", "ContextualGreedy"):
        yield name, partial(bandit, partial(getattr(agents, name), ARMS, D), True)
    for index, distribution in (("sphere", "coin"), ("coordinate", "gaussian")):
        options = {"dim": 3, "index": index, "distribution": distribution, "noise_std": 2.0, "ridge": 0.2}
        yield f"one model, {index}", partial(bandit, partial(agents.LinearHyperAgent, D, **options), False)
        yield f"per arm, {index}", partial(bandit, partial(agents.ContextualHyperAgent, ARMS, D, **options), True)


def _services():
    variants = {"": {}, ", learned ridge": {"ridge": None, "centre": True}}
    for prefix, sizes in (("Linear", (D,)), ("Contextual", (ARMS, D))):
        names = ("HyperAgent", "Thompson", "LinUCB", "Greedy")
        for name in (name if prefix == "Linear" and name in names[2:] else prefix + name for name in names):
            balanced = {", balanced": {"distribution": "balanced", "dim": 7}} if "Hyper" in name else {}
            for title, options in (variants | balanced).items():
                build = partial(getattr(agents, name), *sizes, **options)
                yield f"serving {name}{title}", partial(serving, build, prefix == "Contextual")


_PLAIN = (rules, violations, bank, factor, certified, tabular, environments, wrappers, audits, static_tools, deep)
PROGRAMS = {program.__name__: program for program in _PLAIN} | dict(_bandits())
PROGRAMS |= {
    f"projector, {d}, {kind}": partial(projector, d, kind) for d in (None, 2) for kind in ("sphere", "coin", "gaussian")
}
PROGRAMS |= {program.__name__: program for program in (volume, table_features)} | dict(_services())


def flat(value):
    """All the plain values in a program's output, in order."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str | int | float | None):
        return [value]
    return [item for part in value for item in flat(part)]
