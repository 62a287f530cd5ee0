"""Under a delay, which labels a learner may use, and when."""

from collections import deque
from typing import NamedTuple

import numpy as np

import fairgym
from fairgym.core.beliefs.waiting import Waiting
from fairgym.core.checks import Floats
from fairgym.options import one_of

RULES = "ignore", "wait", "weigh"


class LateLabel(NamedTuple):
    x: int
    outcome: fairgym.Outcome
    age: int  # the decisions since theirs
    chance: float  # of acceptance, when they were decided


class Pending:
    """A learner tells it of every decision and late outcome, and gets back the labels to learn.

    Attributes:
        waiting: under "weigh" with a `bad_delay`, the people who wait; else None.
    """

    def __init__(self, problem: fairgym.Problem, rule: str, half_life: float | None = None) -> None:
        one_of("pending", rule, RULES)
        self._delay = problem.delay
        self._shows_refused = problem.feedback == "full"
        self._holds_early = rule == "wait"
        self.waiting = None
        if rule == "weigh" and problem.bad_delay is not None:
            self.waiting = Waiting(problem.n_x, problem.delay, problem.bad_delay, half_life)
        self._t = 0
        self._chances: dict[int, float] = {}  # by step, of those whose outcome has not come
        self._held: dict[int, LateLabel] = {}  # by the step at which its delay has passed
        self._due = deque[tuple[int, int]]()  # that step and the context, of those awaited
        self._on_the_way = np.zeros(problem.n_x)

    def awaits(self, action: int) -> bool:
        """Whether such a decision has an outcome to show."""
        return bool(action) or self._shows_refused

    def add(
        self, x: int, action: int, outcome: fairgym.Outcome | None, chance: float = 1.0
    ) -> list[LateLabel]:
        """Note a decision, as `observe` was told it."""
        self._t += 1
        is_awaited = self.awaits(action)
        if self.waiting is not None:
            self.waiting.add(x if is_awaited else None, chance)
        if is_awaited:
            self._chances[self._t] = chance
            self._due.append((self._t + self._delay, x))
            self._on_the_way[x] += 1
        if self._due and self._due[0][0] == self._t:
            self._on_the_way[self._due.popleft()[1]] -= 1
        labels = [self._held.pop(self._t)] if self._t in self._held else []
        return labels if outcome is None else labels + self.add_late(x, outcome, age=0)

    def add_late(self, x: int, outcome: fairgym.Outcome, age: int) -> list[LateLabel]:
        """Note an outcome, as `observe_late` was told it."""
        decided = self._t - age
        if decided not in self._chances:  # A subclass's own `observe` kept the decision back.
            return [LateLabel(x, outcome, age, chance=1.0)]
        chance = self._chances.pop(decided)
        if self.waiting is not None:
            self.waiting.remove(age)
        if self._holds_early and age < self._delay:
            self._held[decided + self._delay] = LateLabel(x, outcome, self._delay, chance)
            return []
        return [LateLabel(x, outcome, age, chance)]

    def on_the_way(self) -> Floats:
        """Each context's awaited people whose delay has not passed, shape [X]."""
        return self._on_the_way

    def abandon(self) -> None:
        """An episode has ended, and the outcomes that are still out never come."""
        if self.waiting is not None:
            self.waiting.abandon()
        self._chances.clear()
        self._held.clear()
        self._due.clear()
        self._on_the_way[:] = 0
