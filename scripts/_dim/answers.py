"""The command's answers, as plain data. `--json` prints them as they are."""

import math
from dataclasses import asdict
from typing import Any, TypeAlias

from seqproj import anytime_eps, best_eps, jl_dim, least_delta, longest_horizon
from seqproj._dimension.rules import INDEPENDENT, chosen_method
from seqproj._dimension.static import METHODS
from seqproj._dimension.volume import log_det_at
from seqproj._kernels.posterior import N_TARGETS
from seqproj._projector.scalar import scalar_bytes
from seqproj._projector.vector import vector_bytes
from seqproj.scripts._rules import RULES, NamedRule, Terms

Answer: TypeAlias = dict[str, Any]

_GROWTHS = (1.0, 1e3, 1e6, 1e9)


def sequential(terms: Terms, dim: int | None) -> Answer:
    """What each rule for a stream asks for and, given a `dim`, what it can promise with that."""
    answer: Answer = {
        "settings": asdict(terms),
        "default": chosen_method(None, "sphere", terms.n_features),
        "rules": {rule.key: _demand(rule, terms) for rule in RULES},
    }
    if dim is not None:
        answer["budget"] = {
            "dim": dim,
            "bytes": _memory(dim, terms),
            "rules": {rule.key: _promises(rule, terms, dim) for rule in RULES},
            "anytime": [_band(terms, dim, growth) for growth in _GROWTHS],
        }
    return answer


def static(terms: Terms, n_points: int | None) -> Answer:
    """What each rule for a fixed vector, or for the distances among fixed points, asks for."""
    rules = {}
    for distribution in INDEPENDENT:
        for method in METHODS:
            dim = jl_dim(terms.eps, terms.delta, n_points=n_points, distribution=distribution, method=method)
            rule = {"distribution": distribution, "method": method, "dim": dim}
            rules[f"{distribution}_{method}"] = rule | {"bytes": 8 * dim * (terms.n_features or 1)}
    settings = {"eps": terms.eps, "delta": terms.delta, "n_points": n_points, "n_features": terms.n_features}
    return {"settings": settings, "rules": rules}


def _memory(dim: int, terms: Terms) -> int:
    return scalar_bytes(dim) if terms.n_features is None else vector_bytes(dim, terms.n_features, N_TARGETS)


def _demand(rule: NamedRule, terms: Terms) -> Answer:
    dim = rule.dim(terms)
    about = {"covers": rule.scope(terms), "source": rule.source}
    return {"name": rule.name, "dim": dim, "bytes": _memory(dim, terms), **about}


def _promises(rule: NamedRule, terms: Terms, dim: int) -> Answer:
    if dim < (terms.n_features or 1):
        return dict.fromkeys(("best_eps", "least_delta", "longest_horizon"))
    options = rule.options(terms)
    return {
        "best_eps": best_eps(dim, terms.delta, terms.horizon, **options),
        "least_delta": least_delta(dim, terms.eps, terms.horizon, **options),
        "longest_horizon": longest_horizon(dim, terms.eps, terms.delta, **options),
    }


def _band(terms: Terms, dim: int, growth: float) -> Answer:
    eps = anytime_eps(dim, terms.delta, growth, c0=terms.c0, n_features=terms.n_features)
    d = terms.n_features or 1
    by_volume = anytime_eps(dim, terms.delta, c0=terms.c0, n_features=d, log_det=log_det_at(growth, d))
    return {"growth": growth} | {
        name: band if band < math.inf else None for name, band in (("eps", eps), ("volume_eps", by_volume))
    }
