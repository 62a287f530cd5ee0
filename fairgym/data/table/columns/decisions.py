"""Who in a log was accepted: by a column, by who has an outcome, or by which file they are in."""

from typing import NamedTuple

import numpy as np

from fairgym.core.checks import InputError, Ints, Mask
from fairgym.data.log_rates import HOLE
from fairgym.data.table.columns.choice import (
    BinaryColumn,
    NamedValues,
    choose_with_holes,
    to_choose_from,
)
from fairgym.data.table.columns.reading import read_column
from fairgym.data.table.columns.values import Change, Column, row_text
from fairgym.data.table.files.grid import Grid, positions
from fairgym.data.table.options import TableOptions

IF_BLANKS_ARE_REFUSALS = (
    "If a blank is a refusal, pass --blank-decisions refused (blank_decisions in Python)."
)
_IF_BLANKS_ARE_OPEN = (
    "If it means that no decision was made, pass --blank-decisions drop (blank_decisions in "
    "Python). If it is right, pass --blank-decisions refused."
)


class WhoWasAccepted(NamedTuple):
    """Everyone's decision, which is HOLE if they have none, and the column that says so, if any."""

    chosen: BinaryColumn
    column: Column | None = None


def stated_decisions(grid: Grid, options: TableOptions, everyone: Ints) -> WhoWasAccepted | None:
    """None if the table is no log, or if the accepted are those who have an outcome."""
    name = options.decision
    has_column = False
    if name is not None:
        has_column = positions(grid.header, name) != positions(grid.header, options.outcome)
        if options.accepted and not has_column:
            raise InputError(
                f"with --decision {name}, anyone with an outcome is accepted: drop --accepted"
            )
    by_column = _by_column(grid, options, str(name), everyone) if has_column else None
    if options.refused_data is None:
        return by_column
    rows = grid.rows[everyone]
    by_file = (rows > 0).astype(np.int64)
    if by_column is not None:
        differs = (by_column.chosen.y != by_file) & (by_column.chosen.y != HOLE)
        if differs.any():
            raise InputError(
                f"with refused_data, everyone in the first table was accepted and everyone in the "
                f"second refused, but {name} says otherwise in {row_text(rows[differs][0])}. "
                "Correct that, or --ignore the column in place of --decision."
            )
    return WhoWasAccepted(BinaryColumn(y=by_file, ones=["the first table"], zeros=["refused_data"]))


def decisions_by_outcome(name: str, is_known: Mask) -> WhoWasAccepted:
    if is_known.all():
        raise InputError(f"everyone has a {name}, so nobody was refused: drop --decision")
    return WhoWasAccepted(
        BinaryColumn(y=is_known.astype(np.int64), ones=["any value"], zeros=["blank"])
    )


def _by_column(grid: Grid, options: TableOptions, name: str, everyone: Ints) -> WhoWasAccepted:
    as_read = read_column(grid, name, options).among(everyone)
    column, (ones,) = to_choose_from(as_read, [options.accepted or ["yes"]], options.decimal)
    if not column.present.any():
        raise InputError(f"no row has a value in the column {name}")
    is_blank = column.missing[column.codes]
    are_refusals = options.blank_decisions == "refused"
    advice = None
    if options.blank_decisions is None:
        # If it has one value, only acceptance is marked.
        are_refusals = len(set(column.keys.filter(column.present).to_pylist())) == 1
        advice = _IF_BLANKS_ARE_OPEN
    if are_refusals:
        what = f"{name} is blank, which is read as a refusal"
        column = column.noted(Change(column.missing, what, advice, is_grave=True))
    named = NamedValues("accepted", ones=ones, zeros=None)
    try:
        chosen = choose_with_holes(column, are_refusals | ~is_blank, named, options.decimal)
    except InputError as error:
        if are_refusals or not is_blank.any():
            raise
        blanks = f"It is blank in {is_blank.sum():,} rows. {IF_BLANKS_ARE_REFUSALS}"
        raise InputError(f"{str(error).removesuffix('.')}. {blanks}") from None
    blank_texts = {column.text(value) for value in np.flatnonzero(column.missing)}
    zeros = dict.fromkeys("blank" if text in blank_texts else text for text in chosen.zeros)
    return WhoWasAccepted(chosen._replace(zeros=list(zeros)), column)
