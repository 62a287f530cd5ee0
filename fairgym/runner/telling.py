"""How an agent with `observe` hears of decisions, and of outcomes that come late."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from fairgym.core.agent import Outcome, Problem
from fairgym.envs.feedback import Late

# A person's context, the action, any outcome that showed at once, and those of earlier people.
Decision = tuple[int, int, Outcome | None, Sequence[Late]]
Tell = Callable[[int, int, Outcome | None, Sequence[Late]], None]


def hears_late(cls: Any) -> bool:
    """Whether it has an `observe_late` that takes an outcome, and no other thing of that name."""
    try:
        inspect.signature(cls.observe_late).bind("self", "x", "outcome", "age")
    except (AttributeError, TypeError, ValueError):
        return False
    return True


def misses_late(cls: type) -> bool:
    """Whether it has an `observe` of its own, while late outcomes go to an inherited method."""
    if not hears_late(cls):
        return False
    definers = (base for base in cls.__mro__ if {"observe", "observe_late"} & vars(base).keys())
    return "observe_late" not in vars(next(definers))


def telling(agent: Any, problem: Problem) -> Tell:
    shows_refused = problem.feedback == "full"

    def at_once(x: int, action: int, outcome: Outcome | None, come: Sequence[Late]) -> None:
        agent.observe(x, action, outcome)
        for late in come:
            agent.observe_late(late.x, late.outcome, late.age)

    def once_complete(x: int, action: int, outcome: Outcome | None, come: Sequence[Late]) -> None:
        for late in come:
            agent.observe(late.x, late.action, late.outcome)
        if outcome is not None or not (action or shows_refused):
            agent.observe(x, action, outcome)

    return once_complete if problem.delay and not hears_late(type(agent)) else at_once
