"""Finding a table's header among its first rows, or that it has none."""

import re
from collections import Counter
from typing import NamedTuple

from fairgym.core.checks import InputError
from fairgym.data.table.options import TableOptions, fold

HEAD_ROWS = 200
_DATA_LIKE = 0.6  # of a row's cells
_NUMBER = re.compile(r"[-+(]?[$€£]?\d[\d.,:/ '’-]*(e[-+]?\d+)?[%)]?|[-+]?\.\d+")


class HeaderFit(NamedTuple):
    """How well a header fits. Of two, the greater is the better."""

    n_named: int  # how many of the columns that options name it has
    width: int


class Header(NamedTuple):
    names: list[str] | None  # None if the table has none
    start: int  # the place of the first row after it
    fit: HeaderFit


def usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if any(map(str.strip, row)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _kind(cell: str) -> str:
    """What a cell shares with those that are like it: that it is a number, or else its text."""
    return "#" if _NUMBER.fullmatch(cell) else f"={cell}"


def _likeness(head: list[list[str]]) -> list[list[bool]]:
    """For each filled cell, whether another row has one like it in the same column."""
    rows = [tuple(map(fold, row)) for row in head]
    kinds = {row: [(i, _kind(cell)) for i, cell in enumerate(row) if cell] for row in rows}
    # A repeated header is one row, and so no evidence for itself.
    counts = Counter(kind for row_kinds in kinds.values() for kind in row_kinds)
    return [[counts[kind] > 1 for kind in kinds[row]] for row in rows]


def _is_data(row: list[str], likeness: list[bool], named: set[str]) -> bool:
    """Whether a row is mostly like the others, and holds no column's name."""
    cells = [cell for cell in map(fold, row) if cell]
    if _count_up(cells, start=0) or _count_up(cells, start=1):
        return False  # pandas numbers unnamed columns so.
    for cell, is_like_others in zip(cells, likeness, strict=True):
        if cell in named and not is_like_others:
            return False
    return sum(likeness) >= _DATA_LIKE * len(likeness)


def _count_up(cells: list[str], start: int) -> bool:
    return cells == [str(number) for number in range(start, start + len(cells))]


def find_header(head: list[list[str]], options: TableOptions) -> Header:
    """The row that has most of the named columns, else the first widest; never a data row."""
    if options.columns is not None:
        return _stated_header(head, options.columns)
    named = {fold(name.partition("#")[0]) for name in options.named} | set(map(fold, options.named))
    likeness = _likeness(head)
    best = Header(names=None, start=0, fit=HeaderFit(n_named=0, width=0))
    for i, row in enumerate(head):
        cells = set(map(fold, row)) - {""}
        fit = HeaderFit(n_named=len(cells & named), width=len(cells))
        if fit > best.fit and not _is_data(row, likeness[i], named):
            best = Header(names=row, start=i + 1, fit=fit)
    data_places = (
        i for i, row in enumerate(head) if likeness[i] and _is_data(row, likeness[i], named)
    )
    first_data = next(data_places, len(head))
    width = usual_width(head)
    is_below_data = best.start > first_data
    is_narrow = 2 * best.fit.width <= width
    if best.fit.n_named < 2 and (is_below_data or is_narrow):
        return Header(names=None, start=first_data, fit=HeaderFit(n_named=0, width=width))
    return best


def _stated_header(head: list[list[str]], names: list[str]) -> Header:
    """The header that the user has given. If the table has one too, the data starts below that."""
    likeness = _likeness(head)
    width = usual_width(head)
    first = next((i for i, row in enumerate(head) if len(row) == width and likeness[i]), 0)
    is_unlike_data = len(head) > first + 2 and not any(likeness[first])
    repeats_names = bool(head) and list(map(fold, head[first])) == list(map(fold, names))
    start = first + 1 if is_unlike_data or repeats_names else first
    return Header(
        names=names, start=start, fit=HeaderFit(n_named=int(width == len(names)), width=width)
    )


def no_header(row: list[str]) -> InputError:
    return InputError(
        f"the table has no header: it starts with data, {', '.join(row)[:60]!r}. Name its "
        f"{len(row)} columns in order with --columns NAME,NAME,..."
    )


def renamed(header: list[str], options: TableOptions) -> list[str]:
    """The names that the user has given the columns, or else those of the header."""
    if options.columns is None:
        return header
    check_name_count(options.columns, len(header))
    return options.columns or header


def check_name_count(names: list[str], n_columns: int) -> None:
    if len(names) != n_columns:
        raise InputError(f"--columns has {len(names)} names, but the table has {n_columns} columns")
