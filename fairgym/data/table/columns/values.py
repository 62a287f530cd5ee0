"""A column by its distinct values: which are the same, which are missing, and what was changed."""

import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairgym.core.checks import Floats, Ints, Mask, listing
from fairgym.data.table.files.frame import as_cell
from fairgym.data.table.options import fold

_FULL_STOP = r"([^.])\.$"  # "car." is "car"


def key_of(text: object) -> str:
    """What two values must share to be the same: see `Column.keys`."""
    return re.sub(_FULL_STOP, r"\1", fold(text))


def as_mask(array: pa.Array) -> Mask:
    return np.asarray(array.to_numpy(zero_copy_only=False), dtype=bool)


def is_plain(texts: pa.Array) -> bool:
    """Whether all is digits, points and minus signs, which spares a long column several passes."""
    content = texts.buffers()[2]
    return content is None or not content.to_pybytes().translate(None, b"0123456789.-")


def trimmed_and_keys(texts: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The texts without their padding, and the `key_of` each."""
    keys = texts
    if not is_plain(texts):
        texts = pc.utf8_trim_whitespace(texts)
        keys = pc.ascii_lower(texts)
        unusual = pc.match_substring_regex(keys, r"[^ -~]|  ")
        folded = pa.array([fold(key) for key in keys.filter(unusual).to_pylist()], keys.type)
        keys = pc.replace_with_mask(keys, unusual, folded)
    if pc.any(pc.ends_with(keys, ".")).as_py():
        keys = pc.replace_substring_regex(keys, _FULL_STOP, r"\1")
    return texts, keys


def number_text(value: float) -> str:
    return f"{value:.15g}"


def row_text(row: int) -> str:
    """A row's number, as `Grid.rows` has it, for a message."""
    return f"row {row}" if row > 0 else f"row {-row} of refused_data"


class Kind(Enum):
    CELLS = auto()  # of a text file, or of mixed types: nothing is declared
    TEXT = auto()
    CATEGORIES = auto()
    NUMBERS = auto()  # dates and times too


class Change(NamedTuple):
    """What was done to some of a column's values, for the table's account."""

    values: Mask
    what: str
    advice: str | None = None  # None if it is beyond doubt, or the user or the file asked for it
    is_grave: bool = False  # so that it is warned of, however few rows it touches


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds the value `codes[i]`. The other arrays describe each distinct value.

    The last value is the blank.

    Attributes:
        rows: each row's number in the file, for messages.
        texts, keys: each value as it is written, and without its case, padding or full stop.
        numbers: NaN for one that is missing or a word; None if the column has no numbers.
        unit: "dates", whose numbers are years; "hours"; or "".
        labels: by number, those that are to be shown for it.
        aliases: from a labelled value's other name, its code or its label, to its text.
        has_named_levels: whether each number is a level that is known by its label.
        has_open_end: whether a value such as "10 or more" stands for a number.
        named_missing: the texts that the user has said are missing.
    """

    name: str
    kind: Kind
    codes: Ints
    rows: Ints
    texts: pa.Array
    keys: pa.Array
    missing: Mask
    numbers: Floats | None = None
    unit: str = ""
    labels: dict[float, str] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    has_named_levels: bool = False
    has_open_end: bool = False
    named_missing: tuple[str, ...] = ()
    changes: tuple[Change, ...] = ()

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.codes, minlength=len(self.missing))

    @property
    def present(self) -> Mask:
        """The values that some row holds, and that are not missing."""
        return (self.counts > 0) & ~self.missing

    def among(self, rows: Ints) -> "Column":
        """The same column, with only these rows."""
        return replace(self, codes=self.codes[rows], rows=self.rows[rows])

    def without(self, rows: Mask) -> "Column":
        """The same column, with these rows blank."""
        blank = len(self.missing) - 1
        return replace(self, codes=np.where(rows, blank, self.codes))

    def text(self, value: int | np.integer[Any]) -> str:
        return " ".join(self.texts[value].as_py().replace("\0", "").split())

    def first(self, values: Mask) -> str:
        """The first cell that holds one of these values, for a message."""
        row = int(np.argmax(values[self.codes]))
        return f"{self.text(self.codes[row])[:40]!r} in {row_text(self.rows[row])}"

    def quoted(self, values: Mask) -> str:
        """The commonest of these values, for a message."""
        return listing((repr(text[:40]) for text in self.commonest(values, 7)), 6)

    def commonest(self, values: Mask, limit: int) -> list[str]:
        """The texts of up to `limit` of these values, the commonest first."""
        places = self.by_count(values & (self.counts > 0))[:limit]
        return list(dict.fromkeys(self.text(place) for place in places))

    def by_count(self, values: Mask) -> Ints:
        """The places of these values, the commonest first."""
        places = np.flatnonzero(values)
        return places[np.argsort(-self.counts[places], kind="stable")]

    def is_one_of(self, keys: list[str]) -> Mask:
        return as_mask(pc.is_in(self.keys, pa.array(keys, self.keys.type)))

    def words(self) -> Mask:
        """In a column of numbers: the values in use that are neither numbers nor missing."""
        assert self.numbers is not None
        return np.isnan(self.numbers) & self.present

    def spelt(self, values: list[Any]) -> list[Any]:
        """An option's values, as this column spells them.

        A labelled value answers to both its code and its label.
        """
        known = {key_of(alias): text for alias, text in self.aliases.items()}
        # These come last and so win, since one value's text may be another's code.
        known |= {key_of(text): text for text in self.aliases.values()}
        return [known.get(key_of(as_cell(value)), value) for value in values]

    def noted(self, change: Change) -> "Column":
        """A copy that records the change, if it touches any row."""
        if not self.counts[change.values].any():
            return self
        return replace(self, changes=(*self.changes, change))

    def blanked(self, change: Change) -> "Column":
        """A copy in which the change's values are missing, and which records that."""
        values = change.values & ~self.missing
        if not values.any():
            return self
        numbers = None if self.numbers is None else np.where(values, np.nan, self.numbers)
        noted = self.noted(change._replace(values=values))
        return replace(noted, missing=self.missing | values, numbers=numbers)


def flag(option: str, value: object, column: str | None = None) -> str:
    """A flag with its value, as it is to be typed in a shell."""
    text = str(value) if column is None else f"{column}={value}"
    looks_like_flag = text.startswith("-") and not re.fullmatch(r"-[\d.]+", text)
    separator = "=" if looks_like_flag else " "
    return f"--{option}{separator}{shlex.quote(text)}"


def missing_flags(texts: Iterable[str], column: str) -> str:
    """The flags that would make these values of a column missing."""
    return " ".join(flag("missing", text, column) for text in texts)
