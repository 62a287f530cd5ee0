"""From a grid's columns to levels, by the user's options."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats, InputError, Ints, listing
from fairgym.data.table.columns import levels
from fairgym.data.table.columns.choice import same_value, words_error
from fairgym.data.table.columns.combine import combined
from fairgym.data.table.columns.declared import declared_column
from fairgym.data.table.columns.levels import Levels
from fairgym.data.table.columns.meaning import ColumnDraft, ColumnRequest, without_named
from fairgym.data.table.columns.values import Column, Kind, flag, key_of, number_text
from fairgym.data.table.files.grid import Grid, default_features, positions
from fairgym.data.table.options import DEFAULT_BINS, ColumnRule, TableOptions

_QUANTITY = re.compile(r"(?i)(^|[\W_])(age|income|years?|salary|wage|born|birth\w*)($|[\W_])")
FEWEST_VALUES = 13  # of a sensitive quantity
MOST_STEPS = 21  # of a scale with an open end, for each to be a level


class _MissingValue(NamedTuple):
    """A value that the user has called missing."""

    text: str
    places: list[int]  # of its column; empty if it holds for every column


def _places(header: list[str], *names: str) -> set[int]:
    return {place for name in names for place in positions(header, name)}


def feature_names(grid: Grid, options: TableOptions) -> list[str]:
    """The features that were named, or else all the columns with no other use; less the ignored."""
    header = grid.header
    if _places(header, *options.sensitive) & _places(header, options.outcome):
        raise InputError(f"{options.outcome} cannot be both the outcome and sensitive")
    reserved = _places(header, *options.reserved)
    ignored = _places(header, *(options.ignore or []))
    if reserved & ignored:
        raise InputError(f"{header[min(reserved & ignored)]} is in use, and cannot be ignored")
    candidates = options.features
    if not candidates:
        unused = [header[place].strip() for place in default_features(header, options)]
        candidates = [
            name for name in dict.fromkeys(unused) if not _places(header, name) & reserved
        ]
    features = [name for name in candidates if not _places(header, name) & ignored]
    _check_features(header, features, options)
    _check_rules(header, features, options)
    return features


def _check_features(header: list[str], features: list[str], options: TableOptions) -> None:
    if not features:
        raise InputError("there are no features: every column is the outcome, sensitive or ignored")
    hidden = _places(header, options.outcome, *options.sensitive)
    otherwise_used = _places(header, *options.reserved) - hidden
    for name in features:
        places = _places(header, name)
        if places & otherwise_used:
            raise InputError(f"{name} cannot be a feature, since another option names it")
        if places & hidden:
            raise InputError(
                f"{name} cannot be a feature: as the outcome or a sensitive column, it is hidden "
                "until a person is accepted"
            )


def _check_rules(header: list[str], features: list[str], options: TableOptions) -> None:
    """Only features and sensitive columns have levels, so no other may have a rule for them."""
    if not options.rules and not options.combine:
        return
    with_levels = _places(header, *features, *options.sensitive)
    for name in options.rules:
        if not _places(header, name) & with_levels:
            raise InputError(f"{name} is given bins, edges, a cap or categories, but is no feature")
    for name, _ in options.combine or ():
        if not _places(header, name) & with_levels:
            raise InputError(f"{name} has levels to combine, but is no feature and not sensitive")


def _missing_values(header: list[str], options: TableOptions) -> list[_MissingValue]:
    return [_parse_missing(header, str(stated)) for stated in options.missing or ()]


def _parse_missing(header: list[str], stated: str) -> _MissingValue:
    """COL=VALUE, split at the first = that follows a column's name; or else a bare VALUE."""
    for equals in re.finditer("=", stated):
        places = positions(header, stated[: equals.start()].strip())
        if places:
            return _MissingValue(text=stated[equals.end() :], places=places)
    return _MissingValue(text=stated, places=[])


def read_column(grid: Grid, name: str, options: TableOptions) -> Column:
    """The column as its file declares it, less the values that the user has called missing."""
    column = declared_column(name, grid.column(name), grid.rows, options.encoding)
    place = positions(grid.header, name)[0]
    texts = [
        missing.text
        for missing in _missing_values(grid.header, options)
        if place in missing.places or not missing.places
    ]
    return without_named(column, texts)


def about_missing(grid: Grid, options: TableOptions, columns: list[Column]) -> Iterator[str]:
    """Warn of a --missing value that names no column, if it blanks too much or nothing.

    A number that means missing in one column is often a real value in another.
    """
    for missing in _missing_values(grid.header, options):
        if missing.places:
            continue
        text = missing.text
        blanked = _rows_blanked(columns, text)
        if len(blanked) > 1 and re.fullmatch(r"[-+]?[\d.]+", text.strip()):
            counts = listing(f"{name} ({n_rows:,})" for name, n_rows in blanked.items())
            example = next(iter(blanked))
            yield (
                f"--missing {text} blanks values in several columns: {counts}. If it is a real "
                f"value in some, name each of the others, as in --missing {example}={text}."
            )
        elif not blanked and "=" in text:
            yield f"--missing {text} names no column, and is no value in any: check its spelling."


def _rows_blanked(columns: list[Column], text: str) -> dict[str, int]:
    """For each column in which `text` is a missing value, the number of rows that hold it."""
    blanked = {}
    for column in columns:
        keys = column.keys.filter(column.missing).to_pylist()
        is_same = [same_value(key, key_of(text)) for key in keys]
        n_rows = int(column.counts[column.missing][is_same].sum())
        if n_rows:
            blanked[column.name] = n_rows
    return blanked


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
        self.rules = {name: rule.kind for name, rule in rules.items() if rule}
        self.caps = {
            name: rule.detail for name, rule in rules.items() if rule and rule.kind == "cap"
        }

        drafts = {}
        for name in names:
            column = read_column(grid, name, options).among(rows)
            request = ColumnRequest(
                kind=_requested_kind(self.rules.get(name)), decimal=options.decimal
            )
            drafts[name] = ColumnDraft(column, request)
        marks = {mark for draft in drafts.values() for mark in draft.decimal_marks()}
        self.mark = marks.pop() if len(marks) == 1 else grid.decimal
        self.columns = {name: drafts.pop(name).column(self.mark) for name in names}

        spoilt = [column for column in self.columns.values() if self._is_spoilt(column)]
        if spoilt:
            raise InputError(words_error(spoilt))
        self.levels = {}
        for name, column in self.columns.items():
            self.levels[name] = self._levels(column, rules[name])
            sets = [
                level_set
                for set_column, level_set in options.combine or ()
                if place(set_column) == place(name)
            ]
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

    def _levels(self, column: Column, rule: ColumnRule | None) -> Levels:
        if column.kind is Kind.CATEGORIES or column.numbers is None or column.words().any():
            return levels.categories(column)
        if rule is not None and rule.kind == "cap":
            method = f"capped at {number_text(rule.detail)}"
            return levels.each_value(column, method, levels.whole_if_possible, cap=rule.detail)
        if rule is not None and rule.kind == "edges":
            return levels.binned(column, rule.detail, "your edges")
        return self._values_or_quantiles(column, stated_bins=None if rule is None else rule.detail)

    def _values_or_quantiles(self, column: Column, stated_bins: int | None) -> Levels:
        """A level for each number if they are few, a scale or groups' codes; else quantile bins."""
        assert column.numbers is not None
        distinct = np.unique(column.numbers[column.present])
        is_default = stated_bins is None
        is_group = is_default and column.name in self._options.sensitive
        is_scale = column.has_named_levels or (column.has_open_end and len(distinct) <= MOST_STEPS)
        is_named = is_scale or column.unit == "dates" or (is_group and bool(column.labels))
        show = levels.shown_as(column) if is_named else levels.whole_if_possible
        if (is_default and is_scale) or (is_group and not _is_quantity(column, distinct)):
            return levels.each_value(column, "each value", show)
        arriving = column.numbers[column.codes[: self._split]]
        edges = levels.quantile_edges(arriving, stated_bins or self._bins, self._parts_ties)
        if len(distinct) in (0, len(edges) + 1):
            return levels.each_value(column, column.unit or "each value", show)
        if is_group:
            self.warnings.append(
                f"The sensitive column {column.name} is taken for a quantity, and cut into "
                f"{len(edges) + 1} groups by quantile. Set them with --edges {column.name}=..., or "
                f"pass {flag('categorical', column.name)} if its numbers are codes."
            )
        return levels.binned(column, edges, column.unit or "quantiles")


def _requested_kind(rule: str | None) -> Kind | None:
    if rule is None:
        return None
    return Kind.CATEGORIES if rule == "categorical" else Kind.NUMBERS


def _is_quantity(column: Column, distinct: Floats) -> bool:
    """Whether a sensitive column's numbers are plainly amounts, and not codes.

    Codes are whole numbers that recur, and some far more than others.
    """
    if len(distinct) < FEWEST_VALUES:
        return False
    n_rows = len(column.codes)
    is_even = len(distinct) > 30 and column.counts.max() < n_rows / 20
    is_spread = len(distinct) > n_rows / 2 or is_even
    has_fractions = (distinct != distinct.round()).any()
    return bool(is_spread or has_fractions or _QUANTITY.search(column.name))
