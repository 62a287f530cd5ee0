"""What a study does differently on a decision log, where some outcomes are filled in."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from fairgym.core.cells import join_cell, pack_cell, split_cell, unpack_cell
from fairgym.core.checks import Floats, InputError, Ints
from fairgym.core.settings import Options
from fairgym.data.dataset import Dataset, Source
from fairgym.data.holdout import SMOOTHED, Holdout, count
from fairgym.data.log.table import DecisionLog
from fairgym.data.log_rates import group_sums, swaps
from fairgym.data.population import Decided, Fitted, LazyFit, Population, Split, WholeTable
from fairgym.data.table.source import Table
from fairgym.store.records import LogChecks

AS_DECIDED = np.array([0.0, 1.0])  # the log's own policy, where its decision is the context
MAX_HELD_BYTES = 2_000_000_000  # of the data that a study's plan keeps
_IN_PASSING = 600_000_000  # of those, left for the libraries and for reading the first log


def table_key(data: Options) -> str:
    """The same for all settings that read one table in one way, however its holes are filled."""
    return repr({name: data[name] for name in data if name not in ("refused_odds", "fill_seed")})


class SharedLogs:
    """Loads a log and fits its model once, however many ways a study fills it."""

    def __init__(self) -> None:
        self._logs: dict[str, DecisionLog] = {}
        self._reserved: dict[str, int] = {}  # bytes, by log and by filling

    def reserve(self, dataset: Dataset, population: Population, by_seed: Iterable[Options]) -> None:
        """Refuse a study whose logs would take too much memory, before its seeds are loaded.

        `dataset` and `population` are a setting's at its first seed, and `by_seed` all its data.
        """
        if not isinstance(dataset, DecisionLog):
            return
        size = dataset.size(population)
        for data in by_seed:
            self._reserved[table_key(data)] = size.shared
            self._reserved[repr((table_key(data), data.get("fill_seed")))] = size.by_seed
            self._reserved[repr(data)] = size.by_filling
        # The first log is there already, and has limits of its own.
        held = sum(self._reserved.values()) - size.shared
        if held > MAX_HELD_BYTES - _IN_PASSING:
            raise InputError(
                f"each seed and each value of refused_odds has its own filling of this log's "
                f"{len(dataset.log.y):,} rows, and together they would pass the limit of "
                f"{MAX_HELD_BYTES / 1e9:g} GB. Use fewer --seeds or --refused-odds, or a sample of "
                "the rows."
            )

    def load(self, source: Source, data: Options) -> Dataset:
        """`data` is the source as the study states it. Any other dataset is just loaded."""
        key = table_key(data)
        if key in self._logs and isinstance(source, Table):
            log = self._logs[key]
            return replace(log, refused_odds=source.refused_odds, fill_seed=source.fill_seed)
        dataset = source.load()
        if isinstance(dataset, DecisionLog):
            self._logs[key] = dataset
        return dataset


def by_decision(population: Population) -> Population:
    """The same people, with the log's decision as their context: so it is a policy like any."""
    log = population.log
    assert log is not None
    _, n_y, n_z = population.truth.shape
    shape = 2, n_y, n_z

    def cells(rows: Decided) -> Ints:
        _, strata = split_cell(rows.cells, shape)
        return np.asarray(join_cell(rows.accepted, strata, shape))

    scored = cells(log.scored)
    origin: Split | WholeTable
    if isinstance(population.origin, Split):
        held = Holdout(scored, shape, population.origin.holdout.truth, log.scored.weights)
        truth = held.joint()
        origin = Split(held, LazyFit(partial(Fitted, truth, "")))
    else:
        truth = count(scored, shape, log.scored.weights) / len(scored)
        origin = WholeTable()
    return Population(
        contexts=pd.DataFrame({"accepted": [0, 1]}),
        groups=population.groups,
        truth=truth,
        origin=origin,
        people=cells(log.arriving),
        log=log,
        weights=log.arriving.weights,
    )


def rates_by_context(population: Population) -> tuple[Floats, Floats]:
    """The share of each context's scored rows that the log accepted, and its share of them all."""
    assert population.log is not None
    scored = population.log.scored
    n_x = len(population.truth)
    x, _ = split_cell(scored.cells, population.truth.shape)
    weights = np.ones(len(x)) if scored.weights is None else scored.weights
    people = np.bincount(x, weights, n_x)
    accepted = np.bincount(x, weights * scored.accepted, n_x)
    return accepted / people.clip(1e-300), people / len(x)


def check_log(population: Population, utility: Floats, policy: Floats | None) -> LogChecks | None:
    """How much a policy's utility rests on filled outcomes; with None, that of the log itself.

    The bounds need no model. Data that is no log has no such checks.
    """
    if population.log is None:
        return None
    log = population.log
    rows = log.scored
    x, y, _ = unpack_cell(rows.cells, population.truth.shape)
    is_own = policy is None
    if policy is None:
        population = by_decision(population)
        policy = AS_DECIDED
        x = rows.accepted.astype(np.int64)
    chance = policy[x] if rows.weights is None else policy[x] * rows.weights
    earned = np.column_stack([1 - policy, policy]) @ utility.T  # [x, y]
    worst_y = np.where(rows.is_filled, earned.argmin(axis=1)[x], y)
    best_y = np.where(rows.is_filled, earned.argmax(axis=1)[x], y)
    # On a truth that is fitted to the rows, the score itself can lie a little past their extremes.
    scored = float((population.truth.sum(axis=2) * earned).sum())
    return LogChecks(
        refused_odds=log.refused_odds,
        log_sha256=log.digest,
        is_own=is_own,
        rows=len(y),
        filled=int(rows.is_filled.sum()),
        filled_share=float(chance @ rows.is_filled / chance.sum()) if chance.any() else 0.0,
        utility_worst=min(_utility_with(population, earned, x, worst_y, rows.weights), scored),
        utility_best=max(_utility_with(population, earned, x, best_y, rows.weights), scored),
        sums=group_sums(log.scored_rows, policy[x]).stored(),
        swaps=swaps(log.scored_rows, policy[x], utility)._asdict(),
        whole=log.whole.stored() if is_own else None,
        implied=[estimate._asdict() for estimate in log.implied] if is_own else [],
    )


def _utility_with(
    population: Population, earned: Floats, x: Ints, y: Ints, weights: Floats | None
) -> float:
    """If the scored rows, in contexts `x`, had the outcomes `y`: smoothed, if the truth is."""
    origin = population.origin
    if not isinstance(origin, Split) or origin.holdout.truth != SMOOTHED:
        return float(np.average(earned[x, y], weights=weights))
    held = origin.holdout
    blind_x, _, z = unpack_cell(held.cells, held.shape)
    joint = held.joint(count(pack_cell(blind_x, y, z, held.shape), held.shape, weights))
    if population.visible is not None:
        joint = population.visible.renumbered(joint)
    return float((joint.sum(axis=2) * earned).sum())
