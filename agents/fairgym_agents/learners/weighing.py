"""The censored likelihood, for a model that takes only weighted labels.

Someone whose chance of a good outcome is p still waits with the chance 1 − (1 − p) F. In p's
logit, its logarithm has the slope of a good label with the weight p F / (1 − (1 − p) F). So a model
that is fitted to such labels, with weights from its own forecasts, maximises that likelihood.
"""

import numpy as np

from fairgym.core.beliefs.waiting import Waiting, WaitingPeople
from fairgym.core.checks import Floats, Ints

MOST_FITS = 4  # for one policy
SETTLED = 0.05  # of the waiting people's whole weight: no further fit is made for a smaller change
_LEAST_CHANCE = 0.01  # At 0 a weight would be 0 for ever.


class Weighing:
    """Keeps the last fit's forecasts, from which the next fit's weights come."""

    def __init__(self, waiting: Waiting) -> None:
        self._waiting = waiting
        self._good_chances: Floats | None = None  # by context
        self._people = waiting.people()
        self.is_settled = True

    def as_good_labels(self, y: Ints) -> WaitingPeople:
        """Those who wait, each with their weight as a good label. `y` are the labels so far."""
        people = self._waiting.people()
        self._people = people
        self.is_settled = True
        if self._good_chances is None:  # No model has made a forecast, so all are taken as alike.
            worth = self._waiting.worth()
            good_chances = np.full(len(people.x), (y.sum() + worth + 0.5) / (len(y) + worth + 1))
        else:
            good_chances = self._good_chances[people.x]
        self._weights = _weights(people, good_chances)
        return people._replace(weights=self._weights)

    def note_forecasts(self, good_chances: Floats) -> None:
        self._good_chances = np.maximum(good_chances, _LEAST_CHANCE)
        weights = _weights(self._people, self._good_chances[self._people.x])
        self.is_settled = np.abs(weights - self._weights).sum() <= SETTLED * weights.sum()


def _weights(people: WaitingPeople, good_chances: Floats) -> Floats:
    shown = -np.expm1(people.log_unshown)
    return people.weights * good_chances * shown / (1 - (1 - good_chances) * shown)
