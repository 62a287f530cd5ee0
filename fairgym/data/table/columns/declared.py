"""What a stored column declares: its type, unit, missing codes and labels. Nothing is guessed."""

import datetime
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fairgym.core.checks import Floats, InputError, Ints, Mask
from fairgym.data.table.columns.dates import HOUR_DIGITS, date_text, in_years
from fairgym.data.table.columns.numbers import unwidened
from fairgym.data.table.columns.values import Change, Column, Kind, as_mask, trimmed_and_keys
from fairgym.data.table.files.frame import as_cell, decoded
from fairgym.data.table.files.stored import Stored, Unit

NEARLY_ALL = 0.75  # of the distinct values: with so many labelled, each is known by its label
_FURTHEST = 1e13  # seconds from a file's origin, past which a number is no date
_LONGEST_EXACT = 1e15  # whole number that a float is sure to hold and print
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


class _Distinct(NamedTuple):
    """A column's distinct values, and after them one more that stands for a blank."""

    kind: Kind
    texts: pa.Array
    numbers: Floats | None = None
    unit: str = ""


def declared_column(name: str, stored: Stored, rows: Ints, encoding: str | None) -> Column:
    try:
        codes, values = pd.factorize(stored.values)
    except (TypeError, pa.ArrowException):
        raise InputError(f"the column {name} holds lists or records: --ignore it") from None
    codes[codes < 0] = len(values)
    values = pd.Series(values)
    distinct = _distinct(name, _with_unit(values, stored), stored, encoding)
    texts, keys = trimmed_and_keys(distinct.texts)
    is_blank = as_mask(pc.equal(keys, ""))
    if distinct.numbers is not None:
        is_blank = np.isnan(distinct.numbers)
    column = Column(
        name=name,
        kind=distinct.kind,
        codes=codes,
        rows=rows,
        texts=texts,
        keys=keys,
        missing=is_blank,
        numbers=distinct.numbers,
        unit=distinct.unit,
    )
    if stored.missing:
        is_declared = np.append(_is_declared_missing(values, stored), False)
        what = f"{name} is {column.quoted(is_declared)}, which the file declares as missing"
        column = column.blanked(Change(is_declared, what))
    return _with_labels(column, values, stored) if stored.labels and not stored.unit else column


def as_pandas_gives(stored: Stored) -> pd.Series:
    """The column as `pandas.read_stata` and the like give it, with dates, blanks and labels."""
    values = stored.values
    if stored.missing:
        values = values.mask(_is_declared_missing(values, stored))
    if stored.unit is not None:
        return _with_unit(values, stored)
    if not values.isin(list(stored.labels)).any():
        return values
    codes, distinct = pd.factorize(values, sort=True)
    labelled = pd.Series([stored.labels.get(code, code) for code in distinct])
    places, labels = pd.factorize(labelled)
    return pd.Series(pd.Categorical.from_codes(np.append(places, -1)[codes], labels))


def _is_declared_missing(values: pd.Series, stored: Stored) -> Mask:
    in_ranges = [values.between(low, high).to_numpy(dtype=bool) for low, high in stored.missing]
    return np.asarray(np.any(in_ranges, axis=0))


def _with_unit(values: pd.Series, stored: Stored) -> pd.Series:
    """The numbers as dates or lengths of time, if the file gives them such a unit."""
    unit = stored.unit
    if unit is None or values.dtype.kind not in "iuf":
        return values
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    is_known = np.abs(numbers) * unit.seconds < _FURTHEST
    ticks = np.where(is_known, numbers, 0)
    times = (ticks * unit.seconds * 1000).round().astype("timedelta64[ms]")
    if unit.in_a_year is not None:
        times = _starts_of_periods(ticks.clip(-1e6, 1e6).astype(np.int64), unit)
    elif unit.origin is not None:
        times = np.datetime64(unit.origin, "ms") + times
    return pd.Series(times).where(is_known)


def _starts_of_periods(periods: Ints, unit: Unit) -> Any:
    """The first day of each week, month, quarter or half-year since the unit's origin."""
    assert unit.in_a_year is not None
    years, within = np.divmod(periods, unit.in_a_year)
    starts = np.datetime64(str(unit.origin), "Y") + years.astype("timedelta64[Y]")
    if 12 % unit.in_a_year:  # weeks
        return starts.astype("datetime64[ms]") + (7 * within).astype("timedelta64[D]")
    months = (within * 12 // unit.in_a_year).astype("timedelta64[M]")
    return (starts + months).astype("datetime64[ms]")


def _distinct(name: str, values: pd.Series, stored: Stored, encoding: str | None) -> _Distinct:
    """The distinct `values` as texts and, if their type is that of a quantity, as numbers."""
    if stored.cells:
        return _Distinct(Kind.CELLS, _with_blank(pa.array(values)))
    dtype = values.dtype
    is_coded = isinstance(dtype, pd.ArrowDtype) and pa.types.is_dictionary(dtype.pyarrow_dtype)
    if is_coded or isinstance(dtype, pd.CategoricalDtype):
        if is_coded:
            categories = pd.Series(values.tolist())
        else:
            categories = values.astype(dtype.categories.dtype)
        return _distinct(name, categories, stored, encoding)._replace(kind=Kind.CATEGORIES)
    if isinstance(dtype, pd.PeriodDtype):
        values = values.dt.start_time
    is_native = values.dtype.kind in "iufmM" and not isinstance(dtype, pd.ArrowDtype)
    if not is_native and values.dtype.kind not in "iuf":
        values = values.astype(object)
    inferred = "" if is_native else pd.api.types.infer_dtype(values)

    if values.dtype.kind in "iu" and (values.astype(float).abs() >= _LONGEST_EXACT).any():
        cells = pa.array(list(map(str, values)), pa.large_string())  # They may be long codes.
        return _Distinct(Kind.CELLS, _with_blank(cells))
    if values.dtype.kind in "iuf" or inferred in _NUMBERS:
        numbers = np.append(_as_written(values, stored), np.nan)
        return _Distinct(Kind.NUMBERS, pa.array(numbers).cast(pa.large_string()), numbers=numbers)
    if values.dtype.kind == "M" or inferred in ("date", "datetime"):
        years = np.append(in_years(_local_days(values)), np.nan)
        codes, days = pd.factorize(years, use_na_sentinel=False)
        texts = pa.array([date_text(day) for day in days], pa.large_string()).take(codes)
        return _Distinct(Kind.NUMBERS, texts, numbers=years, unit="dates")
    if values.dtype.kind == "m" or inferred in ("time", "timedelta") or _are_times(values):
        hours = np.append(_in_hours(values), np.nan)
        texts = pa.array(hours).cast(pa.large_string())
        return _Distinct(Kind.NUMBERS, texts, numbers=hours, unit="hours")
    cells = [as_cell(decoded(value, name, encoding)) for value in values]
    kinds = {"string": Kind.TEXT, "bytes": Kind.TEXT, "boolean": Kind.CATEGORIES}
    try:
        texts = pa.array(cells, pa.large_string())
    except UnicodeError as error:
        raise InputError(f"the column {name} holds text that is not Unicode: {error}") from None
    return _Distinct(kinds.get(inferred, Kind.CELLS), _with_blank(texts))


def _with_blank(texts: pa.Array | pa.ChunkedArray) -> pa.Array:
    chunks = texts.chunks if isinstance(texts, pa.ChunkedArray) else [texts]
    return pa.concat_arrays([*chunks, pa.array([""], pa.large_string())])


def _as_written(values: pd.Series, stored: Stored) -> Floats:
    """The numbers, to as many digits as their file or their type holds."""
    numbers = values.to_numpy(dtype=float, na_value=np.nan) + 0.0  # which turns −0 into 0
    is_fraction = np.isfinite(numbers) & (numbers != np.trunc(numbers))
    fractions = numbers[is_fraction]
    if stored.digits is not None:
        numbers[is_fraction] = [float(f"{number:.{stored.digits}g}") for number in fractions]
    elif stored.values.dtype == np.float16:
        numbers[is_fraction] = fractions.astype(np.float16).astype(str).astype(float)
    return unwidened(numbers)


def _local_days(values: pd.Series) -> Any:
    if values.dtype.kind == "M":
        return values.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
    days = [datetime.date(value.year, value.month, value.day) for value in values]
    return np.array(days, "datetime64[D]")


def _are_times(values: pd.Series) -> bool:
    """A spreadsheet gives a length of time under a day as a time of day."""
    kinds = datetime.time | datetime.timedelta
    return len(values) > 0 and all(isinstance(value, kinds) for value in values)


def _in_hours(values: pd.Series) -> Floats:
    def seconds(value: datetime.time | datetime.timedelta) -> float:
        if isinstance(value, datetime.timedelta):
            return value.total_seconds()
        return value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6

    total = values.dt.total_seconds() if values.dtype.kind == "m" else values.map(seconds)
    return np.asarray((total.to_numpy(dtype=float) / 3600).round(HOUR_DIGITS))


def _with_labels(column: Column, values: pd.Series, stored: Stored) -> Column:
    """The column with its file's value labels.

    A label names a value. It never makes that missing, nor takes a number away.
    """
    places = {value: place for place, value in enumerate(values.tolist())}
    labels = {
        places[value]: label
        for value, label in stored.labels.items()
        if value in places and label.strip()
    }
    words = {place: label for place, label in labels.items() if label != column.text(place)}
    if not words:
        return column
    present = np.flatnonzero(column.present)
    present_labels = pd.Series([labels.get(int(place)) for place in present])
    if pd.to_numeric(present_labels, errors="coerce").notna().all():
        is_whole_list = True  # as pandas writes categories of numbers, with codes from 0
    else:
        labels = words
        is_whole_list = int(np.isin(present, list(labels)).sum()) >= NEARLY_ALL * len(present)
    is_named = is_whole_list or column.numbers is None
    if column.numbers is not None:
        by_number = {float(column.numbers[place]): label for place, label in labels.items()}
        column = replace(column, labels=by_number, has_named_levels=is_named)
    if is_named:
        return _known_by_labels(column, labels, is_ordered=stored.is_ordered)
    return replace(column, aliases={label: column.text(place) for place, label in labels.items()})


def _known_by_labels(column: Column, labels: dict[int, str], is_ordered: bool) -> Column:
    """The column with each labelled value's label as its text, and its code as an alias."""
    shown = column.texts.to_pylist()
    for place, label in labels.items():
        shown[place] = label
    texts, keys = trimmed_and_keys(pa.array(shown, pa.large_string()))
    is_scale = is_ordered and column.numbers is not None
    return replace(
        column,
        kind=Kind.NUMBERS if is_scale else Kind.CATEGORIES,
        texts=texts,
        keys=keys,
        aliases={column.text(place): label for place, label in labels.items()},
    )
