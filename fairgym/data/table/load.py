"""A user's table as a dataset, with an account of how it was understood."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core.checks import InputError, Ints, listing
from fairgym.data.coding import combinations, encode, name_groups
from fairgym.data.dataset import Dataset
from fairgym.data.table import advice, levels
from fairgym.data.table.grid import Grid, positions
from fairgym.data.table.levels import Levels
from fairgym.data.table.options import DEFAULT_BINS, Table
from fairgym.data.table.read import read_grid
from fairgym.data.table.values import Column, number_text
from fairgym.data.wide import table as wide
from fairgym.data.wide.encoding import Encoder

# A sensitive column of up to this many numbers is taken for codes, such as 1 to 6 for race.
MOST_GROUP_CODES = 12


def load_table(options: Table) -> Dataset:
    try:
        return _understand(read_grid(options), options)
    except InputError as error:
        if isinstance(options.data, pd.DataFrame):
            raise
        raise InputError(f"{options.data}: {error}") from None


def _understand(grid: Grid, options: Table) -> Dataset:
    features = _feature_names(grid, options)
    outcome, kept = _outcome(grid, options)

    def keep(column: Column) -> Column:
        return replace(column, codes=column.codes[kept], rows=column.rows[kept])

    y, good, bad = levels.outcomes(keep(outcome), options.favourable)
    split = _split(len(y), options.holdout)
    columns = [keep(_column(grid, name, options)) for name in [*options.sensitive, *features]]
    by_place = {positions(grid.header, name)[0]: rule for name, rule in options.rules.items()}
    rules = {c.name: by_place.get(positions(grid.header, c.name)[0]) for c in columns}
    marks = {mark for c in columns if c.is_mostly_numbers() for mark in c.decimal_marks()}
    implied = marks.pop() if len(marks) == 1 else grid.decimal
    found = {c.name: _levels(c, rules[c.name], options, implied, split) for c in columns}

    warnings = [*grid.warnings]
    if len(bad) > 1:
        warnings.append(
            f"Several values of {options.outcome} count as unfavourable: {listing(bad, 8)}. Pass "
            "any that is favourable to --favourable, and any that means unknown to --missing."
        )
    warnings += [w for name in features for w in advice.about_feature(name, found[name], y)]
    numbers = [name for name in features if rules[name] is None and found[name].numbers is not None]
    try:
        dataset = _assemble(found, features, numbers, options, y, split)
    except InputError as error:
        raise InputError(" ".join([str(error), *warnings])) from None
    warnings += [*dataset.warnings, *advice.about_order(options.outcome, y)]
    warnings += [
        w for name in options.sensitive for w in advice.about_order(name, found[name].codes)
    ]

    dropped = {f"with no {options.outcome}": len(outcome.codes) - len(y), **grid.skipped}
    reasons = ", ".join(f"{count:,} {why}" for why, count in dropped.items() if count)
    unbinned = numbers if isinstance(dataset, wide.WideTable) else []
    notes = [
        f"Rows: {len(y):,} kept; dropped: {reasons or 'none'}",
        f"Outcome {options.outcome}: favourable {listing(good, 8)}; unfavourable {listing(bad, 8)}",
        *(f"Feature {name}, {_told(found[name], name in unbinned)}" for name in features),
        *(f"Sensitive {name}, {_told(found[name])}" for name in options.sensitive),
    ]
    return replace(dataset, notes=(*notes, *dataset.notes), warnings=tuple(warnings))


def _outcome(grid: Grid, options: Table) -> tuple[Column, Ints]:
    """The outcome's column, and the rows that have one, in the order that they arrive."""
    outcome = _column(grid, options.outcome, options)
    if outcome.is_mostly_numbers():
        outcome.parse(options.decimal, ".", options.missing_keys)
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


def _assemble(
    found: dict[str, Levels],
    features: list[str],
    numbers: list[str],
    options: Table,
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
    is_thin = n - split < wide.ROWS_PER_CONTEXT * contexts
    if not (is_thin if options.wide is None else options.wide):
        rows = encode(binned, y, sensitive, split)
        warnings[:0] = advice.about_contexts(rows, {name: found[name] for name in features})
        return replace(rows, contexts=rows.contexts[features], warnings=tuple(warnings))

    values = binned.assign(**{name: found[name].numbers for name in numbers})
    warnings += [
        w for name in numbers for w in advice.about_outlier(name, values[name].to_numpy()[:split])
    ]
    held_out = wide.sample(range(split, n), n if options.holdout >= 1 else wide.MOST_HELD_OUT)
    why = f"binned, it has {contexts:,} contexts for {n - split:,} held-out rows"
    parts = values, y, z, groups, split, held_out, Encoder(values, split)
    return wide.WideTable(*parts, notes=(f"Wide table: {why}",), warnings=tuple(warnings))


def _told(found: Levels, unbinned: bool = False) -> str:
    if unbinned and found.numbers is not None:
        known = pd.Series(found.numbers).dropna()
        gaps = f"; {absent:,} missing" if (absent := len(found.numbers) - len(known)) else ""
        return f"numbers: {number_text(known.min())} to {number_text(known.max())}{gaps}"
    counts = np.bincount(found.codes, minlength=len(found.labels))
    shown = [
        f"{label} ({count:,})" for label, count in zip(found.labels[:12], counts, strict=False)
    ]
    more = f"; and {len(counts) - 12:,} more" if len(counts) > 12 else ""
    return f"{found.method}: {'; '.join(shown)}{more}"
