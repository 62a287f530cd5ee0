"""A user's table as a dataset, with an account of how it was understood."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fairgym.core.checks import InputError, Ints, listing
from fairgym.data.coding import combinations, name_groups
from fairgym.data.dataset import Dataset
from fairgym.data.holdout import HOLDOUT
from fairgym.data.log_rates import HOLE
from fairgym.data.narrow import NarrowTable, encode
from fairgym.data.table.accounting import account_of, everyones_groups
from fairgym.data.table.advice import choices, groups, holdout, odd_values
from fairgym.data.table.advice.columns import about_contexts, about_features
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
from fairgym.data.table.two_files import read_both
from fairgym.data.wide import table as wide
from fairgym.data.wide.encoding import Encoder

_MOST_LEVELS_SHOWN = 12


def load_table(options: TableOptions, parts_ties: bool = True) -> Dataset:
    """Read and understand a table. `parts_ties` is as in `quantile_edges`."""
    try:
        grid = read_grid(options) if options.refused_data is None else read_both(options)
        return _understand(grid, options, parts_ties)
    except InputError as error:
        if isinstance(options.data, pd.DataFrame):
            raise
        raise InputError(f"{options.data}: {error}") from None


def _understand(grid: Grid, options: TableOptions, parts_ties: bool) -> Dataset:
    features = feature_names(grid, options)
    people = read_people(grid, options)
    split = _split(len(people.kept), options.holdout)
    reading = Reading(
        names=[*options.sensitive, *features],
        grid=grid,
        rows=people.rows,
        options=options,
        split=split,
        parts_ties=parts_ties,
    )
    everyone = everyones_groups(grid, options, people, reading)
    warnings = [
        *grid.warnings,
        *reading.warnings,
        *about_missing(grid, options, [*people.columns, *reading.columns.values()]),
        *choices.about_choices(people, options),
        *groups.about_lost_outcomes(people, everyone.by_column),
        *about_features(features, reading, people, options),
    ]
    try:
        table = _assemble(reading, features, options, people, split=split)
    except InputError as error:
        raise InputError(" ".join([str(error), *warnings])) from None
    is_wide = isinstance(table, wide.WideTable)
    account = account_of(grid, options, people, reading, everyone, is_wide=is_wide)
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
    good = listing(people.outcomes.ones, 8)
    bad = listing(people.outcomes.zeros, 8)
    yield f"Outcome {options.outcome}: favourable {good}; unfavourable {bad}"
    if options.refused_data is not None:
        yield "Decision: the first table has the accepted, and refused_data the refused; shuffled"
    elif people.decisions is not None:
        accepted = listing(people.decisions.ones, 8)
        refused = listing(people.decisions.zeros, 8)
        yield f"Decision {options.decision}: accepted {accepted}; refused {refused}"
    if people.weights is not None:
        worth = len(people.weights) / (people.weights**2).mean()
        source = options.sample_weight or "the file's own"
        yield f"Weights: {source}. The rows are worth {worth:,.0f} of equal weight"
    for name in features:
        summary = _range_summary if is_wide and name in reading.unbinned else _levels_summary
        yield f"Feature {name}, {summary(reading.levels[name])}"
    for name in options.sensitive:
        yield f"Sensitive {name}, {_levels_summary(reading.levels[name])}"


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
        yield from holdout.about_people(ids=ids, columns=others, y=y, groups=sensitive, split=split)


def _split(rows: int, holdout: float) -> int:
    """The number of rows that arrive. `holdout` is a share of the rows, or a number of them."""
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
    binned = _categoricals(reading, order)
    sensitive = _categoricals(reading, options.sensitive)
    z, group_names = _two_groups_or_more(sensitive)
    warnings = tuple(groups.about_tiny_groups(sensitive, group_names, z))
    y = people.outcomes.y.clip(0)
    truth = options.truth or HOLDOUT
    n_held_out = len(y) - split
    n_contexts = len(combinations(binned)[1])
    is_wide = options.wide
    if is_wide is None:
        is_wide = n_held_out < wide.ROWS_PER_CONTEXT * n_contexts

    if not is_wide:
        table = encode(features=binned, y=y, sensitive=sensitive, split=split, truth=truth)
        feature_levels = {name: reading.levels[name] for name in features}
        return replace(
            table,
            contexts=table.contexts[features],
            quantities=_quantities(table.contexts, reading),
            weights=people.weights,
            warnings=(*about_contexts(table, feature_levels), *warnings),
        )

    values = _with_numbers_unbinned(binned, reading)
    most_held_out = len(y) if options.holdout >= 1 else wide.MOST_HELD_OUT
    note = f"Wide table: binned, it has {n_contexts:,} contexts for {n_held_out:,} held-out rows"
    return wide.WideTable(
        values=values,
        y=y,
        z=z,
        groups=group_names,
        n_arriving=split,
        held_out=wide.sample(range(split, len(y)), most_held_out),
        truth=truth,
        encoder=Encoder(values, split),
        weights=people.weights,
        notes=(note,),
        warnings=warnings,
    )


def _categoricals(reading: Reading, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: reading.levels[name].categorical() for name in names})


def _two_groups_or_more(sensitive: pd.DataFrame) -> tuple[Ints, tuple[str, ...]]:
    """Each row's group, and each group's name."""
    z, names = name_groups(sensitive)
    if len(names) < 2:
        raise InputError(
            f"there is a single group ({names[0]}) in {listing(sensitive.columns)}: balance needs "
            "at least two"
        )
    return z, names


def _quantities(contexts: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The features of a narrow table's contexts that are quantities, as numbers."""
    amounts = [
        reading.levels[name].amounts(labels)
        for name, labels in contexts.items()
        if reading.levels[name].numbers is not None
    ]
    return contexts[[]].join(amounts)


def _with_numbers_unbinned(binned: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    columns = {
        name: reading.levels[name].numbers if name in reading.unbinned else column
        for name, column in binned.items()
    }
    return pd.DataFrame(columns)


def _range_summary(levels: Levels) -> str:
    """A quantity's least and greatest values, as in "numbers: 17 to 90; 3 missing"."""
    assert levels.numbers is not None
    known = pd.Series(levels.numbers).dropna()
    n_missing = len(levels.numbers) - len(known)
    gaps = f"; {n_missing:,} missing" if n_missing else ""
    kind = levels.method if levels.method in ("dates", "hours") else "numbers"
    show = date_text if kind == "dates" else number_text
    return f"{kind}: {show(known.min())} to {show(known.max())}{gaps}"


def _levels_summary(levels: Levels) -> str:
    """The first levels with their counts, as in "categories: F (40); M (60)"."""
    counts = np.bincount(levels.codes, minlength=len(levels.labels))
    labels = levels.labels[:_MOST_LEVELS_SHOWN]
    phrases = [f"{label} ({count:,})" for label, count in zip(labels, counts, strict=False)]
    if len(counts) > len(labels):
        phrases.append(f"and {len(counts) - len(labels):,} more")
    return f"{levels.method}: {'; '.join(phrases)}"
