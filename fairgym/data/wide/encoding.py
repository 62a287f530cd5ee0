"""A wide table's features as numbers, by rules that are learned from the arriving rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairgym.core import checks
from fairgym.core.agent import LARGEST_FEATURE
from fairgym.core.beliefs.logistic import MAX_COEFFICIENTS
from fairgym.core.checks import Floats
from fairgym.data.extremes import usual_range

MOST_LEVELS = 100


class Packing(NamedTuple):
    """encoded @ matrix has one column of codes for each category, on which trees grow quicker."""

    matrix: NDArray[np.float32]
    is_category: NDArray[np.bool_]


class _Scale(NamedTuple):
    ends: tuple[float, float]  # of the usual values
    mean: float
    deviation: float
    flags: list[int]  # which of `_oddities` occur

    @classmethod
    def of(cls, numbers: Floats, arriving: int) -> "_Scale":
        ends = usual_range(numbers)
        oddities = _oddities(numbers, ends)
        is_usual = np.asarray(~oddities.any(axis=0))
        mean, deviation = _mean_and_deviation(numbers[:arriving][is_usual[:arriving]])
        return cls(ends, mean, deviation, np.flatnonzero(oddities.any(axis=1)).tolist())

    def encode(self, numbers: Floats) -> Floats:
        with np.errstate(over="ignore"):
            standard = np.nan_to_num((numbers.clip(*self.ends) - self.mean) / self.deviation)
        bounded = standard.clip(-LARGEST_FEATURE, LARGEST_FEATURE)
        return np.column_stack([bounded, *_oddities(numbers, self.ends)[self.flags]])


def _oddities(numbers: Floats, ends: tuple[float, float]) -> NDArray[np.bool_]:
    """[3, rows]: missing, far below, far above."""
    return np.array([np.isnan(numbers), numbers < ends[0], numbers > ends[1]])


class Encoder:
    """Numbers standardised, with a flag if any is missing; categories one-hot.

    A number that lies far below or above the rest counts as the nearest of those, with a flag.
    Past its MOST_LEVELS commonest levels, a category's others share one column.
    """

    def __init__(self, values: pd.DataFrame, arriving: int) -> None:
        self._places: dict[str, checks.Ints] = {}  # by category: each level's column
        self._scales: dict[str, _Scale] = {}  # by number
        self._widths: dict[str, int] = {}
        for name, column in values.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                levels = len(column.cat.categories)
                counts = np.bincount(column.cat.codes[:arriving], minlength=levels)
                own = np.sort(np.argsort(-counts, kind="stable")[:MOST_LEVELS])
                self._places[name] = np.full(levels, len(own))
                self._places[name][own] = np.arange(len(own))
                self._widths[name] = min(levels, MOST_LEVELS + 1)
            else:
                self._scales[name] = _Scale.of(column.to_numpy(), arriving)
                self._widths[name] = 1 + len(self._scales[name].flags)
        self.width = sum(self._widths.values())
        if self.width > MAX_COEFFICIENTS:
            widest = max(self._widths, key=self._widths.__getitem__)
            raise checks.InputError(
                f"the features make {self.width:,} columns once encoded, above the limit of "
                f"{MAX_COEFFICIENTS:,}. Use fewer --features; {widest} makes the most."
            )

    def packing(self) -> Packing:
        from scipy.linalg import block_diag

        blocks = [
            np.arange(width)[:, None] if name in self._places else np.eye(width)
            for name, width in self._widths.items()
        ]
        is_category = np.repeat(
            [name in self._places for name in self._widths], [b.shape[1] for b in blocks]
        )
        return Packing(block_diag(*blocks).astype(np.float32), is_category)

    def encode(self, rows: pd.DataFrame) -> NDArray[np.float32]:
        encoded, start = np.zeros((len(rows), self.width), dtype=np.float32), 0
        for name, width in self._widths.items():
            if name in self._places:
                encoded[np.arange(len(rows)), start + self._places[name][rows[name].cat.codes]] = 1
            else:
                encoded[:, start : start + width] = self._scales[name].encode(rows[name].to_numpy())
            start += width
        return encoded


def encoded_contexts(contexts: pd.DataFrame) -> tuple[NDArray[np.float32], Packing]:
    """A narrow table's contexts, each counting once."""
    words = contexts.select_dtypes(exclude="number")
    values = contexts.astype(dict.fromkeys(contexts, float) | dict.fromkeys(words, "category"))
    encoder = Encoder(values, len(values))
    return encoder.encode(values), encoder.packing()


def _mean_and_deviation(finite: Floats) -> tuple[float, float]:
    if not len(finite) or finite.min() == finite.max():
        return float(finite[0]) if len(finite) else 0.0, 1.0
    size = np.abs(finite).max()  # so that squares cannot overflow
    return float((finite / size).mean() * size), float((finite / size).std() * size)
