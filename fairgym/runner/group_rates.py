"""What a run keeps for `Results.effects`."""

import numpy as np
from numpy.typing import NDArray

from fairgym.core.cells import count_strata, split_cell
from fairgym.core.checks import Floats, Ints
from fairgym.data.holdout import Holdout
from fairgym.data.population import Population, Split
from fairgym.envs.periods import PeriodTally
from fairgym.runner.resamples import resampled_truths
from fairgym.store.learned import CHANGE_UNIT, RunRates

RESAMPLES = 40  # Each takes a number for every period, outcome and group.


def group_rates(tally: PeriodTally, population: Population, has_greedy: bool) -> RunRates:
    rates = tally.rates()
    if not has_greedy:
        rates = rates._replace(beyond_greedy=np.full_like(rates.mass, np.nan))
    if not isinstance(population.origin, Split):
        no_changes = np.empty(0, np.int16)
        return RunRates(rates, _rows(population.people, population.truth.shape), no_changes)
    held = population.origin.holdout
    changes = _changes(population, held, tally.mean_policies())
    return RunRates(rates, _rows(held.cells, held.shape), changes)


def _rows(cells: Ints | None, shape: tuple[int, ...]) -> Floats:
    if cells is None:
        return np.full(shape[1:], np.inf)
    _, strata = split_cell(cells, shape)
    return np.bincount(strata, minlength=count_strata(shape)).reshape(shape[1:]).astype(float)


def _changes(population: Population, held: Holdout, policies: Floats) -> NDArray[np.int16]:
    """As `RunRates.changes`. A stratum that a resample leaves empty keeps its rates."""
    truth = held.joint().ravel()
    cells = np.flatnonzero(truth)
    truths = np.hstack([truth[cells, None], *resampled_truths(population, held, cells, RESAMPLES)])
    _, strata = split_cell(cells, held.shape)
    chances = policies[:, population.contexts_of_blind(cells, held.shape)]
    changes = np.zeros((RESAMPLES, 1 + len(policies), count_strata(held.shape)))
    for stratum in np.unique(strata):
        is_in = strata == stratum
        masses = truths[is_in].sum(axis=0)
        with np.errstate(invalid="ignore"):
            rates = chances[:, is_in] @ truths[is_in] / masses
        changes[:, 0, stratum] = masses[1:] / masses[0] - 1
        changes[:, 1:, stratum] = np.nan_to_num(rates[:, 1:] - rates[:, :1]).T
    in_units = (changes / CHANGE_UNIT).round().clip(max=np.iinfo(np.int16).max)
    return in_units.astype(np.int16).reshape(RESAMPLES, -1, *held.shape[1:])
