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
    """How to turn one-hot columns back into codes, on which trees grow quicker.

    `encoded @ matrix` has one column of codes for each category, and `is_category` marks those.
    """

    matrix: NDArray[np.float32]
    is_category: NDArray[np.bool_]


class _Scale(NamedTuple):
    """How one column of numbers is standardised and flagged."""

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
        flags = np.flatnonzero(oddities.any(axis=1)).tolist()
        return cls(ends=ends, mean=mean, deviation=deviation, flags=flags)

    def encode(self, numbers: Floats) -> Floats:
        with np.errstate(over="ignore"):
            standard = np.nan_to_num((numbers.clip(*self.ends) - self.mean) / self.deviation)
        bounded = standard.clip(-LARGEST_FEATURE, LARGEST_FEATURE)
        return np.column_stack([bounded, *_oddities(numbers, self.ends)[self.flags]])


def _oddities(numbers: Floats, ends: tuple[float, float]) -> NDArray[np.bool_]:
    """Masks [3, rows] of the numbers that are missing, far below the rest, and far above it."""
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
                self._places[name] = _one_hot_places(column, arriving)
                self._widths[name] = min(len(column.cat.categories), MOST_LEVELS + 1)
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
        packed_widths = [block.shape[1] for block in blocks]
        is_category = np.repeat([name in self._places for name in self._widths], packed_widths)
        return Packing(block_diag(*blocks).astype(np.float32), is_category)

    def encode(self, rows: pd.DataFrame) -> NDArray[np.float32]:
        encoded = np.zeros((len(rows), self.width), dtype=np.float32)
        start = 0
        for name, width in self._widths.items():
            if name in self._places:
                places = self._places[name][rows[name].cat.codes]
                encoded[np.arange(len(rows)), start + places] = 1
            else:
                encoded[:, start : start + width] = self._scales[name].encode(rows[name].to_numpy())
            start += width
        return encoded


def _one_hot_places(column: pd.Series, arriving: int) -> checks.Ints:
    """Each level's column. Those that are rare among the arriving rows share the last one."""
    n_levels = len(column.cat.categories)
    counts = np.bincount(column.cat.codes[:arriving], minlength=n_levels)
    commonest = np.sort(np.argsort(-counts, kind="stable")[:MOST_LEVELS])
    places = np.full(n_levels, len(commonest))
    places[commonest] = np.arange(len(commonest))
    return places


def encoded_contexts(contexts: pd.DataFrame) -> tuple[NDArray[np.float32], Packing]:
    """A narrow table's contexts as numbers. Each counts once in the scaling, however common."""
    words = contexts.select_dtypes(exclude="number")
    values = contexts.astype(dict.fromkeys(contexts, float) | dict.fromkeys(words, "category"))
    encoder = Encoder(values, len(values))
    return encoder.encode(values), encoder.packing()


def _mean_and_deviation(finite: Floats) -> tuple[float, float]:
    if not len(finite):
        return 0.0, 1.0
    if finite.min() == finite.max():
        return float(finite[0]), 1.0
    size = np.abs(finite).max()  # so that squares cannot overflow
    return float((finite / size).mean() * size), float((finite / size).std() * size)
