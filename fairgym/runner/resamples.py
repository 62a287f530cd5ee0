"""How a run's scores would change with other held-out rows: a bootstrap over those rows."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairgym.core.cells import count_strata, join_cell, split_cell, unpack_cell
from fairgym.core.checks import MAX_CELLS, Floats, Ints
from fairgym.core.objective import Objective
from fairgym.data.holdout import SMOOTHED, Holdout
from fairgym.data.population import FillingError, Logged, Population
from fairgym.envs.frozen import frozen
from fairgym.envs.metric_table import LARGEST_GAP, RESAMPLED, largest_gap
from fairgym.envs.own_metrics import MetricError, MetricFunction, measure
from fairgym.envs.scorer import Measures

RESAMPLES = 200
ALIKE = 1.1  # the ratio within which weights are resampled as one kind
_ACCEPTED = np.array([0.0, 1.0])  # the policy, once the action stands in the context's place


def changes_by_resample(
    population: Population,
    held: Holdout,
    objective: Objective,
    policies: Floats,
    metrics: Mapping[str, MetricFunction],
) -> dict[str, list[float | None]]:
    """By metric, how far each resample moves its mean over the policies, and the last one's.

    It is None where one of the study's own `metrics` has no value, as when a group is left empty.
    """
    truth = held.joint().reshape(-1, 1)
    cells = np.flatnonzero(truth)
    is_new = np.append(True, (policies[1:] != policies[:-1]).any(axis=1))
    distinct = frozen(policies[is_new])
    scores = _PolicyScores(population, held, objective, distinct, cells)
    own_scores = _OwnScores(population, held, metrics, distinct, cells)

    def on(masses: Floats) -> Floats:
        return np.concatenate([scores.on(masses), own_scores.on(masses)])

    resampled = [on(masses) for masses in resampled_truths(population, held, cells)]
    changes = np.concatenate(resampled, axis=1) - on(truth[cells])
    changes = changes[:, :, is_new.cumsum() - 1]
    by_metric = {}
    for name, change in zip([*RESAMPLED, *metrics], changes, strict=True):
        by_metric[name] = _four_digits(change.mean(axis=1))
        by_metric[f"final_{name}"] = _four_digits(change[:, -1])
    return by_metric


def _four_digits(changes: Floats) -> list[float | None]:
    """That keeps a run's file small."""
    rounded = changes.round(12).tolist()
    return [float(f"{change:.4g}") if math.isfinite(change) else None for change in rounded]


class _OwnScores:
    """As `_PolicyScores`, for a study's own metrics. Each is given a whole joint."""

    def __init__(
        self,
        population: Population,
        held: Holdout,
        metrics: Mapping[str, MetricFunction],
        policies: Floats,
        cells: Ints,
    ) -> None:
        self._metrics = metrics
        self._shape = population.truth.shape
        _, strata = split_cell(cells, held.shape)
        self._cells = join_cell(population.contexts_of_blind(cells, held.shape), strata, held.shape)
        self._policies = policies

    def on(self, masses: Floats) -> Floats:
        """From truths [cells, truths] to [metrics, truths, policies]."""
        policies = self._policies
        scores = np.full((len(self._metrics), masses.shape[1], len(policies)), np.nan)
        for metric, (name, function) in enumerate(self._metrics.items()):
            for truth, mass in enumerate(masses.T):
                joint = np.zeros(self._shape)
                joint.flat[self._cells] = mass
                joint.flags.writeable = False
                with suppress(MetricError), np.errstate(all="ignore"):
                    scores[metric, truth] = [
                        measure(name, function, row, joint) for row in policies
                    ]
        return scores


class _PolicyScores:
    """Scores some policies on many truths that have mass in the same few `cells`.

    Each policy is first taken through its joint of (a, y, z), which is small.
    """

    def __init__(
        self,
        population: Population,
        held: Holdout,
        objective: Objective,
        policies: Floats,
        cells: Ints,
    ) -> None:
        self._objective = objective
        self._shape = held.shape
        self._n_policies, n_x = policies.shape
        # By context: each policy's chance of each action.
        chances = np.stack([1 - policies.T, policies.T], axis=2).reshape(n_x, -1)
        _, strata = split_cell(cells, held.shape)
        self._by_stratum = []  # the places of its cells, and their chances
        for stratum in range(count_strata(held.shape)):
            places = np.flatnonzero(strata == stratum)
            contexts = population.contexts_of_blind(cells[places], held.shape)
            self._by_stratum.append((places, chances[contexts]))

    def on(self, masses: Floats) -> Floats:
        """From truths [cells, truths] to [RESAMPLED, truths, policies]."""
        _, n_y, n_z = self._shape
        by_stratum = [masses[places].T @ chances for places, chances in self._by_stratum]
        decided = np.stack(by_stratum, axis=-1).reshape(-1, 2, n_y, n_z)
        scores = Measures(decided, self._objective).measure(np.tile(_ACCEPTED, (len(decided), 1)))
        scores[LARGEST_GAP] = largest_gap(scores, self._objective.criterion)
        in_order = [scores[name] for name in RESAMPLED]
        return np.reshape(in_order, (len(RESAMPLED), -1, self._n_policies))


class _Redrawn(NamedTuple):
    """Rows that are alike are one kind, and a resample says how many it has of each."""

    kind: Ints  # of each row
    sizes: Ints  # of the kinds, as they are
    resampled_sizes: NDArray[np.int32]  # [RESAMPLES, kinds]


@lru_cache(maxsize=1)
def _redrawn(kinds: bytes) -> _Redrawn:
    """All runs get the same resamples, so that their changes can be compared."""
    labels = np.frombuffer(kinds, np.int64)
    _, kind, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    drawn = np.random.default_rng(0).multinomial(sizes.sum(), sizes / sizes.sum(), RESAMPLES)
    return _Redrawn(kind, sizes, drawn.astype(np.int32))


def _with_weight_classes(kinds: Ints, weights: Floats) -> Ints:
    """Rows are alike only if their weights nearly are."""
    classes = np.unique(np.floor(np.log(weights) / np.log(ALIKE)), return_inverse=True)[1]
    return np.asarray(kinds * (classes.max() + 1) + classes)


def resampled_truths(
    population: Population, held: Holdout, cells: Ints, number: int = RESAMPLES
) -> Iterable[Floats]:
    """The first resamples' truths, some at a time, as columns of their mass in `cells`.

    `cells` are those in which the holdout's own truth has any.
    """
    is_plain = population.log is None and held.weights is None
    if is_plain and len(cells) * RESAMPLES <= MAX_CELLS:
        people = held.cells.astype(np.int64).tobytes()
        return [_shared_truths(people, held.shape, held.truth)[:, :number]]
    return _drawn_truths(population.log, held, cells, number)


@lru_cache(maxsize=1)
def _shared_truths(people: bytes, shape: tuple[int, int, int], truth: str) -> Floats:
    """Every run on a holdout needs the same ones, which take longer than a short run does."""
    held = Holdout(np.frombuffer(people, np.int64), shape, truth)
    (truths,) = _drawn_truths(None, held, np.flatnonzero(held.joint()), RESAMPLES)
    return frozen(truths)


def _drawn_truths(log: Logged | None, held: Holdout, cells: Ints, number: int) -> Iterator[Floats]:
    """A log's are of the same people however it is filled, and each errs as its model might."""
    from scipy.sparse import csc_array

    kinds = held.cells
    filling_error = None
    if log is not None:
        kinds = log.kinds
        filling_error = log.filling_error
    weights = np.ones(len(kinds))
    if held.weights is not None:
        weights = held.weights
        kinds = _with_weight_classes(kinds, weights)
    redrawn = _redrawn(kinds.astype(np.int64).tobytes())
    places = np.searchsorted(cells, held.cells)
    # What one row of each kind adds to each cell, on average.
    in_cells = csc_array((weights, (places, redrawn.kind)), (len(cells), len(redrawn.sizes)))
    in_cells.data /= redrawn.sizes.repeat(np.diff(in_cells.indptr))

    at_once = max(MAX_CELLS // len(cells), 1)
    for batch in np.split(np.arange(number), range(at_once, number, at_once)):
        counts = (in_cells @ redrawn.resampled_sizes[batch].T).T
        if filling_error:
            people: Floats = np.bincount(places, weights, len(cells)).astype(float, copy=False)
            counts *= _growth(held, places, weights, people, filling_error, batch)
        if filling_error or held.weights is not None:
            counts *= len(held.cells) / counts.sum(axis=1, keepdims=True)
        shape = held.shape if held.truth == SMOOTHED else (-1,)  # Then `cells` is all of them.
        yield held.joint(counts.reshape(len(batch), *shape)).reshape(len(batch), -1).T


def _growth(
    held: Holdout, places: Ints, weights: Floats, people: Floats, error: FillingError, draws: Ints
) -> Floats:
    """[draws, cells]: by what factor each would grow, were the holes filled by other chances.

    `places` and `weights` are by held-out row, and `people` by cell.
    """
    y = unpack_cell(held.cells[error.rows], held.shape).y
    as_filled = np.where(y, error.chances, 1 - error.chances)
    gained = (as_filled[draws % len(as_filled)] / as_filled.mean(axis=0) - 1) * error.weight
    gained = gained * weights[error.rows].astype(gained.dtype)
    by_cell = np.array([np.bincount(places[error.rows], by_row, len(people)) for by_row in gained])
    return np.asarray((1 + by_cell / people.clip(1e-300)).clip(0))
