"""Show the dimension M that each rule asks for, or what a given M can promise."""

import argparse
import json
import math
from collections.abc import Callable
from dataclasses import asdict
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import partial
from textwrap import indent
from typing import Any, TypeAlias

from seqproj._base import checks, readable_size
from seqproj.dimension import (
    INDEPENDENT_KINDS,
    LONGEST_HORIZON,
    SMALLEST_DELTA,
    anytime_eps,
    best_eps,
    chosen_method,
    jl_dim,
    least_delta,
    log_det_at,
    longest_horizon,
)
from seqproj.model import N_TARGETS
from seqproj.projector import scalar_bytes, vector_bytes
from seqproj.scripts._flags import RULES, NamedRule, Terms, whole
from seqproj.scripts._sweep import aligned

Answer: TypeAlias = dict[str, Any]

_GROWTHS = (1.0, 1e3, 1e6, 1e9)

_UP, _DOWN = Context(3, ROUND_CEILING), Context(3, ROUND_FLOOR)


def add_flags(parser: argparse.ArgumentParser) -> None:
    Terms.add_flags(parser)
    add = parser.add_argument
    add("--c0", type=float, default=Terms.c0, help="the vectors' sub-Gaussian constant (default: 1, as built in)")
    add("--dim", type=whole, metavar="M", help="also show the best eps, least delta and longest horizon of this M")
    add("--static", action="store_true", help="show the rules of a static projection, for one fixed vector")
    add("--points", type=whole, metavar="N", help="the same, for all distances among N fixed points")
    add("--json", action="store_true", help="print JSON, with the numbers unrounded")


def prepare(flags: argparse.Namespace) -> Callable[[], int]:
    """Work the answer out now, since a rule may refuse, and return the printing of it."""
    terms = Terms.from_flags(flags)
    if flags.static or flags.points is not None:
        _refuse_stream_flags(flags)
        n_points = None if flags.points is None else checks.integer("--points", flags.points, 2)
        answer, page = _static(terms, n_points), _static_text
    else:
        if flags.dim is not None:
            checks.real("--dim", flags.dim, 1, 1e300)
        answer, page = _sequential(terms, flags.dim), _sequential_text
    return partial(_show, json.dumps(answer, indent=2, allow_nan=False) if flags.json else page(answer))


def _refuse_stream_flags(flags: argparse.Namespace) -> None:
    for name in ("dim", "horizon", "x0", "c_x", "c0"):
        if getattr(flags, name) not in (None, getattr(Terms, name, None)):
            raise ValueError(f"--{name.replace('_', '-')} is for streams, and cannot go with --static or --points")


def _show(page: str) -> int:
    print(page)
    return 0


# The answers as plain data, which `--json` prints as they are


def _sequential(terms: Terms, dim: int | None) -> Answer:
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


def _static(terms: Terms, n_points: int | None) -> Answer:
    """What each rule for a fixed vector, or for the distances among fixed points, asks for."""
    rules = {}
    for distribution in INDEPENDENT_KINDS:
        for method in ("theorem", "sharp"):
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


# The answers for people. Rounding never promises more than a rule does.


def _sequential_text(answer: Answer) -> str:
    settings, rules = answer["settings"], answer["rules"]
    terms = ", ".join(f"{name} = {value:.12g}" for name, value in settings.items() if value is not None)
    parts = [f"For {terms}:", _demands(rules), _scopes(rules)]
    default = rules[answer["default"]]
    parts.append(f"The default for this stream is M = {default['dim']} ({default['name']}).")
    if settings["delta"] < SMALLEST_DELTA:
        parts.append(f"Below delta = {SMALLEST_DELTA:g} the exact rule lacks digits, so its row is the sharp rule's.")
    if settings["n_features"] is None:
        parts.append("For a stream of vectors, --features D gives the M that covers every direction.")
    if "budget" in answer:
        parts += [_promises_text(answer["budget"], rules), _bands(answer["budget"], settings)]
    return "\n\n".join(parts)


def _static_text(answer: Answer) -> str:
    settings = answer["settings"]
    covered = f"all squared distances among {settings['n_points']} fixed points" if settings["n_points"] else None
    memory = f"matrix for {settings['n_features']} features" if settings["n_features"] else "memory a feature"
    rows = [
        [f"{rule['distribution']}, {rule['method']}", str(rule["dim"]), readable_size(rule["bytes"])]
        for rule in answer["rules"].values()
    ]
    return (
        f"For {covered or 'the squared norm of one fixed vector'}, "
        f"with eps = {settings['eps']:g} and delta = {settings['delta']:g}:\n\n"
        f"{_table([['rule', 'M', memory], *rows])}\n\n"
        "theorem: Propositions 7 and 14 of Li's unified analysis. sharp: this project's rule for the sphere,\n"
        "the better of that and Achlioptas's for coins, and the exact chi-square tails for Gaussian vectors."
    )


def _table(rows: list[list[str]]) -> str:
    return indent(aligned(rows), "  ")


def _demands(rules: Answer) -> str:
    rows = [[rule["name"], str(rule["dim"]), readable_size(rule["bytes"])] for rule in rules.values()]
    return _table([["rule", "M", "memory"], *rows])


def _scopes(rules: Answer) -> str:
    return "\n".join(f"{rule['name']}: {rule['covers']}; {rule['source']}." for rule in rules.values())


def _promises_text(budget: Answer, rules: Answer) -> str:
    rows = [
        [rules[key]["name"], _up(best["best_eps"]), _up(best["least_delta"]), _down(best["longest_horizon"])]
        for key, best in budget["rules"].items()
    ]
    title = f"With M = {budget['dim']} ({readable_size(budget['bytes'])}), changing one setting at a time:"
    note = '\n\n"none": the rule covers no value of that setting.' if any("none" in row for row in rows) else ""
    return f"{title}\n\n{_table([['rule', 'best eps', 'least delta', 'longest horizon'], *rows])}{note}"


def _bands(budget: Answer, settings: Answer) -> str:
    scalar = settings["n_features"] is None
    growths = ["S / x0^2" if scalar else "1 + sum |x|^2 / x0^2", *(f"{band['growth']:g}" for band in budget["anytime"])]
    names = {"eps": "eps", "volume_eps": "by volume"} if scalar else {"eps": "eps, at most"}
    widths = [[name, *(_up(band[key]) for band in budget["anytime"])] for key, name in names.items()]
    title = f"The anytime band, which needs no horizon and holds for ever{'' if scalar else ' in every direction'}"
    return f"{title} (delta = {settings['delta']:g}; this project's result):\n\n{_table([growths, *widths])}"


def _up(value: float | None) -> str:
    return "none" if value is None else f"{float(_UP.create_decimal(repr(value))):g}"


def _down(steps: int | None) -> str:
    if steps is None:
        return "none"
    if steps == LONGEST_HORIZON:
        return f"{steps:g} or more"
    return str(steps) if steps < 10**7 else f"{float(_DOWN.create_decimal(steps)):g}"
