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
_DAY_FIRST = [f"%d{mark}%m{mark}{year}" for mark in "/-" for year in ("%Y", "%y")]
_FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m", "%d.%m.%Y", "%d.%m.%y"),
    *(
        form
        for month in ("%b", "%B")
        for form in (f"%d {month} %Y", f"{month} %d, %Y", f"{month} %Y")
    ),
    *("%d-%b-%Y", "%d-%b-%y", "%b-%Y"),
    *_DAY_FIRST,
    *(form.replace("%d", "%x").replace("%m", "%d").replace("%x", "%m") for form in _DAY_FIRST),
]
_CLOCK = (
    r"^(?:(?P<days>-?\d+) days?,? ?\+?)?"
    r"(?:(?P<hour>\d{1,6}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m)?)?$"
)
LATEST_YEAR = 2040  # that a two-digit one is taken for
YEAR_DIGITS = HOUR_DIGITS = 6


class Unclear(Exception):
    """They are dates, but day and month could be either way round."""


class Dates(NamedTuple):
    years: Floats  # of each distinct value; NaN if it is no date
    is_century_guessed: bool


def in_years(days: NDArray[np.datetime64]) -> Floats:
    """New Year's Day is a whole number, so that an edge at 2020 parts the calendar's years."""
    year = days.astype("datetime64[Y]")
    start = year.astype("datetime64[D]")
    length = (year + np.timedelta64(1, "Y")).astype("datetime64[D]") - start
    with np.errstate(invalid="ignore"):
        fraction = (days.astype("datetime64[D]") - start) / length
    return np.asarray((1970 + year.astype(np.int64) + fraction).round(YEAR_DIGITS))


def date_text(year: float) -> str:
    if not abs(year) < 1e6:
        return str(year)
    start = np.datetime64(int(np.floor(year)) - 1970, "Y")
    first, after = (
        each.astype("datetime64[D]") for each in (start, start + np.timedelta64(1, "Y"))
    )
    days = round(year % 1 * (after - first).astype(int))
    return str(first + np.timedelta64(days, "D"))


def as_dates(column: Column, has_value: Mask) -> Dates | None:
    """None unless one format reads nearly all the rows that have a value."""
    counts = column.counts * has_value
    present = np.flatnonzero(counts)
    some = column.keys.take(present[:: len(present) // 20 + 1]).to_pylist()
    if not some or np.mean([bool(_SHAPE.fullmatch(text)) for text in some]) < 0.5:
        return None
    texts = pd.Series(column.keys.to_pylist())
    codes, days = pd.factorize(texts.str.replace(_TIME, "", regex=True))
    readings = []
    for form in _FORMATS:
        dates = pd.to_datetime(days, format=form, errors="coerce").to_numpy("datetime64[D]")
        years = in_years(dates)[codes]
        readings.append((counts[~np.isnan(years)].sum(), years, form))
    (most, best, form), (second, other, _) = sorted(readings, key=lambda each: -each[0])[:2]
    if most < MOSTLY * counts.sum():
        return None
    if second == most and not np.array_equal(best[present], other[present], equal_nan=True):
        raise Unclear
    if "%y" in form:
        return Dates(_in_likeliest_century(best, present), is_century_guessed=True)
    return Dates(best, is_century_guessed=False)


def _in_likeliest_century(years: Floats, present: Ints) -> Floats:
    """The shortest run of years that holds them all, as late as it can be up to LATEST_YEAR."""
    two_digits = np.unique(np.floor(years[present]) % 100)
    two_digits = two_digits[~np.isnan(two_digits)]
    gaps = np.diff(two_digits, append=two_digits[0] + 100)
    last = two_digits[len(gaps) - 1 - gaps[::-1].argmax()]
    if gaps.max() == 1:  # All hundred are there, so nothing shows where they end.
        last = (LATEST_YEAR - 15) % 100
    latest = LATEST_YEAR - (LATEST_YEAR - last) % 100
    whole = np.floor(years)
    return np.asarray((latest - (latest - whole) % 100 + years - whole).round(YEAR_DIGITS))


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
    parts["hour"] = parts["hour"].where(half.isna(), parts["hour"] % 12 + 12 * (half == "p"))
    hours = (parts * [24, 1, 1 / 60, 1 / 3600]).sum(axis=1, min_count=1)
    return np.asarray(hours.round(HOUR_DIGITS))
