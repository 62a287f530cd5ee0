"""A user's table as a dataset, with an account of how it was understood."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fairgym.core.checks import InputError, Ints, listing
from fairgym.data.coding import combinations, name_groups
from fairgym.data.dataset import Dataset
from fairgym.data.holdout import HOLDOUT
from fairgym.data.narrow import encode
from fairgym.data.table.advice import columns as advice
from fairgym.data.table.advice import holdout
from fairgym.data.table.columns import levels
from fairgym.data.table.columns.dates import date_text
from fairgym.data.table.columns.levels import Levels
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
    features = feature_names(grid, options)
    outcome, kept = _outcome(grid, options)
    y, good, bad = levels.outcomes(keep(outcome, kept), options.favourable, options.decimal)
    split = _split(len(y), options.holdout)
    whole = {name: read_column(grid, name, options) for name in [*options.sensitive, *features]}
    columns = [keep(column, kept) for column in whole.values()]
    reading = Reading(columns, grid, options, split)
    found, groups = reading.levels, {name: reading.levels[name] for name in options.sensitive}

    warnings = [
        *grid.warnings,
        *reading.warnings,
        *about_missing(grid, options, [outcome, *columns]),
    ]
    warnings += advice.about_outcome(outcome, bad, [whole[name] for name in groups])
    warnings += [w for name in features for w in advice.about_feature(name, found[name], y, groups)]
    numbers = [name for name in features if name in reading.quantities]
    try:
        dataset = _assemble(found, features, numbers, options, y, split)
    except InputError as error:
        raise InputError(" ".join([str(error), *warnings])) from None
    ids = {
        grid.header[i]: grid.columns[i].iloc[kept]
        for i in may_name_people(grid.header)
        if i in grid.columns
    }
    warnings += dataset.warnings
    warnings += holdout.about_order(
        {options.outcome: y} | {n: own.codes for n, own in groups.items()}
    )
    warnings += holdout.about_drift(y, found, split)
    warnings += holdout.about_people(
        ids, [c for c in columns if c.name not in ids], y, groups, split
    )

    dropped = {f"with no {options.outcome}": len(outcome.codes) - len(y), **grid.skipped}
    reasons = ", ".join(f"{count:,} {why}" for why, count in dropped.items() if count)
    unbinned = numbers if isinstance(dataset, wide.WideTable) else []
    notes = [
        f"Rows: {len(y):,} kept; dropped: {reasons or 'none'}",
        f"Outcome {options.outcome}: favourable {listing(good, 8)}; unfavourable {listing(bad, 8)}",
        *(f"Feature {name}, {_told(found[name], name in unbinned)}" for name in features),
        *(f"Sensitive {name}, {_told(own)}" for name, own in groups.items()),
    ]
    caps = tuple(reading.caps.items())
    return replace(dataset, notes=(*notes, *dataset.notes), warnings=tuple(warnings), caps=caps)


def _outcome(grid: Grid, options: TableOptions) -> tuple[Column, Ints]:
    """The outcome's column, and the rows that have one, in the order that they arrive."""
    outcome = read_column(grid, options.outcome, options)
    if outcome.is_mostly_numbers():
        outcome.parse(options.decimal, ".")
        outcome.missing = outcome.no_number() if len(outcome.missing) > 2 else outcome.missing
    kept = np.flatnonzero(~outcome.missing[outcome.codes])
    if len(kept) == 0:
        raise InputError(f"the table is empty: no row has a value in the column {options.outcome}")
    return outcome, kept[options.order(len(kept))]


def _split(rows: int, holdout: float) -> int:
    held_out = int(holdout) if holdout >= 1 else max(round(holdout * rows), 1)
    if held_out >= rows:
        raise InputError(f"a holdout of {held_out:,} rows leaves none of the {rows:,} to arrive")
    return rows - held_out


def _assemble(
    found: dict[str, Levels],
    features: list[str],
    numbers: list[str],
    options: TableOptions,
    y: Ints,
    split: int,
) -> Dataset:
    """The table as binned contexts; or, if it is wide, with `numbers` as they were given."""
    # Unnamed features are numbered by name, so that the order of a file's columns changes nothing.
    order = features if options.features else sorted(features, key=str.casefold)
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
        return replace(rows, contexts=rows.contexts[features], warnings=tuple(warnings))

    values = binned.assign(**{name: found[name].numbers for name in numbers})
    warnings += [
        w for name in numbers for w in advice.about_outlier(name, values[name].to_numpy()[:split])
    ]
    held_out = wide.sample(range(split, n), n if options.holdout >= 1 else wide.MOST_HELD_OUT)
    why = f"binned, it has {contexts:,} contexts for {n - split:,} held-out rows"
    parts = values, y, z, groups, split, held_out, Encoder(values, split), truth
    return wide.WideTable(*parts, notes=(f"Wide table: {why}",), warnings=tuple(warnings))


def _told(found: Levels, unbinned: bool = False) -> str:
    if unbinned and found.numbers is not None:
        known = pd.Series(found.numbers).dropna()
        gaps = f"; {absent:,} missing" if (absent := len(found.numbers) - len(known)) else ""
        kind, show = ("dates", date_text) if found.method == "dates" else ("numbers", number_text)
        return f"{kind}: {show(known.min())} to {show(known.max())}{gaps}"
    counts = np.bincount(found.codes, minlength=len(found.labels))
    shown = [
        f"{label} ({count:,})" for label, count in zip(found.labels[:12], counts, strict=False)
    ]
    more = f"; and {len(counts) - 12:,} more" if len(counts) > 12 else ""
    return f"{found.method}: {'; '.join(shown)}{more}"
