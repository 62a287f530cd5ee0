"""The one place where a column gets its meaning, whatever its format and its part in the table.

What the user says outranks what the column declares, and that outranks a guess. Each guess is noted
on the column, for the table's account.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats, InputError, Mask, listing
from fairgym.data.table.columns import dates
from fairgym.data.table.columns.numbers import NumberText
from fairgym.data.table.columns.values import Change, Column, Kind, flag, key_of, number_text


class Wish(NamedTuple):
    """What the user has said of a column."""

    kind: Kind | None = None  # CATEGORIES, or NUMBERS if it has bins, edges or a cap
    decimal: str | None = None
    # For an outcome or a decision, whose values are only chosen among: the keys that are named.
    chosen: list[str] | None = None


class Draft:
    """A column whose meaning may still depend on the decimal mark that the others show."""

    def __init__(self, column: Column, wish: Wish) -> None:
        self._column = column
        self._wish = wish
        self._text = NumberText(column) if column.numbers is None else None

    def decimal_marks(self) -> set[str]:
        text = self._text
        return text.decimal_marks() if text is not None and text.are_mostly_numbers else set()

    def column(self, implied_mark: str | None) -> Column:
        """Of the kind CATEGORIES or NUMBERS. The second may still have words among its numbers."""
        column, wish = self._column, self._wish
        if self._text is not None:
            column = _from_text(column, self._text, wish, implied_mark)
        if column.numbers is None:
            return column
        if not column.has_named_levels:
            column = _with_doubt_of_labels(_without_named_numbers(column))
        return replace(column, kind=wish.kind or column.kind)


def _from_text(column: Column, text: NumberText, wish: Wish, implied_mark: str | None) -> Column:
    kind = wish.kind or column.kind
    if wish.chosen is not None:
        is_number = text.are_mostly_numbers
        return _as_numbers(column, text, wish, ".") if is_number else _as_words(column, text, wish)
    if kind is Kind.CATEGORIES:
        has_words = (column.present & (text.missing_words | text.nothing_words)).any()
        if text.are_plain_numbers and not (has_words and column.kind is Kind.CATEGORIES):
            return replace(_as_numbers(column, text, wish._replace(decimal="."), "."), kind=kind)
        return _as_words(column, text, wish)
    if kind is not Kind.NUMBERS and text.are_padded_codes:
        return _as_padded_codes(column, text, wish)
    if text.are_mostly_numbers:
        return _as_numbers(column, text, wish, implied_mark)
    quantity = _as_dates_or_hours(column, text, wish)
    if quantity is not None:
        return quantity
    if kind is Kind.NUMBERS:
        return _as_numbers(column, text, wish, implied_mark)
    return _as_words(column, text, wish)


def _as_words(column: Column, text: NumberText, wish: Wish) -> Column:
    """NA is a word like any other in a column that is declared as text, or as categories."""
    values = text.missing_words
    what = f"{column.name} is {column.quoted(values)}, which is read as missing"
    if wish.chosen is not None:
        column = column.blanked(Change(values & ~column.is_one_of(wish.chosen), what))
    elif column.kind is Kind.CELLS and wish.kind is None:
        confirmed = " ".join(
            flag("missing", each, column.name) for each in column.commonest(values, 5)
        )
        advice = (
            f"If it is a real value, pass {flag('categorical', column.name)}. If it does mean "
            f"missing, pass {confirmed}."
        )
        column = column.blanked(Change(values, what, advice))
    return replace(column, kind=Kind.CATEGORIES)


def _as_padded_codes(column: Column, text: NumberText, wish: Wish) -> Column:
    column = _without_words_for_nothing(column, text, wish)
    if column.kind is Kind.CELLS:
        what = f"{column.name} is read as a code, since some of its numbers start with 0"
        advice = (
            f"If it is a quantity, pass {flag('bins', 4, column.name)}. If not, pass "
            f"{flag('categorical', column.name)}."
        )
        column = column.noted(Change(column.present, what, advice))
    return replace(column, kind=Kind.CATEGORIES)


def _without_words_for_nothing(column: Column, text: NumberText, wish: Wish) -> Column:
    """Among numbers or dates, NA can only be missing. None or a dash might be 0."""
    is_free = ~column.is_one_of(wish.chosen or [])
    plain = text.missing_words & is_free
    what = f"{column.name} is {column.quoted(plain)}, which is read as missing"
    column = column.blanked(Change(plain, what))
    if wish.chosen is not None and column.present.sum() <= 2:  # such as 1 and a dash
        return column
    doubtful = text.nothing_words & is_free
    confirmed = " ".join(
        flag("missing", each, column.name) for each in column.commonest(doubtful, 5)
    )
    what = f"{column.name} is {column.quoted(doubtful)}, which is read as missing"
    advice = f"If it means 0, write 0 in the table. If not, pass {confirmed}."
    return column.blanked(Change(doubtful, what, advice))


def _with_numbers(column: Column, numbers: Floats, unit: str = "") -> Column:
    numbers = np.where(column.missing, np.nan, numbers + 0.0)
    return replace(column, kind=Kind.NUMBERS, numbers=numbers, unit=unit)


def _as_numbers(column: Column, text: NumberText, wish: Wish, implied_mark: str | None) -> Column:
    name, is_told = column.name, wish.kind is not None or wish.chosen is not None
    mark = wish.decimal or text.own_mark()
    if mark is None:
        column, mark = _with_implied_mark(column, text, implied_mark)
    numbers = text.read(mark)
    column = _without_words_for_nothing(column, text, wish)
    if column.kind is Kind.TEXT and text.are_digits and not is_told:
        advice = (
            f"If they are codes, pass {flag('categorical', name)}. If not, give the column a type "
            "of number."
        )
        column = column.noted(Change(column.present, f"{name} is text, read as numbers", advice))
    for value, number in text.open_ends.items():
        numbers[value] = number
        is_end = np.arange(len(numbers)) == value
        what = f"{name} is {column.text(value)!r}, which is read as {number_text(number)}"
        advice = "If its order among the numbers is not all that matters, write in the real ones."
        column = column.noted(Change(is_end, what, None if wish.kind else advice))
        labels = column.labels | {number: column.text(value)}
        column = replace(column, labels=labels, has_open_end=True)
    return _with_numbers(column, numbers)


def _with_implied_mark(column: Column, text: NumberText, mark: str | None) -> tuple[Column, str]:
    """For a column whose own values do not show their decimal mark."""
    unclear = text.unclear()
    if not unclear.any():
        return column, mark or "."
    if mark is None:
        raise InputError(
            f"in the column {column.name}, {column.first(unclear)} could have a decimal mark or a "
            "thousands separator. Say which with --decimal . or --decimal ,"
        )
    guessed = unclear & text.with_separator(mark)
    what = f"{column.name} is a number such as {column.quoted(guessed)}, read in thousands"
    other = "," if mark == "." else "."
    advice = f"If that is right, pass --decimal {mark} and if not, --decimal {other}"
    return column.noted(Change(guessed, what, advice)), mark


def _as_dates_or_hours(column: Column, text: NumberText, wish: Wish) -> Column | None:
    has_value: Mask = column.present & ~text.missing_words & ~text.nothing_words
    in_full = "Write them as 2024-01-31 to have them taken as"
    try:
        found = dates.as_dates(column, has_value)
    except dates.Unclear:
        if wish.kind is Kind.NUMBERS:
            return None
        what = f"the dates in {column.name} could have day or month first, so each is a category"
        change = Change(has_value, what, f"{in_full} a quantity.", is_grave=True)
        return _as_words(column.noted(change), text, wish)
    if found is None:
        hours = dates.as_hours(column, has_value)
        if hours is None:
            return None
        return _with_numbers(_without_words_for_nothing(column, text, wish), hours, "hours")
    column = _with_numbers(_without_words_for_nothing(column, text, wish), found.years, "dates")
    if found.is_century_guessed:
        years = pd.Series(found.years[has_value])
        what = (
            f"the century of {column.name} is guessed, so that its years run from "
            f"{int(years.min())} to {int(years.max())}"
        )
        column = column.noted(Change(has_value, what, f"{in_full} they are.", is_grave=True))
    return column


def without_named(column: Column, texts: list[str]) -> Column:
    """With the values missing that the user has said are."""
    spelt = [str(text) for text in column.spelt(texts)]
    if column.unit == "dates":
        spelt = [text.removesuffix(" 00:00:00") for text in spelt]
    named = column.is_one_of([key_of(text) for text in spelt])
    return _blanked_by_name(replace(column, named_missing=tuple(spelt)), named)


def _without_named_numbers(column: Column) -> Column:
    """So that -999 names -999.0 too."""
    assert column.numbers is not None
    named = pd.to_numeric(pd.Series(column.named_missing, dtype=object), errors="coerce").dropna()
    if named.empty:
        return column
    return _blanked_by_name(column, np.isin(column.numbers, named.to_numpy(dtype=float)))


def _blanked_by_name(column: Column, values: Mask) -> Column:
    what = (
        f"{column.name} is {column.quoted(values & ~column.missing)}, which you have called missing"
    )
    return column.blanked(Change(values, what))


def _with_doubt_of_labels(column: Column) -> Column:
    """Where only some numbers have labels, those may be the ends of a scale, or no quantities."""
    assert column.numbers is not None
    if not column.aliases or column.present.sum() <= 2:
        return column
    is_labelled = np.isin(column.numbers, list(column.labels))
    numbers = np.unique(column.numbers[is_labelled & column.present])
    told = listing((f"{number_text(number)} is {column.labels[number]}" for number in numbers), 6)
    what = f"{column.name} is read as a number, but some are labelled: {told}"
    advice = f"Pass {flag('missing', 'NUMBER', column.name)} for any that is no quantity."
    return column.noted(Change(is_labelled, what, advice, is_grave=True))
