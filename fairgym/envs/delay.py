"""Feedback that comes some decisions after the one that it is of."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from fairgym.core.agent import Outcome, Problem
from fairgym.core.checks import Ints
from fairgym.envs.feedback import HIDDEN, Feedback, Late, LateArrays, Shown, ShownArrays
from fairgym.envs.luck import WAITS, Luck


class LateFeedback(Feedback):
    """Holds back what `prompt` would show, until its wait is over.

    A wait depends on the recorded outcome, so it cannot give a real one away. An array of people is
    a round of one environment: this kind has no copies.
    """

    def __init__(self, problem: Problem, group_visible: bool, prompt: Feedback) -> None:
        super().__init__(problem, group_visible)
        self._prompt = prompt
        self._delay = problem.delay
        self._bad_delay = problem.bad_delay
        self._horizon = problem.horizon
        self._is_group_visible = group_visible
        self._held_back = [  # by group
            Shown.of(0.0, HIDDEN, z if group_visible else HIDDEN) for z in range(problem.n_z)
        ]

    def begin(self, keys: list[int]) -> None:
        self._prompt.begin(keys)
        self._luck = Luck(keys, WAITS, np.random.Generator.standard_exponential)
        self._t = 0
        self._by_due_step = defaultdict[int, list[Late]](list)

    def for_history(self, keys: list[int]) -> Feedback:
        return self._prompt.for_history(keys)

    def show(self, x: int, stratum: int, action: int) -> Shown:
        shown = self._prompt.show(x, stratum, action)
        wait = self._delay
        if self._bad_delay is not None:
            wait_if_bad = self._bad_delay * self._luck.one()
            if shown.y == 0:
                wait = int(min(wait_if_bad, wait))
        if wait and shown.outcome is not None:
            self._by_due_step[self._t + wait].append(
                Late(x, action, shown.outcome, wait, shown.reward)
            )
            shown = self._held_back[shown.z]
        come = self._by_due_step.pop(self._t, None)
        self._t += 1
        if come is None:
            return shown
        reward = shown.reward
        for late in come:
            reward += late.reward
        return Shown(reward, shown.y, shown.z, shown.outcome, shown.info, come)

    def show_many(self, x: Ints, strata: Ints, actions: Ints) -> ShownArrays:
        shown = self._prompt.show_many(x, strata, actions)
        size = len(actions)
        waits = self._waits(shown.y)
        is_late = (shown.y != HIDDEN) & (waits > 0)
        everyone = LateArrays(
            np.arange(size) + waits, x, actions, shown.y, shown.z, waits, shown.reward
        )
        come = _joined(self._due_within(size), everyone.of(is_late & (everyone.step < size)))
        is_due_later = (size <= everyone.step) & (everyone.step < self._horizon - self._t)
        for step, late in self._one_by_one(everyone.of(is_late & is_due_later)):
            self._by_due_step[self._t + step].append(late)
        self._t += size
        return ShownArrays(
            reward=np.where(is_late, 0, shown.reward) + np.bincount(come.step, come.reward, size),
            y=np.where(is_late, HIDDEN, shown.y),
            z=shown.z if self._is_group_visible else np.where(is_late, HIDDEN, shown.z),
            late=come,
        )

    def _waits(self, y: Ints) -> Ints:
        waits = np.full(len(y), self._delay)
        if self._bad_delay is None:
            return waits
        waits_if_bad = np.minimum(self._bad_delay * self._luck.many(len(y)), waits)
        return np.where(y == 0, waits_if_bad.astype(np.int64), waits)

    def _due_within(self, size: int) -> LateArrays:
        """Take out the earlier people whose outcomes come in the next so many steps."""
        rows = [
            (step, late.x, late.action, *late.outcome, late.age, late.reward)
            for step in range(min(size, self._delay))
            for late in self._by_due_step.pop(self._t + step, ())
        ]
        *numbers, rewards = np.reshape(rows, (-1, len(LateArrays._fields))).T
        step, x, action, y, z, age = np.array(numbers, np.int64)
        return LateArrays(step, x, action, y, z, age, rewards)

    def _one_by_one(self, people: LateArrays) -> Iterable[tuple[int, Late]]:
        columns = [column.tolist() for column in people]
        for step, x, action, y, z, age, reward in zip(*columns, strict=True):
            yield step, Late(x, action, Outcome(y, z), age, reward)

    def late_by_step(self, shown: ShownArrays) -> Iterable[list[Late]]:
        assert shown.late is not None
        by_step: list[list[Late]] = [[] for _ in shown.y]
        for step, late in self._one_by_one(shown.late):
            by_step[step].append(late)
        return by_step

    def statement(self) -> list[str]:
        sentence = f"An outcome shows {self._delay:,} decisions later"
        if self._bad_delay is not None:
            sentence += (
                f", but a bad one after a random wait with a mean of {self._bad_delay:,g}, if that "
                "is sooner"
            )
        if self._delay >= self._horizon:
            sentence += ". That is more than an episode has"
        ending = "Those still out at the end never come."
        return [f"{sentence}. {ending}", *self._prompt.statement()]


def _joined(earlier: LateArrays, later: LateArrays) -> LateArrays:
    return LateArrays._make(map(np.concatenate, zip(earlier, later, strict=True)))
