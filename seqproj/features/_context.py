"""One user and many actions: which context goes with which action."""

from typing import Any, NamedTuple, NoReturn


class InContext(NamedTuple):
    """What an agent hands its model in place of the actions, where the caller passed `context=`."""

    actions: Any
    context: Any


def in_context(actions: Any, context: Any) -> Any:
    return actions if context is None else InContext(actions, context)


def decision_shape(actions: tuple[int, ...], contexts: tuple[int, ...], most_axes: int) -> tuple[int, ...]:
    """The shape of the inputs, for one set of actions or many, and one context or one for each decision."""
    if contexts == (1,) and (most_axes < 2 or len(actions) == 2):
        return actions
    if contexts and most_axes < 2:
        raise ValueError(f"context must be one row, got {contexts[0]}; act_batch takes a table")
    if contexts and len(actions) == 2 and contexts != actions[:1]:
        raise ValueError(f"context must be one row, or one for each of the {actions[0]} sets, got {contexts[0]}")
    return (*(contexts or actions[:-1]), *actions[-1:])


def require_paired(actions: tuple[int, ...], contexts: tuple[int, ...]) -> None:
    """In an update, each action has its own context, or all have the same."""
    if contexts not in ((), (1,), actions):
        raise ValueError(
            f"context must be one row, or one for each of the {sum(actions) or 1} actions, got {contexts[0]}"
        )


def refuse_context(wanted: bool) -> NoReturn:
    if wanted:
        raise TypeError("context must be given, since this agent was built with a sample of contexts")
    raise TypeError("context needs an agent that was built by for_table(..., context=a_sample_of_contexts)")
