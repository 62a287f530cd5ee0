"""Who is in a table: each person's row, outcome, weight and, in a log, decision."""

from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats, InputError, Ints, Mask
from fairgym.data.log_rates import HOLE
from fairgym.data.table.columns.choice import (
    BinaryColumn,
    NamedValues,
    choose_with_holes,
    to_choose_from,
)
from fairgym.data.table.columns.decisions import (
    IF_BLANKS_ARE_REFUSALS,
    decisions_by_outcome,
    stated_decisions,
)
from fairgym.data.table.columns.meaning import ColumnDraft, ColumnRequest
from fairgym.data.table.columns.reading import read_column
from fairgym.data.table.columns.values import Column, Kind, flag
from fairgym.data.table.files.grid import Grid, Remark, check_rows
from fairgym.data.table.options import TableOptions

IF_PLACEHOLDERS = (
    "If what the refused have only stands for unknown, pass --refused-outcomes unknown "
    "(refused_outcomes in Python)."
)


class Drop(NamedTuple):
    """Some people who are left out of the table."""

    who: Mask  # among everyone
    why: str  # as in "with no outcome"
    advice: str | None  # None if the user asked for it
    is_grave: bool = False


class People(NamedTuple):
    """Those who are kept, in the order that they arrive.

    Attributes:
        everyone: each person's row of the grid before any was dropped, in the file's order.
        kept: places among everyone.
        outcomes: `y` is HOLE for someone in a log who has none.
        columns: the outcome's, and any decision's, among everyone.
        remarks: on what was done to some of everyone.
    """

    everyone: Ints
    kept: Ints
    outcomes: BinaryColumn
    decisions: BinaryColumn | None
    weights: Floats | None
    drops: list[Drop]
    columns: list[Column]
    remarks: list[Remark]

    @property
    def rows(self) -> Ints:
        """The row of the grid for each person who is kept."""
        return np.asarray(self.everyone[self.kept])

    @property
    def outcome_column(self) -> Column:
        return self.columns[0]

    def chosen_columns(self) -> list[tuple[Column, BinaryColumn]]:
        """Each of `columns`, with how it was turned into 1 and 0."""
        chosen = [self.outcomes] if self.decisions is None else [self.outcomes, self.decisions]
        return list(zip(self.columns, chosen, strict=False))


def read_people(grid: Grid, options: TableOptions) -> People:
    everyone = np.repeat(np.arange(len(grid.rows)), _counts(grid, options))
    as_read = read_column(grid, options.outcome, options).among(everyone)
    log = stated_decisions(grid, options, everyone)
    remarks: list[Remark] = []
    if log is None:
        outcome, outcomes = _outcomes(as_read, options)
    else:
        outcome, outcomes, remarks = _logs_outcomes(as_read, options, log.chosen.y == 0)
    is_known = outcomes.y != HOLE
    if log is None and options.decision is not None:
        log = decisions_by_outcome(options.decision, is_known)
    columns = [outcome]
    decisions = None
    drops = [_without_outcome(outcome, is_known)]
    if log is not None:
        decisions = log.chosen
        drops = [_without_decision(options, decisions.y)]
        if log.column is not None:
            columns.append(log.column)
    weights = _weights(grid, options, everyone)
    is_kept = ~np.any([drop.who for drop in drops], axis=0)
    if weights is not None:
        advice = "They stand for nobody. If they should count, give them a weight."
        drops.append(Drop(is_kept & (weights == 0), "with a weight of 0", advice))
        is_kept &= weights > 0
    if decisions is not None and not (decisions.y[is_kept & is_known] == 1).any():
        raise _nobody_accepted(options)
    if not is_kept.any():
        raise InputError(f"nobody who has a {options.outcome} has a weight above 0")

    kept = np.flatnonzero(is_kept)
    is_sorted = options.count is not None or options.refused_data is not None
    kept = kept[options.order(len(kept), must_shuffle=is_sorted)]
    if weights is not None:
        weights = weights[kept] / weights[kept].max()
        weights /= weights.mean()
    return People(
        everyone=everyone,
        kept=kept,
        outcomes=outcomes._replace(y=outcomes.y[kept]),
        decisions=None if decisions is None else decisions._replace(y=decisions.y[kept]),
        weights=weights,
        drops=drops,
        columns=columns,
        remarks=remarks,
    )


def _without_outcome(outcome: Column, is_known: Mask) -> Drop:
    advice = (
        "If they were refused, the rest are no fair sample, and accepting looks better than it is. "
        "To keep them, pass --decision with the column that says who was accepted, or "
        f"{flag('decision', outcome.name)} if there is none."
    )
    return Drop(~is_known, f"with no {outcome.name}", advice)


def _without_decision(options: TableOptions, decisions: Ints) -> Drop:
    advice = None
    if options.blank_decisions is None:
        advice = f"{IF_BLANKS_ARE_REFUSALS} If it is right, pass --blank-decisions drop."
    return Drop(decisions == HOLE, f"with no {options.decision}", advice, is_grave=True)


def _outcomes(as_read: Column, options: TableOptions) -> tuple[Column, BinaryColumn]:
    """Everyone's outcome, which is HOLE if they have none."""
    stated = [options.favourable, options.unfavourable or []]
    column, (ones, zeros) = to_choose_from(as_read, stated, options.decimal)
    is_known = ~column.missing[column.codes]
    if not is_known.any():
        raise InputError(f"the table is empty: no row has a value in the column {options.outcome}")
    named = NamedValues("favourable", ones=ones, zeros=zeros)
    return column, choose_with_holes(column, is_known, named, options.decimal)


def _logs_outcomes(
    as_read: Column, options: TableOptions, is_refused: Mask
) -> tuple[Column, BinaryColumn, list[Remark]]:
    """As `_outcomes`, with what was done to those of the refused."""
    is_placeholder = is_refused & ~as_read.missing[as_read.codes]
    if options.refused_outcomes == "unknown":
        if as_read.missing[as_read.codes[~is_refused]].all():
            raise _nobody_accepted(options)
        what = f"a refused person has a {options.outcome}, which you have called unknown"
        return *_outcomes(as_read.without(is_refused), options), [Remark(is_placeholder, what)]
    try:
        return *_outcomes(as_read, options), []
    except InputError as error:
        try:
            _outcomes(as_read.without(is_refused), options)
        except InputError:
            raise error from None
        raise InputError(f"{str(error).removesuffix('.')}. {IF_PLACEHOLDERS}") from None


def _nobody_accepted(options: TableOptions) -> InputError:
    advice = "check --accepted" if options.refused_data is None else "are the two tables swapped?"
    return InputError(f"nobody who was accepted has a {options.outcome}: {advice}")


def is_count(numbers: Floats) -> Mask:
    return np.isfinite(numbers) & (numbers >= 0) & (numbers == np.floor(numbers))


def _amounts(grid: Grid, name: str, options: TableOptions) -> tuple[Column, Floats]:
    """A column that is read as numbers, and the number for each of its distinct values."""
    column = read_column(grid, name, options)
    column = ColumnDraft(column, ColumnRequest(Kind.NUMBERS, options.decimal)).column(grid.decimal)
    assert column.numbers is not None
    return column, column.numbers


def _counts(grid: Grid, options: TableOptions) -> Ints | int:
    """How many people each row stands for."""
    if options.count is None:
        return 1
    column, numbers = _amounts(grid, options.count, options)
    wrong = ~is_count(numbers) & (column.counts > 0)
    if wrong.any():
        raise InputError(
            f"the column {column.name} must count people in whole numbers, but has "
            f"{column.first(wrong)}. For sampling weights, pass "
            f"{flag('sample-weight', column.name)} in place of --count."
        )
    counts = numbers[column.codes]
    check_rows(int(counts.clip(max=1e30).sum()), len(grid.columns))  # so that the sum is finite
    return counts.astype(np.int64)


def _weights(grid: Grid, options: TableOptions, everyone: Ints) -> Floats | None:
    if options.sample_weight is None:
        return None if grid.weights is None else grid.weights[everyone]
    if grid.weights is not None:
        raise InputError("the file gives its rows weights of their own: drop --sample-weight")
    column, numbers = _amounts(grid, options.sample_weight, options)
    wrong = ~(np.isfinite(numbers) & (numbers >= 0)) & (column.counts > 0)
    if wrong.any():
        raise InputError(
            f"the column {column.name} must hold weights of 0 or more, but has "
            f"{column.first(wrong)}. Give a row the weight 0 to leave it out."
        )
    return np.asarray(numbers[column.codes[everyone]])
