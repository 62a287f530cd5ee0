"""Tables that come typed: DataFrames, and anything that speaks Arrow's stream interface."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fairgym.core.checks import InputError
from fairgym.data.table.files.grid import Grid, check_rows, may_name_people, wanted
from fairgym.data.table.files.header import renamed
from fairgym.data.table.files.stored import Stored
from fairgym.data.table.options import TableOptions, fold


def as_cell(value: Any) -> str:
    """A typed value as text that reads back the same way."""
    if isinstance(value, float | np.floating):
        text = str(value).removesuffix(".0")
        # An exponent keeps 1.234 from being taken for a thousand and more.
        return f"{text}e0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return str(value)


def to_pandas(table: pa.Table) -> pd.DataFrame:
    """An Arrow table as a DataFrame, with the dtypes that it had if it came from one."""
    # Polars gives categories unsigned codes, which older PyArrows refuse.
    for place, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):
            signed = pa.dictionary(pa.int32(), field.type.value_type, field.type.ordered)
            table = table.set_column(place, field.name, table.column(place).cast(signed))
    try:  # pandas' own note gives the dtypes back. Its index is to stay a column like any other.
        noted = table.schema.pandas_metadata | {"index_columns": [], "column_indexes": []}
        frame = table.replace_schema_metadata({"pandas": json.dumps(noted)}).to_pandas()
        return frame.set_axis(table.column_names, axis=1)
    except (TypeError, ValueError, KeyError, AttributeError):  # It has none, or a faulty one.
        return table.to_pandas(ignore_metadata=True)


def from_arrow(data: Any) -> pd.DataFrame:
    try:
        return to_pandas(pa.table(data))
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"cannot read the {type(data).__name__} as a table: {error}") from None


def decoded(value: Any, column: object, encoding: str | None) -> Any:
    """Bytes as text, and any other value as it is."""
    try:
        return value.decode(encoding or "utf-8") if isinstance(value, bytes) else value
    except (UnicodeError, LookupError):
        raise InputError(
            f"the column {column} holds bytes that are not {encoding or 'UTF-8'}, such as "
            f"{value[:30]!r}. Pass their --encoding, or --ignore the column."
        ) from None


def read_frame(frame: pd.DataFrame, options: TableOptions) -> Grid:
    """A DataFrame's columns in use. A level of its index is one too, if an option names it."""
    if frame.empty:
        raise InputError("the table is empty")
    named = set(map(fold, options.named)) - set(map(fold, frame.columns))
    levels = [name for name in frame.index.names if name is not None and fold(name) in named]
    if levels and options.columns is None:
        frame = frame.reset_index(levels)
    names = [str(decoded(name, "names", options.encoding)) for name in frame.columns]
    header = renamed(names, options)
    check_rows(len(frame), len(wanted(header, options)))
    used = wanted(header, options, ids=False)
    columns = {place: Stored(frame.iloc[:, place].reset_index(drop=True)) for place in used}
    for place in set(may_name_people(header)) - set(used):
        # As bare numbers: an id may be any bytes, and must not be saved among the results.
        with suppress(TypeError, pa.ArrowException):
            ids = frame.iloc[:, place]
            codes = pd.factorize(ids.mask(ids.isin([""])))[0]
            columns[place] = Stored(pd.Series(np.where(codes < 0, np.nan, codes)))
    return Grid(header=header, columns=columns, rows=np.arange(1, len(frame) + 1))
