"""A column as its file or frame holds it. Readers say what is declared, and interpret nothing."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa


class Unit(NamedTuple):
    """What a stored number counts: so many `seconds`, or else so many periods to a year."""

    origin: str | None  # the date of 0; None for a length of time
    seconds: float = 1.0
    in_a_year: int | None = None


@dataclass(frozen=True, eq=False)
class Stored:
    """One column's values, and what its file declares of them.

    Attributes:
        values: a row each. Their dtype is the declared type, unless they are `cells`.
        cells: whether they are those of a text file, which declares nothing.
        labels: by value.
        is_ordered: whether the file says that its labelled codes are a scale.
        missing: the ranges of values, each with both its ends, that the file declares as missing.
        unit: if its numbers are dates or times.
        digits: the significant ones, if the file cuts its numbers short.
    """

    values: pd.Series
    cells: bool = False
    labels: dict[Any, str] = field(default_factory=dict)
    is_ordered: bool = False
    missing: tuple[tuple[Any, Any], ...] = ()
    unit: Unit | None = None
    digits: int | None = None

    @classmethod
    def of_cells(cls, texts: pa.Array | pa.ChunkedArray) -> "Stored":
        return cls(pd.Series(pd.arrays.ArrowExtensionArray(texts)), cells=True)
