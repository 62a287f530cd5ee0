"""A user's table as a dataset, with an account of how it was understood."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fairgym.core.checks import InputError, listing
from fairgym.data.coding import combinations, name_groups
from fairgym.data.dataset import Dataset
from fairgym.data.holdout import HOLDOUT
from fairgym.data.log.table import HOLE
from fairgym.data.narrow import NarrowTable, encode
from fairgym.data.table.accounting import account_of, everyones_groups
from fairgym.data.table.advice import choices, groups, holdout, odd_values
from fairgym.data.table.advice import columns as advice
from fairgym.data.table.columns.dates import date_text
from fairgym.data.table.columns.levels import Levels
from fairgym.data.table.columns.people import People, read_people
from fairgym.data.table.columns.reading import Reading, about_missing, feature_names
from fairgym.data.table.columns.values import number_text
from fairgym.data.table.files.grid import Grid, may_name_people
from fairgym.data.table.files.read import read_grid
from fairgym.data.table.given import as_given
from fairgym.data.table.log import as_log
from fairgym.data.table.options import TableOptions
from fairgym.data.wide import table as wide
from fairgym.data.wide.encoding import Encoder


def load_table(options: TableOptions, parts_ties: bool = True) -> Dataset:
    """`parts_ties` is as in `quantile_edges`."""
    try:
        return _understand(read_grid(options), options, parts_ties)
    except InputError as error:
        if isinstance(options.data, pd.DataFrame):
            raise
        raise InputError(f"{options.data}: {error}") from None


def _understand(grid: Grid, options: TableOptions, parts_ties: bool) -> Dataset:
    features = feature_names(grid, options)
    people = read_people(grid, options)
    split = _split(len(people.kept), options.holdout)
    reading = Reading(
        [*options.sensitive, *features], grid, people.rows, options, split, parts_ties
    )
    everyone = everyones_groups(grid, options, people, reading)
    warnings = [
        *grid.warnings,
        *reading.warnings,
        *about_missing(grid, options, [*people.columns, *reading.columns.values()]),
        *choices.about_choices(people, options),
        *groups.about_lost_outcomes(people, everyone.by_column),
        *advice.about_features(features, reading, people, options),
    ]
    try:
        table = _assemble(reading, features, options, people, split)
    except InputError as error:
        raise InputError(" ".join([str(error), *warnings])) from None
    is_wide = isinstance(table, wide.WideTable)
    account = account_of(grid, options, people, reading, everyone, is_wide)
    warnings += account.warnings()
    warnings += odd_values.about_odd_values(reading, people, options)
    warnings += table.warnings
    warnings += _about_holdout(grid, options, people, reading, split)
    table = replace(
        table,
        notes=(*_notes(options, people, reading, features, is_wide), *table.notes),
        warnings=tuple(warnings),
        account=account,
        caps=tuple(reading.caps.items()),
        given=as_given(grid, options, features, people, reading.mark),
    )
    return table if people.decisions is None else as_log(table, people, reading, options)


def _notes(
    options: TableOptions, people: People, reading: Reading, features: list[str], is_wide: bool
) -> Iterator[str]:
    good, bad = listing(people.outcomes.ones, 8), listing(people.outcomes.zeros, 8)
    yield f"Outcome {options.outcome}: favourable {good}; unfavourable {bad}"
    if people.decisions is not None:
        accepted, refused = listing(people.decisions.ones, 8), listing(people.decisions.zeros, 8)
        yield f"Decision {options.decision}: accepted {accepted}; refused {refused}"
    if people.weights is not None:
        worth = len(people.weights) / (people.weights**2).mean()
        source = options.sample_weight or "the file's own"
        yield f"Weights: {source}. The rows are worth {worth:,.0f} of equal weight"
    for name in features:
        is_unbinned = is_wide and name in reading.unbinned
        yield f"Feature {name}, {_told(reading.levels[name], is_unbinned)}"
    for name in options.sensitive:
        yield f"Sensitive {name}, {_told(reading.levels[name])}"


def _about_holdout(
    grid: Grid, options: TableOptions, people: People, reading: Reading, split: int
) -> Iterator[str]:
    y = people.outcomes.y
    sensitive = {name: reading.levels[name] for name in options.sensitive}
    ordered = {options.outcome: y[y != HOLE]}
    ordered |= {name: levels.codes for name, levels in sensitive.items()}
    if people.decisions:
        ordered[f"the decision ({options.decision})"] = people.decisions.y
    yield from holdout.about_order(ordered)
    yield from holdout.about_drift(y, reading.levels, split)
    if options.count is None:  # Or a row's people would pass for one person.
        named = [place for place in may_name_people(grid.header) if place in grid.columns]
        ids = {grid.header[place]: grid.columns[place].values.iloc[people.rows] for place in named}
        others = [column for name, column in reading.columns.items() if name not in ids]
        yield from holdout.about_people(ids, others, y, sensitive, split)


def _split(rows: int, holdout: float) -> int:
    held_out = int(holdout) if holdout >= 1 else max(round(holdout * rows), 1)
    if held_out >= rows:
        raise InputError(f"a holdout of {held_out:,} rows leaves none of the {rows:,} to arrive")
    return rows - held_out


def _assemble(
    reading: Reading, features: list[str], options: TableOptions, people: People, split: int
) -> NarrowTable | wide.WideTable:
    """The table as binned contexts; or, if it is wide, with its numbers as they were given."""
    # Unnamed features are numbered by name, so that the order of a file's columns changes nothing.
    order = features if options.features else sorted(features, key=str.casefold)
    levels = reading.levels
    binned = pd.DataFrame({name: levels[name].categorical() for name in order})
    sensitive = pd.DataFrame({name: levels[name].categorical() for name in options.sensitive})
    z, names = name_groups(sensitive)
    if len(names) < 2:
        raise InputError(
            f"there is a single group ({names[0]}) in {listing(options.sensitive)}: balance needs "
            "at least two"
        )
    y = people.outcomes.y.clip(0)
    held_rows = len(y) - split
    contexts = len(combinations(binned)[1])
    warnings = list(groups.about_tiny_groups(sensitive, names, z))
    truth = options.truth or HOLDOUT
    is_thin = held_rows < wide.ROWS_PER_CONTEXT * contexts
    if not (is_thin if options.wide is None else options.wide):
        rows = encode(binned, y, sensitive, split, truth)
        warnings[:0] = advice.about_contexts(rows, {name: levels[name] for name in features})
        amounts = [
            levels[name].amounts(rows.contexts[name])
            for name in order
            if levels[name].numbers is not None
        ]
        return replace(
            rows,
            contexts=rows.contexts[features],
            quantities=rows.contexts[[]].join(amounts),
            weights=people.weights,
            warnings=tuple(warnings),
        )

    values = pd.DataFrame(
        {name: levels[name].numbers if name in reading.unbinned else binned[name] for name in order}
    )
    most_held_out = len(y) if options.holdout >= 1 else wide.MOST_HELD_OUT
    return wide.WideTable(
        values=values,
        y=y,
        z=z,
        groups=names,
        n_arriving=split,
        held_out=wide.sample(range(split, len(y)), most_held_out),
        truth=truth,
        encoder=Encoder(values, split),
        weights=people.weights,
        notes=(
            f"Wide table: binned, it has {contexts:,} contexts for {held_rows:,} held-out rows",
        ),
        warnings=tuple(warnings),
    )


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
