"""The few values that would spoil a column of numbers: infinities, typos and special codes."""

import re

import numpy as np

from fairgym.core.checks import Floats, Ints

REACH = 3  # how far past the bulk a value must lie to be far, in widths of the bulk
FEW = 10  # The bulk of fewer distinct values than this is a poor guide to their spread.
REACH_OF_FEW = 30  # in place of REACH, for those
SWAMPING = 3  # the factor by which far values must raise the standard deviation to matter
_MOST_SORTED = 20_000
_CODE = re.compile(r"-[1-9]|-?(9+[6-9]|88+|77+)")  # what surveys and bureaus write for unknown


def usual_range(numbers: Floats) -> tuple[float, float]:
    """The least and the greatest of the numbers that are finite, and not far from the rest.

    The bulk is the middle 80% of the distinct values, so a code counts once however many rows have
    it. A long tail that does no harm is left alone.
    """
    finite = numbers[np.isfinite(numbers)]
    if not len(finite):
        return 0.0, 0.0
    full_range = float(finite.min()), float(finite.max())
    values = np.unique(finite[:: len(finite) // _MOST_SORTED + 1])
    if len(values) < FEW:
        values = np.unique(finite)
    if len(values) < 3:
        return full_range
    low_fence, high_fence = _fences(values)
    if low_fence <= full_range[0] and full_range[1] <= high_fence:
        return full_range
    usual = finite[(finite >= low_fence) & (finite <= high_fence)]
    ends = float(usual.min()), float(usual.max())
    is_swamped = _deviation(finite) / SWAMPING > _deviation(finite.clip(*ends))
    return ends if is_swamped else full_range


def _fences(values: Floats) -> tuple[float, float]:
    """The bounds past which a value is far: each end of the bulk, moved out by reach × width.

    `values` are distinct and rising. The width is at least the smallest step between them.
    """
    outer = int(np.ceil(0.1 * (len(values) - 1)))
    # Halves, so that no sum overflows.
    low = values[outer] / 2
    high = values[-1 - outer] / 2
    width = max(high - low, np.diff(values / 2).min())
    reach = REACH_OF_FEW if len(values) < FEW else REACH
    with np.errstate(over="ignore"):
        return 2 * (low - reach * width), 2 * (high + reach * width)


def _deviation(numbers: Floats) -> float:
    size = np.abs(numbers).max() or 1.0  # so that squares cannot overflow
    return float((numbers / size).std() * size)


def special_codes(values: Floats, counts: Ints) -> Floats:
    """The values, such as −9 or 999, that look like codes and lie apart from the rest.

    `values` are distinct, rising and finite, and `counts` has the rows that hold each.
    """
    start = 0
    stop = len(values)
    while start < min(stop, 4) and values[start] < 0 and _looks_like_code(values[start]):
        start += 1
    while stop > start and values[stop - 1] > 0 and _looks_like_code(values[stop - 1]):
        stop -= 1
    rest = values[start:stop]
    if len(rest) < 3 or len(rest) == len(values):
        return values[:0]
    spread = np.ptp(rest)
    below = values[:start]
    if not _are_negatives_apart(below, rest, counts):
        below = below[rest[0] - below > spread]
    above = values[stop:]
    above = above[above - rest[-1] > max(spread, abs(rest[-1])) / 2]
    return np.append(below, above)


def _looks_like_code(value: float) -> bool:
    return _CODE.fullmatch(f"{value:.15g}") is not None


def _are_negatives_apart(negatives: Floats, rest: Floats, counts: Ints) -> bool:
    """Whether the `rest` are 0 or more, and these negative values do not continue their scale."""
    if not len(negatives) or rest[0] < 0:
        return False
    gap = rest[0] - negatives[-1]
    usual_step = np.median(np.diff(rest[:9]))
    # A scale may run from −2 to 8. But a lone −1 among the days since an event is a heap.
    is_heap = len(negatives) == 1 and len(rest) > 12 and counts[0] > 5 * counts[1:4].max()
    return bool(gap > 3 * usual_step or gap > 4 or is_heap)
