"""A decision log, as the ordinary table that one way of filling its holes makes of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fairgym.core.checks import Ints, Mask
from fairgym.core.fingerprint import fingerprint, left_out
from fairgym.data.dataset import MOST_LISTED, Dataset
from fairgym.data.holdout import weights_of
from fairgym.data.narrow import Rows
from fairgym.data.population import Decided, FillingError, Logged, Population
from fairgym.data.wide.table import MOST_HELD_OUT, WideTable, sample

if TYPE_CHECKING:  # SciPy is slow to load.
    from fairgym.data.log.filling import Filling

HOLE = -1
SWEPT_ODDS, DEFAULT_ODDS = (1, 0.3, 0.1), 0.3


@dataclass(frozen=True, eq=False)
class Log:
    """What all its fillings share. `table` has y=0 in each hole."""

    table: Rows | WideTable
    y: Ints
    accepted: Mask
    filling: "Filling"
    _firsts: dict[float, Rows | WideTable] = left_out("a cache", default_factory=dict)
    _errors: dict[float, FillingError] = left_out("a cache", default_factory=dict)

    def filled(self, odds: float, seed: int) -> Rows | WideTable:
        """The oracle's kinds of model are picked once for all seeds: that is the slow part."""
        if odds not in self._firsts:
            self._firsts[odds] = self.table.with_outcomes(self.filling.draw(odds, 0))
        first = self._firsts[odds]
        return (
            first.with_outcomes(self.filling.draw(odds, seed), same_models=True) if seed else first
        )

    def filling_error(self, held_out: Ints, odds: float) -> FillingError:
        if odds not in self._errors:
            holes = np.flatnonzero(self.y[held_out] == HOLE)
            some = holes[sample(range(len(holes)), MOST_HELD_OUT)]  # They stand for all.
            chances = self.filling.drawn_chances(held_out[some], odds)
            self._errors[odds] = FillingError(some, chances, len(holes) / max(len(some), 1))
        return self._errors[odds]


@dataclass(frozen=True, eq=False)
class DecisionLog(Dataset):
    log: Log
    refused_odds: float | None
    fill_seed: int | None
    default_history_rule = "log"

    @property
    def _odds(self) -> float:
        return self.refused_odds or DEFAULT_ODDS

    @cached_property
    def _table(self) -> Rows | WideTable:
        return self.log.filled(self._odds, self.fill_seed or 0)

    def default_horizon(self, used: int = 0) -> int:
        return self.log.table.default_horizon(used)

    def references(self, group_visible: bool) -> tuple[str, ...]:
        """Reject-all is there at all odds alike, whether or not it beats accept-all."""
        return "reject-all", "log"

    def default_history(self, horizon: int | None) -> int:
        arriving = self.log.table.n_arriving
        half = self.default_horizon(used=arriving - arriving // 2)
        return max(min(half, arriving - (horizon or 0)), 0)

    def population(self, arrivals: str, horizon: int) -> Population:
        table, log = self._table, self.log
        population, (arriving, scored) = (
            table.population(arrivals, horizon),
            table.in_play(arrivals, horizon),
        )

        def decided(rows: Ints, x: Ints) -> Decided:
            cells = np.ravel_multi_index((x, table.y[rows], table.z[rows]), population.truth.shape)
            weights = weights_of(table.weights, rows)
            return Decided(cells, log.accepted[rows], log.y[rows] == HOLE, weights)

        rows, x = scored
        kinds = (
            (x * len(table.groups) + table.z[rows]) * 3 + log.y[rows] - HOLE
        ) * 2 + log.accepted[rows]
        filling_error = None if arrivals == "iid" else log.filling_error(rows, self._odds)
        digest = fingerprint(log)
        logged = Logged(
            decided(*arriving), decided(*scored), kinds, filling_error, self._odds, digest
        )
        return replace(population, log=logged)

    def statement(self, arrivals: str) -> list[str]:
        holes = self.log.y == HOLE
        filled = (
            f"The outcomes of {holes.sum():,} refused people ({holes.mean():.0%} of the rows) are "
            "filled in, not observed: they are drawn from a model of the accepted, with the odds "
            "of a good outcome multiplied by refused_odds."
        )
        return [filled] * bool(holes.any()) + self._table.statement(arrivals)

    def outline(self) -> list[str]:
        table, y, accepted = self.log.table, self.log.y, self.log.accepted
        split, _, contexts, groups, *_ = table.outline()
        odds = sorted({*SWEPT_ODDS, self._odds}, reverse=True)
        rates = zip(self.log.filling.rates(odds), odds, strict=True)
        weights = np.ones(len(y)) if table.weights is None else table.weights

        def share(who: Mask) -> float:
            return float(np.average(who, weights=weights))

        by_group = []
        for z, name in enumerate(table.groups[:MOST_LISTED]):
            is_member = table.z == z
            taken = share(is_member & accepted)
            line = f"  {name}: {is_member.sum():,} rows, {taken / share(is_member):.1%} accepted"
            if taken:
                good = share(is_member & accepted & (y == 1))
                line += f", and {good / taken:.1%} of those favourable"
            by_group.append(line)
        weighted = "" if table.weights is None else " weighted"
        return [
            split,
            f"Accepted: {accepted.sum():,} of {len(y):,} ({share(accepted):.1%}{weighted}); "
            f"refused: {(~accepted).sum():,}, and {(y == HOLE).sum():,} of those have no outcome",
            f"Favourable rate: {share(accepted & (y == 1)) / share(accepted):.1%} among the "
            f"accepted; among everyone, between {share(y == 1):.1%} and {share(y != 0):.1%}",
            "  filled in: " + "; ".join(f"{rate:.1%} at refused_odds={r:g}" for rate, r in rates),
            contexts,
            groups,
            *by_group,
        ]
