"""Gathering a table's account, from what its reader, its people and each column have noted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Ints, Mask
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


class Everyone(NamedTuple):
    """The groups of all the table's people, the dropped too."""

    by_column: pd.DataFrame  # a categorical for each sensitive column
    z: Ints
    groups: tuple[str, ...]


def everyones_groups(
    grid: Grid, options: TableOptions, people: People, reading: Reading
) -> Everyone:
    by_column = {}
    for name in options.sensitive:
        column, levels = reading.columns[name], reading.levels[name]
        values = np.empty(len(people.everyone), np.int64)
        if len(people.kept) < len(values):
            values = read_column(grid, name, options).codes[people.everyone]
        values[people.kept] = column.codes
        labels = {str(label): place for place, label in enumerate(levels.labels)}
        of_value = levels.of_value.copy()
        is_held = np.bincount(values, minlength=len(of_value)) > 0
        for value in np.flatnonzero(is_held & (of_value == NO_LEVEL)):  # All of these are dropped.
            label = MISSING_LEVEL if column.missing[value] else column.text(value)
            of_value[value] = labels.setdefault(label, len(labels))
        by_column[name] = pd.Categorical.from_codes(of_value[values], list(labels))
    frame = pd.DataFrame(by_column)
    return Everyone(frame, *name_groups(frame))


def account_of(
    grid: Grid,
    options: TableOptions,
    people: People,
    reading: Reading,
    everyone: Everyone,
    is_wide: bool,
) -> Account:
    def by_group(z: Ints) -> Ints:
        return np.bincount(z, minlength=len(everyone.groups))

    def touching(who: Mask, z: Ints, what: str, advice: str | None, **more: bool) -> AccountEntry:
        return AccountEntry(what, int(who.sum()), by_group(z[who]), advice=advice, **more)

    def of_change(change: Change, column: Column, z: Ints) -> AccountEntry:
        who = change.values[column.codes]
        return touching(who, z, change.what, change.advice, is_grave=change.is_grave)

    entries = [
        touching(drop.who, everyone.z, drop.why, drop.advice, is_dropped=True)
        for drop in people.drops
    ]
    for why, rows in grid.skipped.items():
        entries.append(AccountEntry(why, rows, None, is_dropped=True, advice=_SET_ASIDE))
    for remark in grid.remarks:
        entries.append(touching(remark.rows[people.everyone], everyone.z, remark.what, None))
    for column, chosen in zip(people.columns, (people.outcomes, people.decisions), strict=False):
        for change in (*column.changes, *(chosen.changes if chosen else ())):
            entries.append(of_change(change, column, everyone.z))
    z_kept = everyone.z[people.kept]
    for name, column in reading.columns.items():
        levels = reading.levels[name]
        is_group = name in options.sensitive
        changes = [*column.changes, *levels.changes, *_blanks(column, levels, is_group)]
        if is_wide and not is_group:
            changes += _encoded(column, levels, name in reading.unbinned)
        entries += [of_change(change, column, z_kept) for change in changes]
    touched = tuple(entry for entry in entries if entry.rows)
    return Account(len(people.kept), everyone.groups, by_group(everyone.z), touched, options.count)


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


def _encoded(column: Column, levels: Levels, is_unbinned: bool) -> Iterator[Change]:
    """What a wide table's features lose."""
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
