"""Dates and times as quantities: years and hours, with their fractions."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from fairgym.core.checks import Floats, Ints, Mask
from fairgym.data.table.columns.numbers import MOSTLY
from fairgym.data.table.columns.values import Column, as_mask

_TIME = r"[t ]+\d\d?:\d\d.*$"  # A day is fine enough.
_SHAPE = re.compile(rf"(\w{{1,9}}[-/., ]+){{1,2}}\d{{1,4}}({_TIME})?")
_FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m", "%d.%m.%Y", "%d.%m.%y"),
    *("%d %b %Y", "%b %d, %Y", "%b %Y", "%d %B %Y", "%B %d, %Y", "%B %Y"),
    *("%d-%b-%Y", "%d-%b-%y", "%b-%Y"),
    *("%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y", "%d-%m-%y"),
    *("%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y", "%m-%d-%y"),
]
_CLOCK = (
    r"^(?:(?P<days>-?\d+) days?,? ?\+?)?"
    r"(?:(?P<hour>\d{1,6}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m)?)?$"
)
LATEST_YEAR = 2040  # that a two-digit one is taken for
YEAR_DIGITS = 6
HOUR_DIGITS = 6


class DayMonthUnclear(Exception):
    """A column holds dates, but their day and month could be either way round."""


class Dates(NamedTuple):
    years: Floats  # of each distinct value; NaN if it is no date
    is_century_guessed: bool


class _Attempt(NamedTuple):
    """A column as one format reads it."""

    form: str
    years: Floats  # as in `Dates`
    n_read: int  # rows


def in_years(days: NDArray[np.datetime64]) -> Floats:
    """Dates as years with their fractions.

    New Year's Day is a whole number, so that an edge at 2020 parts the calendar's years.
    """
    year = days.astype("datetime64[Y]")
    start = year.astype("datetime64[D]")
    length = (year + np.timedelta64(1, "Y")).astype("datetime64[D]") - start
    with np.errstate(invalid="ignore"):
        fraction = (days.astype("datetime64[D]") - start) / length
    return np.asarray((1970 + year.astype(np.int64) + fraction).round(YEAR_DIGITS))


def date_text(year: float) -> str:
    """A year with its fraction as a date, such as 2024-01-31."""
    if not abs(year) < 1e6:
        return str(year)
    start = np.datetime64(int(np.floor(year)) - 1970, "Y")
    new_year = start.astype("datetime64[D]")
    next_new_year = (start + np.timedelta64(1, "Y")).astype("datetime64[D]")
    days = round(year % 1 * (next_new_year - new_year).astype(int))
    return str(new_year + np.timedelta64(days, "D"))


def as_dates(column: Column, has_value: Mask) -> Dates | None:
    """The column as dates; None unless one format reads nearly all the rows that have a value."""
    counts = column.counts * has_value
    present = np.flatnonzero(counts)
    sampled = column.keys.take(present[:: len(present) // 20 + 1]).to_pylist()
    if not sampled or np.mean([bool(_SHAPE.fullmatch(text)) for text in sampled]) < 0.5:
        return None
    best, second, *_ = _attempts(column, counts)
    if best.n_read < MOSTLY * counts.sum():
        return None
    is_tied = second.n_read == best.n_read
    if is_tied and not np.array_equal(best.years[present], second.years[present], equal_nan=True):
        raise DayMonthUnclear
    if "%y" in best.form:
        return Dates(_in_likeliest_century(best.years, present), is_century_guessed=True)
    return Dates(best.years, is_century_guessed=False)


def _attempts(column: Column, counts: Ints) -> list[_Attempt]:
    """The column by every format, with the one that reads the most rows first."""
    texts = pd.Series(column.keys.to_pylist())
    codes, days = pd.factorize(texts.str.replace(_TIME, "", regex=True))
    attempts = []
    for form in _FORMATS:
        dates = pd.to_datetime(days, format=form, errors="coerce").to_numpy("datetime64[D]")
        years = in_years(dates)[codes]
        attempts.append(_Attempt(form=form, years=years, n_read=counts[~np.isnan(years)].sum()))
    return sorted(attempts, key=lambda attempt: -attempt.n_read)


def _in_likeliest_century(years: Floats, present: Ints) -> Floats:
    """Years that were written with two digits, each moved to its likeliest century.

    They go in the shortest run of years that holds them all, as late as it can be up to
    LATEST_YEAR.
    """
    two_digits = np.unique(np.floor(years[present]) % 100)
    two_digits = two_digits[~np.isnan(two_digits)]
    gaps = np.diff(two_digits, append=two_digits[0] + 100)
    last = two_digits[len(gaps) - 1 - gaps[::-1].argmax()]  # before the last of the widest gaps
    if gaps.max() == 1:  # All hundred are there, so nothing shows where they end.
        last = (LATEST_YEAR - 15) % 100
    latest = LATEST_YEAR - (LATEST_YEAR - last) % 100
    whole = np.floor(years)
    moved = latest - (latest - whole) % 100
    return np.asarray((moved + years - whole).round(YEAR_DIGITS))


def as_hours(column: Column, has_value: Mask) -> Floats | None:
    """Each value's time of day or length of time; None unless nearly all the rows have one."""
    counts = column.counts * has_value
    is_time = as_mask(pc.match_substring_regex(column.keys, _CLOCK))
    if counts[is_time].sum() <= MOSTLY * counts.sum():
        return None
    parts = pd.Series(column.keys.to_pylist(), dtype=object).str.extract(_CLOCK)
    half = parts.pop("half")
    parts = parts.astype(float)
    if ((parts["hour"] > 24) & parts["second"].isna()).any():  # It may be a ratio, as 80:20 is.
        return None
    from_twelve_hours = parts["hour"] % 12 + 12 * (half == "p")
    parts["hour"] = parts["hour"].where(half.isna(), from_twelve_hours)
    hours = (parts * [24, 1, 1 / 60, 1 / 3600]).sum(axis=1, min_count=1)
    return np.asarray(hours.round(HOUR_DIGITS))
