"""Parquet files, and folders of them."""

import base64
import json
import re
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fairgym.core.checks import InputError
from fairgym.data.table.files import decode
from fairgym.data.table.files.frame import read_frame, to_pandas
from fairgym.data.table.files.grid import Grid, check_rows, wanted
from fairgym.data.table.files.header import renamed
from fairgym.data.table.files.saved import restored
from fairgym.data.table.options import TableOptions

_PIECE_BYTES = 200_000_000


def read_parquet(path: Path, options: TableOptions) -> Grid:
    """A file; or a folder of them, in order of name, with any NAME=VALUE folders as columns."""
    import pyarrow.dataset as ds

    try:
        parts = ds.dataset(path, format="parquet", partitioning="hive" if path.is_dir() else None)
        if not parts.files:
            raise InputError("the folder holds no Parquet files")
        files = sorted(parts.files, key=_natural)
        schemas = [parts.schema, *map(pq.read_schema, files)]
        how = {"partitioning": "hive", "partition_base_dir": str(path)} if path.is_dir() else {}
        parts = ds.dataset(
            files, pa.unify_schemas(schemas, promote_options="permissive"), "parquet", **how
        )
        stored = [name for name in parts.schema.names if not name.startswith("__index_level_")]
        header = renamed(stored, options)
        used = wanted(header, options, ids=False)
        flat = [not pa.types.is_nested(parts.schema.field(name).type) for name in stored]
        names = [stored[i] for i in wanted(header, options) if i in used or flat[i]]
        check_rows(parts.count_rows(), len(names))
        size = 0
        for file in files:
            size = _unpacked_size(Path(file), names, size)
        frame = to_pandas(parts.to_table(names))
        frame = frame.astype(dict.fromkeys(_categories(files[0]) & {*names}, "category"))
        frame = restored(frame, pq.read_schema(files[0]))
    except MemoryError:
        raise InputError("the table is too large for the memory that is free") from None
    except (pa.ArrowException, OSError, UnicodeError, json.JSONDecodeError) as error:
        raise InputError(f"cannot read it as Parquet; it may be damaged: {error}") from None
    return read_frame(frame.reindex(columns=stored, fill_value=False), options)


def _categories(file: str) -> set[str]:
    """Arrow reads a category of numbers back as numbers, but has noted what it was."""
    noted = (pq.read_metadata(file).metadata or {}).get(b"ARROW:schema")
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(noted))) if noted else ()
    return {field.name for field in schema if pa.types.is_dictionary(field.type)}


def _natural(name: str) -> list[Any]:
    """So that part-10 comes after part-2."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def _unpacked_size(path: Path, names: list[str], size: int) -> int:
    """Parquet stores a repeated text once, so its own sizes say little. Count a piece at a time."""
    with pq.ParquetFile(path) as file:
        for field in file.schema_arrow:
            if field.name in names and pa.types.is_nested(field.type):
                raise InputError(f"the column {field.name} holds lists or records: --ignore it")
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
        texts = [c for c in chunks if c.path_in_schema in names and "BYTE_ARRAY" in c.physical_type]
        decode.check_size(path, size + sum(chunk.total_uncompressed_size for chunk in texts))
        for name in dict.fromkeys(chunk.path_in_schema for chunk in texts):
            # No value is longer than its chunk, which bounds a piece.
            longest = max(c.total_uncompressed_size for c in texts if c.path_in_schema == name)
            for batch in file.iter_batches(max(_PIECE_BYTES // (longest + 1), 16), columns=[name]):
                column = batch.column(0)
                is_coded = pa.types.is_dictionary(column.type)
                size += (column.dictionary_decode() if is_coded else column).nbytes
                decode.check_size(path, size)
    return size
