"""A mean and its interval, as the text of a table's cell."""

import math
from typing import Any, SupportsFloat


def estimate(
    mean: SupportsFloat, low: SupportsFloat, high: SupportsFloat, digits: int = 4, sign: str = " ± "
) -> str:
    """As "0.51 ± 0.04", or as "153 [0, 840]" if the interval is lopsided.

    The mean stands alone if it has no interval, or one too narrow for its last digit.
    """
    centre, bottom, top = map(float, (mean, low, high))
    below = centre - bottom
    above = top - centre
    text = _fixed(centre, digits)
    if not round(max(below, above), digits) > 0:
        return text
    if math.isclose(below, above, rel_tol=1e-6):
        return f"{text}{sign}{_fixed(above, digits)}"
    return f"{text} [{_fixed(bottom, digits)}, {_fixed(top, digits)}]"


def _fixed(number: float, digits: int) -> str:
    return f"{round(number, digits) + 0.0:.{digits}f}"  # Adding 0.0 turns −0.0 into 0.0.


def cell(row: Any, metric: str, sign: str = " ± ", digits: int = 4) -> str:
    """The estimate of one metric in a row of the summary or the leaderboard. Labels are whole."""
    if metric == "labels":
        digits = 0
    return estimate(row[metric], row[f"{metric}_low"], row[f"{metric}_high"], digits, sign)
