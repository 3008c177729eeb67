"""Data that are legal, but that will make an agent play badly."""

import math
from collections.abc import Iterator

import numpy as np

from seqproj._posterior.posterior import Posterior
from seqproj._support.checks import short_repr
from seqproj.features._reader import Reader

# The mean squares of features, over the ridge, between which the prior is of some use.
_SMALLEST, _LARGEST = 5e-3, 1e6

# Only the arms with the most data are looked at, so that this takes no longer with many.
_MOST_ARMS = 20


def advise(posterior: Posterior, reader: Reader) -> None:
    """Give each warning that applies, once."""
    if reader.encoder is None and (models := posterior.sums.busiest(_MOST_ARMS)):
        with np.errstate(all="ignore"):
            found = [*_about_scales(posterior, models, reader.names), *_about_the_prior(posterior, models)]
        for topic, message in found:
            reader.warn_once(topic, message)


def _about_scales(posterior: Posterior, models: list[int], names: list[str] | None) -> Iterator[tuple[str, str]]:
    squares, learned = posterior.mean_squares(models), bool(posterior.prior.groups)
    order, ridge = np.argsort(-squares).tolist(), posterior.ridges.first
    # A learned ridge suits any one scale, but not two.
    usual = np.quantile(squares[squares > 0], 0.5, method="lower") if learned and squares.any() else max(ridge, 1.0)
    if large := [column for column in order if squares[column] > _LARGEST * usual]:
        columns, verdict = large, "far larger"
    # The largest may be an intercept. If it is the only feature, it has to be small itself.
    elif not learned and 0 < squares[order[len(order) > 1 :]].sum() < _SMALLEST * min(ridge, 1.0):
        columns, verdict = [column for column in order if 0 < squares[column] < _SMALLEST], "far smaller"
    else:
        return
    sizes = (
        f"{short_repr(names[each]) if names else each} (about {math.sqrt(squares[each]):.2g})" for each in columns[:5]
    )
    yield (
        "scales",
        f"column {', '.join(sizes)} is {verdict} than the prior expects, so the agent will learn badly; "
        "standardise the features, or build the agent with for_table",
    )


def _about_the_prior(posterior: Posterior, models: list[int]) -> Iterator[tuple[str, str]]:
    """Under the prior, `ridge ‖θ‖²/σ²` is χ² with d degrees of freedom. It passes this bound once in 10⁶ or less."""
    prior = posterior.prior
    if prior.noise_std is None or prior.groups:
        return
    size = max(float(np.linalg.norm(posterior.mean(model))) for model in models)
    if size * prior.x0 / prior.noise_std > math.sqrt(prior.n_features) + 5.3:
        yield (
            "prior",
            f"the data contradict the prior: the coefficients have a norm of {size:.3g}, where noise_std and ridge "
            f"expect {prior.noise_std / prior.x0:.3g} each, so untried options may never be tried; "
            "leave ridge out, and it is learned",
        )
