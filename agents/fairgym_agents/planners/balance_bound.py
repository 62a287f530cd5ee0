"""An upper confidence bound on the balance of plans, from labels that each plan never saw."""

from typing import NamedTuple

import numpy as np

import fairgym
from fairgym.core import cells
from fairgym.core.checks import Floats, Ints

DRAWS = 200
UNSEEN_PEOPLE = 0.5  # imagined in each outcome and group, as in the paper's prior
# The bootstrap understates both the error, since the folds' plans share labels, and the bias. These
# factors were set on seeds that the manual does not use.
ERROR_FACTOR = 1.6
BIAS_FACTOR = 1.8
HALF_BIAS_LABELS = 200  # Few labels say little of the bias: with so many, half of it is corrected.


class _LabelKinds(NamedTuple):
    """Labels that have the same stratum, chance of acceptance and weight are of one kind."""

    counts: Ints  # [kinds]
    chances: Floats  # [kinds]
    weights: Floats  # [kinds, strata]: a label's weight in its own stratum, and 0 in the others

    def by_action(self, people: Floats) -> Floats:
        """From people of each kind [n, kinds] to their weight by action and stratum [n, 2, Y·Z]."""
        accepted = (people * self.chances) @ self.weights
        return np.stack([people @ self.weights - accepted, accepted], axis=1)


class HeldOutLabels:
    """Deals labels into folds, and weighs each by 1 / its context's mean chance of being seen.

    Attributes:
        people: how many have arrived since that chance was first known.
    """

    def __init__(self, problem: fairgym.Problem, n_folds: int) -> None:
        self.people = 0
        self._shape = problem.n_x, problem.n_y, problem.n_z
        self._is_selective = problem.feedback != "full"
        self._n_folds = n_folds
        self._arrivals = np.zeros(problem.n_x)
        self._n_labels = 0
        self._label_counts = np.zeros((n_folds, problem.n_x, cells.count_strata(self._shape)), int)
        self._chance: Floats | float | None = None
        self._people_at_chance = 0  # those who have arrived since `_chance` was set
        self._earlier_exposure = np.zeros(problem.n_x)  # the exposure before them

    def set_chance(self, chance: Floats | float) -> None:
        """Say each context's chance of acceptance from now on."""
        if chance is not self._chance:
            self._earlier_exposure = self._exposure()
            self._people_at_chance = 0
            self._chance = chance

    def _exposure(self) -> Floats:
        """Each context's chance of being seen, summed over the steps so far, shape [X]."""
        chance: Floats | float = 1.0
        if self._is_selective and self._chance is not None:
            chance = self._chance
        return np.asarray(self._earlier_exposure + self._people_at_chance * chance)

    def add(self, x: int, outcome: fairgym.Outcome | None) -> int | None:
        """Count an arrival, and return the fold whose plan must not see its label, if any.

        Until a chance is set, labels cannot be weighted, so none is held out.
        """
        self._arrivals[x] += 1
        if self._chance is None:
            return None
        self._people_at_chance += 1
        self.people += 1
        if outcome is None:
            return None
        fold = self._n_labels % self._n_folds
        stratum = cells.pack_stratum(outcome.y, outcome.z, self._shape)
        self._label_counts[fold, x, stratum] += 1
        self._n_labels += 1
        return fold

    def balance_bound(
        self,
        plans: list[Floats],
        objective: fairgym.Objective,
        quantile: float,
        rng: np.random.Generator,
    ) -> float:
        """Bound the balance of the plans' mean, by max(balance − bias, 0) + quantile · error.

        The balance is that of the labels, each under its own fold's plan. A Bayesian bootstrap
        gives its bias and its error.
        """
        if not self._n_labels:
            return np.inf
        stacked_plans = np.array(plans)
        mean_plan = stacked_plans.mean(axis=0)
        p_x = self._arrivals / self._arrivals.sum()
        weights = self.people / np.maximum(self._exposure(), 1.0)
        # A plan's level bears on no balance, so a difference between the folds' is only noise.
        levelled_plans = stacked_plans - (stacked_plans @ p_x)[:, None] + mean_plan @ p_x
        kinds = self._kinds(levelled_plans, weights)

        seen = kinds.by_action(kinds.counts[None].astype(float))
        resampled = kinds.by_action(rng.standard_gamma(kinds.counts, (DRAWS, len(kinds.counts))))
        mean_weight = float(p_x @ weights)
        with_unseen = resampled + _unseen_people(mean_plan, mean_weight, seen.shape[-1], rng)

        deviations = self._deviations(seen, objective)
        balance = objective.violation(deviations)[0]
        bias = objective.violation(self._deviations(resampled, objective)).mean() - balance
        bias *= BIAS_FACTOR * self._n_labels / (self._n_labels + HALF_BIAS_LABELS)
        error = _standard_error(deviations, self._deviations(with_unseen, objective), objective)
        return float(max(balance - bias, 0) + ERROR_FACTOR * quantile * error)

    def _kinds(self, plans: Floats, weights: Floats) -> _LabelKinds:
        """Group the labels, given each fold's plan [folds, X] and each context's weight [X]."""
        folds, x, strata = np.nonzero(self._label_counts)
        rows = np.column_stack([strata, plans[folds, x], weights[x]])
        distinct, counts = _merge_equal_rows(rows, self._label_counts[folds, x, strata])
        in_stratum = np.eye(cells.count_strata(self._shape))[distinct[:, 0].astype(int)]
        return _LabelKinds(
            counts=counts, chances=distinct[:, 1], weights=in_stratum * distinct[:, 2:]
        )

    def _deviations(self, by_action: Floats, objective: fairgym.Objective) -> Floats:
        """The deviations that make up balance, for each of the tables [n, 2, Y·Z]."""
        _, n_y, n_z = self._shape
        return objective.terms(by_action.reshape(-1, 2, n_y, n_z)).delta[:, 1]


def _merge_equal_rows(rows: Floats, counts: Ints) -> tuple[Floats, Ints]:
    """The distinct rows in ascending order, each with the sum of its copies' counts."""
    order = np.lexsort(rows.T[::-1])  # Its last key sorts first.
    rows = rows[order]
    differs_from_last = (rows[1:] != rows[:-1]).any(axis=1)
    starts = np.flatnonzero(np.append(True, differs_from_last))
    return rows[starts], np.add.reduceat(counts[order], starts)


def _unseen_people(plan: Floats, weight: float, n_strata: int, rng: np.random.Generator) -> Floats:
    """Draws of imagined people [DRAWS, 2, Y·Z], who get the plan's lowest or highest chance.

    People who have not been met yet may be those whom the plan treats most unlike the rest.
    """
    people = rng.standard_gamma(UNSEEN_PEOPLE, (DRAWS, n_strata)) * weight
    chances = rng.choice([plan.min(), plan.max()], people.shape)
    return np.stack([1 - chances, chances], axis=1) * people[:, None]


def _standard_error(deviations: Floats, draws: Floats, objective: fairgym.Objective) -> float:
    """The root mean square of slope · (draw − deviations), with each slope from another draw."""
    slopes = objective.slope(np.roll(draws, 1, axis=0))
    errors = (slopes * (draws - deviations)).sum(axis=1)
    return float(np.sqrt(np.mean(errors**2)))
