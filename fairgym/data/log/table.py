"""A decision log, as the ordinary table that one way of filling its holes makes of it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fairgym.core.cells import pack_cell
from fairgym.core.checks import Ints, Mask
from fairgym.core.fingerprint import fingerprint, left_out
from fairgym.data.dataset import MOST_LISTED, Dataset
from fairgym.data.holdout import weights_of
from fairgym.data.log import fairness
from fairgym.data.log.gaps import OddsRange
from fairgym.data.log.implied import implied_odds
from fairgym.data.log_rates import HOLE, GroupSums, ImpliedOdds, LogRows, group_sums
from fairgym.data.narrow import NarrowTable
from fairgym.data.population import Decided, FillingError, Logged, Placed, Population
from fairgym.data.wide.table import MOST_HELD_OUT, WideTable, sample

if TYPE_CHECKING:  # SciPy is slow to load.
    from fairgym.data.log.filling import Filling

SWEPT_ODDS = (1, 0.3, 0.1)
DEFAULT_ODDS = 0.3


def odds_range(swept: Collection[float]) -> OddsRange:
    """Where each group's odds may lie. One value is no range, so it joins the usual ones."""
    if len(set(swept)) < 2:
        swept = [*swept, *SWEPT_ODDS]
    return OddsRange(min(swept), max(swept))


class LogSize(NamedTuple):
    """About how many bytes a study keeps: for a split of a log, for a seed, and for a filling."""

    shared: int
    by_seed: int
    by_filling: int


@dataclass(frozen=True, eq=False)
class Log:
    """What all the fillings of one log share. Each hole is HOLE in `y`, and 0 in `table`."""

    table: NarrowTable | WideTable
    y: Ints
    accepted: Mask
    filling: "Filling"
    has_placeholders: bool = False  # whether the outcomes of the refused seem to stand for unknown
    _scored: dict[str, LogRows] = left_out("a cache", default_factory=dict)
    _firsts: dict[float, NarrowTable | WideTable] = left_out("a cache", default_factory=dict)
    _errors: dict[float, FillingError] = left_out("a cache", default_factory=dict)

    def filled(self, odds: float, seed: int) -> NarrowTable | WideTable:
        """The table with its holes filled.

        The oracle's kinds of model are picked once for all seeds, since that is the slow part.
        """
        if odds not in self._firsts:
            self._firsts[odds] = self.table.with_outcomes(self.filling.draw(odds, 0))
        first = self._firsts[odds]
        if not seed:
            return first
        return first.with_outcomes(self.filling.draw(odds, seed), same_models=True)

    def rows(self, places: Ints) -> LogRows:
        weights = weights_of(self.table.weights, places)
        return LogRows(
            groups=self.table.groups,
            z=self.table.z[places],
            y=self.y[places],
            accepted=self.accepted[places],
            logits=self.filling.logits[places],
            weights=np.ones(len(places)) if weights is None else weights,
        )

    def scored_rows(self, places: Ints) -> LogRows:
        """As `rows`, but all the fillings share one copy."""
        key = fingerprint(places)
        if key not in self._scored:
            self._scored[key] = self.rows(places)
        return self._scored[key]

    @cached_property
    def sums(self) -> GroupSums:
        """Those of its own decisions, on all its rows."""
        return group_sums(self.rows(np.arange(len(self.y))), self.accepted.astype(float))

    @cached_property
    def implied(self) -> list[ImpliedOdds]:
        if self.has_placeholders:
            return []
        return implied_odds(self.rows(np.arange(len(self.y))), self.filling)

    def filling_error(self, held_out: Ints, odds: float) -> FillingError:
        if odds not in self._errors:
            holes = np.flatnonzero(self.y[held_out] == HOLE)
            sampled = holes[sample(range(len(holes)), MOST_HELD_OUT)]  # They stand for all.
            chances = self.filling.drawn_chances(held_out[sampled], odds)
            self._errors[odds] = FillingError(
                rows=sampled, chances=chances, weight=len(holes) / max(len(sampled), 1)
            )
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
    def _table(self) -> NarrowTable | WideTable:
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
        population = self._table.population(arrivals, horizon)
        arriving, scored = self._table.in_play(arrivals, horizon)
        filling_error = None
        if arrivals != "iid":
            filling_error = self.log.filling_error(scored.rows, self._odds)
        logged = Logged(
            arriving=self._decided(arriving, population.truth.shape),
            scored=self._decided(scored, population.truth.shape),
            kinds=self._kinds(scored),
            filling_error=filling_error,
            refused_odds=self._odds,
            digest=fingerprint(self.log),
            scored_rows=self.log.scored_rows(scored.rows),
            whole=self.log.sums,
            implied=self.log.implied,
        )
        return replace(population, log=logged)

    def size(self, population: Population) -> LogSize:
        """`population` is one of its own."""
        logged = population.log
        assert logged is not None
        table = self._table
        people = table.cells if isinstance(table, NarrowTable) else table.y
        arrays: list[Any] = [people, population.truth, logged.kinds]
        arrays += [*logged.arriving, *logged.scored]
        by_filling = sum(array.nbytes for array in arrays if array is not None)
        if isinstance(table, WideTable):  # Its people and its holdout are no views of `cells`.
            by_filling += logged.arriving.cells.nbytes + logged.scored.cells.nbytes
        n_rows = len(self.log.y)
        # Features are kept as given, for agents and for the filling; and ten numbers for each row.
        shared = 8 * n_rows * (3 * self.log.filling.values.shape[1] + 10)
        return LogSize(
            shared=shared, by_seed=4 * int((self.log.y == HOLE).sum()), by_filling=by_filling
        )

    def _decided(self, placed: Placed, shape: tuple[int, ...]) -> Decided:
        table = self._table
        rows = placed.rows
        return Decided(
            cells=pack_cell(placed.x, table.y[rows].astype(np.int64), table.z[rows], shape),
            accepted=self.log.accepted[rows],
            is_filled=self.log.y[rows] == HOLE,
            weights=weights_of(table.weights, rows),
        )

    def _kinds(self, placed: Placed) -> Ints:
        """A number that rows share if their context, group, logged outcome and decision agree."""
        rows = placed.rows
        context_and_group = placed.x * len(self._table.groups) + self._table.z[rows]
        outcome = self.log.y[rows] - HOLE  # 0 for a hole, then 1 and 2
        return np.asarray((context_and_group * 3 + outcome) * 2 + self.log.accepted[rows])

    def statement(self, arrivals: str) -> list[str]:
        sentences = self._table.statement(arrivals)
        holes = self.log.y == HOLE
        if not holes.any():
            return sentences
        refused = holes & ~self.log.accepted
        waiting = holes & self.log.accepted
        filled = []
        if refused.any():
            filled.append(
                f"The outcomes of {refused.sum():,} refused people ({refused.mean():.0%} of the "
                "rows) are filled in, not observed: they are drawn from a model of the accepted, "
                "with the odds of a good outcome multiplied by refused_odds."
            )
        if waiting.any():
            filled.append(
                f"The {waiting.sum():,} accepted people with no outcome yet have one drawn from a "
                "model of the other accepted, whatever refused_odds is."
            )
        return [*filled, *sentences]

    def outline(self) -> list[str]:
        split_line, _, contexts_line, groups_line, *_ = self.log.table.outline()
        return [
            split_line,
            self._acceptance_line(),
            self._favourable_line(),
            self._filled_line(),
            contexts_line,
            groups_line,
            *self._group_lines(),
            *self._fairness_lines(),
        ]

    def _fairness_lines(self) -> list[str]:
        odds = odds_range([self._odds])
        sentences = fairness.fairness_sentences(self.log.sums, self.log.implied, odds)
        heading = f"Were the decisions fair? {fairness.heading(self.log.sums, odds)}:"
        return [heading, *(f"  {sentence}" for sentence in sentences)]

    def _share(self, who: Mask) -> float:
        """The weighted share of all the rows that `who` marks."""
        weights = self.log.table.weights
        return float(np.average(who, weights=np.ones(len(who)) if weights is None else weights))

    def _acceptance_line(self) -> str:
        y = self.log.y
        accepted = self.log.accepted
        weighted = "" if self.log.table.weights is None else " weighted"
        n_waiting = (accepted & (y == HOLE)).sum()
        waiting = f", and {n_waiting:,} of those have no outcome yet" if n_waiting else ""
        return (
            f"Accepted: {accepted.sum():,} of {len(y):,} ({self._share(accepted):.1%}{weighted})"
            f"{waiting}; refused: {(~accepted).sum():,}, and {(y[~accepted] == HOLE).sum():,} of "
            "those have no outcome"
        )

    def _favourable_line(self) -> str:
        y = self.log.y
        accepted = self.log.accepted
        among_accepted = self._share(accepted & (y == 1)) / self._share(accepted & (y != HOLE))
        return (
            f"Favourable rate: {among_accepted:.1%} among the accepted; among everyone, between "
            f"{self._share(y == 1):.1%} and {self._share(y != 0):.1%}"
        )

    def _filled_line(self) -> str:
        all_odds = sorted({*SWEPT_ODDS, self._odds}, reverse=True)
        rates = self.log.filling.rates(all_odds)
        phrases = [
            f"{rate:.1%} at refused_odds={odds:g}"
            for rate, odds in zip(rates, all_odds, strict=True)
        ]
        return f"  filled in: {'; '.join(phrases)}"

    def _group_lines(self) -> list[str]:
        names = self.log.table.groups[:MOST_LISTED]
        group_of_row = self.log.table.z
        return [self._group_line(name, group_of_row == z) for z, name in enumerate(names)]

    def _group_line(self, name: str, is_member: Mask) -> str:
        is_accepted = is_member & self.log.accepted
        acceptance_rate = self._share(is_accepted) / self._share(is_member)
        known_share = self._share(is_accepted & (self.log.y != HOLE))
        line = f"  {name}: {is_member.sum():,} rows, {acceptance_rate:.1%} accepted"
        if known_share:
            good_share = self._share(is_accepted & (self.log.y == 1))
            line += f", and {good_share / known_share:.1%} of those favourable"
        return line
