"""From rows of text to a `Grid`: setting aside the rows that are not data."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fairgym.core.checks import InputError
from fairgym.data.table.files.grid import Grid, check_rows, wanted
from fairgym.data.table.files.header import HEAD_ROWS, check_name_count, find_header, no_header
from fairgym.data.table.files.stored import Stored
from fairgym.data.table.options import TableOptions, fold

TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|totale|totaal):?")
_CHUNK_CELLS = 20_000
_COMMENT = re.compile(r"[%|]|//|#(?!\d|N/A|[A-Z/0]+[!?])")  # but not "#12" or "#DIV/0!"

# A row's number in the file, and its cells. It is a bare tuple since millions are made.
NumberedRow = tuple[int, list[str]]


def collect(
    rows: Iterator[list[str]], options: TableOptions, delimiter: str | None = None, lines: int = 0
) -> Grid:
    """Find the header, and gather the wanted columns of the data rows below it.

    `lines` is about how many rows there are, if that is known before they are read.
    """
    head = list(itertools.islice(rows, HEAD_ROWS))
    header, start = _checked_header(head, options)
    chunks: dict[int, list[pa.Array]] = {place: [] for place in wanted(header, options)}
    check_rows(lines - start, len(chunks))
    row_filter = _RowFilter(header, delimiter)
    if options.columns is None:
        row_filter.skip_filled(head[: start - 1], "above the header")
    else:
        row_filter.skip_filled(head[:start], "above the data")

    numbered = enumerate(itertools.chain(head[start:], rows), start + 1)
    data_rows = row_filter.data_rows(numbered)
    row_numbers = []
    while chunk := list(itertools.islice(data_rows, _CHUNK_CELLS // len(header) + 1)):
        chunk_numbers, cells = zip(*chunk, strict=True)
        check_rows(chunk_numbers[-1] - start, len(chunks))
        row_numbers.append(np.array(chunk_numbers))
        columns = list(zip(*cells, strict=False))
        for place, arrays in chunks.items():
            arrays.append(pa.array(columns[place], pa.large_string()))
    if not row_numbers:
        raise InputError("the table is empty: it has a header, but no rows")
    texts = {place: Stored.of_cells(pa.chunked_array(arrays)) for place, arrays in chunks.items()}
    return Grid(
        header=header, columns=texts, rows=np.concatenate(row_numbers), skipped=row_filter.skipped
    )


def _checked_header(head: list[list[str]], options: TableOptions) -> tuple[list[str], int]:
    """The columns' names, and the place of the first row below them."""
    header = find_header(head, options)
    width = header.fit.width
    if not width:
        raise InputError("the table is empty")
    if header.names is None:
        raise no_header(head[min(header.start, len(head) - 1)])
    if options.columns is not None:
        # If every row ends in a delimiter, the empty field after it needs no name.
        is_last_filled = any(row[-1].strip() for row in head if len(row) == width)
        if is_last_filled or len(options.columns) != width - 1:
            check_name_count(options.columns, width)
    return header.names, header.start


class _RowFilter:
    """Passes data rows on, counts the harmless others, and refuses those that would be misread."""

    def __init__(self, header: list[str], delimiter: str | None) -> None:
        self.header = header
        self.delimiter = delimiter
        self.named_width = max(i for i, name in enumerate(header) if fold(name)) + 1
        self.skipped: Counter[str] = Counter()

    def skip_filled(self, rows: list[list[str]], why: str) -> None:
        """Count those of these rows that are not blank as skipped."""
        for row in rows:
            if "".join(row).strip():
                self.skipped[why] += 1

    def data_rows(self, rows: Iterator[NumberedRow]) -> Iterator[NumberedRow]:
        header = self.header
        width = 0  # of the first data row
        note: NumberedRow | None = None  # a lone cell: harmless only below the data
        last: NumberedRow | None = None  # held back, since the last of all may be one of totals
        latest_blank = 0  # its number
        for number, row in rows:
            joined = "".join(row)
            if not joined.strip():
                latest_blank = number
                continue
            if last and number == latest_blank + 1 and self._is_title(row):
                self.skipped["of titles and notes"] += 1
                continue
            if "\n" in joined:
                self._check_quotes(number, row, is_last=False)
            if row[0] == header[0] and row == header:
                self.skipped["repeating the header"] += 1
                continue
            if self._is_comment(row, is_first=last is None):
                self.skipped["of comments"] += 1
                continue
            if len(row) != width:
                if len(row) == 1:
                    note = note or (number, row)
                    self.skipped["of notes below the data"] += 1
                    continue
                self._check_width(number, row, is_first=not width)
                width = width or len(row)
            if note is not None:
                raise self._ragged(*note)
            if last is not None:
                yield last
            last = number, row
        if last is not None:
            number, row = last
            self._check_quotes(number, row, is_last=True)
            if self._is_totals(row):
                self.skipped["of totals"] += 1
            else:
                yield last

    def _check_width(self, number: int, row: list[str], is_first: bool) -> None:
        """The first row may set a width with empty fields to spare; later ones must keep it."""
        if len(row) in (self.named_width, len(self.header)):
            return
        is_padded = len(row) > self.named_width and not "".join(row[self.named_width :]).strip()
        if not (is_first and is_padded):
            raise self._ragged(number, row)

    def _is_comment(self, row: list[str], is_first: bool) -> bool:
        fits = len(row) in (self.named_width, len(self.header))
        if _COMMENT.match(row[0].lstrip()):
            return not fits or (self.delimiter == " " and not row[0].strip("#%|/"))
        return is_first and len(row) == 1 and not fits

    def _is_title(self, row: list[str]) -> bool:
        """Whether only the first cell has words. A spreadsheet pads such a row to full width."""
        is_alone = len(row) == 1 or (self.named_width > 2 and not "".join(row[1:]).strip())
        return is_alone and bool(re.search(r"[^\W\d]{2}", row[0]))

    def _is_totals(self, row: list[str]) -> bool:
        """A totals row has its label, a blank at least, and otherwise only numbers."""
        label = next(cell for cell in row if cell.strip())
        if not TOTAL.fullmatch(fold(label)):
            return False
        others = [cell.strip() for cell in row[: self.named_width] if cell is not label]
        return not all(others) and not any(re.search(r"[^\W\deE]", cell) for cell in others)

    def _check_quotes(self, number: int, row: list[str], is_last: bool) -> None:
        """A stray quote runs to the file's end or to another quote, and takes the rows between.

        If it leaves the row its width, that other quote is in the same column. So a paragraph with
        many commas passes, unless its last line has one for each column before its own.
        """
        if self.delimiter is None:
            return
        keeps_width = len(row) in (self.named_width, len(self.header))
        for place, cell in enumerate(row):
            delimiters = [line.count(self.delimiter) for line in cell.split("\n")[1:]]
            if not delimiters or max(delimiters) < self.named_width - 1:
                continue
            if is_last or not keeps_width or delimiters[-1] >= place:
                raise InputError(
                    f"row {number} opens a quote that is not closed, at {cell[:30]!r}: it would "
                    "swallow the rows after it"
                )

    def _ragged(self, number: int, row: list[str]) -> InputError:
        return InputError(
            f"row {number} has {len(row)} fields, but the header has {len(self.header)}: "
            f"{(self.delimiter or ',').join(row)[:80]!r}. Put quotes round a value that holds "
            f"{self.delimiter!r}, and give every row all its fields."
        )
