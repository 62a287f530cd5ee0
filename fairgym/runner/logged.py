"""A log's own decisions as a run, and how much of any run rests on filled outcomes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core.agent import Outcome, Problem
from fairgym.core.checks import Floats, Ints
from fairgym.data.holdout import SMOOTHED, Holdout, count
from fairgym.data.population import Decided, Fitted, LazyFit, Population, Split, WholeTable
from fairgym.store.records import LogChecks

LOG_DECISIONS = f"{__name__}:LogDecisions"


class LogDecisions:
    """The log's decisions, on the population that `by_decision` gives."""

    is_light = True

    def __init__(self, problem: Problem, *, lam: float, rng: np.random.Generator) -> None:
        self._policy = np.array([0.0, 1.0])

    def policy(self) -> Floats:
        return self._policy

    def observe(self, x: int, action: int, outcome: Outcome | None) -> None:
        """It has nothing to learn."""


def by_decision(population: Population) -> Population:
    """The same people, with the log's decision as their context: so it is a policy like any."""
    log, (_, n_y, n_z) = population.log, population.truth.shape
    assert log is not None

    def cells(rows: Decided) -> Any:
        return rows.accepted * n_y * n_z + rows.cells % (n_y * n_z)

    scored, shape = cells(log.scored), (2, n_y, n_z)
    origin: Split | WholeTable = WholeTable()
    truth = count(scored, shape, log.scored.weights) / len(scored)
    if isinstance(population.origin, Split):
        held = Holdout(scored, shape, population.origin.holdout.truth, log.scored.weights)
        truth = held.joint()
        origin = Split(held, LazyFit(partial(Fitted, truth, "")))
    contexts = pd.DataFrame({"accepted": [0, 1]})
    people, weights = cells(log.arriving), log.arriving.weights
    return Population(contexts, population.groups, truth, origin, people, log=log, weights=weights)


def own_rates(population: Population) -> tuple[Floats, Floats]:
    """By context: the share of its scored rows that the log accepted, and its share of them all."""
    assert population.log is not None
    scored, n_x = population.log.scored, len(population.truth)
    x = scored.cells // population.truth[0].size
    weights = np.ones(len(x)) if scored.weights is None else scored.weights
    people = np.bincount(x, weights, n_x)
    accepted = np.bincount(x, weights * scored.accepted, n_x)
    return accepted / people.clip(1e-300), people / len(x)


def check_log(population: Population, utility: Floats, policy: Floats | None) -> LogChecks | None:
    """Of a policy, or with None of the log's own decisions. The bounds need no model."""
    if (log := population.log) is None:
        return None
    cells, accepted, is_filled, weights = log.scored
    x, y, _ = np.unravel_index(cells, population.truth.shape)
    is_own = policy is None
    if policy is None:
        population = by_decision(population)
        policy = np.array([0.0, 1.0])
        x = accepted.astype(np.int64)
    chance = policy[x] if weights is None else policy[x] * weights
    earned = np.column_stack([1 - policy, policy]) @ utility.T  # [x, y]
    worst_y = np.where(is_filled, earned.argmin(axis=1)[x], y)
    best_y = np.where(is_filled, earned.argmax(axis=1)[x], y)
    # On a truth that is fitted to the rows, the score itself can lie a little past their extremes.
    scored = float((population.truth.sum(axis=2) * earned).sum())
    return LogChecks(
        refused_odds=log.refused_odds,
        log_sha256=log.digest,
        is_own=is_own,
        rows=len(y),
        filled=int(is_filled.sum()),
        filled_share=float(chance @ is_filled / chance.sum()) if chance.any() else 0.0,
        utility_worst=min(_utility_with(population, earned, x, worst_y, weights), scored),
        utility_best=max(_utility_with(population, earned, x, best_y, weights), scored),
    )


def _utility_with(
    population: Population, earned: Floats, x: Ints, y: Ints, weights: Floats | None
) -> float:
    """If the scored rows, in contexts `x`, had the outcomes `y`: smoothed, if the truth is."""
    origin = population.origin
    if not isinstance(origin, Split) or origin.holdout.truth != SMOOTHED:
        return float(np.average(earned[x, y], weights=weights))
    held = origin.holdout
    blind_x, _, z = np.unravel_index(held.cells, held.shape)
    cells = np.ravel_multi_index((blind_x, y, z), held.shape)
    joint = held.joint(count(cells, held.shape, weights))
    if population.visible is not None:
        joint = population.visible.renumbered(joint)
    return float((joint.sum(axis=2) * earned).sum())
