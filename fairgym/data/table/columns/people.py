"""Who is in a table: each person's row, outcome, weight and, in a log, decision."""

from typing import Any, NamedTuple

import numpy as np

from fairgym.core.checks import Floats, InputError, Ints, Mask
from fairgym.data.log.table import HOLE
from fairgym.data.table.columns.choice import BinaryColumn, NamedValues, choose, keys_of
from fairgym.data.table.columns.meaning import ColumnDraft, ColumnRequest
from fairgym.data.table.columns.reading import read_column
from fairgym.data.table.columns.values import Change, Column, Kind, flag
from fairgym.data.table.files.grid import Grid, check_rows, positions
from fairgym.data.table.options import TableOptions


class Drop(NamedTuple):
    """Some people who are left out of the table."""

    who: Mask  # among everyone
    why: str  # as in "with no outcome"
    advice: str


class People(NamedTuple):
    """Those who are kept, in the order that they arrive.

    Attributes:
        everyone: each person's row of the grid before any was dropped, in the file's order.
        kept: places among everyone.
        outcomes: `y` is HOLE for a refused person who has none.
        columns: the outcome's, and any decision's, among everyone.
    """

    everyone: Ints
    kept: Ints
    outcomes: BinaryColumn
    decisions: BinaryColumn | None
    weights: Floats | None
    drops: list[Drop]
    columns: list[Column]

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
    stated = [options.favourable, options.unfavourable or []]
    outcome, (ones, zeros) = _column_to_choose_from(
        grid, options, name=options.outcome, stated=stated, everyone=everyone
    )
    is_known = ~outcome.missing[outcome.codes]
    if not is_known.any():
        raise InputError(f"the table is empty: no row has a value in the column {options.outcome}")
    outcomes = _choose_with_holes(
        outcome, is_known, NamedValues("favourable", ones=ones, zeros=zeros), options
    )
    columns = [outcome]
    decisions = None
    drops = [_without_outcome(outcome, is_known)]
    if options.decision is not None:
        decisions, decision_columns = _decisions(
            grid, options, name=options.decision, everyone=everyone, is_known=is_known
        )
        columns += decision_columns
        drops = _undecided(options, decisions.y, is_known)
    weights = _weights(grid, options, everyone)
    is_kept = ~np.any([drop.who for drop in drops], axis=0)
    if weights is not None:
        advice = "They stand for nobody. If they should count, give them a weight."
        drops.append(Drop(is_kept & (weights == 0), "with a weight of 0", advice))
        is_kept &= weights > 0
    if decisions is not None and not (decisions.y[is_kept] == 1).any():
        raise InputError(f"nobody who was accepted has a {options.outcome}: check --accepted")
    if not is_kept.any():
        raise InputError(f"nobody who has a {options.outcome} has a weight above 0")

    kept = np.flatnonzero(is_kept)
    kept = kept[options.order(len(kept), must_shuffle=options.count is not None)]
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
    )


def _without_outcome(outcome: Column, is_known: Mask) -> Drop:
    advice = (
        "If they were refused, the rest are no fair sample, and accepting looks better than it is. "
        "To keep them, pass --decision with the column that says who was accepted, or "
        f"{flag('decision', outcome.name)} if there is none."
    )
    return Drop(~is_known, f"with no {outcome.name}", advice)


def _undecided(options: TableOptions, decisions: Ints, is_known: Mask) -> list[Drop]:
    """The drops of a log: the accepted who have no outcome yet, and those with no decision."""
    waiting = Drop(
        (decisions == 1) & ~is_known,
        f"accepted with no {options.outcome} yet",
        "So fewer people seem to have been accepted than were. If they are the newest, leave all "
        "of that period out of the table.",
    )
    still_open = Drop(
        decisions == HOLE,
        f"with no {options.decision}",
        "If a blank is a refusal, write that in the table.",
    )
    return [waiting, still_open]


def _column_to_choose_from(
    grid: Grid, options: TableOptions, name: str, stated: list[list[Any]], everyone: Ints
) -> tuple[Column, list[list[Any]]]:
    """An outcome's or a decision's column, and the values that options name, as it spells them."""
    column = read_column(grid, name, options).among(everyone)
    spelt = [column.spelt(values) for values in stated]
    keys = [key for values in spelt for key in keys_of(values)]
    return ColumnDraft(column, ColumnRequest(decimal=options.decimal, chosen=keys)).column(
        "."
    ), spelt


def _choose_with_holes(
    column: Column, has_value: Mask, named: NamedValues, options: TableOptions
) -> BinaryColumn:
    """As `choose`, but `y` is HOLE in the rows that have no value."""
    chosen = choose(column.among(np.flatnonzero(has_value)), named, options.decimal)
    y = np.full(len(has_value), HOLE)
    y[has_value] = chosen.y
    return chosen._replace(y=y)


def _decisions(
    grid: Grid, options: TableOptions, name: str, everyone: Ints, is_known: Mask
) -> tuple[BinaryColumn, list[Column]]:
    """Everyone's decision, and a list of the decision's column: empty if that is the outcome's."""
    if positions(grid.header, name) == positions(grid.header, options.outcome):
        if options.accepted:
            raise InputError(
                f"with --decision {name}, anyone with an outcome is accepted: drop --accepted"
            )
        if is_known.all():
            raise InputError(f"everyone has a {name}, so nobody was refused: drop --decision")
        return BinaryColumn(y=is_known.astype(np.int64), ones=["any value"], zeros=["blank"]), []
    stated = [options.accepted or ["yes"]]
    column, (ones,) = _column_to_choose_from(
        grid, options, name=name, stated=stated, everyone=everyone
    )
    if not column.present.any():
        raise InputError(f"no row has a value in the column {name}")
    has_value = ~column.missing[column.codes]
    if len(set(column.keys.filter(column.present).to_pylist())) == 1:  # Only acceptance is marked.
        advice = "If it means that no decision was made, leave those rows out of the table."
        what = f"{name} is blank, which is read as a refusal"
        column = column.noted(Change(column.missing, what, advice))
        has_value[:] = True
    chosen = _choose_with_holes(
        column, has_value, NamedValues("accepted", ones=ones, zeros=None), options
    )
    zeros = ["blank" if text in ("", "nan") else text for text in chosen.zeros]
    return chosen._replace(zeros=zeros), [column]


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
