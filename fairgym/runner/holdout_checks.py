"""How much of a run's scores is down to who happened to be held out."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairgym.core.checks import MAX_CELLS, Floats, Ints
from fairgym.core.metrics import PARITY
from fairgym.core.objective import Objective
from fairgym.data.holdout import SMOOTHED, Holdout, count, posterior_mean
from fairgym.data.population import FillingError, Population, Split
from fairgym.envs.metric_table import LARGEST_GAP, RESAMPLED, largest_gap
from fairgym.envs.scorer import Scorer
from fairgym.store.records import HoldoutChecks

RESAMPLES, SHUFFLES = 200, 200
ALIKE = 1.1  # the ratio within which weights are resampled as one kind
_ACCEPTED = np.array([0.0, 1.0])  # the policy, once the action stands in the context's place


def check_holdout(
    population: Population, objective: Objective, policies: Floats
) -> HoldoutChecks | None:
    """`policies` [S, X] are from evenly spaced steps, and the last stands for the run's end."""
    if not isinstance(split := population.origin, Split):
        return None
    held, taught = split.holdout, None
    if held.truth == SMOOTHED:
        best, own = objective.solve(population.truth), objective.solve(split.fit().joint)
        taught = best.value - objective.value(own.policy, population.truth)
    floor = _floor(population, held, objective, policies[-1])
    changes = _changes(population, held, objective, policies)
    return HoldoutChecks(len(held.cells), floor, taught, changes)


@lru_cache(maxsize=1)
def _redrawn(kinds: bytes) -> tuple[Ints, Ints, NDArray[np.int32]]:
    """Each row's kind, and each kind's people: now, and in resamples that all runs share."""
    _, own, people = np.unique(
        np.frombuffer(kinds, np.int64), return_inverse=True, return_counts=True
    )
    drawn = np.random.default_rng(0).multinomial(people.sum(), people / people.sum(), RESAMPLES)
    return own, people, drawn.astype(np.int32)


def _resampled(population: Population, held: Holdout, cells: Ints) -> Iterator[Floats]:
    """The truths that the resamples give, as columns of their mass in `cells`.

    A log's are of the same people however it is filled, and each errs as its model might.
    """
    from scipy.sparse import csc_array

    kinds = population.log.kinds if population.log else held.cells
    weights = np.ones(len(kinds)) if held.weights is None else held.weights
    if held.weights is not None:  # Rows are alike only if their weights nearly are.
        classes = np.unique(np.floor(np.log(weights) / np.log(ALIKE)), return_inverse=True)[1]
        kinds = kinds * (classes.max() + 1) + classes
    own, people, drawn = _redrawn(kinds.astype(np.int64).tobytes())
    places = np.searchsorted(cells, held.cells)
    in_cells = csc_array((weights, (places, own)), (len(cells), len(people)))
    in_cells.data /= people.repeat(np.diff(in_cells.indptr))
    at_once = max(MAX_CELLS // len(cells), 1)
    for part in np.split(np.arange(RESAMPLES), range(at_once, RESAMPLES, at_once)):
        counts = (in_cells @ drawn[part].T).T
        filling_error = population.log and population.log.filling_error
        if filling_error:
            counts *= _reweighted(held, places, weights, len(cells), filling_error, part)
        if filling_error or held.weights is not None:
            counts *= len(held.cells) / counts.sum(axis=1, keepdims=True)
        shape = held.shape if held.truth == SMOOTHED else (-1,)  # Then `cells` is all of them.
        yield held.joint(counts.reshape(len(part), *shape)).reshape(len(part), -1).T


def _reweighted(
    held: Holdout,
    places: Ints,
    weights: Floats,
    cells: int,
    filling_error: FillingError,
    draws: Ints,
) -> Floats:
    """[draws, cells]: by what factor each would grow, were the holes filled by other chances."""
    y = np.unravel_index(held.cells[filling_error.rows], held.shape)[1]
    own = np.where(y, filling_error.chances, 1 - filling_error.chances)
    gained = (own[draws % len(own)] / own.mean(axis=0) - 1) * filling_error.weight
    gained = gained * weights[filling_error.rows].astype(gained.dtype)
    people = np.bincount(places, weights, cells)
    growth = np.array(
        [np.bincount(places[filling_error.rows], each, len(people)) for each in gained]
    )
    return np.asarray((1 + growth / people.clip(1e-300)).clip(0))


def _contexts(population: Population, held: Holdout, cells: Ints) -> Ints:
    """Where the group is visible a context is a pair, and the pairs are in order."""
    (x, _, z), visible, n_z = np.unravel_index(cells, held.shape), population.visible, held.shape[2]
    return np.searchsorted(visible.blind * n_z + visible.group, x * n_z + z) if visible else x


def _changes(
    population: Population, held: Holdout, objective: Objective, policies: Floats
) -> dict[str, list[float]]:
    truth, (_, n_y, n_z) = held.joint().reshape(-1, 1), held.shape
    cells = np.flatnonzero(truth)
    chances = np.stack([1 - policies.T, policies.T], axis=2).reshape(policies.shape[1], -1)
    strata = [np.flatnonzero(cells % (n_y * n_z) == each) for each in range(n_y * n_z)]
    own_chances = [chances[_contexts(population, held, cells[own])] for own in strata]

    def scores(masses: Floats) -> Floats:
        """[scores, joints, policies], each policy taken through its joint of (a, y, z)."""
        decided = np.stack([masses[i].T @ c for i, c in zip(strata, own_chances, strict=True)], -1)
        decided = decided.reshape(-1, 2, n_y, n_z)
        found = Scorer(decided, objective).measure(np.tile(_ACCEPTED, (len(decided), 1)))
        found[LARGEST_GAP] = largest_gap(found, objective.criterion)
        return np.reshape([found[name] for name in names], (len(names), -1, len(policies)))

    names = RESAMPLED
    drawn = np.concatenate([scores(each) for each in _resampled(population, held, cells)], axis=1)
    return {
        f"{when}{name}": [float(f"{each:.4g}") for each in column.round(12).tolist()]
        for name, change in zip(names, drawn - scores(truth[cells]), strict=True)
        for when, column in (("", change.mean(axis=1)), ("final_", change[:, -1]))
    }


class _Shuffles(NamedTuple):
    """The people with their groups dealt out afresh, a row a shuffle."""

    cells: Ints
    weights: Floats | None  # A weight goes with its group, which was sampled at its own rate.
    joints: Floats | None  # their smoothed truths, if those were asked for


@lru_cache(maxsize=1)
def _shuffled(
    cells: bytes, weights: bytes, shape: tuple[int, int, int], by_outcome: bool, smooth: bool
) -> _Shuffles:
    """A large holdout gets fewer shuffles, and needs fewer."""
    people = np.frombuffer(cells, np.int64)
    _, y, z = np.unravel_index(people, shape)
    rng = np.random.default_rng(0)
    size = max(len(people), math.prod(shape) * smooth)
    shuffles = min(max(2 * MAX_CELLS // size, 10), SHUFFLES)
    alike = [y == each for each in np.unique(y)] if by_outcome else [y >= 0]
    givers = np.empty((shuffles, len(people)), np.int32)
    order = np.arange(len(people))
    for row in givers:
        for members in alike:
            order[members] = rng.permutation(order[members])
        row[:] = order
    dealt = people - z + z[givers]
    dealt_weights = np.frombuffer(weights)[givers] if weights else None
    if not smooth:
        return _Shuffles(dealt, dealt_weights, None)
    by_row = [None] * shuffles if dealt_weights is None else dealt_weights
    counts = [count(row, shape, own) for row, own in zip(dealt, by_row, strict=True)]
    return _Shuffles(dealt[:0], None, posterior_mean(np.array(counts)))


def _floor(population: Population, held: Holdout, objective: Objective, policy: Floats) -> float:
    """The mean balance over shuffles of the groups, under which the policy is fair by design."""
    n_x, n_y, n_z = held.shape
    smooth = held.truth == SMOOTHED and not population.visible
    cells = held.cells.astype(np.int64)
    weights = b"" if held.weights is None else held.weights.tobytes()
    shuffles = _shuffled(
        cells.tobytes(), weights, held.shape, objective.criterion != PARITY, smooth
    )
    if shuffles.joints is not None:
        decided = np.stack([1 - policy, policy]) @ shuffles.joints.reshape(-1, n_x, n_y * n_z)
    else:
        chance = policy[_contexts(population, held, cells)]  # A person keeps the one that they had.
        sums = []
        for place, strata in enumerate(shuffles.cells % (n_y * n_z)):
            weight = 1.0 if shuffles.weights is None else shuffles.weights[place]
            sums.append([np.bincount(strata, weight * a, n_y * n_z) for a in (1 - chance, chance)])
        decided = np.array(sums)
    deviations = objective.terms(decided.reshape(-1, 2, n_y, n_z)).delta[:, 1]
    return float(objective.violation(deviations).mean())
