"""`for_guarantee`, and the watch on its assumptions."""

import numpy as np
import pytest

from seqproj import GuaranteeWarning, SequentialProjector, required_dim
from tests.oracle import most_failures


def failures(dim, runs):
    """A stream that stakes more when it is nearer the edge, in bursts of ten steps."""
    count = 0
    for seed in range(runs):
        projector = SequentialProjector(dim, seed=seed)
        while projector.t < 1000 and projector.extend([min(0.3 + 3 * abs(projector.distortion), 1.0)] * 10):
            pass
        count += projector.tau is not None
    return count


def test_adaptive_streams_fail_no_more_than_delta_at_the_theorems_dim_and_often_at_40():
    assert failures(required_dim(0.5, 0.05, 1000), 100) <= 5
    assert failures(40, 100) > 2 * most_failures(100, 0.05)


def test_for_guarantee_takes_the_options_of_the_rule_and_of_the_projector():
    projector = SequentialProjector.for_guarantee(0.3, 0.01, 5000, c_x=4, x0=0.5, c0=2, distribution="coin")
    assert (projector.dim, projector.eps, projector.S, projector.guaranteed) == (7348, 0.3, 0.25, True)
    assert projector.report().delta == 0.01
    assert not SequentialProjector(7348).guaranteed


@pytest.mark.parametrize("d", [None, 1])
@pytest.mark.parametrize(
    ("cause", "offend"),
    [
        ("x² > c_x = 4", lambda p, x: p.update(2.1 * x)),
        ("x² > c_x = 4", lambda p, x: p.extend([x, 3 * x, 3 * x])),
        ("horizon of 10 steps", lambda p, x: p.extend([x] * 9)),
        ("supplied a z", lambda p, x: p.update(x, np.eye(p.dim)[0])),
        ("forget", lambda p, x: p.forget(0.9)),
    ],
)
def test_a_broken_assumption_ends_the_guarantee_with_one_warning_that_names_it(d, cause, offend):
    projector = SequentialProjector.for_guarantee(0.5, 0.05, 10, c_x=4, n_features=d, method="sharp", seed=0)
    x = 1.0 if d is None else np.ones(1)
    projector.extend([2 * x * (1 + 1e-12), -2 * x])
    assert projector.guaranteed
    with pytest.warns(GuaranteeWarning, match=cause) as caught:
        [offend(projector, x), projector.extend([5 * x] * 20)]
    assert [warning.filename for warning in caught] == [__file__]
    assert not projector.guaranteed
    assert cause in str(projector.report())


def test_the_last_step_of_the_horizon_is_covered():
    projector = SequentialProjector.for_guarantee(0.5, 0.05, 10, seed=0)
    projector.extend(np.ones(10))
    assert projector.guaranteed


def test_c0_below_one_is_refused():
    with pytest.raises(ValueError, match="c0 must be at least 1"):
        SequentialProjector.for_guarantee(0.5, 0.05, 10, c0=0.5)


@pytest.mark.parametrize(("method", "allowed", "too_far"), [("theorem", 1.25, 1.26), ("sharp", 1.0, 1.001)])
def test_z0_must_meet_its_rules_condition(method, allowed, too_far):
    axis = np.eye(required_dim(0.5, 0.05, 10, method=method))[0]
    assert SequentialProjector.for_guarantee(0.5, 0.05, 10, method=method, z0=allowed**0.5 * axis).guaranteed
    with pytest.raises(ValueError, match="z0 must have"):
        SequentialProjector.for_guarantee(0.5, 0.05, 10, method=method, z0=too_far**0.5 * axis)
