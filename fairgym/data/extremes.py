"""The few values that would spoil a column of numbers: infinities, typos and special codes."""

import re

import numpy as np

from fairgym.core.checks import Floats, Ints

REACH = 3  # how far past the bulk a value must lie to be far, in widths of the bulk
REACH_OF_FEW, FEW = 30, 10  # The bulk of so few distinct values is a poor guide to their spread.
SWAMPING = 3  # and by what factor such values must then raise the standard deviation
_MOST_SORTED = 20_000
_CODE = re.compile(r"-[1-9]|-?(9+[6-9]|88+|77+)")  # what surveys and bureaus write for unknown


def usual_range(numbers: Floats) -> tuple[float, float]:
    """The least and the greatest of those that are finite, and not far from the rest.

    The bulk is the middle 80% of the distinct values, so a code counts once however many rows have
    it. A long tail that does no harm is left alone.
    """
    finite = numbers[np.isfinite(numbers)]
    if not len(finite):
        return 0.0, 0.0
    whole = float(finite.min()), float(finite.max())
    values = np.unique(finite[:: len(finite) // _MOST_SORTED + 1])
    if len(values) < FEW:
        values = np.unique(finite)
    if len(values) < 3:
        return whole
    outer = int(np.ceil(0.1 * (len(values) - 1)))
    low, high = values[outer] / 2, values[-1 - outer] / 2  # Halves, so that no sum overflows.
    width = max(high - low, np.diff(values / 2).min())
    reach = REACH_OF_FEW if len(values) < FEW else REACH
    with np.errstate(over="ignore"):
        fences = 2 * (low - reach * width), 2 * (high + reach * width)
    if fences[0] <= whole[0] and whole[1] <= fences[1]:
        return whole
    usual = finite[(finite >= fences[0]) & (finite <= fences[1])]
    ends = float(usual.min()), float(usual.max())
    is_swamped = _deviation(finite) / SWAMPING > _deviation(finite.clip(*ends))
    return ends if is_swamped else whole


def _deviation(numbers: Floats) -> float:
    size = np.abs(numbers).max() or 1.0  # so that squares cannot overflow
    return float((numbers / size).std() * size)


def special_codes(values: Floats, counts: Ints) -> Floats:
    """Of distinct, rising, finite values: those such as −9 or 999 that lie apart from the rest."""

    def is_code(place: int) -> bool:
        return _CODE.fullmatch(f"{values[place]:.15g}") is not None

    low, high = 0, len(values)
    while low < min(high, 4) and values[low] < 0 and is_code(low):
        low += 1
    while high > low and values[high - 1] > 0 and is_code(high - 1):
        high -= 1
    rest = values[low:high]
    if len(rest) < 3 or len(rest) == len(values):
        return values[:0]
    reach = np.ptp(rest)
    gaps = rest[0] - values[:low]
    # A scale may run from −2 to 8. But a lone −1 among the days since an event is a heap.
    is_heap = low == 1 and len(rest) > 12 and counts[0] > 5 * counts[1:4].max()
    is_apart = low and (gaps[-1] > 3 * np.median(np.diff(rest[:9])) or gaps[-1] > 4 or is_heap)
    below = values[:low][(gaps > reach) | bool(rest[0] >= 0 and is_apart)]
    above = values[high:][values[high:] - rest[-1] > max(reach, abs(rest[-1])) / 2]
    return np.append(below, above)
