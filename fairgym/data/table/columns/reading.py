"""From a grid's columns to levels, by the user's options."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from fairgym.core.checks import Floats, InputError, Ints, listing
from fairgym.data.table.columns import levels
from fairgym.data.table.columns.choice import same_value, words_error
from fairgym.data.table.columns.combine import combined
from fairgym.data.table.columns.declared import declared_column
from fairgym.data.table.columns.levels import Levels
from fairgym.data.table.columns.meaning import Draft, Wish, without_named
from fairgym.data.table.columns.values import Column, Kind, flag, key_of, number_text
from fairgym.data.table.files.grid import Grid, default_features, positions
from fairgym.data.table.options import DEFAULT_BINS, TableOptions

_QUANTITY = re.compile(r"(?i)(^|[\W_])(age|income|years?|salary|wage|born|birth\w*)($|[\W_])")
FEWEST_VALUES = 13  # of a sensitive quantity
MOST_STEPS = 21  # of a scale with an open end, for each to be a level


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
    for name, _ in options.combine or ():
        if not places([name]) & places([*features, *options.sensitive]):
            raise InputError(f"{name} has levels to combine, but is no feature and not sensitive")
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
    """As it is declared, less the values that the user has said are missing."""
    column = declared_column(name, grid.column(name), grid.rows, options.encoding)
    place = positions(grid.header, name)[0]
    named = _missing_values(grid.header, options)
    return without_named(column, [text for places, text in named if place in places or not places])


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
    return np.flatnonzero(column.missing)[[same_value(key, key_of(text)) for key in keys]]


class Reading:
    """The meaning and the levels of every sensitive column and feature, among the rows kept.

    Attributes:
        rules: by column, the kind of rule that the user has given it, if any.
        unbinned: the quantities that a wide table takes as they are.
        mark: the decimal mark that the table as a whole implies, if any.
    """

    def __init__(
        self,
        names: list[str],
        grid: Grid,
        rows: Ints,
        options: TableOptions,
        split: int,
        parts_ties: bool,
    ) -> None:
        self._options = options
        self._split = split
        self._parts_ties = parts_ties
        self.warnings: list[str] = []

        def place(name: str) -> int:
            return positions(grid.header, name)[0]

        by_place = {place(name): rule for name, rule in options.rules.items()}
        rules = {name: by_place.get(place(name)) for name in names}
        self.rules = {name: rule[0] for name, rule in rules.items() if rule}
        self.caps = {name: rule[1] for name, rule in rules.items() if rule and rule[0] == "cap"}

        drafts = {}
        for name in names:
            column = read_column(grid, name, options).among(rows)
            drafts[name] = Draft(column, Wish(_wished_kind(self.rules.get(name)), options.decimal))
        marks = {mark for draft in drafts.values() for mark in draft.decimal_marks()}
        self.mark = marks.pop() if len(marks) == 1 else grid.decimal
        self.columns = {name: drafts.pop(name).column(self.mark) for name in names}

        spoilt = [column for name, column in self.columns.items() if self._is_spoilt(column)]
        if spoilt:
            raise InputError(words_error(spoilt))
        self.levels = {}
        for name, column in self.columns.items():
            self.levels[name] = self._levels(column, rules[name])
            sets = [values for own, values in options.combine or () if place(own) == place(name)]
            if sets:
                self.levels[name] = combined(column, self.levels[name], sets)
                self.rules.setdefault(name, "combine")
        self.unbinned = [
            name
            for name in names
            if name not in self.rules and self.levels[name].numbers is not None
        ]

    @property
    def _bins(self) -> int:
        return int((self._options.bins or {}).get("*", DEFAULT_BINS))

    def _is_spoilt(self, column: Column) -> bool:
        """Whether it has words among its numbers. With few numbers, all can be categories."""
        if column.kind is not Kind.NUMBERS or not column.words().any():
            return False
        assert column.numbers is not None
        distinct = np.unique(column.numbers[column.counts > 0])
        return column.name in self.rules or len(distinct) > self._bins + 1

    def _levels(self, column: Column, rule: tuple[str, Any] | None) -> Levels:
        if column.kind is Kind.CATEGORIES or column.numbers is None or column.words().any():
            return levels.categories(column)
        detail: Any
        kind, detail = rule or ("default", self._bins)
        if kind == "cap":
            method = f"capped at {number_text(detail)}"
            return levels.each_value(column, method, levels.whole_if_possible, cap=detail)
        if kind == "edges":
            return levels.binned(column, detail, "your edges")

        distinct = np.unique(column.numbers[column.present])
        is_group = kind == "default" and column.name in self._options.sensitive
        is_scale = column.has_named_levels or (column.has_open_end and len(distinct) <= MOST_STEPS)
        is_named = is_scale or column.unit == "dates" or (is_group and bool(column.labels))
        show = levels.shown_as(column) if is_named else levels.whole_if_possible
        if (kind == "default" and is_scale) or (is_group and not _is_quantity(column, distinct)):
            return levels.each_value(column, "each value", show)
        arriving = column.numbers[column.codes[: self._split]]
        edges = levels.quantile_edges(arriving, detail, self._parts_ties)
        if len(distinct) in (0, len(edges) + 1):
            return levels.each_value(column, column.unit or "each value", show)
        if is_group:
            self.warnings.append(
                f"The sensitive column {column.name} is taken for a quantity, and cut into "
                f"{len(edges) + 1} groups by quantile. Set them with --edges {column.name}=..., or "
                f"pass {flag('categorical', column.name)} if its numbers are codes."
            )
        return levels.binned(column, edges, column.unit or "quantiles")


def _wished_kind(rule: str | None) -> Kind | None:
    if rule is None:
        return None
    return Kind.CATEGORIES if rule == "categorical" else Kind.NUMBERS


def _is_quantity(column: Column, distinct: Floats) -> bool:
    """Plainly so: codes are whole numbers that recur, and some far more than others."""
    if len(distinct) < FEWEST_VALUES:
        return False
    rows, commonest = len(column.codes), column.counts.max()
    is_spread = len(distinct) > rows / 2 or (len(distinct) > 30 and commonest < rows / 20)
    return bool(is_spread or (distinct != distinct.round()).any() or _QUANTITY.search(column.name))
