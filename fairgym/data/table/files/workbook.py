"""Spreadsheets, through python-calamine."""

import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.data.table.files import decode
from fairgym.data.table.files.frame import as_cell
from fairgym.data.table.files.grid import MAX_CELLS, Grid, Remark
from fairgym.data.table.files.header import HEAD_ROWS, find_header
from fairgym.data.table.files.rows import collect
from fairgym.data.table.files.stored import Stored
from fairgym.data.table.options import TableOptions, fold


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            decode.check_size(path, sum(member.file_size for member in archive.infolist()))
            return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))
    except (zipfile.BadZipFile, OSError):
        return False


def _check_extent(path: Path) -> None:
    """A sheet is read as one rectangle, which a stray far cell can make too large to hold."""
    with zipfile.ZipFile(path) as archive:
        sheet_files = [name for name in archive.namelist() if re.search(r"sheets/[^/]+xml$", name)]
        for name in sheet_files:
            with archive.open(name) as sheet:
                stated = re.findall(rb'<dimension ref="\w+:([A-Z]+)(\d+)', sheet.read(4096))
            if _cells_spanned(stated) <= MAX_CELLS:
                continue
            # The stated extent counts cells that are only formatted, too.
            filled = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(name))
            n_cells = _cells_spanned(filled)
            if n_cells > MAX_CELLS:
                raise InputError(
                    f"a sheet spans {n_cells:,} cells, above the limit of {MAX_CELLS:,}. "
                    "Delete any stray cells far from the table."
                )


def _cells_spanned(addresses: list[tuple[bytes, bytes]]) -> int:
    """The size of the rectangle from A1 that holds these cells, each given as (b"AB", b"12")."""
    columns = {letters for letters, _ in addresses}
    width = max(map(_column_number, columns), default=0)
    height = max((int(row) for _, row in addresses), default=0)
    return width * height


def _column_number(letters: bytes) -> int:
    """A is 1, Z is 26 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def read_workbook(path: Path, options: TableOptions) -> Grid:
    try:
        return _read_workbook(path, options)
    except BaseException as error:  # A Rust panic's class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise InputError(f"cannot read the workbook, which may be damaged: {error}") from None


def _read_workbook(path: Path, options: TableOptions) -> Grid:
    sheets = _open_sheets(path, options.sheet)
    cells = sheets[_best_sheet(sheets, options)]
    grid = collect(_as_text(cells), options)
    grid.decimal = None
    _give_types(grid, cells)
    return grid


def _open_sheets(path: Path, wanted_name: str | None) -> dict[str, "_Cells"]:
    """The sheets by name: all of them, or the one that is wanted."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            _check_extent(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if wanted_name is not None:
            names = [name for name in names if fold(name) == fold(wanted_name)]
            if not names:
                raise checks.unknown("sheet", wanted_name, book.sheet_names)
        return {name: _Cells(book, name) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, NotImplementedError, OSError) as error:
        raise InputError(f"cannot read the workbook, which may be damaged: {error}") from None


def _best_sheet(sheets: dict[str, "_Cells"], options: TableOptions) -> str:
    """The name of the sheet whose header has the most of the named columns."""
    fits = {}
    for name, cells in sheets.items():
        head = list(itertools.islice(_as_text(cells), HEAD_ROWS))
        fits[name] = find_header(head, options).fit
    best = max(fits, key=fits.__getitem__)
    rivals = [name for name, fit in fits.items() if fit.n_named == fits[best].n_named > 0]
    if len(rivals) > 1:
        raise InputError(f"the sheets {checks.listing(rivals)} all fit: choose one with --sheet")
    return best


class _Cells:
    """A sheet's rows. A cell that is merged downward has its value in each of its rows."""

    def __init__(self, book: Any, name: str) -> None:
        from python_calamine import MergedCellsNotSupported

        try:
            sheet = book.get_sheet_by_name(name, load_merged_cells=True)
            merged_ranges = sheet.merged_cell_ranges
        except MergedCellsNotSupported:  # in an OpenDocument file
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            merged_ranges = []
        self._sheet = sheet
        self.merged: dict[int, list[int]] = {}  # by row, from 1: the places that repeat the last
        if not sheet.height:
            return
        for (top, left), (bottom, _) in merged_ranges:
            place = left - sheet.start[1]  # The rows leave out any empty columns on the left.
            if 0 <= place < sheet.width:
                for row in range(top + 2, min(bottom, sheet.end[0]) + 2):
                    self.merged.setdefault(row, []).append(place)

    def __iter__(self) -> Iterator[list[Any]]:
        if not self._sheet.height:
            return
        above: list[Any] = []
        for number, row in enumerate(self._sheet.iter_rows(), 1):
            for place in self.merged.get(number, ()):
                row[place] = above[place]
            above = row
            yield row


def _as_text(cells: _Cells) -> Iterator[list[str]]:
    for row in cells:
        yield [as_cell(value) for value in row]


def _give_types(grid: Grid, cells: _Cells) -> None:
    """Text was enough to tell the data from the rest. Now each cell gets its own value back."""
    is_data = np.zeros(grid.rows[-1] + 1, bool)
    is_data[grid.rows] = True
    values: dict[int, list[Any]] = {place: [] for place in grid.columns}
    for row in itertools.compress(cells, is_data[1:].tolist()):
        for place, column in values.items():
            column.append(row[place])
    for place in list(values):
        grid.columns[place] = Stored(_typed(values.pop(place)))
        rows = [row for row, places in cells.merged.items() if place in places]
        if rows:
            what = f"{grid.header[place].strip()} is that of a merged cell above"
            grid.remarks.append(Remark(np.isin(grid.rows, rows), what))


def _typed(values: list[Any]) -> pd.Series:
    """A column's cells with the dtype that pandas would give them.

    A sheet has one type for all numbers, but pandas gives whole ones as integers.
    """
    column = pd.Series(values, dtype=object)
    column[column == ""] = np.nan
    column = column.infer_objects()
    if pd.api.types.infer_dtype(column) == "date":
        return pd.Series(column.where(column.notna(), None).to_numpy().astype("datetime64[s]"))
    if column.dtype == float and ((column % 1 == 0) & (column.abs() < 2**53)).all():
        return column.astype(np.int64)
    return column
