"""The labels that a classifier has seen, and the weights with which it is fitted to them."""

import math
from typing import NamedTuple

import numpy as np

import fairgym
from fairgym.core.beliefs.fading import Fading
from fairgym.core.checks import Floats, Ints
from fairgym_agents.learners.weighing import Weighing
from fairgym_agents.pending import LateLabel, Pending

# A label is dropped once it is so many half-lives older than the newest: it weighs a millionth as
# much, and would only slow the fits.
HALF_LIVES_KEPT = 20
_LEAST_WEIGHT = 1e-100  # Models refuse weights that are all 0.
_UNKNOWN_GROUP = -1  # of someone who waits


class _Label(NamedTuple):
    x: int
    y: int
    z: int
    chance: float  # of acceptance
    place: int  # among all the people, from 1


class TrainingSet(NamedTuple):
    """The people who have been revealed, as columns."""

    x: Ints
    y: Ints
    z: Ints
    weights: Floats  # with a mean of 1
    strength: float = 1.0  # the share of their weight that has not faded

    def resampled(self, rng: np.random.Generator) -> "TrainingSet":
        """Unweighted people. Each comes as often as their faded weight, to within one."""
        n_people = len(self.weights)
        n_drawn = math.ceil(self.strength * n_people)
        places = (np.arange(n_drawn) + rng.random()) * (n_people / n_drawn)
        kept = np.searchsorted(self.weights.cumsum(), places).clip(max=n_people - 1)
        return TrainingSet(x=self.x[kept], y=self.y[kept], z=self.z[kept], weights=np.ones(n_drawn))


class Labels:
    """
    Attributes:
        people: how many have been decided, with those of the history.
        weighing: where those who wait are weighed, what does that; else None.
    """

    def __init__(self, problem: fairgym.Problem, fading: Fading, ipw: bool, pending: str) -> None:
        self._is_delayed = problem.delay > 0
        self._is_weighed_by_chance = ipw and problem.feedback != "full"
        self._fading = fading
        self._pending = Pending(problem, pending, fading.half_life)
        waiting = self._pending.waiting
        self.weighing = None if waiting is None else Weighing(waiting)
        self.people = 0
        self._labels: list[_Label] = []

    def __len__(self) -> int:
        return len(self._labels)

    def evidence(self) -> float:
        """Their number, with what the waits so far are worth in labels."""
        waiting = self._pending.waiting
        if waiting is None or not self._labels:
            return len(self._labels)
        return len(self._labels) + waiting.worth()

    def add_complete(self, x: int, outcome: fairgym.Outcome | None, chance: float) -> None:
        """Count a person of whom nothing more will show."""
        self.people += 1
        if outcome is not None:
            self._keep([LateLabel(x, outcome, age=0, chance=chance)])

    def add(self, x: int, action: int, outcome: fairgym.Outcome | None, chance: float) -> None:
        if self._is_delayed:
            self.people += 1
            self._keep(self._pending.add(x, action, outcome, chance))
        else:
            self.add_complete(x, outcome, chance)

    def add_late(self, x: int, outcome: fairgym.Outcome, age: int) -> None:
        self._keep(self._pending.add_late(x, outcome, age))

    def abandon(self) -> None:
        """The outcomes that are still out never come."""
        self._pending.abandon()

    def _keep(self, labels: list[LateLabel]) -> None:
        for x, (y, z), age, chance in labels:
            self._labels.append(_Label(x=x, y=y, z=z, chance=chance, place=self.people - age))

    def drop_faded(self) -> None:
        if self._fading.half_life is not None:
            earliest = self._labels[-1].place - HALF_LIVES_KEPT * self._fading.half_life
            self._labels = [label for label in self._labels if label.place >= earliest]

    def training_set(self) -> TrainingSet:
        x, y, z, chances, places = np.transpose(self._labels)
        remaining = self._fading.decay ** (self.people - places)
        if self.weighing is not None:
            waiting = self.weighing.as_good_labels(y)
            x = np.append(x, waiting.x)
            y = np.append(y, np.ones_like(waiting.x))
            z = np.append(z, np.full_like(waiting.x, _UNKNOWN_GROUP))
            chances = np.append(chances, waiting.propensities)
            remaining = np.append(remaining, waiting.weights)
        remaining = np.maximum(remaining, _LEAST_WEIGHT)
        weights = 1 / chances * remaining if self._is_weighed_by_chance else remaining
        return TrainingSet(
            x=x.astype(np.int64),
            y=y.astype(np.int64),
            z=z.astype(np.int64),
            weights=weights / weights.mean(),
            strength=float(remaining.mean()),
        )
