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
    try:
        dataset, files = _open(path)
        all_names = [name for name in dataset.schema.names if not name.startswith("__index_level_")]
        names = _names_to_read(dataset.schema, all_names, options)
        check_rows(dataset.count_rows(), len(names))
        size = 0
        for file in files:
            size = _unpacked_size(Path(file), names, size)
        frame = to_pandas(dataset.to_table(names))
        frame = frame.astype(dict.fromkeys(_categories(files[0]) & set(names), "category"))
        frame = restored(frame, pq.read_schema(files[0]))
    except MemoryError:
        raise InputError("the table is too large for the memory that is free") from None
    except (pa.ArrowException, OSError, UnicodeError, json.JSONDecodeError) as error:
        raise InputError(f"cannot read it as Parquet; it may be damaged: {error}") from None
    return read_frame(frame.reindex(columns=all_names, fill_value=False), options)


def _open(path: Path) -> tuple[Any, list[str]]:
    """An Arrow dataset with one schema that fits all its files, and those files in order."""
    import pyarrow.dataset as ds

    listed = ds.dataset(path, format="parquet", partitioning="hive" if path.is_dir() else None)
    if not listed.files:
        raise InputError("the folder holds no Parquet files")
    files = sorted(listed.files, key=_natural)
    schemas = [listed.schema, *map(pq.read_schema, files)]
    schema = pa.unify_schemas(schemas, promote_options="permissive")
    partitions = {"partitioning": "hive", "partition_base_dir": str(path)} if path.is_dir() else {}
    return ds.dataset(files, schema, format="parquet", **partitions), files


def _names_to_read(schema: pa.Schema, all_names: list[str], options: TableOptions) -> list[str]:
    """The columns in use, and any ids that are not lists or records."""
    header = renamed(all_names, options)
    used = wanted(header, options, ids=False)
    is_flat = [not pa.types.is_nested(schema.field(name).type) for name in all_names]
    places = [place for place in wanted(header, options) if place in used or is_flat[place]]
    return [all_names[place] for place in places]


def _categories(file: str) -> set[str]:
    """The columns that were categories. Arrow reads those of numbers back as plain numbers."""
    noted = (pq.read_metadata(file).metadata or {}).get(b"ARROW:schema")
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(noted))) if noted else ()
    return {field.name for field in schema if pa.types.is_dictionary(field.type)}


def _natural(name: str) -> list[Any]:
    """A key for sorting names, under which part-10 comes after part-2."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def _unpacked_size(path: Path, names: list[str], size: int) -> int:
    """`size` plus the bytes that these columns' texts take once read. Too many are refused.

    Parquet stores a repeated text once, so its own sizes say little. They are counted a piece at a
    time.
    """
    with pq.ParquetFile(path) as file:
        for field in file.schema_arrow:
            if field.name in names and pa.types.is_nested(field.type):
                raise InputError(f"the column {field.name} holds lists or records: --ignore it")
        chunk_sizes = _text_chunk_sizes(file.metadata, names)
        decode.check_size(path, size + sum(sum(sizes) for sizes in chunk_sizes.values()))
        for name, sizes in chunk_sizes.items():
            # No value is longer than its chunk, which bounds a piece.
            batch_rows = max(_PIECE_BYTES // (max(sizes) + 1), 16)
            for batch in file.iter_batches(batch_rows, columns=[name]):
                column = batch.column(0)
                if pa.types.is_dictionary(column.type):
                    column = column.dictionary_decode()
                size += column.nbytes
                decode.check_size(path, size)
    return size


def _text_chunk_sizes(metadata: pq.FileMetaData, names: list[str]) -> dict[str, list[int]]:
    """For each of these columns that holds text, the uncompressed bytes of each of its chunks."""
    sizes: dict[str, list[int]] = {}
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            if chunk.path_in_schema in names and "BYTE_ARRAY" in chunk.physical_type:
                sizes.setdefault(chunk.path_in_schema, []).append(chunk.total_uncompressed_size)
    return sizes
