"""A DataFrame as the Parquet file that a study keeps, and from which it comes back as it was.

Parquet forgets the categories of anything but text, and how a column of objects marks a blank. A
trained model can tell, so a note in the file's metadata has both.
"""

import base64
import io
import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fairgym.core.checks import InputError
from fairgym.core.settings import Options
from fairgym.data.table.files.frame import as_cell, read_frame
from fairgym.data.table.files.grid import positions, wanted
from fairgym.data.table.options import TableOptions

_NOTE = b"fairgym"
_BLANKS = {"nan": np.nan, "None": None, "<NA>": pd.NA}
_UNSTORABLE = pa.ArrowException, TypeError, ValueError, OverflowError


def as_parquet(frame: pd.DataFrame, options: TableOptions) -> tuple[bytes, Options]:
    """The columns in use as a file, and the changed options under which it reads the same."""
    grid = read_frame(frame, options)
    columns: dict[str, pd.Series] = {}
    notes: dict[str, dict[str, Any]] = {}
    used = wanted(grid.header, options, ids=False)
    for place, stored in grid.columns.items():
        name = grid.header[place]
        first = grid.columns.get(grid.header.index(name), stored)
        if place in used and not stored.values.equals(first.values):
            raise InputError(f"the DataFrame has two different columns called {name}: rename one")
        columns[name], notes[name] = _stored(stored.values)
    if options.refused_data is not None:
        # The two tables share `ignore`, so it stays as it is, and its columns stay as blanks.
        for name in options.ignore or ():
            for place in positions(grid.header, name):
                columns.setdefault(grid.header[place], pd.Series(np.nan, range(len(frame))))
    table = pa.Table.from_pandas(pd.DataFrame(columns), preserve_index=False)
    table = table.replace_schema_metadata(table.schema.metadata | {_NOTE: json.dumps(notes)})
    content = io.BytesIO()
    pq.write_table(table, content)
    ignored = [name for name in options.ignore or () if positions(list(columns), name)]
    if options.refused_data is not None:
        ignored = options.ignore or []
    return content.getvalue(), {"columns": None, "ignore": ignored or None}


def _stored(original: pd.Series) -> tuple[pd.Series, dict[str, Any]]:
    """A column and its note. One that Arrow cannot hold, such as a mixed one, goes as text."""
    try:
        if isinstance(original.dtype, pd.CategoricalDtype):
            categories = pa.Table.from_pandas(pd.DataFrame({"": original.cat.categories}))
            note = {"categories": _as_text(categories), "ordered": bool(original.cat.ordered)}
            # Other programs see each value as text; its place among the categories is its code.
            texts = [str(value) for value in original.cat.categories]
            return original.cat.rename_categories(texts), note
        table = pa.Table.from_pandas(original.to_frame(""))
        pq.write_table(table, pa.MockOutputStream())
        is_storable = not pa.types.is_nested(table.schema[0].type)
    except _UNSTORABLE:
        is_storable = False
    if not is_storable:
        return original.astype(object).map(as_cell, na_action="ignore"), {"mixed": True}
    if original.dtype != object:
        return original, {}
    blanks = original[original.isna()]
    return original, {"blank": str(blanks.iloc[0]) if len(blanks) else "nan"}


def _as_text(table: pa.Table) -> str:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return base64.b64encode(sink.getvalue()).decode()


def restored(frame: pd.DataFrame, schema: pa.Schema) -> pd.DataFrame:
    """Some columns of a Parquet file, as they were before `as_parquet` wrote it, if it did."""
    notes = json.loads((schema.metadata or {}).get(_NOTE, "{}"))
    for name in frame.columns.intersection(list(notes)):
        note = notes[name]
        column = frame[name]
        if "categories" in note:
            stream = pa.ipc.open_stream(base64.b64decode(note["categories"]))
            categories = pd.Index(stream.read_pandas()[""].rename(None))
            codes = pd.Index([str(value) for value in categories]).get_indexer(column)
            frame[name] = pd.Categorical.from_codes(codes, categories, note["ordered"])
        elif "mixed" in note:  # so that its type is still to be guessed
            frame[name] = column.astype(object).map(_number_if_any)
        elif "blank" in note:
            values = column.to_numpy(dtype=object, copy=True)
            values[column.isna().to_numpy()] = _BLANKS.get(note["blank"])
            frame[name] = pd.Series(values, dtype=object)
    return frame


def _number_if_any(text: Any) -> Any:
    try:
        return float(text) if as_cell(float(text)) == text else text
    except (TypeError, ValueError):
        return text
