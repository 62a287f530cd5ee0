"""Gathering a table's account, from what its reader, its people and each column have noted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Ints
from fairgym.data.account import Account, AccountEntry
from fairgym.data.coding import name_groups
from fairgym.data.extremes import usual_range
from fairgym.data.table.columns.levels import MISSING_LEVEL, NO_LEVEL, Levels, shown_as
from fairgym.data.table.columns.people import People
from fairgym.data.table.columns.reading import Reading, read_column
from fairgym.data.table.columns.values import Change, Column, flag
from fairgym.data.table.files.grid import Grid
from fairgym.data.table.options import TableOptions
from fairgym.data.wide.encoding import MOST_LEVELS

_SET_ASIDE = "If any of them is a person's, give it all its fields."


class AllGroups(NamedTuple):
    """The groups of all the table's people, the dropped too."""

    by_column: pd.DataFrame  # a categorical for each sensitive column
    z: Ints
    groups: tuple[str, ...]


def everyones_groups(
    grid: Grid, options: TableOptions, people: People, reading: Reading
) -> AllGroups:
    by_column = {}
    for name in options.sensitive:
        column = reading.columns[name]
        values = np.empty(len(people.everyone), np.int64)
        if len(people.kept) < len(values):
            values = read_column(grid, name, options).codes[people.everyone]
        values[people.kept] = column.codes
        by_column[name] = _everyones_levels(values, column, reading.levels[name])
    frame = pd.DataFrame(by_column)
    z, groups = name_groups(frame)
    return AllGroups(by_column=frame, z=z, groups=groups)


def _everyones_levels(values: Ints, column: Column, levels: Levels) -> pd.Categorical:
    """The level of each of `values`. One that only dropped people hold gets a new level."""
    level_of_label = {str(label): level for level, label in enumerate(levels.labels)}
    of_value = levels.of_value.copy()
    is_held = np.bincount(values, minlength=len(of_value)) > 0
    for value in np.flatnonzero(is_held & (of_value == NO_LEVEL)):
        label = MISSING_LEVEL if column.missing[value] else column.text(value)
        of_value[value] = level_of_label.setdefault(label, len(level_of_label))
    return pd.Categorical.from_codes(of_value[values], list(level_of_label))


def account_of(
    grid: Grid,
    options: TableOptions,
    people: People,
    reading: Reading,
    everyone: AllGroups,
    is_wide: bool,
) -> Account:
    n_groups = len(everyone.groups)
    entries = list(_row_entries(grid, people, everyone))
    for column, chosen in people.chosen_columns():
        for change in (*column.changes, *chosen.changes):
            entries.append(_change_entry(change, column, everyone.z, n_groups))
    z_kept = everyone.z[people.kept]
    for name, column in reading.columns.items():
        levels = reading.levels[name]
        is_group = name in options.sensitive
        changes = [*column.changes, *levels.changes, *_blanks(column, levels, is_group)]
        if is_wide and not is_group:
            changes += _lost_in_encoding(column, levels, is_unbinned=name in reading.unbinned)
        entries += [_change_entry(change, column, z_kept, n_groups) for change in changes]
    return Account(
        kept=len(people.kept),
        groups=everyone.groups,
        sizes=np.bincount(everyone.z, minlength=n_groups),
        entries=tuple(entry for entry in entries if entry.rows),
        counted_by=options.count,
    )


def _entry(what: str, touched_z: Ints, n_groups: int) -> AccountEntry:
    """An entry with no advice, for rows whose groups are `touched_z`."""
    by_group = np.bincount(touched_z, minlength=n_groups)
    return AccountEntry(what=what, rows=len(touched_z), by_group=by_group)


def _row_entries(grid: Grid, people: People, everyone: AllGroups) -> Iterator[AccountEntry]:
    """The people who were dropped, the rows that are no data, and what the file's reader did."""
    n_groups = len(everyone.groups)
    for drop in people.drops:
        entry = _entry(drop.why, everyone.z[drop.who], n_groups)
        yield entry._replace(is_dropped=True, advice=drop.advice, is_grave=drop.is_grave)
    for why, rows in grid.skipped.items():
        yield AccountEntry(what=why, rows=rows, by_group=None, is_dropped=True, advice=_SET_ASIDE)
    for remark in grid.remarks:
        is_touched = remark.rows[people.everyone]
        yield _entry(remark.what, everyone.z[is_touched], n_groups)
    for remark in people.remarks:
        yield _entry(remark.what, everyone.z[remark.rows], n_groups)


def _change_entry(change: Change, column: Column, z: Ints, n_groups: int) -> AccountEntry:
    """`z` has the group of each of the column's rows."""
    is_touched = change.values[column.codes]
    entry = _entry(change.what, z[is_touched], n_groups)
    return entry._replace(advice=change.advice, is_grave=change.is_grave)


def _blanks(column: Column, levels: Levels, is_group: bool) -> Iterator[Change]:
    """A blank feature loses nothing. But people with no group are compared as if they were one."""
    if not column.counts[column.missing].any():
        return
    if not is_group:
        yield Change(column.missing, f"{column.name} is missing, and that is a level of its own")
    elif MISSING_LEVEL in levels.labels:
        others = [label for label in levels.labels if label != MISSING_LEVEL]
        joined = flag("combine", f"{MISSING_LEVEL},LEVEL", column.name)
        advice = f"Balance then compares them with the others. To put them in one, pass {joined}."
        what = f"{column.name} is missing, and that is a group of its own"
        yield Change(column.missing, what, advice if others else None)


def _lost_in_encoding(column: Column, levels: Levels, is_unbinned: bool) -> Iterator[Change]:
    """The values of a wide table's feature that learners cannot tell apart: far or rare ones."""
    if is_unbinned and column.numbers is not None and levels.numbers is not None:
        low, high = usual_range(levels.numbers)
        is_far = (column.numbers < low) | (column.numbers > high)
        show = shown_as(column) if column.unit == "dates" else "{:g}".format
        what = (
            f"{column.name} lies far outside {show(low)} to {show(high)}, so learners get the "
            "nearer of those, with a flag"
        )
        yield Change(is_far, what)
    elif len(levels.labels) > MOST_LEVELS + 1:
        counts = np.bincount(levels.codes, minlength=len(levels.labels))
        rare = np.argsort(-counts, kind="stable")[MOST_LEVELS:]
        what = f"{column.name} is none of its {MOST_LEVELS} commonest levels, and learners get one"
        advice = f"If the rare ones matter, group them. If not, pass {flag('ignore', column.name)}."
        yield Change(np.isin(levels.of_value, rare), f"{what} level for all the others", advice)
