"""A user's table as a dataset, with an account of how it was understood."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fairgym.core.checks import InputError, Ints, listing
from fairgym.data.coding import combinations, name_groups
from fairgym.data.dataset import Dataset
from fairgym.data.holdout import HOLDOUT
from fairgym.data.log.table import HOLE
from fairgym.data.narrow import Rows, encode
from fairgym.data.table.advice import columns as advice
from fairgym.data.table.advice import holdout
from fairgym.data.table.columns.dates import date_text
from fairgym.data.table.columns.levels import Levels
from fairgym.data.table.columns.people import People, read_people
from fairgym.data.table.columns.reading import (
    Reading,
    about_missing,
    feature_names,
    keep,
    read_column,
)
from fairgym.data.table.columns.values import Column, number_text
from fairgym.data.table.files.grid import Grid, may_name_people
from fairgym.data.table.files.read import read_grid
from fairgym.data.table.given import as_given
from fairgym.data.table.log import as_log
from fairgym.data.table.options import TableOptions
from fairgym.data.wide import table as wide
from fairgym.data.wide.encoding import Encoder


def load_table(options: TableOptions) -> Dataset:
    try:
        return _understand(read_grid(options), options)
    except InputError as error:
        if isinstance(options.data, pd.DataFrame):
            raise
        raise InputError(f"{options.data}: {error}") from None


def _understand(grid: Grid, options: TableOptions) -> Dataset:
    features, people = feature_names(grid, options), read_people(grid, options)
    y, good, bad = people.outcomes
    split = _split(len(y), options.holdout)
    whole = {name: read_column(grid, name, options) for name in [*options.sensitive, *features]}
    columns = [keep(column, people.rows) for column in whole.values()]
    reading = Reading(columns, grid, options, split)
    found, groups = reading.levels, {name: reading.levels[name] for name in options.sensitive}

    warnings = [*grid.warnings, *reading.warnings]
    warnings += about_missing(grid, options, [people.column, *columns])
    sensitive = [whole[name] for name in groups]
    warnings += advice.about_outcome(people, sensitive, options.unfavourable is not None)
    warnings += [w for name in features for w in advice.about_feature(name, found[name], y, groups)]
    warnings += advice.about_counts(columns, y)
    numbers = [name for name in features if name in reading.quantities]
    try:
        table = _assemble(reading, features, numbers, options, y.clip(0), split)
    except InputError as error:
        raise InputError(" ".join([str(error), *warnings])) from None
    is_wide = isinstance(table, wide.WideTable)
    for name in features:
        if (own := found[name].numbers) is not None and name not in reading.codes:
            outliers = (
                advice.about_outlier(name, own[:split]) if is_wide and name in numbers else ()
            )
            warnings += [*advice.about_codes(name, own)] or outliers
    warnings += [*table.warnings, *_about_holdout(grid, options, people, columns, found, split)]

    dropped = {**people.dropped, **grid.skipped}
    reasons = ", ".join(f"{count:,} {why}" for why, count in dropped.items() if count)
    counted = f" people, by {options.count}," if options.count else ""
    notes = [
        f"Rows: {len(y):,}{counted} kept; dropped: {reasons or 'none'}",
        f"Outcome {options.outcome}: favourable {listing(good, 8)}; unfavourable {listing(bad, 8)}",
        *(f"Feature {n}, {_told(found[n], is_wide and n in numbers)}" for n in features),
        *(f"Sensitive {name}, {_told(own)}" for name, own in groups.items()),
        *table.notes,
    ]
    caps = tuple(reading.caps.items())
    table = replace(table, notes=tuple(notes), warnings=tuple(warnings), caps=caps)
    table = replace(table, given=as_given(grid, options, features, people, reading.mark))
    return as_log(table, people, reading, options) if people.decisions else table


def _about_holdout(
    grid: Grid,
    options: TableOptions,
    people: People,
    columns: list[Column],
    found: dict[str, Levels],
    split: int,
) -> Iterator[str]:
    y, groups = people.outcomes.y, {name: found[name] for name in options.sensitive}
    ordered = {options.outcome: y[y != HOLE]} | {name: own.codes for name, own in groups.items()}
    if people.decisions:
        ordered[f"the decision ({options.decision})"] = people.decisions.y
    yield from holdout.about_order(ordered)
    yield from holdout.about_drift(y, found, split)
    if options.count is None:  # Or a row's people would pass for one person.
        named = [i for i in may_name_people(grid.header) if i in grid.columns]
        ids = {grid.header[i]: grid.columns[i].iloc[people.rows] for i in named}
        others = [column for column in columns if column.name not in ids]
        yield from holdout.about_people(ids, others, y, groups, split)


def _split(rows: int, holdout: float) -> int:
    held_out = int(holdout) if holdout >= 1 else max(round(holdout * rows), 1)
    if held_out >= rows:
        raise InputError(f"a holdout of {held_out:,} rows leaves none of the {rows:,} to arrive")
    return rows - held_out


def _assemble(
    reading: Reading,
    features: list[str],
    numbers: list[str],
    options: TableOptions,
    y: Ints,
    split: int,
) -> Rows | wide.WideTable:
    """The table as binned contexts; or, if it is wide, with `numbers` as they were given."""
    # Unnamed features are numbered by name, so that the order of a file's columns changes nothing.
    order = features if options.features else sorted(features, key=str.casefold)
    found = reading.levels
    binned, sensitive = (
        pd.DataFrame({name: found[name].categorical() for name in names})
        for names in (order, options.sensitive)
    )
    z, groups = name_groups(sensitive)
    if len(groups) < 2:
        raise InputError(
            f"there is a single group ({groups[0]}) in {listing(options.sensitive)}: balance needs "
            "at least two"
        )
    n, contexts, warnings = len(y), len(combinations(binned)[1]), [*advice.about_groups(groups, z)]
    truth = options.truth or HOLDOUT
    is_thin = n - split < wide.ROWS_PER_CONTEXT * contexts
    if not (is_thin if options.wide is None else options.wide):
        rows = encode(binned, y, sensitive, split, truth)
        warnings[:0] = advice.about_contexts(rows, {name: found[name] for name in features})
        amounts = [n for n in order if found[n].numbers is not None and n not in reading.codes]
        quantities = rows.contexts[[]].join([found[n].amounts(rows.contexts[n]) for n in amounts])
        own = rows.contexts[features]
        return replace(rows, contexts=own, quantities=quantities, warnings=tuple(warnings))

    values = pd.DataFrame({n: found[n].numbers if n in numbers else binned[n] for n in order})
    held_out = wide.sample(range(split, n), n if options.holdout >= 1 else wide.MOST_HELD_OUT)
    why = f"binned, it has {contexts:,} contexts for {n - split:,} held-out rows"
    parts = values, y, z, groups, split, held_out, truth, Encoder(values, split)
    return wide.WideTable(*parts, notes=(f"Wide table: {why}",), warnings=tuple(warnings))


def _told(found: Levels, unbinned: bool = False) -> str:
    if unbinned and found.numbers is not None:
        known = pd.Series(found.numbers).dropna()
        gaps = f"; {absent:,} missing" if (absent := len(found.numbers) - len(known)) else ""
        kind = found.method if found.method in ("dates", "hours") else "numbers"
        show = date_text if kind == "dates" else number_text
        return f"{kind}: {show(known.min())} to {show(known.max())}{gaps}"
    counts = np.bincount(found.codes, minlength=len(found.labels))
    shown = [
        f"{label} ({count:,})" for label, count in zip(found.labels[:12], counts, strict=False)
    ]
    more = f"; and {len(counts) - 12:,} more" if len(counts) > 12 else ""
    return f"{found.method}: {'; '.join(shown)}{more}"
