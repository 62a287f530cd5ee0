"""Sentences and tables as lines that fit a terminal. With no width, nothing is wrapped."""

import math
import textwrap
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]  # a header, and then the rows; each begins with its name
_BETWEEN = "  "
_INDENT = "  "
_NARROWEST_NAMES = 12


def wrapped(text: str, width: int | None) -> list[str]:
    """What runs over from a line of the text is indented under it. A path is never broken."""
    lines = []
    for line in text.split("\n"):
        if width is None or len(line) <= width:
            lines.append(line)
            continue
        indent = line.removesuffix(line.lstrip(" ")) + _INDENT
        lines += textwrap.wrap(
            line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
    return lines


def table_lines(table: Rows, width: int | None) -> list[str]:
    """If the columns do not fit side by side, they go on in further tables with the same names."""
    names, *cells_by_column = zip(*table, strict=True)
    columns = [_padded(cells) for cells in cells_by_column]
    name_width = max(map(len, names))
    if width is None or name_width + _width_of(columns) <= width:
        return _lines(names, name_width, columns)

    beside_widest = width - max(_width_of([column]) for column in columns)
    most_for_names = max(min(beside_widest, width // 2), _NARROWEST_NAMES)
    name_width = min(name_width, most_for_names)
    first, *others = _split(columns, width - name_width)
    lines = _lines(names, name_width, first)
    for part in others:
        lines += ["", *_lines(names, name_width, part)]
    return lines


def count_parts(table: Rows, width: int | None) -> int:
    """How many tables `table_lines` makes of one."""
    return table_lines(table, width).count("") + 1


def _padded(column: Sequence[str]) -> list[str]:
    """A heading and its cells, equally wide. The cells' first words, their means, line up."""
    heading, *cells = column
    means = [cell.partition(" ")[0] for cell in cells]
    mean_width = max(map(len, means), default=0)
    cells = [
        mean.rjust(mean_width) + cell.removeprefix(mean)
        for cell, mean in zip(cells, means, strict=True)
    ]
    width = max(map(len, [heading, *cells]))
    is_only_means = all(len(cell) == mean_width for cell in cells)
    return [text.rjust(width) if is_only_means else text.ljust(width) for text in [heading, *cells]]


def _width_of(columns: list[list[str]]) -> int:
    return sum(len(_BETWEEN) + len(column[0]) for column in columns)


def _split(columns: list[list[str]], room: int) -> list[list[list[str]]]:
    """As few parts as fit, with about as many columns in each."""
    fewest = len(_filled(columns, room, most=len(columns)))
    even = _filled(columns, room, most=math.ceil(len(columns) / fewest))
    return even if len(even) == fewest else _filled(columns, room, most=len(columns))


def _filled(columns: list[list[str]], room: int, most: int) -> list[list[list[str]]]:
    """Each part takes the next columns while they fit, up to `most` of them."""
    parts = [[columns[0]]]
    for column in columns[1:]:
        if len(parts[-1]) < most and _width_of([*parts[-1], column]) <= room:
            parts[-1].append(column)
        else:
            parts.append([column])
    return parts


def _lines(names: Sequence[str], name_width: int, columns: list[list[str]]) -> list[str]:
    """A name that is too long goes on under itself, and its row's cells stay on one line."""
    lines = []
    for name, *cells in zip(names, *columns, strict=True):
        pieces = [name]
        if len(name) > name_width:
            pieces = textwrap.wrap(name, name_width, subsequent_indent=_INDENT) or [""]
        lines.append(_BETWEEN.join([pieces[0].ljust(name_width), *cells]).rstrip())
        lines += pieces[1:]
    return lines
