"""The `Grid` that every reader returns, and which of a header's columns go in it."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from fairgym.core import checks
from fairgym.core.checks import Floats, InputError, Ints, Mask
from fairgym.data.table.files.stored import Stored
from fairgym.data.table.options import TableOptions, fold

MAX_ROWS = 5_000_000
MAX_CELLS = 30_000_000  # A cell in use takes up to 70 bytes.
# Names such as id, id_student, SK_ID_CURR, customerId and patient_nbr.
ID_NAME = re.compile(
    r"(?i:(^|[\W_])((id|ident|identifier|ssn)($|[\W_])|(name|nbr|nr|no|number|key|index)\.?$))"
    r"|[a-z]I[Dd]$|^[Ii]d[A-Z]"
)


class Remark(NamedTuple):
    """Something that a reader did to some rows, for the table's account."""

    rows: Mask
    what: str
    advice: str | None = None  # if it was a guess


@dataclass
class Grid:
    """The wanted columns, by their position in `header`.

    Attributes:
        rows: the number of each data row, as a spreadsheet would give it. Where a log comes as two
            tables, those of the refused are negative.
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
        first, *repeats = [self.columns[place] for place in positions(self.header, name)]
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
    places = [place for place, heading in enumerate(header) if fold(heading) == fold(name)]
    if places:
        exact = [place for place in places if header[place].strip() == name]
        return exact or places
    numbered = re.fullmatch(r"(.+)#([1-9]\d*)", name)
    if numbered is None:
        return []
    number = int(numbered[2])
    return positions(header, numbered[1])[number - 1 : number]


def wanted(header: list[str], options: TableOptions, ids: bool = True) -> list[int]:
    """The positions worth reading. An unknown name is an error here, before the rows are read."""
    combined = [name for name, _ in options.combine or ()]
    needed = [*options.named, *options.rules, *combined]
    if options.refused_data is None:  # Of two tables, only one need have an ignored column.
        needed += options.ignore or []
    for name in needed:
        if not positions(header, name):
            headings = [heading.strip() for heading in header if fold(heading)]
            raise checks.unknown("column", name, headings)
    used = {i for name in [options.outcome, *options.named] for i in positions(header, name)}
    if options.features is None:
        used |= set(default_features(header, options))
    if ids:
        used |= set(may_name_people(header))
    return sorted(used)


def default_features(header: list[str], options: TableOptions) -> list[int]:
    left_out = [*options.reserved, *(options.ignore or ())]
    places = {i for name in left_out for i in positions(header, name)}
    return [i for i, name in enumerate(header) if fold(name) and i not in places]


def may_name_people(header: list[str]) -> list[int]:
    """Columns that are read, used or not, to see whether people recur."""
    return [i for i, name in enumerate(header) if ID_NAME.search(name.strip())]
