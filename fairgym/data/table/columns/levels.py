"""From a column's values to its levels: categories, each number, or bins."""

import unicodedata
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats, Ints, Mask, listing
from fairgym.data.extremes import usual_range
from fairgym.data.table.columns.dates import date_text
from fairgym.data.table.columns.values import Change, Column, number_text

MISSING_LEVEL = "(missing)"
NO_LEVEL = -1


class Levels(NamedTuple):
    """A column as the few levels that make up contexts and groups.

    Attributes:
        codes: each row's level.
        method: how they were made, in words, such as "quantiles".
        of_value: the level of each distinct value; NO_LEVEL if no row that is kept is like it.
        numbers: each row's value, if the column is a quantity.
    """

    codes: Ints
    labels: list[Any]
    method: str
    of_value: Ints
    numbers: Floats | None = None
    changes: tuple[Change, ...] = ()

    def among(self, rows: Mask | slice) -> "Levels":
        numbers = None if self.numbers is None else self.numbers[rows]
        return self._replace(codes=self.codes[rows], numbers=numbers)

    def categorical(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes, pd.Index(self.labels, dtype=object))

    def amounts(self, labels: "pd.Series[Any]") -> "pd.Series[float]":
        """Some labels of a quantity as numbers.

        Bins count as their ranks, and so do values if one of them lies far from the rest.
        """
        assert self.numbers is not None
        known = [label for label in self.labels if label != MISSING_LEVEL]
        are_numbers = known and not any(isinstance(label, str) for label in known)
        if are_numbers and usual_range(self.numbers) == (known[0], known[-1]):
            amounts = known
        else:
            amounts = list(range(len(known)))
        return labels.map(dict(zip(known, amounts, strict=True))) * 1.0


def _levels(
    column: Column, of_value: Ints, labels: list[Any], method: str, numbers: Floats | None = None
) -> Levels:
    """The levels, with a last one for missing values if any row has those.

    `of_value` and `numbers` have an entry for each of the column's distinct values.
    """
    has_missing = column.counts[column.missing].any()
    of_value = np.where(column.missing, len(labels) if has_missing else NO_LEVEL, of_value)
    if has_missing:
        labels = [*labels, MISSING_LEVEL if MISSING_LEVEL not in labels else "(empty)"]
    by_row = None if numbers is None else numbers[column.codes]
    return Levels(
        codes=of_value[column.codes],
        labels=labels,
        method=method,
        of_value=of_value,
        numbers=by_row,
    )


def categories(column: Column) -> Levels:
    """Values that differ in case, padding or a full stop are one level, as mostly spelt."""
    if column.numbers is not None and not column.has_named_levels and not column.words().any():
        return each_value(column, "categories", shown_as(column))._replace(numbers=None)
    present = np.flatnonzero(column.present)
    keys = pd.Series(pd.arrays.ArrowExtensionArray(column.keys))
    if column.has_named_levels:  # Labels that are all numbers go in the order of those.
        numerals = pd.to_numeric(keys.astype(object), errors="coerce")
        keys = numerals.fillna(np.inf) if numerals[present].notna().all() else keys
    place_of_key, distinct = pd.factorize(keys, sort=True)
    is_used = np.bincount(place_of_key[present], minlength=len(distinct)) > 0
    of_value = np.where(is_used, is_used.cumsum() - 1, NO_LEVEL)[place_of_key]
    by_count = column.by_count(column.present)
    first_of_level = np.unique(of_value[by_count], return_index=True)[1]
    shown = by_count[first_of_level]
    labels = [_tidy(text) for text in column.texts.take(shown).to_pylist()]
    changes = merged_spellings(column, of_value, shown)
    return _levels(column, of_value, labels, "categories")._replace(changes=changes)


def _tidy(text: str) -> str:
    tidy = unicodedata.normalize("NFC", " ".join(text.replace("\0", "").split()))
    return tidy.lower() if tidy.lower() in ("true", "false") else tidy


def merged_spellings(column: Column, of_value: Ints, shown: Ints) -> tuple[Change, ...]:
    """The values that are taken for another. `shown` has the value that stands for each level."""
    is_other = column.present
    is_other[shown] = False
    pairs = set()
    for value in np.flatnonzero(is_other):
        text = _tidy(column.text(value))
        usual = _tidy(column.text(shown[of_value[value]]))
        is_other[value] = text != usual
        if text != usual:
            pairs.add(f"{text[:40]!r} as {usual[:40]!r}")
    if not pairs:
        return ()
    what = f"{column.name} is read as a value that is spelt otherwise: {listing(sorted(pairs), 6)}"
    return (Change(is_other, what, "If they differ, give them plainly different names."),)


def shown_as(column: Column) -> Callable[[float], str]:
    """A function that writes one of the column's numbers: as its label, a date or a number."""
    plain = date_text if column.unit == "dates" else number_text
    return lambda number: column.labels.get(number) or plain(number)


def whole_if_possible(value: float) -> float:
    return int(value) if float(value).is_integer() else float(value)


def each_value(
    column: Column, method: str, show: Callable[[float], Any], cap: float = np.inf
) -> Levels:
    """A level for each distinct number up to `cap`, labelled by `show`."""
    assert column.numbers is not None
    numbers = np.minimum(column.numbers, cap)
    values = np.unique(numbers[column.present])
    labels = [show(value) for value in values]
    if len(set(labels)) < len(labels):
        labels = [
            f"{label} ({value!r})" for label, value in zip(labels, values.tolist(), strict=True)
        ]
    of_value = np.where(np.isin(numbers, values), np.searchsorted(values, numbers), NO_LEVEL)
    return _levels(column, of_value, labels, method, numbers=numbers)


def quantile_edges(arriving: Floats, bins: int, parts_ties: bool) -> list[float]:
    """Each bin's least value, the first's aside. Ties stay together, so there may be fewer bins.

    With `parts_ties`, a value that has a bin's share of the rows gets a bin of its own.
    """
    values, counts = np.unique(arriving[~np.isnan(arriving)], return_counts=True)
    if len(values) <= bins:
        return [float(value) for value in values[1:]]
    below = counts.cumsum()
    quantiles = np.searchsorted(below * bins, np.arange(1, bins) * below[-1])
    starts = np.minimum(quantiles + 1, len(values) - 1)
    if parts_ties:
        heavy = np.flatnonzero(counts * bins >= below[-1])
        starts = np.concatenate([starts, heavy, heavy + 1])
        starts = starts[(starts > 0) & (starts < len(values))]
    return [float(value) for value in values[np.unique(starts)]]


def binned(column: Column, edges: list[float], method: str) -> Levels:
    """A level for each bin, which holds its lower edge and not its upper one."""
    assert column.numbers is not None
    show = date_text if column.unit == "dates" else number_text
    texts = [show(edge) for edge in edges]
    if len(set(texts)) < len(texts):
        texts = [repr(edge) for edge in edges]
    inner = [f"[{low}, {high})" for low, high in pairwise(texts)]
    labels = [f"<{texts[0]}", *inner, f">={texts[-1]}"] if edges else ["any"]
    of_value = np.searchsorted(edges, column.numbers, side="right")
    return _levels(column, of_value, labels, method, numbers=column.numbers)
