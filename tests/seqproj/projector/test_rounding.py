"""A row may pass `c_x` by rounding, as far as the proof covers that."""

import numpy as np
import pytest

from seqproj import GuaranteeWarning, ProjectorBank, SequentialProjector, required_dim
from seqproj.agents import ContextualHyperAgent, LinearHyperAgent

T, TERMS = 50, {"eps": 0.5, "delta": 0.05, "horizon": 50, "method": "sharp"}


def watched(name, c_x=1.0):
    """A function that takes steps with these squared norms, and says whether the guarantee stands."""
    options = TERMS | {"c_x": c_x, "seed": 0}
    if name == "bank":
        bank = ProjectorBank.for_guarantee(1, **options)
        return lambda squares: (bank.update(0, np.sqrt(squares)), bank.guaranteed)[1]
    if name in ("scalar", "vector"):
        thing = SequentialProjector.for_guarantee(**options, n_features=1 if name == "vector" else None)
        shape = (-1, 1) if thing.n_features else -1
        return lambda squares: (thing.extend(np.sqrt(squares).reshape(shape)), thing.guaranteed)[1]
    arms = [1] * (name == "per arm")
    agent = (ContextualHyperAgent if arms else LinearHyperAgent).certified(*arms, 1, **options)
    return lambda squares: (
        agent.update(np.sqrt(squares)[:, None], *[0] * len(arms), squares),
        agent.report().guaranteed,
    )[1]


def tight_c_x(name):
    """The greatest c_x at which the rule still asks for the dimension that it does at 1."""
    rule, low, high = TERMS | {"n_features": None if name in ("scalar", "bank") else 1}, 1.0, 4.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if required_dim(**rule, c_x=middle) == required_dim(**rule) else (low, middle)
    return low


every_kind = pytest.mark.parametrize("name", ["scalar", "vector", "bank", "one model", "per arm"])


@every_kind
def test_unit_rows_in_float32_keep_the_guarantee_to_its_horizon(name):
    assert watched(name)(np.full(T, 1 + 9e-7))


@every_kind
def test_a_real_excess_is_named_with_its_step(name):
    with pytest.warns(GuaranteeWarning, match="step 3 had x² = 1.000002"):
        assert not watched(name)(np.array([1, 1, 1 + 2e-6, 1]))


@every_kind
def test_where_the_rule_has_no_room_rounding_is_allowed_while_the_sum_holds(name):
    c_x = tight_c_x(name)
    assert watched(name, c_x)(c_x * np.array([0.99, *[1 + 9e-7] * (T - 1)]))
    feed = watched(name, c_x)
    assert feed(c_x * np.full(T - 1, 1 + 9e-7))
    with pytest.warns(GuaranteeWarning, match=f"by step {T}, such roundings"):
        assert not feed(np.array([c_x]))


def test_the_sum_is_checked_at_a_merge_too():
    c_x = tight_c_x("scalar")
    parent = SequentialProjector.for_guarantee(**TERMS, c_x=c_x, seed=0)
    first, second = parent.spawn(2)
    for shard in (first, second):
        shard.extend(np.full(T // 2, np.sqrt(c_x * (1 + 9e-7))))
    parent.merge(first)
    with pytest.warns(GuaranteeWarning, match="such roundings"):
        parent.merge(second)
