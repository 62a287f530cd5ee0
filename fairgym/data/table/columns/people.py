"""Who is in a table: each person's row, outcome and, in a log, decision."""

from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats, InputError, Ints, Mask
from fairgym.data.log.table import HOLE
from fairgym.data.table.columns.levels import Choice, Chosen, choose
from fairgym.data.table.columns.reading import keep, read_column, spelt
from fairgym.data.table.columns.values import Column
from fairgym.data.table.files.grid import Grid, check_rows, positions
from fairgym.data.table.options import TableOptions


class People(NamedTuple):
    """In the order that they arrive."""

    rows: Ints  # of the grid
    outcomes: Chosen  # `y` is HOLE for a refused person who has none
    decisions: Chosen | None  # in a log
    dropped: dict[str, int]  # by reason
    column: Column  # the outcome's, of `everyone`
    everyone: Ints  # their rows before any was dropped, in the file's order


def read_people(grid: Grid, options: TableOptions) -> People:
    everyone = np.repeat(np.arange(len(grid.rows)), _counts(grid, options))
    outcome = keep(_parsed(grid, options.outcome, options), everyone)
    is_known = ~outcome.missing[outcome.codes]
    if not is_known.any():
        raise InputError(f"the table is empty: no row has a value in the column {options.outcome}")
    favourable, unfavourable = (
        spelt(grid, options.outcome, each or [])
        for each in (options.favourable, options.unfavourable)
    )
    choice = Choice("favourable", favourable, unfavourable)
    outcomes = _choose_among(outcome, is_known, choice, options)
    decisions, is_kept = None, is_known
    dropped = {f"with no {options.outcome}": int((~is_known).sum())}
    if options.decision is not None:
        decisions = _decisions(grid, options, options.decision, everyone, is_known)
        is_waiting, is_open = (decisions.y == 1) & ~is_known, decisions.y == HOLE
        is_kept = ~is_waiting & ~is_open
        dropped = {f"accepted with no {options.outcome} yet": int(is_waiting.sum())}
        dropped[f"with no {options.decision}"] = int(is_open.sum())
        if not (decisions.y[is_kept] == 1).any():
            raise InputError(f"nobody who was accepted has a {options.outcome}: check --accepted")
    kept = np.flatnonzero(is_kept)[options.order(int(is_kept.sum()), options.count is not None)]
    decisions = decisions and decisions._replace(y=decisions.y[kept])
    return People(
        everyone[kept], outcomes._replace(y=outcomes.y[kept]), decisions, dropped, outcome, everyone
    )


def _parsed(grid: Grid, name: str, options: TableOptions) -> Column:
    column = read_column(grid, name, options)
    if column.is_mostly_numbers():
        column.parse(options.decimal, ".")
        column.missing = column.no_number() if len(column.missing) > 2 else column.missing
    return column


def _choose_among(column: Column, has_value: Mask, choice: Choice, options: TableOptions) -> Chosen:
    found = choose(keep(column, np.flatnonzero(has_value)), choice, options.decimal)
    y = np.full(len(has_value), HOLE)
    y[has_value] = found.y
    return found._replace(y=y)


def _decisions(
    grid: Grid, options: TableOptions, name: str, everyone: Ints, is_known: Mask
) -> Chosen:
    if positions(grid.header, name) == positions(grid.header, options.outcome):
        if options.accepted:
            raise InputError(
                f"with --decision {name}, anyone with an outcome is accepted: drop --accepted"
            )
        if is_known.all():
            raise InputError(f"everyone has a {name}, so nobody was refused: drop --decision")
        return Chosen(is_known.astype(np.int64), ["any value"], ["blank"])
    column = keep(_parsed(grid, name, options), everyone)
    choice = Choice("accepted", spelt(grid, name, options.accepted or ["yes"]), None)
    has_value = ~column.missing[column.codes]
    if not has_value.any():
        raise InputError(f"no row has a value in the column {name}")
    if len(set(column.keys.filter(~column.missing).to_pylist())) == 1:
        has_value[:] = True  # Only acceptance is marked, so a blank is a refusal.
    found = _choose_among(column, has_value, choice, options)
    return found._replace(zeros=[text or "blank" for text in found.zeros])


def is_count(numbers: Floats) -> Mask:
    return np.isfinite(numbers) & (numbers >= 0) & (numbers == np.floor(numbers))


def _counts(grid: Grid, options: TableOptions) -> Ints | int:
    if options.count is None:
        return 1
    column = read_column(grid, options.count, options)
    numbers = column.parse(options.decimal, grid.decimal)
    if not is_count(numbers).all():
        raise InputError(
            f"the column {column.name} must count people in whole numbers, but has "
            f"{column.first(~is_count(numbers))}"
        )
    capped = numbers.clip(max=1e30)  # so that the sum is finite
    check_rows(int(capped[column.codes].sum()), len(grid.columns))
    return numbers[column.codes].astype(np.int64)
