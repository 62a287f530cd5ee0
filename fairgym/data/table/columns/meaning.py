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
from fairgym.data.table.columns.values import (
    Change,
    Column,
    Kind,
    flag,
    key_of,
    missing_flags,
    number_text,
)


class ColumnRequest(NamedTuple):
    """What the user has said of a column."""

    kind: Kind | None = None  # CATEGORIES, or NUMBERS if it has bins, edges or a cap
    decimal: str | None = None
    # For an outcome or a decision, whose values are only chosen among: the keys that are named.
    chosen: list[str] | None = None


class ColumnDraft:
    """A column whose meaning may still depend on the decimal mark that the others show."""

    def __init__(self, column: Column, request: ColumnRequest) -> None:
        self._column = column
        self._request = request
        self._text = NumberText(column) if column.numbers is None else None

    def decimal_marks(self) -> set[str]:
        """The marks that its values need in order to be numbers, if most of them are numbers."""
        text = self._text
        return text.decimal_marks() if text is not None and text.are_mostly_numbers else set()

    def column(self, implied_mark: str | None) -> Column:
        """The finished column, of the kind CATEGORIES or NUMBERS.

        A column of NUMBERS may still have words among them.
        """
        column = self._column
        request = self._request
        if self._text is not None:
            column = _from_text(column, self._text, request, implied_mark)
        if column.numbers is None:
            return column
        if not column.has_named_levels:
            column = _with_partial_labels_noted(_without_named_numbers(column))
        return replace(column, kind=request.kind or column.kind)


def _from_text(
    column: Column, text: NumberText, request: ColumnRequest, implied_mark: str | None
) -> Column:
    """Decide whether a column of text holds numbers, dates, times, codes or words."""
    kind = request.kind or column.kind
    if request.chosen is not None:
        if text.are_mostly_numbers:
            return _as_numbers(column, text, request, implied_mark=".")
        return _as_words(column, text, request)
    if kind is Kind.CATEGORIES:
        has_words = (column.present & (text.missing_words | text.nothing_words)).any()
        if text.are_plain_numbers and not (has_words and column.kind is Kind.CATEGORIES):
            numbered = _as_numbers(column, text, request._replace(decimal="."), implied_mark=".")
            return replace(numbered, kind=kind)
        return _as_words(column, text, request)
    if kind is not Kind.NUMBERS and text.are_padded_codes:
        return _as_padded_codes(column, text, request)
    if text.are_mostly_numbers:
        return _as_numbers(column, text, request, implied_mark)
    quantity = _as_dates_or_hours(column, text, request)
    if quantity is not None:
        return quantity
    if kind is Kind.NUMBERS:
        return _as_numbers(column, text, request, implied_mark)
    return _as_words(column, text, request)


def _as_words(column: Column, text: NumberText, request: ColumnRequest) -> Column:
    """The column as categories.

    NA is a word like any other in a column that is declared as text, or as categories.
    """
    values = text.missing_words
    what = f"{column.name} is {column.quoted(values)}, which is read as missing"
    if request.chosen is not None:
        column = column.blanked(Change(values & ~column.is_one_of(request.chosen), what))
    elif column.kind is Kind.CELLS and request.kind is None:
        confirmed = missing_flags(column.commonest(values, 5), column.name)
        advice = (
            f"If it is a real value, pass {flag('categorical', column.name)}. If it does mean "
            f"missing, pass {confirmed}."
        )
        column = column.blanked(Change(values, what, advice))
    return replace(column, kind=Kind.CATEGORIES)


def _as_padded_codes(column: Column, text: NumberText, request: ColumnRequest) -> Column:
    column = _without_words_for_nothing(column, text, request)
    if column.kind is Kind.CELLS:
        what = f"{column.name} is read as a code, since some of its numbers start with 0"
        advice = (
            f"If it is a quantity, pass {flag('bins', 4, column.name)}. If not, pass "
            f"{flag('categorical', column.name)}."
        )
        column = column.noted(Change(column.present, what, advice))
    return replace(column, kind=Kind.CATEGORIES)


def _without_words_for_nothing(column: Column, text: NumberText, request: ColumnRequest) -> Column:
    """Among numbers or dates, NA can only be missing. None or a dash might be 0."""
    is_unchosen = ~column.is_one_of(request.chosen or [])
    plain = text.missing_words & is_unchosen
    what = f"{column.name} is {column.quoted(plain)}, which is read as missing"
    column = column.blanked(Change(plain, what))
    if request.chosen is not None and column.present.sum() <= 2:  # such as 1 and a dash
        return column
    doubtful = text.nothing_words & is_unchosen
    confirmed = missing_flags(column.commonest(doubtful, 5), column.name)
    what = f"{column.name} is {column.quoted(doubtful)}, which is read as missing"
    advice = f"If it means 0, write 0 in the table. If not, pass {confirmed}."
    return column.blanked(Change(doubtful, what, advice))


def _with_numbers(column: Column, numbers: Floats, unit: str = "") -> Column:
    numbers = np.where(column.missing, np.nan, numbers + 0.0)
    return replace(column, kind=Kind.NUMBERS, numbers=numbers, unit=unit)


def _as_numbers(
    column: Column, text: NumberText, request: ColumnRequest, implied_mark: str | None
) -> Column:
    mark = request.decimal or text.own_mark()
    if mark is None:
        column, mark = _with_implied_mark(column, text, implied_mark)
    numbers = text.read(mark)
    column = _without_words_for_nothing(column, text, request)
    is_guessed = request.kind is None and request.chosen is None
    if column.kind is Kind.TEXT and text.are_digits and is_guessed:
        what = f"{column.name} is text, read as numbers"
        advice = (
            f"If they are codes, pass {flag('categorical', column.name)}. If not, give the column "
            "a type of number."
        )
        column = column.noted(Change(column.present, what, advice))
    for value, number in text.open_ends.items():
        numbers[value] = number
        column = _with_open_end(column, value, number, request)
    return _with_numbers(column, numbers)


def _with_open_end(column: Column, value: int, number: float, request: ColumnRequest) -> Column:
    """Record that a value such as "10 or more" is read as `number`, and keep it as the label."""
    is_end = np.arange(len(column.texts)) == value
    what = f"{column.name} is {column.text(value)!r}, which is read as {number_text(number)}"
    advice = "If its order among the numbers is not all that matters, write in the real ones."
    column = column.noted(Change(is_end, what, None if request.kind else advice))
    return replace(column, labels=column.labels | {number: column.text(value)}, has_open_end=True)


def _with_implied_mark(column: Column, text: NumberText, mark: str | None) -> tuple[Column, str]:
    """The column and its decimal mark, where its own values do not show which that is."""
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


def _as_dates_or_hours(column: Column, text: NumberText, request: ColumnRequest) -> Column | None:
    has_value: Mask = column.present & ~text.missing_words & ~text.nothing_words
    in_full = "Write them as 2024-01-31 to have them taken as"
    try:
        dated = dates.as_dates(column, has_value)
    except dates.DayMonthUnclear:
        if request.kind is Kind.NUMBERS:
            return None
        what = f"the dates in {column.name} could have day or month first, so each is a category"
        change = Change(has_value, what, f"{in_full} a quantity.", is_grave=True)
        return _as_words(column.noted(change), text, request)
    if dated is None:
        hours = dates.as_hours(column, has_value)
        if hours is None:
            return None
        return _with_numbers(_without_words_for_nothing(column, text, request), hours, "hours")
    column = _with_numbers(_without_words_for_nothing(column, text, request), dated.years, "dates")
    if dated.is_century_guessed:
        years = pd.Series(dated.years[has_value])
        what = (
            f"the century of {column.name} is guessed, so that its years run from "
            f"{int(years.min())} to {int(years.max())}"
        )
        column = column.noted(Change(has_value, what, f"{in_full} they are.", is_grave=True))
    return column


def without_named(column: Column, texts: list[str]) -> Column:
    """The column, with the values blanked that the user has called missing."""
    spelt = [str(text) for text in column.spelt(texts)]
    if column.unit == "dates":
        spelt = [text.removesuffix(" 00:00:00") for text in spelt]
    named = column.is_one_of([key_of(text) for text in spelt])
    return _blanked_by_name(replace(column, named_missing=tuple(spelt)), named)


def _without_named_numbers(column: Column) -> Column:
    """Blank those values by their numbers too, so that -999 also names -999.0."""
    assert column.numbers is not None
    named = pd.to_numeric(pd.Series(column.named_missing, dtype=object), errors="coerce").dropna()
    if named.empty:
        return column
    return _blanked_by_name(column, np.isin(column.numbers, named.to_numpy(dtype=float)))


def _blanked_by_name(column: Column, values: Mask) -> Column:
    quoted = column.quoted(values & ~column.missing)
    what = f"{column.name} is {quoted}, which you have called missing"
    return column.blanked(Change(values, what))


def _with_partial_labels_noted(column: Column) -> Column:
    """Where only some numbers have labels, those may be the ends of a scale, or no quantities."""
    assert column.numbers is not None
    if not column.aliases or column.present.sum() <= 2:
        return column
    is_labelled = np.isin(column.numbers, list(column.labels))
    numbers = np.unique(column.numbers[is_labelled & column.present])
    meanings = listing(
        (f"{number_text(number)} is {column.labels[number]}" for number in numbers), 6
    )
    what = f"{column.name} is read as a number, but some are labelled: {meanings}"
    advice = f"Pass {flag('missing', 'NUMBER', column.name)} for any that is no quantity."
    return column.noted(Change(is_labelled, what, advice, is_grave=True))
