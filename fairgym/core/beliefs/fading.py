"""Forgetting: a person's weight halves with every `half_life` decisions that follow theirs."""

import math

from fairgym.core import checks
from fairgym.core.checks import Floats

_LARGEST_UNIT = 1e100


class Fading:
    """Keeps arrays of counts in which old people fade, at a constant cost for each decision.

    Shrinking every count at each decision would cost a pass over them. Instead, each newcomer is
    stored as a larger unit than the last, and the counts are read in the newest unit.

    Attributes:
        half_life: in decisions; None if nothing fades.
        decay: the share of every weight that one more decision leaves.
    """

    def __init__(self, half_life: float | None) -> None:
        self.half_life = None
        self.decay = 1.0
        if half_life is not None:
            self.half_life = checks.number("half_life", half_life, low=1)
            self.decay = 0.5 ** (1 / self.half_life)
        self.is_on = self.decay < 1
        self._unit = 1.0

    def quickened(self, factor: float) -> "Fading":
        """A new one, in which each decision also multiplies every weight by this factor."""
        quicker = Fading(None)
        quicker.decay = self.decay * factor
        quicker.is_on = quicker.decay < 1
        return quicker

    def advance(self, *stored: Floats) -> float:
        """Let one decision pass, and return what to add to a stored count for its person.

        `stored` must be all the arrays that are kept in this unit. Now and then they are rescaled
        in place, so that nothing overflows.
        """
        if self._unit > _LARGEST_UNIT:
            for counts in stored:
                counts /= self._unit
            self._unit = 1.0
        self._unit /= self.decay
        return self._unit

    def unit_at(self, age: int) -> float:
        """What to add to a stored count for a person who was decided so many decisions ago."""
        return self._unit * self.decay**age

    def read(self, stored: Floats) -> Floats:
        """A new array of the counts, in which the newest person weighs 1."""
        return stored / self._unit

    def total_weight(self, n_people: int) -> float:
        """The summed weights of so many people in a row. It never passes 1 / (1 − decay)."""
        if not self.is_on:
            return n_people
        return -math.expm1(n_people * math.log(self.decay)) / (1 - self.decay)
