"""Workbooks, Parquet, and the files of Stata, SPSS and SAS, each through its library."""

import base64
import itertools
import json
import os
import pickle
import re
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import pyarrow as pa
import pyarrow.parquet as pq

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.data.table.files import decode
from fairgym.data.table.files.frame import as_cell, read_frame, to_pandas
from fairgym.data.table.files.grid import MAX_CELLS, Grid, check_rows, collect, wanted
from fairgym.data.table.files.header import HEAD_ROWS, find_header, renamed
from fairgym.data.table.files.saved import restored
from fairgym.data.table.options import TableOptions, fold

_PIECE_BYTES = 200_000_000
_CHILD = """
import pickle, sys
from fairgym import InputError
read, *given = pickle.load(sys.stdin.buffer)
try:
    found = read(*given)
except InputError as error:
    found = error
pickle.dump(found, sys.stdout.buffer)
"""
_FEW_LABELLED = 0.2  # of rows: with no more, a column of many values stays numbers


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            decode.check_size(path, sum(each.file_size for each in archive.infolist()))
            return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))
    except (zipfile.BadZipFile, OSError):
        return False


def _check_extent(path: Path) -> None:
    """A sheet is read as one rectangle, which a stray far cell can make too large to hold."""

    def cells(places: list[tuple[bytes, bytes]]) -> int:
        letters = max((column for column, _ in places), key=lambda c: (len(c), c), default=b"")
        width = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
        return width * max((int(row) for _, row in places), default=0)

    with zipfile.ZipFile(path) as archive:
        for name in (each for each in archive.namelist() if re.search(r"sheets/[^/]+xml$", each)):
            with archive.open(name) as sheet:
                stated = re.findall(rb'<dimension ref="\w+:([A-Z]+)(\d+)', sheet.read(4096))
            if cells(stated) > MAX_CELLS:  # That counts cells that are only formatted, too.
                filled = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(name))
                if cells(filled) > MAX_CELLS:
                    raise InputError(
                        f"a sheet spans {cells(filled):,} cells, above the limit of {MAX_CELLS:,}. "
                        "Delete any stray cells far from the table."
                    )


def read_workbook(path: Path, options: TableOptions) -> Grid:
    try:
        return _read_workbook(path, options)
    except BaseException as error:  # A Rust panic's class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise InputError(f"cannot read the workbook, which may be damaged: {error}") from None


def _read_workbook(path: Path, options: TableOptions) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            _check_extent(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if options.sheet is not None:
            names = [name for name in names if fold(name) == fold(options.sheet)]
            if not names:
                raise checks.unknown("sheet", options.sheet, book.sheet_names)
        sheets = {name: book.get_sheet_by_name(name) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, NotImplementedError, OSError) as error:
        raise InputError(f"cannot read the workbook, which may be damaged: {error}") from None

    def rows(name: str) -> Iterator[list[str]]:
        for row in sheets[name].iter_rows() if sheets[name].height else ():
            yield [as_cell(value) for value in row]

    fits = {
        n: find_header(list(itertools.islice(rows(n), HEAD_ROWS)), options).score for n in names
    }
    best = max(names, key=lambda name: fits[name])
    rivals = [name for name in names if fits[name][0] == fits[best][0] > 0]
    if len(rivals) > 1:
        raise InputError(f"the sheets {checks.listing(rivals)} all fit: choose one with --sheet")
    grid = collect(rows(best), options)
    grid.decimal = None
    return grid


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


def read_statistical(reader: str, path: Path, options: TableOptions) -> Grid:
    return read_apart(_read_statistical, reader, path, options)


def read_apart(read: Callable[..., Grid], *given: Any) -> Grid:
    """In a process of its own, since a damaged file can crash the library.

    It is no `multiprocessing` one, which a daemon such as Gymnasium's workers may not start.
    """
    child = subprocess.run(
        [sys.executable, "-c", _CHILD],
        input=cloudpickle.dumps((read, *given)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    if child.returncode:
        why = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"cannot read the file, which may be damaged. {why}".strip())
    found: Grid | InputError = pickle.loads(child.stdout)
    if isinstance(found, InputError):
        raise found
    return found


def _read_statistical(reader: str, path: Path, options: TableOptions) -> Grid:
    """With pyreadstat's function of that name. Labelled values become their labels."""
    import pyreadstat
    from pyreadstat import PyreadstatError, ReadstatError

    read, catalogues = getattr(pyreadstat, reader), []
    if reader == "read_sas7bdat":  # SAS keeps labels in a file of their own.
        catalogues = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    try:
        about = read(str(path), metadataonly=True, encoding=options.encoding)[1]
        stored = about.column_names
        names = [stored[i] for i in wanted(renamed(stored, options), options)]
        check_rows(about.number_rows or 0, len(names))
        frame, about = read(str(path), usecols=names, encoding=options.encoding)
        labels = about.value_labels
        for catalogue in filter(Path.is_file, catalogues):
            labels = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels | labels
    except (ReadstatError, PyreadstatError, UnicodeError, OverflowError) as error:
        raise InputError(
            f"cannot read the file, which may be damaged or need --encoding: {error}"
        ) from None
    warnings, aliases = [], {}
    for name in names:
        own = labels.get(about.variable_to_label.get(name), {})
        words = {code: text for code, text in own.items() if text != as_cell(code)}
        is_labelled = frame[name].dropna().isin(list(words))
        if 0 < is_labelled.mean() <= _FEW_LABELLED and frame[name].nunique() > 12:
            met = (code for code in words if (frame[name] == code).any())
            warnings.append(
                f"{name} is read as numbers, but some are labelled: "
                f"{checks.listing((f'{as_cell(code)} is {words[code]}' for code in met), 6)}. "
                f"Pass --missing {name}=NUMBER for any that is no quantity."
            )
            aliases[stored.index(name)] = {text: as_cell(code) for code, text in words.items()}
        elif is_labelled.any():
            frame[name] = frame[name].astype(object).replace(words)
            aliases[stored.index(name)] = {as_cell(code): text for code, text in words.items()}
    grid = read_frame(frame.reindex(columns=stored, fill_value=False), options)
    return replace(grid, warnings=warnings, aliases=aliases)
