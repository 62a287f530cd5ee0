"""From a column's values to its levels: categories, bins, or favourable and not."""

import re
import shlex
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from operator import eq, ge, gt, le, lt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats, InputError, Ints, Mask, listing
from fairgym.data.table.columns.values import Column, key_of, number_text
from fairgym.data.table.files.frame import as_cell

MISSING_LEVEL = "(missing)"
_TRUTH = dict.fromkeys(["1", "true", "yes"], "yes") | dict.fromkeys(["0", "false", "no"], "no")
_THRESHOLD = re.compile(r"(>=|<=|>|<|≥|≤) ?(.+)")
_COMPARE = {">=": ge, "≥": ge, "<=": le, "≤": le, ">": gt, "<": lt}
_INITIALS = {"y": "yes", "t": "yes", "n": "no", "f": "no"}


class Levels(NamedTuple):
    """`numbers` has each row's value if the column is numeric."""

    codes: Ints
    labels: list[Any]
    method: str
    numbers: Floats | None = None

    def among(self, rows: Mask | slice) -> "Levels":
        numbers = None if self.numbers is None else self.numbers[rows]
        return self._replace(codes=self.codes[rows], numbers=numbers)

    def categorical(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes, pd.Index(self.labels, dtype=object))

    def amounts(self, labels: "pd.Series[Any]") -> "pd.Series[float]":
        """Some labels of a numeric column as numbers: a bin or a date is its rank."""
        known = [label for label in self.labels if label != MISSING_LEVEL]
        return labels.map({v: i if isinstance(v, str) else v for i, v in enumerate(known)}) * 1.0


def _with_missing(codes: Ints, labels: list[Any], absent: Mask) -> tuple[Ints, list[Any]]:
    if not absent.any():
        return codes, labels
    name = MISSING_LEVEL if MISSING_LEVEL not in labels else "(empty)"
    return np.where(absent, len(labels), codes), [*labels, name]


def categories(column: Column) -> Levels:
    """Values that differ in case, padding or a full stop are one level, as mostly spelt."""
    counts = column.counts
    present = np.flatnonzero(~column.missing & (counts > 0))
    keys = pd.Series(pd.arrays.ArrowExtensionArray(column.keys.take(present)))
    level = np.zeros(len(counts), dtype=np.int64)
    level[present] = pd.factorize(keys, sort=True)[0]
    by_count = present[np.argsort(-counts[present], kind="stable")]
    shown = by_count[np.unique(level[by_count], return_index=True)[1]]
    texts = (text.replace("\0", "") for text in column.texts.take(shown).to_pylist())
    labels = [unicodedata.normalize("NFC", " ".join(text.split())) for text in texts]
    labels = [text.lower() if text.lower() in ("true", "false") else text for text in labels]
    coded = _with_missing(level[column.codes], labels, column.missing[column.codes])
    return Levels(*coded, "categories")


def _whole_if_possible(value: float) -> float:
    return int(value) if float(value).is_integer() else float(value)


def each_value(
    numbers: Floats, method: str, show: Callable[[float], Any] = _whole_if_possible
) -> Levels:
    absent = np.isnan(numbers)
    values = np.unique(numbers[~absent])
    labels = [show(value) for value in values]
    return Levels(*_with_missing(np.searchsorted(values, numbers), labels, absent), method, numbers)


def quantile_edges(arriving: Floats, bins: int) -> list[float]:
    """Each bin's least value, the first's aside. Ties stay together, so there may be fewer bins."""
    known = arriving[~np.isnan(arriving)]
    values = np.unique(known)
    if len(values) > bins:
        quantiles = np.quantile(known, np.arange(1, bins) / bins, method="inverted_cdf")
        above = np.minimum(np.searchsorted(values, quantiles, side="right"), len(values) - 1)
        return [float(each) for each in values[np.unique(above)]]
    return [float(each) for each in values[1:]]


def binned(
    numbers: Floats, edges: list[float], method: str, show: Callable[[float], str] = number_text
) -> Levels:
    """A bin holds its lower edge, and not its upper one."""
    absent, texts = np.isnan(numbers), [show(edge) for edge in edges]
    if len(set(texts)) < len(texts):
        texts = [repr(edge) for edge in edges]
    inner = [f"[{low}, {high})" for low, high in pairwise(texts)]
    labels = [f"<{texts[0]}", *inner, f">={texts[-1]}"] if edges else ["any"]
    codes = np.searchsorted(edges, numbers, side="right")
    return Levels(*_with_missing(codes, labels, absent), method, numbers)


class Chosen(NamedTuple):
    """A column as 1 and 0, with its values for each as they are mostly spelt."""

    y: Ints
    ones: list[str]
    zeros: list[str]


class Choice(NamedTuple):
    """What a user said of such a column."""

    word: str  # for a 1: "favourable" or "accepted"
    ones: list[Any]
    zeros: list[Any] | None  # beside no, in a column of yes and no; None lets any value be 0


def _keys(values: list[Any]) -> list[str]:
    return [key_of(as_cell(each.decode() if isinstance(each, bytes) else each)) for each in values]


def choose(column: Column, choice: Choice, decimal: str | None) -> Chosen:
    """A value that occurs as written is that value, even if it looks like a threshold."""
    texts = _keys(choice.ones)
    is_threshold = [_THRESHOLD.fullmatch(t) and column.keys.index(t).as_py() < 0 for t in texts]
    if column.numbers is None or not any(is_threshold):
        return _by_value(column, choice)
    if column.words().any():
        raise InputError(words_error([column]))
    good = np.zeros(len(column.numbers), dtype=bool)
    for text in texts:
        sign, bound = match.groups() if (match := _THRESHOLD.fullmatch(text)) else ("", text)
        cell = Column.of(f"--{choice.word}", pd.Series([bound]), np.ones(1, int), [])
        (number,) = cell.parse(decimal, ".")
        if np.isnan(number):
            raise InputError(f"cannot read {text!r} as a number or a threshold, such as '>=50000'")
        good |= _COMPARE.get(sign, eq)(column.numbers, number)
    y = good[column.codes].astype(np.int64)
    if y.min() == y.max():
        low, high = (number_text(end(column.numbers[column.codes])) for end in (np.min, np.max))
        raise InputError(
            f"the column {column.name} has a single outcome: it runs from {low} to {high}, so "
            f"{'every' if y[0] else 'no'} row is {' or '.join(texts)}"
        )
    return Chosen(y, [f"{' or '.join(texts)} ({y.sum():,} rows)"], ["the rest"])


def words_error(columns: list[Column]) -> str:
    """For all the columns that have words among their numbers, with the flags that mend them."""
    found = [f"{column.name} has {column.first(column.words())}" for column in columns]
    flags = [c.flag(value) for c in columns for value in np.flatnonzero(c.words())[:5]]
    return (
        f"some columns are read as numbers or dates, but {listing(found)}. Correct them; or pass "
        f"{' '.join(flags[:30])}; or name them in --categorical or --ignore."
    )


def _by_value(column: Column, choice: Choice) -> Chosen:
    counts, present = column.counts, np.flatnonzero(column.counts > 0)
    texts = column.keys.take(present).to_pylist(), _keys(choice.ones), _keys(choice.zeros or [])
    keys, ones, zeros = ([*map(_outcome_key, each)] for each in texts)
    if set(keys) - set(zeros) <= {*_INITIALS, "yes", "no"}:
        keys, ones, zeros = ([_INITIALS.get(k, k) for k in each] for each in (keys, ones, zeros))
    shown: dict[str, str] = {}
    for i in np.argsort(-counts[present], kind="stable"):
        shown.setdefault(keys[i], column.text(present[i]))
    for key, stated in zip(ones + zeros, [*choice.ones, *(choice.zeros or [])], strict=True):
        word = choice.word if key in ones else "unfavourable"
        if key in ones and key in zeros:
            raise InputError(f"{str(stated)!r} cannot be both favourable and unfavourable")
        if key not in shown:
            raise InputError(
                f"the {word} value {str(stated)!r} never occurs in the column {column.name}. "
                f"Its values are: {listing(shown.values())}. Pass one to --{word}."
                + " For numbers, a threshold such as '>=50000' works too."
                * (len(shown) > 9)
            )
    if set(shown) <= set(ones):
        raise InputError(
            f"the column {column.name} has a single outcome: every row is {choice.word} "
            f"({listing(shown.values())}), so there is nothing to learn"
        )
    if choice.zeros is not None and {"yes", "no"} <= set(shown):
        stray = np.zeros(len(counts), dtype=bool)
        for value, key in zip(present, keys, strict=True):
            is_class = key.lstrip("-").isdigit() and counts[value] > 1
            stray[value] = key not in ("yes", "no", *ones, *zeros) and not is_class
        if stray.any():
            some = np.flatnonzero(stray)[:5]
            as_bad = " ".join(f"--unfavourable {shlex.quote(column.text(each))}" for each in some)
            raise InputError(
                f"the column {column.name} is {shown['yes']} or {shown['no']}, but has "
                f"{column.first(stray)}. Correct it; or count such rows as unfavourable with "
                f"{as_bad}; or drop them with {' '.join(map(column.flag, some))}."
            )
    y = np.zeros(len(counts), dtype=np.int64)
    y[present] = [key in ones for key in keys]
    good = [text for key, text in shown.items() if key in ones]
    return Chosen(y[column.codes], good, [text for key, text in shown.items() if key not in ones])


def same_value(key: str, other: str) -> bool:
    return _outcome_key(key) == _outcome_key(other)


def _outcome_key(key: str) -> str:
    """1, 1.0, 1,0, TRUE and Yes are one value."""
    with suppress(ValueError):
        key = number_text(float(key.replace(",", ".")) + 0.0)
    return _TRUTH.get(key, key)
