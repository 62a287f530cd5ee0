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
from fairgym.data.table.files.grid import TOTAL, Grid, check_rows, collect
from fairgym.data.table.files.header import HEAD_ROWS, find_header, usual_width
from fairgym.data.table.files.stored import Stored
from fairgym.data.table.options import TableOptions

DELIMITERS = ",;\t|"
_LONGEST_FIELD = 2**31 - 1
_SPACE = re.compile(r"[\t\xa0]")


def read_text(content: bytes, options: TableOptions) -> Grid:
    encoding, warning = decode.find_encoding(content, options.encoding)
    with decode.as_text(content, encoding) as text:
        is_arff = arff.START.match(text.read(1_000_000))
    limit = csv.field_size_limit(_LONGEST_FIELD)
    try:
        grid = (_arff if is_arff else _delimited)(content, encoding, options)
    finally:
        csv.field_size_limit(limit)
    grid.warnings += [warning] if warning else []
    return grid


def _arff(content: bytes, encoding: str, options: TableOptions) -> Grid:
    with decode.as_text(content, encoding) as file:
        text = file.read()
    check_rows(text.count("\n"), len(re.findall(r"(?im)^[ \t]*@attribute\b", text)))
    frame, weights, warnings = arff.read_arff(text)
    return replace(read_frame(frame, options), weights=weights, warnings=warnings)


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

    heads = {each: list(itertools.islice(rows(each), HEAD_ROWS)) for each in DELIMITERS + " "}
    scores = {each: find_header(head, options).score for each, head in heads.items()}
    delimiter = max(DELIMITERS, key=scores.__getitem__)
    # Spaces are also inside values, so they must do better than any other, or be all there is.
    if scores[" "][0] > scores[delimiter][0] or usual_width(heads[delimiter]) < 2:
        delimiter = " " if scores[" "] > scores[delimiter] else delimiter
    lines = content.count(b"\n")
    grid = None
    if lines > HEAD_ROWS and encoding.startswith("utf-8") and delimiter != " ":
        grid = _quickly(content, lines, heads[delimiter], delimiter, options)
    grid = grid or collect(rows(delimiter), options, delimiter, lines)
    grid.decimal = "." if delimiter == "," else None
    return grid


def _quickly(
    content: bytes, lines: int, head: list[list[str]], delimiter: str, options: TableOptions
) -> Grid | None:
    """By Arrow's reader, if every line below the first data row is a plain data row too."""
    end = content[-10_000:].rstrip(b"\r\n")
    lines += 1 - content[-10_000:][len(end) :].count(b"\n")
    last = end.rpartition(b"\n")[2].decode(errors="replace").casefold()
    if b' "' in content or TOTAL.search(last) or any("\n" in "".join(row) for row in head):
        return None
    try:
        start = collect(iter(head), options, delimiter, lines)
        skipped = int(start.rows[0]) - 1
        names = [str(i) for i in range(len(head[skipped]))]
        used = [names[i] for i in dict.fromkeys([0, *start.columns])]
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(skip_rows=skipped, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in content),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(used, pa.large_string()), include_columns=used
            ),
        )
    except (pa.ArrowInvalid, InputError):
        return None
    is_blank = pc.equal(pc.utf8_trim_whitespace(table[used[0]]), "")
    for name in used[1:] if pc.any(is_blank).as_py() else ():
        is_blank = pc.and_(is_blank, pc.equal(pc.utf8_trim_whitespace(table[name]), ""))
    is_odd = pc.or_(
        is_blank, pc.equal(pc.utf8_ltrim(table["0"], " "), start.header[0].lstrip(" ") or "\0")
    )
    if (
        len(table) != lines - skipped
        or pc.any(is_odd).as_py()
        or len(start.rows) != len(head) - skipped
    ):
        return None
    columns = {i: Stored.of_cells(table[str(i)]) for i in start.columns}
    return Grid(start.header, columns, np.arange(skipped, lines) + 1, start.skipped)
