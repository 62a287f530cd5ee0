"""From a grid's columns to levels, by the user's options and what the values look like."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fairgym.core.checks import Floats, InputError, Ints, listing
from fairgym.data.table.columns import dates, levels
from fairgym.data.table.columns.levels import Levels
from fairgym.data.table.columns.values import Column, key_of, number_text
from fairgym.data.table.files.frame import as_cell
from fairgym.data.table.files.grid import Grid, default_features, positions
from fairgym.data.table.options import DEFAULT_BINS, TableOptions, fold

_QUANTITY = re.compile(r"(?i)(^|[\W_])(age|income|years?|salary|wage|born|birth\w*)($|[\W_])")
FEWEST_VALUES = 13  # of a sensitive quantity


def feature_names(grid: Grid, options: TableOptions) -> list[str]:
    def places(names: list[str]) -> set[int]:
        return {i for name in names for i in positions(grid.header, name)}

    if places(options.sensitive) & places([options.outcome]):
        raise InputError(f"{options.outcome} cannot be both the outcome and sensitive")
    taken, ignored = places(options.reserved), places(options.ignore or [])
    if taken & ignored:
        raise InputError(f"{grid.header[min(taken & ignored)]} is in use, and cannot be ignored")
    by_default = (grid.header[i].strip() for i in default_features(grid.header, options))
    named = options.features or [
        name for name in dict.fromkeys(by_default) if not places([name]) & taken
    ]
    features = [name for name in named if not places([name]) & ignored]
    if not features:
        raise InputError("there are no features: every column is the outcome, sensitive or ignored")
    for name in features:
        if places([name]) & taken - places([options.outcome, *options.sensitive]):
            raise InputError(f"{name} cannot be a feature, since another option names it")
        if places([name]) & taken:
            raise InputError(
                f"{name} cannot be a feature: as the outcome or a sensitive column, it is hidden "
                "until a person is accepted"
            )
    for name in options.rules:
        if not places([name]) & places([*features, *options.sensitive]):
            raise InputError(f"{name} is given bins, edges, a cap or categories, but is no feature")
    return features


def _missing_values(header: list[str], options: TableOptions) -> Iterator[tuple[list[int], str]]:
    """Each value that means missing, with its column's places; none for a value of all columns."""
    for text in map(str, options.missing or ()):
        splits = (
            (positions(header, text[: m.start()].strip()), text[m.end() :])
            for m in re.finditer("=", text)
        )
        yield next((split for split in splits if split[0]), ([], text))


def read_column(grid: Grid, name: str, options: TableOptions) -> Column:
    first, *repeats = positions(grid.header, name)
    if any(not grid.columns[first].equals(grid.columns[other]) for other in repeats):
        raise InputError(
            f"{len(repeats) + 1} columns are called {name}, and they differ. Rename one, or pick "
            f"one as {name}#1 or {name}#2."
        )
    missing = [
        text for own, text in _missing_values(grid.header, options) if first in own or not own
    ]
    return Column.of(name, grid.columns[first], grid.rows, [*map(fold, spelt(grid, name, missing))])


def spelt(grid: Grid, name: str, values: list[Any]) -> list[Any]:
    """Values as the column's cells have them: a labelled one answers to its code and its label."""
    aliases = grid.aliases.get(positions(grid.header, name)[0], {})
    known = {key_of(other): own for other, own in aliases.items()}
    known |= {key_of(own): own for own in aliases.values()}  # A label may be another's code.
    return [known.get(key_of(as_cell(value)), value) for value in values]


def keep(column: Column, rows: Ints) -> Column:
    return replace(column, codes=column.codes[rows], rows=column.rows[rows])


def about_missing(grid: Grid, options: TableOptions, columns: list[Column]) -> Iterator[str]:
    """A number that means missing in one column is often a real value in another."""
    for text in (text for own, text in _missing_values(grid.header, options) if not own):
        hit = {c.name: n for c in columns if (n := c.counts[_is_value(c, text)].sum())}
        if len(hit) > 1 and re.fullmatch(r"[-+]?[\d.]+", text.strip()):
            yield (
                f"--missing {text} blanks values in several columns: "
                f"{listing(f'{name} ({n:,})' for name, n in hit.items())}. If it is a real value "
                f"in some, name each of the others, as in --missing {next(iter(hit))}={text}."
            )
        elif not hit and "=" in text:
            yield f"--missing {text} names no column, and is no value in any: check its spelling."


def _is_value(column: Column, text: str) -> Ints:
    keys = column.keys.filter(column.missing).to_pylist()
    return np.flatnonzero(column.missing)[[levels.same_value(key, key_of(text)) for key in keys]]


class Reading:
    """The levels of every sensitive column and feature.

    Attributes:
        quantities: the columns of numbers or dates that the user has given no rule.
        codes: those whose numbers the user has called categories.
        mark: the decimal mark that the table as a whole implies, if any.
    """

    def __init__(
        self, columns: list[Column], grid: Grid, options: TableOptions, split: int
    ) -> None:
        self._options, self._split = options, split
        marks = {mark for c in columns if c.is_mostly_numbers() for mark in c.decimal_marks()}
        self.mark = marks.pop() if len(marks) == 1 else grid.decimal
        self._with_words: list[Column] = []
        self._nominal = {
            c.name for c in columns if positions(grid.header, c.name)[0] in grid.nominal
        }
        self.warnings: list[str] = []
        by_place = {positions(grid.header, name)[0]: rule for name, rule in options.rules.items()}
        rules = {c.name: by_place.get(positions(grid.header, c.name)[0]) for c in columns}
        self.caps = {name: rule[1] for name, rule in rules.items() if rule and rule[0] == "cap"}
        self.levels = {column.name: self._levels(column, rules[column.name]) for column in columns}
        if self._with_words:
            raise InputError(levels.words_error(self._with_words))
        self.codes = {name for name, rule in rules.items() if rule and rule[0] == "categorical"}
        self.quantities = [
            n for n, own in self.levels.items() if not rules[n] and own.numbers is not None
        ]

    def _levels(self, column: Column, rule: tuple[str, Any] | None) -> Levels:
        options = self._options
        detail: Any
        kind, detail = rule or ("default", (options.bins or {}).get("*", DEFAULT_BINS))
        is_text = column.numbers is None and not column.is_mostly_numbers()
        is_date = is_text and kind != "categorical" and self._read_dates(column)
        if is_text and kind != "categorical" and not is_date:
            column.numbers = dates.as_hours(column)
        unit = "dates" if is_date else "hours" if is_text and column.numbers is not None else ""
        if (kind == "categorical" and column.numbers is None) or (
            kind == "default" and not column.is_mostly_numbers()
        ):
            return levels.categories(column)
        values = column.parse(options.decimal, self.mark)
        numbers, distinct = values[column.codes], np.unique(values[column.counts > 0])
        if column.words().any():
            if kind != "default" or len(distinct) > detail + 1:  # Else such as 0, 1, 2 and 3+.
                self._with_words.append(column)
            return levels.categories(column)
        distinct = distinct[~np.isnan(distinct)]
        show: dict[str, Any] = {"show": dates.date_text} if is_date else {}
        if kind == "cap":
            return levels.each_value(
                np.minimum(numbers, detail), f"capped at {number_text(detail)}"
            )
        if kind == "edges":
            return levels.binned(numbers, detail, "your edges", **show)
        if kind == "default" and column.name in self._nominal and not (distinct % 1).any():
            return levels.each_value(numbers, "categories", number_text)._replace(numbers=None)
        is_group = kind == "default" and column.name in options.sensitive
        if kind == "categorical" or (is_group and not _is_quantity(column, distinct)):
            return levels.each_value(numbers, "each value", **show)
        edges = levels.quantile_edges(numbers[: self._split], detail)
        if len(distinct) == len(edges) + 1:
            return levels.each_value(numbers, unit or "each value", **show)
        if is_group:
            self.warnings.append(
                f"The sensitive column {column.name} is taken for a quantity, and cut into "
                f"{len(edges) + 1} groups by quantile. Set them with --edges {column.name}=..., or "
                f"pass --categorical {column.name} if its numbers are codes."
            )
        return levels.binned(numbers, edges, unit or "quantiles", **show)

    def _read_dates(self, column: Column) -> bool:
        try:
            column.numbers = dates.as_years(column)
        except dates.Unclear:
            self.warnings.append(
                f"The dates in {column.name} could have day or month first, so each is a category. "
                "Write them as 2024-01-31 to have them taken as a quantity."
            )
        return column.numbers is not None


def _is_quantity(column: Column, distinct: Floats) -> bool:
    """Plainly so: codes are whole numbers that recur, and some far more than others."""
    if len(distinct) < FEWEST_VALUES:
        return False
    rows, commonest = len(column.codes), column.counts.max()
    is_spread = len(distinct) > rows / 2 or (len(distinct) > 30 and commonest < rows / 20)
    return bool(is_spread or (distinct != distinct.round()).any() or _QUANTITY.search(column.name))
