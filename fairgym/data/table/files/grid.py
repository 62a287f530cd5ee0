"""From rows of text to columns: setting aside rows that are not data."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fairgym.core import checks
from fairgym.core.checks import Floats, InputError, Ints, Mask
from fairgym.data.table.files.header import HEAD_ROWS, find_header, no_header, renamed
from fairgym.data.table.files.stored import Stored
from fairgym.data.table.options import TableOptions, fold

MAX_ROWS, MAX_CELLS = 5_000_000, 30_000_000  # A cell in use takes up to 70 bytes.
_CHUNK_CELLS = 20_000
_COMMENT = re.compile(r"[%|]|//|#(?!\d|N/A|[A-Z/0]+[!?])")  # but not "#12" or "#DIV/0!"
# Names such as id, id_student, SK_ID_CURR, customerId and patient_nbr.
ID_NAME = re.compile(
    r"(?i:(^|[\W_])((id|ident|identifier|ssn)($|[\W_])|(name|nbr|nr|no|number|key|index)\.?$))"
    r"|[a-z]I[Dd]$|^[Ii]d[A-Z]"
)
TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|totale|totaal):?")


class Remark(NamedTuple):
    """Something that a reader did to some rows, for the table's account."""

    rows: Mask
    what: str
    advice: str | None = None  # if it was a guess


@dataclass
class Grid:
    """The wanted columns, by their position in `header`.

    Attributes:
        rows: the number of each data row, as a spreadsheet would give it.
        skipped: the rows that are no data, by reason.
        decimal: the mark that the kind of file implies, if any.
        weights: the rows' own, if the file has any.
    """

    header: list[str]
    columns: dict[int, Stored]
    rows: Ints
    skipped: Counter[str] = field(default_factory=Counter)
    decimal: str | None = "."
    warnings: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    weights: Floats | None = None

    def column(self, name: str) -> Stored:
        first, *repeats = (self.columns[place] for place in positions(self.header, name))
        if any(not first.values.equals(other.values) for other in repeats):
            raise InputError(
                f"{len(repeats) + 1} columns are called {name}, and they differ. Rename one, or "
                f"pick one as {name}#1 or {name}#2."
            )
        return first


def check_rows(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns:,} columns are above the limit of {MAX_ROWS:,} rows and "
            f"{MAX_CELLS:,} cells in use. Take a sample of the rows, or name fewer --features."
        )


def positions(header: list[str], name: str) -> list[int]:
    """Where a column is: several places if its name repeats. "name#2" picks the second."""
    found = [i for i, each in enumerate(header) if fold(each) == fold(name)]
    if not found and (numbered := re.fullmatch(r"(.+)#([1-9]\d*)", name)):
        return positions(header, numbered[1])[int(numbered[2]) - 1 :][:1]
    exact = [i for i in found if header[i].strip() == name]
    return exact or found


def wanted(header: list[str], options: TableOptions, ids: bool = True) -> list[int]:
    """The positions worth reading. An unknown name is an error here, before the rows are read."""
    combined = [name for name, _ in options.combine or ()]
    for name in [*options.named, *options.rules, *combined, *(options.ignore or ())]:
        if not positions(header, name):
            raise checks.unknown("column", name, [each.strip() for each in header if fold(each)])
    used = {i for name in options.named for i in positions(header, name)}
    if options.features is None:
        used |= set(default_features(header, options))
    return sorted(used | set(may_name_people(header) if ids else ()))


def default_features(header: list[str], options: TableOptions) -> list[int]:
    left_out = [*options.reserved, *(options.ignore or ())]
    places = {i for name in left_out for i in positions(header, name)}
    return [i for i, name in enumerate(header) if fold(name) and i not in places]


def may_name_people(header: list[str]) -> list[int]:
    """Columns that are read, used or not, to see whether people recur."""
    return [i for i, name in enumerate(header) if ID_NAME.search(name.strip())]


def collect(
    rows: Iterator[list[str]], options: TableOptions, delimiter: str | None = None, lines: int = 0
) -> Grid:
    """`lines` is about how many there are, if that is known before they are read."""
    head = list(itertools.islice(rows, HEAD_ROWS))
    header, start, (_, filled) = find_header(head, options)
    if not filled:
        raise InputError("the table is empty")
    if header is None:
        raise no_header(head[min(start, len(head) - 1)])
    if options.columns is not None:
        filled_width = max(len(row) - (not row[-1].strip()) for row in head if len(row) == filled)
        renamed([""] * (len(header) if filled_width <= len(header) <= filled else filled), options)
    parts: dict[int, list[pa.Array]] = {i: [] for i in wanted(header, options)}
    check_rows(lines - start, len(parts))
    sieve = _Sieve(header, delimiter)
    own_header = options.columns is None
    if above := sum(any(map(str.strip, row)) for row in head[: start - own_header]):
        sieve.skipped["above the header" if own_header else "above the data"] = above

    numbered = enumerate(itertools.chain(head[start:], rows), start + 1)
    data, numbers = sieve.data_rows(numbered), []
    while chunk := list(itertools.islice(data, _CHUNK_CELLS // len(header) + 1)):
        own_numbers, cells = zip(*chunk, strict=True)
        check_rows(own_numbers[-1] - start, len(parts))
        numbers.append(np.array(own_numbers))
        columns = list(zip(*cells, strict=False))
        for i, part in parts.items():
            part.append(pa.array(columns[i], pa.large_string()))
    if not numbers:
        raise InputError("the table is empty: it has a header, but no rows")
    texts = {i: Stored.of_cells(pa.chunked_array(part)) for i, part in parts.items()}
    return Grid(header, texts, np.concatenate(numbers), sieve.skipped)


class _Sieve:
    """Passes data rows on, counts the harmless others, and refuses those that would be misread."""

    def __init__(self, header: list[str], delimiter: str | None) -> None:
        self.header, self.delimiter = header, delimiter
        self.named_width = max(i for i, name in enumerate(header) if fold(name)) + 1
        self.skipped: Counter[str] = Counter()

    def data_rows(self, rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        width, header = 0, self.header
        note: tuple[int, list[str]] | None = None  # a lone cell: harmless only below the data
        last: tuple[int, list[str]] | None = None
        blank = 0  # the number of the latest empty row
        for number, row in rows:
            joined = "".join(row)
            if not joined.strip():
                blank = number
                continue
            if last and number == blank + 1 and self._is_title(row):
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
                # The first row may set a width with empty fields to spare; later ones must keep it.
                padded = (
                    len(row) > self.named_width and not "".join(row[self.named_width :]).strip()
                )
                if len(row) not in (self.named_width, len(header)) and (width or not padded):
                    raise self._ragged(number, row)
                width = width or len(row)
            if note is not None:
                raise self._ragged(*note)
            if last is not None:
                yield last
            last = number, row
        if last is not None:
            self._check_quotes(*last, is_last=True)
            label = next(cell for cell in last[1] if cell.strip())
            if TOTAL.fullmatch(fold(label)) and self._looks_summed(last[1], label):
                self.skipped["of totals"] += 1
            else:
                yield last

    def _is_comment(self, row: list[str], is_first: bool) -> bool:
        fits = len(row) in (self.named_width, len(self.header))
        if _COMMENT.match(row[0].lstrip()):
            return not fits or (self.delimiter == " " and not row[0].strip("#%|/"))
        return is_first and len(row) == 1 and not fits

    def _is_title(self, row: list[str]) -> bool:
        """Words in the first cell alone. A spreadsheet pads such a row to the full width."""
        is_alone = len(row) == 1 or (self.named_width > 2 and not "".join(row[1:]).strip())
        return is_alone and bool(re.search(r"[^\W\d]{2}", row[0]))

    def _looks_summed(self, row: list[str], label: str) -> bool:
        """A totals row has its label, a blank at least, and otherwise only numbers."""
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
