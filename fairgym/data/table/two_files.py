"""A log that comes as two tables, of the accepted and of the refused, as one grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from fairgym.core import checks
from fairgym.core.checks import Floats, InputError, listing
from fairgym.data.table.columns.dates import date_text
from fairgym.data.table.columns.declared import declared_column
from fairgym.data.table.columns.meaning import ColumnDraft, ColumnRequest
from fairgym.data.table.columns.values import Column
from fairgym.data.table.files.frame import as_cell
from fairgym.data.table.files.grid import Grid, Remark, check_rows, default_features, positions
from fairgym.data.table.files.read import read_grid
from fairgym.data.table.files.stored import Stored
from fairgym.data.table.options import TableOptions


def read_both(options: TableOptions) -> Grid:
    """The accepted, and under them the refused, in the columns that both have."""
    accepted = read_grid(options)
    refused = _read_refused(options)
    for name in options.ignore or ():
        if not positions(accepted.header, name) and not positions(refused.header, name):
            raise checks.unknown("column", name, dict.fromkeys(accepted.header + refused.header))
    in_use = [*options.named, *_default_features(accepted, options)]
    lacking = [name for name in in_use if not positions(refused.header, name)]
    places = {
        place
        for name in in_use
        if name == options.outcome or name not in lacking
        for place in positions(accepted.header, name)
    }
    check_rows(len(accepted.rows) + len(refused.rows), len(places))
    stacker = _Stacker(accepted, refused, options)
    columns = {place: stacker.stacked(place) for place in sorted(places)}
    # A column with no name is no feature, so one that the refused lack loses its name.
    unnamed = {i for name in lacking for i in positions(accepted.header, name)} - places
    header = ["" if i in unnamed else name for i, name in enumerate(accepted.header)]
    return Grid(
        header=header,
        columns=columns,
        rows=np.concatenate([accepted.rows, -refused.rows]),
        skipped=accepted.skipped + refused.skipped,
        decimal=stacker.decimal,
        warnings=[
            *accepted.warnings,
            *(f"In refused_data: {warning}" for warning in refused.warnings),
            *stacker.warnings,
            *_about_unshared(accepted, refused, options),
        ],
        remarks=[
            *_padded(accepted.remarks, above=0, below=len(refused.rows)),
            *_padded(refused.remarks, above=len(accepted.rows), below=0),
        ],
        weights=_weights(accepted, refused),
    )


def _read_refused(options: TableOptions) -> Grid:
    try:
        return read_grid(options.of_refused())
    except InputError as error:
        source = options.refused_data
        name = "" if isinstance(source, pd.DataFrame) else f" ({source})"
        raise InputError(f"in its refused_data{name}: {error}") from None


def _default_features(grid: Grid, options: TableOptions) -> list[str]:
    if options.features is not None:
        return []
    return [grid.header[place].strip() for place in default_features(grid.header, options)]


def _about_unshared(accepted: Grid, refused: Grid, options: TableOptions) -> list[str]:
    warnings = []
    for whom, grid, other in (("accepted", accepted, refused), ("refused", refused, accepted)):
        names = _default_features(grid, options)
        unshared = [name for name in names if not positions(other.header, name)]
        if unshared:
            warnings.append(
                f"Only the table of the {whom} has {listing(unshared, 8)}, so that is no feature. "
                "If the other has it under another name, rename it. If not, --ignore it."
            )
    return warnings


def _padded(remarks: list[Remark], above: int, below: int) -> list[Remark]:
    return [remark._replace(rows=np.pad(remark.rows, (above, below))) for remark in remarks]


def _weights(accepted: Grid, refused: Grid) -> Floats | None:
    """A file that gives its rows no weight gives each the weight 1."""
    if accepted.weights is None and refused.weights is None:
        return None
    grids = accepted, refused
    return np.concatenate(
        [np.ones(len(grid.rows)) if grid.weights is None else grid.weights for grid in grids]
    )


class _Stacker:
    """Puts each column of the refused under that of the accepted.

    Where the two tables hold a column differently, each is understood alone and written as text.

    Attributes:
        decimal: the mark that the stacked columns imply.
        warnings: of what was guessed in the columns that were written as text.
    """

    def __init__(self, accepted: Grid, refused: Grid, options: TableOptions) -> None:
        self._accepted = accepted
        self._refused = refused
        self._options = options
        self.warnings: list[str] = []
        self._marks = [self._mark_of(accepted), self._mark_of(refused)]
        marks = set(self._marks) - {None}
        self._marks_differ = len(marks) > 1
        self.decimal = "." if self._marks_differ else next(iter(marks), None)

    def _draft(self, grid: Grid, place: int) -> ColumnDraft:
        rows = -grid.rows if grid is self._refused else grid.rows
        name = grid.header[place].strip()
        column = declared_column(name, grid.columns[place], rows, self._options.encoding)
        return ColumnDraft(column, ColumnRequest(decimal=self._options.decimal))

    def _mark_of(self, grid: Grid) -> str | None:
        if self._options.decimal is not None:
            return self._options.decimal
        drafts = [self._draft(grid, place) for place in grid.columns if grid.columns[place].cells]
        marks = {mark for draft in drafts for mark in draft.decimal_marks()}
        return marks.pop() if len(marks) == 1 else grid.decimal

    def stacked(self, place: int) -> Stored:
        """The column at this place among the accepted."""
        upper = self._accepted.columns[place]
        lower_place = self._place_among_refused(place)
        if lower_place is None or _is_blank(self._refused.columns[lower_place]):
            n_rows = len(self._accepted.rows) + len(self._refused.rows)
            values = upper.values.reset_index(drop=True).reindex(range(n_rows))
            return replace(upper, values=values.fillna("") if upper.cells else values)
        lower = self._refused.columns[lower_place]
        drafts = [self._draft(self._accepted, place), self._draft(self._refused, lower_place)]
        if _are_alike(upper, lower) and not (upper.cells and self._marks_differ):
            stacked = replace(upper, values=_concatenated(upper.values, lower.values))
            if not self._spells_dates_two_ways(drafts, stacked):
                return stacked
        columns = [draft.column(mark) for draft, mark in zip(drafts, self._marks, strict=True)]
        self.warnings += [
            f"In one of the two tables, {change.what}. {change.advice}"
            for column in columns
            for change in column.changes
            if change.advice
        ]
        # One table may have the codes of what the other has as labels.
        labels = {
            code: label
            for column in columns
            if column.has_named_levels or column.numbers is None
            for code, label in column.aliases.items()
        }
        texts = [self._as_text(column, labels) for column in columns]
        return Stored.of_cells(pa.concat_arrays(texts))

    def _spells_dates_two_ways(self, drafts: list[ColumnDraft], stacked: Stored) -> bool:
        """Whether each table's column is one of dates, though the two together are not."""
        columns = [draft.column(".") for draft in drafts]
        are_dates = [column.unit == "dates" for column in columns]
        if not all(are_dates):
            if any(are_dates) and all(column.numbers is not None for column in columns):
                raise InputError(
                    f"{columns[0].name} has dates in one of the two tables, and plain numbers in "
                    "the other. Write both as 2024-01-31, or --ignore it."
                )
            return False
        rows = np.arange(len(stacked.values)) + 1
        together = declared_column(columns[0].name, stacked, rows, self._options.encoding)
        return ColumnDraft(together, ColumnRequest()).column(".").unit != "dates"

    def _place_among_refused(self, place: int) -> int | None:
        name = self._accepted.header[place].strip()
        places = positions(self._refused.header, name)
        repeat = positions(self._accepted.header, name).index(place)
        return places[min(repeat, len(places) - 1)] if places else None

    def _as_text(self, column: Column, labels: dict[str, str]) -> pa.Array:
        """A cell for each row, with numbers and dates written in one way."""
        texts = []
        for value, text in enumerate(column.texts.to_pylist()):
            number = np.nan if column.numbers is None else float(column.numbers[value])
            is_plain = not column.has_named_levels and number not in column.labels
            if column.missing[value]:
                text = ""
            elif np.isfinite(number) and column.unit == "dates":
                text = date_text(number)
            elif np.isfinite(number) and is_plain:
                text = as_cell(number).replace(".", self.decimal or ".")
            texts.append(text if column.aliases else labels.get(text, text))
        return pa.array(texts, pa.large_string()).take(column.codes)


def _is_blank(stored: Stored) -> bool:
    return bool((stored.values == "").all() if stored.cells else stored.values.isna().all())


def _are_alike(upper: Stored, lower: Stored) -> bool:
    """Whether they declare the same, and one type can hold both without changing a value."""
    if any(vars(upper)[name] != vars(lower)[name] for name in vars(upper) if name != "values"):
        return False
    dtypes = [upper.values.dtype, lower.values.dtype]
    are_categories = all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes)
    are_numbers = all(dtype.kind in "iu" or dtype == np.float64 for dtype in dtypes)
    are_words = all(dtype.name in ("object", "str", "string") for dtype in dtypes)
    return are_categories or are_numbers or are_words or dtypes[0] == dtypes[1]


def _concatenated(upper: pd.Series, lower: pd.Series) -> pd.Series:
    if isinstance(upper.dtype, pd.CategoricalDtype):
        categories = upper.cat.categories.append(lower.cat.categories).unique()
        upper = upper.cat.set_categories(categories)
        lower = lower.cat.set_categories(categories, ordered=upper.cat.ordered)
    return pd.concat([upper, lower], ignore_index=True)
