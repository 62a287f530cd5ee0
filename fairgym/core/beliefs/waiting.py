"""The people whose outcomes are still out, where a bad one shows sooner.

That someone still waits is good news, and the more so the longer it lasts: a bad outcome would have
shown by now with the chance F = 1 − exp(−(age + 1) / bad_delay). After Vernade, Cappé and Perchet,
"Stochastic Bandit Models for Delayed Conversions" (2017).
"""

import math
from array import array
from typing import NamedTuple

import numpy as np

from fairgym.core.beliefs.fading import Fading
from fairgym.core.checks import Floats, Ints

_NOBODY = -1
_QUICKEST = 40.0  # the most that log(1 − F) falls in one decision; F is then 1 to the last digit
_LARGEST_LOGIT = 200.0


class WaitingPeople(NamedTuple):
    """Each part has a number for each of them."""

    x: Ints
    log_unshown: Floats  # log(1 − F)
    weights: Floats  # what fading has left
    propensities: Floats  # their chance of acceptance

    def _odds(self, bad_logits: Floats) -> tuple[Floats, Floats]:
        """Each person's odds of a bad outcome: when they were decided, and now."""
        at_first = np.exp(np.minimum(bad_logits, _LARGEST_LOGIT))[self.x]
        return at_first, at_first * np.exp(self.log_unshown)

    def waiting_chances(self, bad_logits: Floats) -> Floats:
        """That each would still wait, 1 − qF, given the logit of q in each context."""
        at_first, now = self._odds(bad_logits)
        return (1 + now) / (1 + at_first)

    def bad_chances(self, bad_logits: Floats) -> Floats:
        """That each one's outcome is bad after all."""
        _, now = self._odds(bad_logits)
        return now / (1 + now)


class Waiting:
    """Follows them a decision at a time, at a cost that does not grow with the delay."""

    def __init__(
        self, n_x: int, delay: int, bad_delay: float, half_life: float | None = None
    ) -> None:
        self._delay = delay
        self._rate = 1 / max(bad_delay, 1 / _QUICKEST)
        # For each recent decision, the context of a person who was awaited, or _NOBODY; and the
        # same for as long as their outcome has not come.
        self._awaited = array("q")
        self._waiting = array("q")
        self._propensities = array("d")
        self._abandoned = WaitingPeople(np.empty(0, np.int64), *np.empty((3, 0)))
        self._steps_since_abandoned = 0
        # By context, and at the end in all: those who wait; and Σ (1 − F) over all who were awaited
        # and whose delay has not passed.
        self._count = np.zeros(n_x + 1)
        self._count_fading = Fading(half_life)
        self._unshown = np.zeros(n_x + 1)
        self._unshown_fading = self._count_fading.quickened(math.exp(-self._rate))

    def add(self, x: int | None, propensity: float = 1.0) -> None:
        """Let one decision pass. `x` is its person's context, if their outcome is awaited."""
        unit = self._count_fading.advance(self._count)
        self._unshown_fading.advance(self._unshown)
        self._steps_since_abandoned += 1
        self._awaited.append(_NOBODY if x is None else x)
        self._waiting.append(self._awaited[-1])
        self._propensities.append(propensity)
        if x is not None:
            _add(self._count, x, unit)
            _add(self._unshown, x, self._unshown_unit(age=0))
        if len(self._awaited) > self._delay:
            self._pass_delay()

    def _unshown_unit(self, age: int) -> float:
        return self._unshown_fading.unit_at(age) * math.exp(-self._rate)

    def _pass_delay(self) -> None:
        """The person who was decided `delay` ago now counts as a whole label."""
        x = self._awaited[-self._delay - 1]
        if x != _NOBODY:
            _add(self._unshown, x, -self._unshown_unit(self._delay))
        if len(self._awaited) > 2 * self._delay + 1:
            self._forget_oldest(self._delay)

    def _forget_oldest(self, n_decisions: int) -> None:
        for recent in (self._awaited, self._waiting, self._propensities):
            del recent[:n_decisions]

    def remove(self, age: int) -> None:
        """The outcome has come of the person who was decided so many decisions ago."""
        if age < len(self._waiting) and self._waiting[-age - 1] != _NOBODY:
            _add(self._count, self._waiting[-age - 1], -self._count_fading.unit_at(age))
            self._waiting[-age - 1] = _NOBODY

    def abandon(self) -> None:
        """No outcome that is still out will come. What the waits so far have told is kept."""
        self._abandoned = self.people()
        self._steps_since_abandoned = 0
        self._count -= self._unshown_fading.read(self._unshown) * self._count_fading.unit_at(0)
        self._unshown[:] = 0
        self._forget_oldest(len(self._awaited))

    def people(self) -> WaitingPeople:
        by_age = np.array(self._waiting[-self._delay - 1 :], np.int64)[::-1]
        ages = np.flatnonzero(by_age != _NOBODY)
        propensities = np.array(self._propensities[-self._delay - 1 :])[::-1]
        log_decay = math.log(self._count_fading.decay)
        abandoned = self._abandoned
        faded = abandoned.weights * math.exp(log_decay * self._steps_since_abandoned)
        return WaitingPeople(
            x=np.concatenate([by_age[ages], abandoned.x]),
            log_unshown=np.concatenate([-self._rate * (ages + 1), abandoned.log_unshown]),
            weights=np.concatenate([np.exp(log_decay * ages), faded]),
            propensities=np.concatenate([propensities[ages], abandoned.propensities]),
        )

    def good_credit(self) -> Floats:
        """What to add to each context's count of good outcomes that have come, shape [X].

        Each awaited person counts as F of a label, and the bad outcomes so far come out of that.
        """
        credit = self._count_fading.read(self._count) - self._unshown_fading.read(self._unshown)
        return credit[:-1]

    def worth(self) -> float:
        """About how many good labels the waits are worth in all."""
        count = self._count[-1] / self._count_fading.unit_at(0)
        unshown = self._unshown[-1] / self._unshown_fading.unit_at(0)
        return max(float(count - unshown), 0.0)


def _add(by_context_and_in_all: Floats, x: int, amount: float) -> None:
    by_context_and_in_all[x] += amount
    by_context_and_in_all[-1] += amount
