"""The balance that a fair policy would show on so few held-out rows: a permutation test's mean."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fairgym.core.cells import count_strata, pack_cell, split_cell, unpack_cell
from fairgym.core.checks import MAX_CELLS, Floats, Ints
from fairgym.core.metrics import PARITY
from fairgym.core.objective import Objective
from fairgym.data.holdout import SMOOTHED, Holdout, count, posterior_mean
from fairgym.data.population import Population

SHUFFLES = 200
FEWEST_SHUFFLES = 10


class _Shuffles(NamedTuple):
    """The people with their groups dealt out afresh, a row a shuffle."""

    strata: Ints
    weights: Floats | None  # A weight goes with its group, which was sampled at its own rate.
    joints: Floats | None  # their smoothed truths, in place of those, if they were asked for


def _permutations(classes: Ints, number: int) -> Ints:
    """[number, people]: each moves people within their class alone."""
    rng = np.random.default_rng(0)
    members = [classes == label for label in np.unique(classes)]
    order = np.arange(len(classes))
    permutations = np.empty((number, len(classes)), np.int32)
    for permutation in permutations:
        for is_member in members:
            order[is_member] = rng.permutation(order[is_member])
        permutation[:] = order
    return np.asarray(permutations)


@lru_cache(maxsize=1)
def _shuffled(
    cells: bytes, weights: bytes, shape: tuple[int, int, int], by_outcome: bool, smooth: bool
) -> _Shuffles:
    """A large holdout gets fewer shuffles, and needs fewer. Arrays are bytes, for the cache."""
    x, y, z = unpack_cell(np.frombuffer(cells, np.int64), shape)
    size = max(len(x), math.prod(shape)) if smooth else len(x)
    number = min(max(2 * MAX_CELLS // size, FEWEST_SHUFFLES), SHUFFLES)
    givers = _permutations(y if by_outcome else np.zeros_like(y), number)
    dealt = pack_cell(x, y, z[givers], shape)
    dealt_weights = np.frombuffer(weights)[givers] if weights else None
    if not smooth:
        return _Shuffles(split_cell(dealt, shape)[1], dealt_weights, None)
    counts = [
        count(dealt[shuffle], shape, None if dealt_weights is None else dealt_weights[shuffle])
        for shuffle in range(number)
    ]
    return _Shuffles(np.empty(0, np.int64), None, posterior_mean(np.array(counts)))


def balance_floor(
    population: Population, held: Holdout, objective: Objective, policy: Floats
) -> float:
    """The mean balance over shuffles of the groups, under which the policy is fair by design."""
    n_x, n_y, n_z = held.shape
    n_strata = count_strata(held.shape)
    cells = held.cells.astype(np.int64)
    shuffles = _shuffled(
        cells.tobytes(),
        b"" if held.weights is None else held.weights.tobytes(),
        held.shape,
        by_outcome=objective.criterion != PARITY,
        smooth=held.truth == SMOOTHED and not population.visible,
    )
    if shuffles.joints is not None:
        decided = np.stack([1 - policy, policy]) @ shuffles.joints.reshape(-1, n_x, n_strata)
    else:
        # A person keeps the chance that they had.
        chances = policy[population.contexts_of_blind(cells, held.shape)]
        decided = np.empty((len(shuffles.strata), 2, n_strata))
        for shuffle, strata in enumerate(shuffles.strata):
            weights = 1.0 if shuffles.weights is None else shuffles.weights[shuffle]
            decided[shuffle, 0] = np.bincount(strata, weights * (1 - chances), n_strata)
            decided[shuffle, 1] = np.bincount(strata, weights * chances, n_strata)
    deviations = objective.terms(decided.reshape(-1, 2, n_y, n_z)).delta[:, 1]
    return float(objective.violation(deviations).mean())
