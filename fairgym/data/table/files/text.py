"""Text files: delimited ones, and ARFF."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fairgym.core.checks import InputError
from fairgym.data.table.files import arff, decode
from fairgym.data.table.files.frame import read_frame
from fairgym.data.table.files.grid import Grid, check_rows
from fairgym.data.table.files.header import HEAD_ROWS, find_header, usual_width
from fairgym.data.table.files.rows import TOTAL, collect
from fairgym.data.table.files.stored import Stored
from fairgym.data.table.options import TableOptions

DELIMITERS = ",;\t|"
_LONGEST_FIELD = 2**31 - 1
_SPACE = re.compile(r"[\t\xa0]")


def read_text(content: bytes, options: TableOptions) -> Grid:
    encoding, warning = decode.find_encoding(content, options.encoding)
    with decode.as_text(content, encoding) as text:
        is_arff = arff.START.match(text.read(1_000_000))
    read = _arff if is_arff else _delimited
    earlier_limit = csv.field_size_limit(_LONGEST_FIELD)
    try:
        grid = read(content, encoding, options)
    finally:
        csv.field_size_limit(earlier_limit)
    if warning:
        grid.warnings.append(warning)
    return grid


def _arff(content: bytes, encoding: str, options: TableOptions) -> Grid:
    with decode.as_text(content, encoding) as file:
        text = file.read()
    n_attributes = len(re.findall(r"(?im)^[ \t]*@attribute\b", text))
    check_rows(text.count("\n"), n_attributes)
    parsed = arff.read_arff(text)
    grid = read_frame(parsed.table, options)
    return replace(grid, weights=parsed.weights, warnings=parsed.warnings)


def _delimited(content: bytes, encoding: str, options: TableOptions) -> Grid:
    has_quotes = b'"' in content
    padded_quote = rb'([,;\t|])\0* [ \0]*"'  # The zeros are those of UTF-16 and UTF-32.
    before_padded_quotes = set(re.findall(padded_quote, content)) if has_quotes else set()

    def rows(delimiter: str) -> Iterator[list[str]]:
        with decode.as_text(content, encoding) as text:
            lines = (_SPACE.sub(" ", line.strip()) for line in text) if delimiter == " " else text
            # Padding is a part of a value to pandas, and so to a model; but it hides a quote.
            skips = delimiter == " " or delimiter.encode() in before_padded_quotes
            yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=skips)

    heads = {mark: list(itertools.islice(rows(mark), HEAD_ROWS)) for mark in DELIMITERS + " "}
    delimiter = _best_delimiter(heads, options)
    lines = content.count(b"\n")
    grid = None
    if lines > HEAD_ROWS and encoding.startswith("utf-8") and delimiter != " ":
        grid = _quickly(content, lines, heads[delimiter], delimiter, options)
    if grid is None:
        grid = collect(rows(delimiter), options, delimiter, lines)
    grid.decimal = "." if delimiter == "," else None
    return grid


def _best_delimiter(heads: dict[str, list[list[str]]], options: TableOptions) -> str:
    """The one under which the header fits best. `heads` has the first rows as each splits them."""
    fits = {delimiter: find_header(head, options).fit for delimiter, head in heads.items()}
    best = max(DELIMITERS, key=fits.__getitem__)
    # Spaces are also inside values, so they must do better than any other, or be all there is.
    if fits[" "].n_named > fits[best].n_named:
        return " "
    if usual_width(heads[best]) < 2 and fits[" "] > fits[best]:
        return " "
    return best


def _quickly(
    content: bytes, lines: int, head: list[list[str]], delimiter: str, options: TableOptions
) -> Grid | None:
    """The grid by Arrow's reader; None unless every line from the first data row on is data."""
    tail = content[-10_000:]
    filled_tail = tail.rstrip(b"\r\n")
    final_newlines = tail[len(filled_tail) :].count(b"\n")
    lines += 1 - final_newlines
    last_line = filled_tail.rpartition(b"\n")[2].decode(errors="replace").casefold()
    if b' "' in content or TOTAL.search(last_line) or any("\n" in "".join(row) for row in head):
        return None
    try:
        top = collect(iter(head), options, delimiter, lines)
        n_above = int(top.rows[0]) - 1
        table = _read_by_arrow(
            content,
            delimiter,
            n_above=n_above,
            width=len(head[n_above]),
            places=list(dict.fromkeys([0, *top.columns])),
        )
    except (pa.ArrowInvalid, InputError):
        return None
    is_head_all_data = len(top.rows) == len(head) - n_above
    has_row_per_line = len(table) == lines - n_above
    if not is_head_all_data or not has_row_per_line or _has_blank_or_header(table, top.header):
        return None
    return Grid(
        header=top.header,
        columns={place: Stored.of_cells(table[str(place)]) for place in top.columns},
        rows=np.arange(n_above, lines) + 1,
        skipped=top.skipped,
    )


def _read_by_arrow(
    content: bytes, delimiter: str, n_above: int, width: int, places: list[int]
) -> pa.Table:
    """The columns at `places` as text, each named by its place, less the first `n_above` rows."""
    names = [str(place) for place in range(width)]
    used = [names[place] for place in places]
    return pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(skip_rows=n_above, column_names=names),
        pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in content),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(used, pa.large_string()), include_columns=used
        ),
    )


def _has_blank_or_header(table: pa.Table, header: list[str]) -> bool:
    """Whether any row is blank, or starts as the header does."""
    first, *others = table.columns
    is_blank = pc.equal(pc.utf8_trim_whitespace(first), "")
    if pc.any(is_blank).as_py():
        for column in others:
            is_blank = pc.and_(is_blank, pc.equal(pc.utf8_trim_whitespace(column), ""))
    first_name = header[0].lstrip(" ") or "\0"  # An empty name must not match empty cells.
    is_header = pc.equal(pc.utf8_ltrim(first, " "), first_name)
    return bool(pc.any(pc.or_(is_blank, is_header)).as_py())
