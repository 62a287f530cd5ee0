"""A column as 1 and 0: an outcome that is favourable, or a decision that accepts."""

import re
from contextlib import suppress
from operator import eq, ge, gt, le, lt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import InputError, Ints, listing
from fairgym.data.table.columns.declared import declared_column
from fairgym.data.table.columns.levels import merged_spellings
from fairgym.data.table.columns.meaning import Draft, Wish
from fairgym.data.table.columns.values import Change, Column, Kind, flag, key_of, number_text
from fairgym.data.table.files.frame import as_cell
from fairgym.data.table.files.stored import Stored

_TRUTH = dict.fromkeys(["1", "true", "yes"], "yes") | dict.fromkeys(["0", "false", "no"], "no")
_THRESHOLD = re.compile(r"(>=|<=|>|<|≥|≤) ?(.+)")
_COMPARE = {">=": ge, "≥": ge, "<=": le, "≤": le, ">": gt, "<": lt}


class Chosen(NamedTuple):
    """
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


class Choice(NamedTuple):
    """What a user said of such a column."""

    word: str  # for a 1: "favourable" or "accepted"
    ones: list[Any]
    zeros: list[Any] | None  # None for a decision, where any other value is a refusal


def keys_of(values: list[Any]) -> list[str]:
    return [key_of(as_cell(each.decode() if isinstance(each, bytes) else each)) for each in values]


def choose(column: Column, choice: Choice, decimal: str | None) -> Chosen:
    """A value that occurs as written is that value, even if it looks like a threshold."""
    texts = keys_of(choice.ones)
    is_threshold = [_THRESHOLD.fullmatch(t) and column.keys.index(t).as_py() < 0 for t in texts]
    if column.numbers is None or not any(is_threshold):
        return _by_value(column, choice)
    if column.words().any():
        raise InputError(words_error([column]))
    good = np.zeros(len(column.numbers), dtype=bool)
    for text in texts:
        match = _THRESHOLD.fullmatch(text)
        sign, bound = match.groups() if match else ("", text)
        number = _number(f"--{choice.word}", bound, decimal)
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
    return Chosen(y, [f"{' or '.join(texts)} ({y.sum():,} rows)"], ["the rest"], is_threshold=True)


def _number(name: str, text: str, decimal: str | None) -> float:
    """As a cell would be read."""
    cell = declared_column(name, Stored(pd.Series([text])), np.ones(1, np.int64), None)
    numbers = Draft(cell, Wish(Kind.NUMBERS, decimal)).column(".").numbers
    return np.nan if numbers is None else float(numbers[0])


def words_error(columns: list[Column]) -> str:
    """For all the columns that have words among their numbers, with the flags that mend them."""
    found = [f"{column.name} has {column.first(column.words())}" for column in columns]
    flags = [
        flag("missing", column.text(value), column.name)
        for column in columns
        for value in np.flatnonzero(column.words())[:5]
    ]
    return (
        f"some columns are read as numbers or dates, but {listing(found)}. Correct them; or pass "
        f"{' '.join(flags[:30])}; or name them in --categorical or --ignore."
    )


def _by_value(column: Column, choice: Choice) -> Chosen:
    present = np.flatnonzero(column.counts > 0)
    present = present[np.argsort(-column.counts[present], kind="stable")]
    spelt = [_choice_key(key) for key in column.keys.take(present).to_pylist()]
    ones = [_choice_key(key) for key in keys_of(choice.ones)]
    zeros = [_choice_key(key) for key in keys_of(choice.zeros or [])]
    initials = _initials(set(spelt) - set(zeros))
    keys, ones, zeros = ([initials.get(key, key) for key in each] for each in (spelt, ones, zeros))
    usual: dict[str, int] = {}  # by key, its commonest value
    for key, value in zip(keys, present, strict=True):
        usual.setdefault(key, int(value))
    shown = {key: column.text(value) for key, value in usual.items()}
    _check_named(column, choice, ones, zeros, shown)
    unlisted = [key for key in shown if key not in ("no", *ones, *zeros)]
    if choice.zeros is not None and {"yes", "no"} <= set(spelt):
        by_key = dict(zip(present.tolist(), keys, strict=True))
        _refuse_strays(
            column, {value: key for value, key in by_key.items() if key in unlisted}, shown
        )

    y = np.zeros(len(column.counts), dtype=np.int64)
    y[present] = [key in ones for key in keys]
    of_value = np.zeros(len(column.counts), dtype=np.int64)
    of_value[present] = pd.factorize(pd.Series(keys))[0]
    is_words = column.numbers is None or column.words().any()
    changes = merged_spellings(column, of_value, np.array([*usual.values()])) if is_words else ()
    return Chosen(
        y=y[column.codes],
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
    column: Column, choice: Choice, ones: list[str], zeros: list[str], shown: dict[str, str]
) -> None:
    for key, stated in zip(ones + zeros, [*choice.ones, *(choice.zeros or [])], strict=True):
        word = choice.word if key in ones else "unfavourable"
        if key in ones and key in zeros:
            raise InputError(f"{str(stated)!r} cannot be both favourable and unfavourable")
        if key not in shown:
            hint = (
                " For numbers, a threshold such as '>=50000' works too." if len(shown) > 9 else ""
            )
            raise InputError(
                f"the {word} value {str(stated)!r} never occurs in the column {column.name}. "
                f"Its values are: {listing(shown.values())}. Pass one to --{word}.{hint}"
            )
    if set(shown) <= set(ones):
        raise InputError(
            f"the column {column.name} has a single outcome: every row is {choice.word} "
            f"({listing(shown.values())}), so there is nothing to learn"
        )


def _refuse_strays(column: Column, unlisted: dict[int, str], shown: dict[str, str]) -> None:
    """In a column of yes and no. A whole number that recurs is a further class, and no stray."""
    stray = np.zeros(len(column.counts), dtype=bool)
    for value, key in unlisted.items():
        is_class = key.lstrip("-").isdigit() and column.counts[value] > 1
        stray[value] = key != "yes" and not is_class
    if stray.any():
        texts = [column.text(value) for value in np.flatnonzero(stray)[:5]]
        as_bad = " ".join(flag("unfavourable", text) for text in texts)
        as_missing = " ".join(flag("missing", text, column.name) for text in texts)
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
