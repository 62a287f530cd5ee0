"""A column as 1 and 0: an outcome that is favourable, or a decision that accepts."""

import re
from contextlib import suppress
from operator import eq, ge, gt, le, lt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import InputError, Ints, Mask, listing
from fairgym.data.log_rates import HOLE
from fairgym.data.table.columns.declared import declared_column
from fairgym.data.table.columns.levels import merged_spellings
from fairgym.data.table.columns.meaning import ColumnDraft, ColumnRequest
from fairgym.data.table.columns.values import (
    Change,
    Column,
    Kind,
    flag,
    key_of,
    missing_flags,
    number_text,
)
from fairgym.data.table.files.frame import as_cell
from fairgym.data.table.files.stored import Stored

_TRUTH = dict.fromkeys(["1", "true", "yes"], "yes") | dict.fromkeys(["0", "false", "no"], "no")
_THRESHOLD = re.compile(r"(>=|<=|>|<|≥|≤) ?(.+)")
_COMPARE = {">=": ge, "≥": ge, "<=": le, "≤": le, ">": gt, "<": lt}


class BinaryColumn(NamedTuple):
    """An outcome or a decision as 1 and 0.

    Attributes:
        ones, zeros: the values for each, as they are mostly spelt.
        unlisted: those of `zeros` that the user has not named, and that are not plainly no.
    """

    y: Ints
    ones: list[str]
    zeros: list[str]
    unlisted: tuple[str, ...] = ()
    is_threshold: bool = False
    changes: tuple[Change, ...] = ()


class NamedValues(NamedTuple):
    """The values of a column that the user has named as 1, and as 0."""

    word: str  # for a 1: "favourable" or "accepted"
    ones: list[Any]
    zeros: list[Any] | None  # None for a decision, where any other value is a refusal


def keys_of(values: list[Any]) -> list[str]:
    decoded = [value.decode() if isinstance(value, bytes) else value for value in values]
    return [key_of(as_cell(value)) for value in decoded]


def to_choose_from(
    column: Column, stated: list[list[Any]], decimal: str | None
) -> tuple[Column, list[list[Any]]]:
    """An outcome's or a decision's column, and the values that options name, as it spells them."""
    spelt = [column.spelt(values) for values in stated]
    keys = [key for values in spelt for key in keys_of(values)]
    draft = ColumnDraft(column, ColumnRequest(decimal=decimal, chosen=keys))
    return draft.column("."), spelt


def choose_with_holes(
    column: Column, has_value: Mask, named: NamedValues, decimal: str | None
) -> BinaryColumn:
    """As `choose`, but `y` is HOLE in the rows that have no value."""
    chosen = choose(column.among(np.flatnonzero(has_value)), named, decimal)
    y = np.full(len(has_value), HOLE)
    y[has_value] = chosen.y
    return chosen._replace(y=y)


def choose(column: Column, named: NamedValues, decimal: str | None) -> BinaryColumn:
    """The column as 1 and 0, by the values or the thresholds that the user has named."""
    has_threshold = any(_is_threshold(key, column) for key in keys_of(named.ones))
    if column.numbers is not None and has_threshold:
        return _by_threshold(column, named, decimal)
    return _by_value(column, named)


def _is_threshold(key: str, column: Column) -> bool:
    """A value that occurs as written is that value, even if it looks like a threshold."""
    return _THRESHOLD.fullmatch(key) is not None and column.keys.index(key).as_py() < 0


def _by_threshold(column: Column, named: NamedValues, decimal: str | None) -> BinaryColumn:
    assert column.numbers is not None
    if column.words().any():
        raise InputError(words_error([column]))
    texts = keys_of(named.ones)
    good = np.zeros(len(column.numbers), dtype=bool)
    for text in texts:
        match = _THRESHOLD.fullmatch(text)
        sign, bound = match.groups() if match else ("", text)
        number = _number(f"--{named.word}", bound, decimal)
        if np.isnan(number):
            raise InputError(f"cannot read {text!r} as a number or a threshold, such as '>=50000'")
        compare = _COMPARE.get(sign, eq)
        good |= compare(column.numbers, number)
    y = good[column.codes].astype(np.int64)
    rule = " or ".join(texts)
    if y.min() == y.max():
        numbers = column.numbers[column.codes]
        raise InputError(
            f"the column {column.name} has a single outcome: it runs from "
            f"{number_text(numbers.min())} to {number_text(numbers.max())}, so "
            f"{'every' if y[0] else 'no'} row is {rule}"
        )
    return BinaryColumn(
        y=y, ones=[f"{rule} ({y.sum():,} rows)"], zeros=["the rest"], is_threshold=True
    )


def _number(name: str, text: str, decimal: str | None) -> float:
    """The number in a text, read as a cell would be; NaN if it is none."""
    cell = declared_column(
        name, Stored(pd.Series([text])), rows=np.ones(1, np.int64), encoding=None
    )
    numbers = ColumnDraft(cell, ColumnRequest(Kind.NUMBERS, decimal)).column(".").numbers
    return np.nan if numbers is None else float(numbers[0])


def words_error(columns: list[Column]) -> str:
    """The error for columns that have words among their numbers, with flags to mend them."""
    examples = [f"{column.name} has {column.first(column.words())}" for column in columns]
    flags = [
        flag("missing", column.text(value), column.name)
        for column in columns
        for value in np.flatnonzero(column.words())[:5]
    ]
    return (
        f"some columns are read as numbers or dates, but {listing(examples)}. Correct them; or "
        f"pass {' '.join(flags[:30])}; or name them in --categorical or --ignore."
    )


def _by_value(column: Column, named: NamedValues) -> BinaryColumn:
    present = column.by_count(column.counts > 0)
    spelt = [_choice_key(key) for key in column.keys.take(present).to_pylist()]
    ones = [_choice_key(key) for key in keys_of(named.ones)]
    zeros = [_choice_key(key) for key in keys_of(named.zeros or [])]
    initials = _initials(set(spelt) - set(zeros))
    keys = [initials.get(key, key) for key in spelt]
    ones = [initials.get(key, key) for key in ones]
    zeros = [initials.get(key, key) for key in zeros]

    key_of_value = dict(zip(present.tolist(), keys, strict=True))
    commonest: dict[str, int] = {}  # by key, its commonest value
    for value, key in key_of_value.items():
        commonest.setdefault(key, value)
    shown = {key: column.text(value) for key, value in commonest.items()}
    _check_named(column, named, ones=ones, zeros=zeros, shown=shown)
    unlisted = [key for key in shown if key not in ("no", *ones, *zeros)]
    if named.zeros is not None and {"yes", "no"} <= set(spelt):
        unlisted_keys = {value: key for value, key in key_of_value.items() if key in unlisted}
        _refuse_strays(column, unlisted_keys, shown)

    y_of_value = np.zeros(len(column.counts), dtype=np.int64)
    y_of_value[present] = [key in ones for key in keys]
    changes: tuple[Change, ...] = ()
    if column.numbers is None or column.words().any():
        level_of_value = np.zeros(len(column.counts), dtype=np.int64)
        level_of_value[present] = pd.factorize(pd.Series(keys))[0]
        changes = merged_spellings(column, level_of_value, np.array(list(commonest.values())))
    return BinaryColumn(
        y=y_of_value[column.codes],
        ones=[text for key, text in shown.items() if key in ones],
        zeros=[text for key, text in shown.items() if key not in ones],
        unlisted=tuple(shown[key] for key in unlisted),
        changes=changes,
    )


def _initials(keys: set[str]) -> dict[str, str]:
    """Y and N are yes and no. T and F may be grades or other codes, so they need more to go on."""
    initials = {"y": "yes", "n": "no"}
    is_plain = keys <= {"y", "n", "t", "f", "yes", "no"}
    if is_plain or ({"t", "f"} <= keys and not keys & {"y", "n"}):
        initials |= {"t": "yes", "f": "no"}
    return initials


def _check_named(
    column: Column, named: NamedValues, ones: list[str], zeros: list[str], shown: dict[str, str]
) -> None:
    """Refuse a value that is in both lists or in no row, and a choice that leaves no row at 0.

    `ones` and `zeros` are the keys of the choice's values, and `shown` has each key's text.
    """
    all_stated = [*named.ones, *(named.zeros or [])]
    for key, stated in zip(ones + zeros, all_stated, strict=True):
        word = named.word if key in ones else "unfavourable"
        if key in ones and key in zeros:
            raise InputError(f"{str(stated)!r} cannot be both favourable and unfavourable")
        if key not in shown:
            hint = ""
            if len(shown) > 9:
                hint = " For numbers, a threshold such as '>=50000' works too."
            raise InputError(
                f"the {word} value {str(stated)!r} never occurs in the column {column.name}. "
                f"Its values are: {listing(shown.values())}. Pass one to --{word}.{hint}"
            )
    if set(shown) <= set(ones):
        raise InputError(
            f"the column {column.name} has a single outcome: every row is {named.word} "
            f"({listing(shown.values())}), so there is nothing to learn"
        )


def _refuse_strays(column: Column, unlisted: dict[int, str], shown: dict[str, str]) -> None:
    """Refuse other values in a column of yes and no.

    A whole number that recurs is a further class, and no stray.
    """
    stray = np.zeros(len(column.counts), dtype=bool)
    for value, key in unlisted.items():
        is_class = key.lstrip("-").isdigit() and column.counts[value] > 1
        stray[value] = key != "yes" and not is_class
    if stray.any():
        texts = [column.text(value) for value in np.flatnonzero(stray)[:5]]
        as_bad = " ".join(flag("unfavourable", text) for text in texts)
        as_missing = missing_flags(texts, column.name)
        raise InputError(
            f"the column {column.name} is {shown['yes']} or {shown['no']}, but has "
            f"{column.first(stray)}. Correct it; or count such rows as unfavourable with "
            f"{as_bad}; or as missing with {as_missing}."
        )


def same_value(key: str, other: str) -> bool:
    return _choice_key(key) == _choice_key(other)


def _choice_key(key: str) -> str:
    """1, 1.0, 1,0, TRUE and Yes are one value."""
    with suppress(ValueError):
        key = number_text(float(key.replace(",", ".")) + 0.0)
    return _TRUTH.get(key, key)
