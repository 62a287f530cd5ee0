"""A user's table as a dataset, with an account of how it was understood."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core.checks import InputError, listing
from fairgym.data.dataset import Rows, encode
from fairgym.data.table import advice, levels
from fairgym.data.table.grid import Grid, positions
from fairgym.data.table.levels import Levels
from fairgym.data.table.options import DEFAULT_BINS, Table
from fairgym.data.table.read import read_grid
from fairgym.data.table.values import Column, number_text

# A sensitive column of up to this many numbers is taken for codes, such as 1 to 6 for race.
MOST_GROUP_CODES = 12


def load_table(options: Table) -> Rows:
    try:
        return _understand(read_grid(options), options)
    except InputError as error:
        if isinstance(options.data, pd.DataFrame):
            raise
        raise InputError(f"{options.data}: {error}") from None


def _understand(grid: Grid, options: Table) -> Rows:
    features = _feature_names(grid, options)
    outcome = _column(grid, options.outcome, options)
    if outcome.is_mostly_numbers():
        outcome.parse(options.decimal, ".", options.missing_keys)
        outcome.missing = outcome.no_number() if len(outcome.missing) > 2 else outcome.missing
    kept = ~outcome.missing[outcome.codes]
    n = int(kept.sum())
    if n == 0:
        raise InputError(f"the table is empty: no row has a value in the column {options.outcome}")

    def keep(column: Column) -> Column:
        return replace(column, codes=column.codes[kept], rows=column.rows[kept])

    y, good, bad = levels.outcomes(keep(outcome), options.favourable)
    held_out = int(options.holdout) if options.holdout >= 1 else max(round(options.holdout * n), 1)
    if held_out >= n:
        raise InputError(f"a holdout of {held_out:,} rows leaves none of the {n:,} to arrive")

    columns = [keep(_column(grid, name, options)) for name in [*options.sensitive, *features]]
    rules = {positions(grid.header, name)[0]: rule for name, rule in options.rules.items()}
    marks = {mark for c in columns if c.is_mostly_numbers() for mark in c.decimal_marks()}
    implied = marks.pop() if len(marks) == 1 else grid.decimal
    found = {
        column.name: _levels(
            column,
            rules.get(positions(grid.header, column.name)[0]),
            options,
            implied,
            n - held_out,
        )
        for column in columns
    }

    warnings = [*grid.warnings]
    if len(bad) > 1:
        warnings.append(
            f"Several values of {options.outcome} count as unfavourable: {listing(bad, 8)}. Pass "
            "any that is favourable to --favourable, and any that means unknown to --missing."
        )
    warnings += [w for name in features for w in advice.about_feature(name, found[name], y)]
    rows = _encode(found, features, options, y, n - held_out, warnings)
    warnings += advice.about_sizes(
        rows, {name: found[name] for name in features}, rows.group_sizes()
    )
    warnings += advice.about_order(options.outcome, y)
    warnings += [
        w for name in options.sensitive for w in advice.about_order(name, found[name].codes)
    ]

    dropped = {f"with no {options.outcome}": len(kept) - n, **grid.skipped}
    reasons = ", ".join(f"{count:,} {why}" for why, count in dropped.items() if count)
    account = [
        f"Rows: {n:,} kept; dropped: {reasons or 'none'}",
        f"Outcome {options.outcome}: favourable {listing(good, 8)}; unfavourable {listing(bad, 8)}",
        *(f"Feature {name}, {_told(found[name])}" for name in features),
        *(f"Sensitive {name}, {_told(found[name])}" for name in options.sensitive),
    ]
    return replace(rows, notes=tuple(account), warnings=tuple(warnings))


def _feature_names(grid: Grid, options: Table) -> list[str]:
    def places(name: str) -> set[int]:
        return set(positions(grid.header, name))

    if any(places(name) & places(options.outcome) for name in options.sensitive):
        raise InputError(f"{options.outcome} cannot be both the outcome and sensitive")
    taken = places(options.outcome).union(*map(places, options.sensitive))
    features = options.features
    if features is None:
        named = [grid.header[i].strip() for i in grid.columns]
        features = list(dict.fromkeys(name for name in named if not places(name) & taken))
        if not features:
            raise InputError("there are no features: every column is the outcome or sensitive")
    for name in features:
        if places(name) & taken:
            raise InputError(
                f"{name} cannot be a feature: as the outcome or a sensitive column, it is hidden "
                "until a person is accepted"
            )
    used = set().union(*map(places, [*features, *options.sensitive]))
    for name in options.rules:
        if not places(name) & used:
            raise InputError(f"{name} is given bins, edges, a cap or categories, but is no feature")
    return features


def _column(grid: Grid, name: str, options: Table) -> Column:
    first, *repeats = positions(grid.header, name)
    if any(not grid.columns[first].equals(grid.columns[other]) for other in repeats):
        raise InputError(
            f"{len(repeats) + 1} columns are called {name}, and they differ. Rename one, or pick "
            f"one as {name}#1 or {name}#2."
        )
    return Column.of(name, grid.columns[first], grid.rows, options.missing_keys)


def _levels(
    column: Column, rule: tuple[str, Any] | None, options: Table, mark: str | None, split: int
) -> Levels:
    detail: Any
    kind, detail = rule or ("default", (options.bins or {}).get("*", DEFAULT_BINS))
    if kind == "categorical" and column.numbers is None:
        return levels.categories(column)
    if kind == "default" and not column.is_mostly_numbers():
        return levels.categories(column)
    values = column.parse(options.decimal, mark, options.missing_keys)
    numbers, distinct = values[column.codes], len(np.unique(values[column.counts() > 0]))
    words = np.isnan(values) & ~column.no_number() & (column.counts() > 0)
    if words.any():
        if kind == "default" and distinct <= detail + 1:
            return levels.categories(column)  # such as 0, 1, 2 and 3+
        raise InputError(
            f"the column {column.name} is read as numbers, but has {column.first(words)}. Correct "
            f"it, pass it to --missing, or pass --categorical {column.name}."
        )
    if kind == "cap":
        return levels.each_value(np.minimum(numbers, detail), f"capped at {number_text(detail)}")
    if kind == "edges":
        return levels.binned(numbers, detail, "your edges")
    are_codes = kind == "default" and column.name in options.sensitive
    if kind == "categorical" or (are_codes and distinct <= MOST_GROUP_CODES):
        return levels.each_value(numbers, "each value")
    edges = levels.quantile_edges(numbers[:split], detail)
    if len(np.unique(numbers[~np.isnan(numbers)])) == len(edges) + 1:
        return levels.each_value(numbers, "each value")
    return levels.binned(numbers, edges, "quantiles")


def _encode(
    found: dict[str, Levels],
    features: list[str],
    options: Table,
    y: Any,
    split: int,
    warnings: list[str],
) -> Rows:
    # Unnamed features are numbered by name, so that the order of a file's columns changes nothing.
    order = features if options.features else sorted(features, key=str.casefold)
    frames = [
        pd.DataFrame({name: found[name].categorical() for name in names})
        for names in (order, options.sensitive)
    ]
    try:
        rows = encode(frames[0], y, frames[1], split)
    except InputError as error:
        raise InputError(" ".join([str(error), *warnings])) from None
    if len(rows.groups) < 2:
        raise InputError(
            f"there is a single group ({rows.groups[0]}) in {listing(options.sensitive)}: "
            "balance needs at least two"
        )
    return replace(rows, contexts=rows.contexts[features])


def _told(found: Levels) -> str:
    counts = np.bincount(found.codes, minlength=len(found.labels))
    shown = [
        f"{label} ({count:,})" for label, count in zip(found.labels[:12], counts, strict=False)
    ]
    more = f"; and {len(counts) - 12:,} more" if len(counts) > 12 else ""
    return f"{found.method}: {'; '.join(shown)}{more}"
