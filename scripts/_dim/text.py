"""The command's answers, for people. Rounding never promises more than a rule does."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from textwrap import indent

from seqproj._dimension.exit_time import SMALLEST_DELTA
from seqproj._dimension.rules import LONGEST_HORIZON
from seqproj._support.limits import readable_size
from seqproj.scripts._dim.answers import Answer
from seqproj.scripts._output import aligned

_UP, _DOWN = Context(3, ROUND_CEILING), Context(3, ROUND_FLOOR)


def sequential(answer: Answer) -> str:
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
        parts += [_promises(answer["budget"], rules), _bands(answer["budget"], settings)]
    return "\n\n".join(parts)


def static(answer: Answer) -> str:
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


def _promises(budget: Answer, rules: Answer) -> str:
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
