"""Numbers that are written as text, or with more digits than they have."""

import re
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairgym.core.checks import Floats, InputError, Mask
from fairgym.data.table.columns.values import Column, as_mask, is_plain, key_of

# How programs, spreadsheets, databases and pivot tables write a missing value.
MISSING_WORDS = [
    *("?", "na", "n/a", "n.a.", "nan", "null", "<na>", "nat", "#n/a", "#na"),
    *("#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
    *("(null)", "<null>", "[null]", "\\n", "(blank)"),
]
NOTHING_WORDS = ["none", "-", "--", "–", "—", "."]  # Among numbers, these may be missing or 0.
MOSTLY = 0.8  # of rows
_NUMBER = r"(-?\d+(?:\.\d+)?)"
# An open end of a scale, such as "10 or more": its direction, and whether it holds its own number.
_OPEN_ENDS = {
    rf"(?:>=|≥|at least) ?{_NUMBER}": (1, True),
    rf"{_NUMBER} ?(?:\+|plus|(?:or|and|&) (?:more|over|above|older|up|higher|greater))": (1, True),
    rf"(?:>|more than|greater than|over|above) ?{_NUMBER}": (1, False),
    rf"(?:<=|≤|at most|up to) ?{_NUMBER}": (-1, True),
    rf"{_NUMBER} (?:or|and|&) (?:less|fewer|under|below|younger|lower)": (-1, True),
    rf"(?:<|less than|fewer than|under|below) ?{_NUMBER}": (-1, False),
}
_MOST_WORDS = 50  # distinct ones, among which an open end is looked for


def _number_pattern(decimal: str, thousands: str) -> str:
    western = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    indian = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    digits = rf"(?:\d+|{western}|{indian})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return rf"^[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)$"


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def unwidened(numbers: Floats) -> Floats:
    """The numbers as they were before a file widened them: 3.3, not 3.299999952.

    Single-precision floats are known by their values, since their type is lost.
    """
    is_fraction = np.isfinite(numbers) & (numbers != np.trunc(numbers))
    fractions = numbers[is_fraction]
    if not (_are_singles(fractions[:100]) and _are_singles(fractions)):
        return numbers
    shortest = pa.array(fractions.astype(np.float32)).cast(pa.string())
    narrowed = numbers.copy()
    narrowed[is_fraction] = shortest.cast(pa.float64()).to_numpy()
    return narrowed


def _are_singles(numbers: Floats) -> bool:
    """Whether all fit single precision, to the fifteen digits that R and spreadsheets write."""
    with np.errstate(over="ignore", under="ignore"):
        return bool(np.allclose(numbers.astype(np.float32), numbers, rtol=1e-14, atol=0))


class NumberText:
    """What a column of text would be, if it were numbers."""

    def __init__(self, column: Column) -> None:
        self._column = column
        self.missing_words = column.is_one_of([key_of(word) for word in MISSING_WORDS])
        self.nothing_words = column.is_one_of(NOTHING_WORDS)
        self._has_value = column.present & ~self.missing_words & ~self.nothing_words

    @cached_property
    def _bare(self) -> pa.Array:
        """The values without currency and percent signs, and with accountants' (5) as -5."""
        bare = self._column.keys
        if not is_plain(bare) and pc.any(pc.match_substring_regex(bare, "[$€£¥₹%(−]")).as_py():
            bare = pc.replace_substring_regex(bare, "[$€£¥₹] ?| ?[$€£¥₹%]$", "")
            bare = pc.replace_substring_regex(bare, r"^\((.+)\)$|^−(.+)$", r"-\1\2")
        return bare

    @cached_property
    def _readable(self) -> dict[str, Mask]:
        """For each decimal mark, the values that are numbers under it."""
        return {mark: self._matching(pattern) for mark, pattern in _PATTERNS.items()}

    def _matching(self, pattern: str) -> Mask:
        return as_mask(pc.match_substring_regex(self._bare, pattern)) & ~self._column.missing

    def _needing(self, mark: str) -> Mask:
        """The values that are numbers under this decimal mark, and not under the other."""
        other = "," if mark == "." else "."
        return self._readable[mark] & ~self._readable[other] & self._has_value

    def decimal_marks(self) -> set[str]:
        """The marks that some value needs in order to be a number."""
        return {mark for mark in _PATTERNS if self._needing(mark).any()}

    @cached_property
    def are_mostly_numbers(self) -> bool:
        counts = self._column.counts * self._has_value
        is_number = self._readable["."] | self._readable[","]
        is_number[list(self.open_ends)] = True
        return bool(counts[is_number].sum() >= MOSTLY * counts.sum() > 0)

    def _are_all(self, pattern: str) -> bool:
        keys = self._column.keys.filter(self._has_value)
        is_match = pc.match_substring_regex(keys.slice(0, 100), pattern)  # Most fail at once.
        if not len(keys) or not pc.all(is_match).as_py():
            return False
        return bool(pc.all(pc.match_substring_regex(keys, pattern)).as_py())

    @cached_property
    def are_digits(self) -> bool:
        return self._are_all(r"^\d+$")

    @cached_property
    def are_plain_numbers(self) -> bool:
        return self._are_all(r"^-?(0|[1-9]\d{0,14})(\.\d+)?$")

    @cached_property
    def are_padded_codes(self) -> bool:
        """Whether all are digits, with a zero in front of some, as in 01001."""
        keys = self._column.keys.filter(self._has_value)
        is_padded = pc.and_(pc.starts_with(keys, "0"), pc.greater(pc.binary_length(keys), 1))
        return bool(pc.any(is_padded).as_py()) and self.are_digits

    @cached_property
    def open_ends(self) -> dict[int, float]:
        """The number for each value such as "10 or more" that lies past the plain ones."""
        is_number = self._readable["."] & self._has_value
        words = np.flatnonzero(self._has_value & ~is_number & ~self._readable[","])
        if not 0 < len(words) <= _MOST_WORDS or is_number.sum() < 2:
            return {}
        plain = np.unique(self.read(".")[is_number])
        step = np.diff(plain).min(initial=1)
        ends = {}
        for value in words:
            for pattern, (direction, is_inclusive) in _OPEN_ENDS.items():
                match = re.fullmatch(pattern, self._bare[value].as_py())
                if match is None:
                    continue
                past_bound = 0 if is_inclusive else direction * step
                number = float(match[1]) + past_bound
                if (direction * number >= direction * plain).all():
                    ends[int(value)] = number
        return ends

    def unclear(self) -> Mask:
        """The values, such as 1,234, that are another number under the other decimal mark."""
        either = self._readable["."] & self._readable[","] & self._has_value
        if is_plain(self._bare) and not pc.any(pc.match_substring(self._bare, ".")).as_py():
            return np.zeros_like(either)
        return either & self._matching("[.,]")

    def with_separator(self, mark: str) -> Mask:
        """The values that have a thousands separator, if that is the decimal mark."""
        separator = "," if mark == "." else "."
        return as_mask(pc.match_substring(self._bare, separator)) & self._readable[mark]

    def own_mark(self) -> str | None:
        """The decimal mark that its values show, if any do."""
        column = self._column
        marks = self.decimal_marks()
        if len(marks) == 2:
            raise InputError(
                f"the column {column.name} has both decimal points "
                f"({column.first(self._needing('.'))}) and decimal commas "
                f"({column.first(self._needing(','))}). Make them alike, or pass "
                f"--categorical {column.name} if they are not numbers."
            )
        return marks.pop() if marks else None

    def read(self, mark: str) -> Floats:
        """Each value as a number under this decimal mark; NaN if it is no plain number."""
        readable = self._readable[mark]
        plain = self._bare.filter(pa.array(readable))
        if mark != "." or not is_plain(plain):
            separators_and_plus = "[, '’]|^\\+" if mark == "." else "[. '’]|^\\+"
            plain = pc.replace_substring_regex(plain, separators_and_plus, "")
            plain = pc.replace_substring(plain, ",", ".")
        numbers = np.full(len(readable), np.nan)
        numbers[readable] = plain.cast(pa.float64()).to_numpy()
        return unwidened(numbers)
