"""Text files, workbooks, Parquet files and DataFrames, each into a grid of columns."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.data.table import decode
from fairgym.data.table.grid import HEAD_ROWS, Grid, check_rows, collect, find_header, wanted
from fairgym.data.table.options import Table, fold

DELIMITERS = ",;\t|"
_PIECE_BYTES = 200_000_000
_LONGEST_FIELD = 2**31 - 1


def read_grid(options: Table) -> Grid:
    """The kind of file is told by its content, whatever its name."""
    if isinstance(options.data, pd.DataFrame):
        return _frame(options.data, options)
    path = Path(options.data or "").expanduser()
    try:
        decode.check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            start = file.read(8)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if start.startswith(b"PAR1"):
        return _parquet(path, options)
    if start.startswith(b"\xd0\xcf\x11\xe0") or _is_workbook(path):
        return _workbook(path, options)
    return _text(decode.unpacked(path, start), options)


def _text(content: bytes, options: Table) -> Grid:
    encoding, warning = decode.find_encoding(content, options.encoding)

    def rows(delimiter: str) -> Iterator[list[str]]:
        with decode.as_text(content, encoding) as text:
            yield from csv.reader(text, delimiter=delimiter, skipinitialspace=True)

    def fit(delimiter: str) -> tuple[int, int]:
        return find_header(list(itertools.islice(rows(delimiter), HEAD_ROWS)), options)[0]

    limit = csv.field_size_limit(_LONGEST_FIELD)
    try:
        delimiter = max(DELIMITERS, key=fit)
        grid = collect(rows(delimiter), options, delimiter, content.count(b"\n"))
    finally:
        csv.field_size_limit(limit)
    grid.decimal = "." if delimiter == "," else None
    grid.warnings += [warning] if warning else []
    return grid


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            decode.check_size(path, sum(each.file_size for each in archive.infolist()))
            return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))
    except (zipfile.BadZipFile, OSError):
        return False


def as_cell(value: Any) -> str:
    """A typed value as text that reads back the same way."""
    if isinstance(value, float | np.floating):
        text = str(value).removesuffix(".0")
        # An exponent keeps 1.234 from being taken for a thousand and more.
        return f"{text}e0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return str(value)


def _workbook(path: Path, options: Table) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if options.sheet is not None:
            names = [name for name in names if fold(name) == fold(options.sheet)]
            if not names:
                raise checks.unknown("sheet", options.sheet, book.sheet_names)
        sheets = {name: book.get_sheet_by_name(name) for name in names}
    except CalamineError as error:
        raise InputError(f"cannot read the workbook, which may be damaged: {error}") from None

    def rows(name: str) -> Iterator[list[str]]:
        for row in sheets[name].iter_rows() if sheets[name].height else ():
            yield [as_cell(value) for value in row]

    fits = {n: find_header(list(itertools.islice(rows(n), HEAD_ROWS)), options)[0] for n in names}
    best = max(names, key=lambda name: fits[name])
    rivals = [name for name in names if fits[name][0] == fits[best][0] > 0]
    if len(rivals) > 1:
        raise InputError(f"the sheets {checks.listing(rivals)} all fit: choose one with --sheet")
    grid = collect(rows(best), options)
    grid.decimal = None
    return grid


def _parquet(path: Path, options: Table) -> Grid:
    try:
        with pq.ParquetFile(path) as file:
            header = [n for n in file.schema_arrow.names if not n.startswith("__index_level_")]
            names = [header[i] for i in wanted(header, options)]
            check_rows(file.metadata.num_rows, len(names))
            _check_unpacked(path, file, names)
            table = file.read(names)
        return _frame(table.to_pandas(ignore_metadata=True), options)
    except MemoryError:
        raise InputError("the table is too large for the memory that is free") from None
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot read the Parquet file, which may be damaged: {error}") from None


def _check_unpacked(path: Path, file: pq.ParquetFile, names: list[str]) -> None:
    """Parquet stores a repeated text once, so its own sizes say little. Count a piece at a time."""
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
    chunks = [chunk for chunk in chunks if chunk.path_in_schema in names]
    decode.check_size(path, sum(chunk.total_uncompressed_size for chunk in chunks))
    for field in file.schema_arrow:
        if field.name in names and pa.types.is_nested(field.type):
            raise InputError(f"the column {field.name} holds lists or records: leave it out")
    # No value is longer than its chunk, which bounds a piece. Numbers are bounded by their count.
    texts = [chunk for chunk in chunks if "BYTE_ARRAY" in chunk.physical_type]
    size = 0
    for name in dict.fromkeys(chunk.path_in_schema for chunk in texts):
        longest = max(c.total_uncompressed_size for c in texts if c.path_in_schema == name)
        for batch in file.iter_batches(max(_PIECE_BYTES // max(longest, 1), 16), columns=[name]):
            column = batch.column(0)
            size += (
                column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
            ).nbytes
            decode.check_size(path, size)


def _typed(column: pd.Series) -> pd.Series:
    """Numbers as floats, and all else as text."""
    if column.dtype.kind in "iuf":
        if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) < 8:
            column = pd.to_numeric(column.astype("string"))  # 0.1, not 0.10000000149
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    try:
        codes, values = pd.factorize(column)
    except (TypeError, pa.ArrowException):
        raise InputError(f"the column {column.name} holds lists or records: leave it out") from None
    texts = pa.array([*map(as_cell, values), ""], pa.large_string())
    return pd.Series(pd.arrays.ArrowExtensionArray(texts.take(codes % len(texts))))


def _frame(frame: pd.DataFrame, options: Table) -> Grid:
    if frame.empty:
        raise InputError("the table is empty")
    header = [str(name) for name in frame.columns]
    check_rows(len(frame), len(wanted(header, options)))
    columns = {i: _typed(frame.iloc[:, i]) for i in wanted(header, options)}
    return Grid(header, columns, np.arange(1, len(frame) + 1))


def as_parquet(frame: pd.DataFrame, options: Table) -> bytes:
    """The columns in use, as a file that reads as the DataFrame does."""
    grid = _frame(frame, options)
    seen: dict[str, pd.Series] = {}
    for i, column in grid.columns.items():
        name = grid.header[i]
        if name in seen and not column.equals(seen[name]):
            raise InputError(f"the DataFrame has two different columns called {name}: rename one")
        seen[name] = column
    content = io.BytesIO()
    pq.write_table(pa.table({name: pa.array(column) for name, column in seen.items()}), content)
    return content.getvalue()
