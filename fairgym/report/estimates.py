"""A mean and its interval, as the text of a table's cell."""

from typing import Any

from fairgym.store.statistics import ROUNDING


def estimate(mean: float, high: float, digits: int = 4, sign: str = " ± ") -> str:
    """A mean with its interval's half-width; alone if it has no interval, or one of no width."""
    text = f"{round(mean, digits) + 0.0:.{digits}f}"  # Adding 0.0 turns −0.0 into 0.0.
    half_width = high - mean
    if half_width > ROUNDING:
        last_digit = 10**-digits
        text += f"{sign}{max(half_width, last_digit):.{digits}f}"
    return text


def cell(row: Any, metric: str, sign: str = " ± ") -> str:
    """The estimate of one metric in a row of the summary."""
    digits = 0 if metric == "labels" else 4
    return estimate(row[metric], row[f"{metric}_high"], digits=digits, sign=sign)
