"""What it is worth to learn about an option that will be on offer again."""

from functools import cache

import numpy as np
from scipy.special import ndtr

from fairgym_agents.arrays import Floats


def learning_bonus(deviation: Floats, known: Floats, chances: Floats) -> Floats:
    """The loss a person that is worth bearing for labels, in a context that looks unprofitable.

    Accept the next m of the N people to come, then accept the rest or none, whichever looks
    better. The bonus b is the largest expected loss at which some m breaks even:

        m b = (N − m) E[max(0, s_m Z − b)],    s_m = σ √(1/n − 1/(n + m)),    Z normal.

    This is a knowledge gradient with its best batch size, and a lower bound on the finite-horizon
    Gittins index of a normal mean.

    Args:
        deviation: σ, the standard deviation of one person's gain.
        known: n, the labels that the belief is worth.
        chances: N.
    """
    ratios, index = _table()
    return deviation / np.sqrt(known) * np.interp(chances / known, ratios, index)


@cache
def _table() -> tuple[Floats, Floats]:
    """b in posterior standard deviations, against N / n, on which alone it depends."""
    ratios = np.geomspace(1e-3, 1e8, 120)
    batch = np.geomspace(1e-9, 0.99, 150)[:, None]  # m / N
    b = np.zeros_like(batch)  # in units of s_m
    for _ in range(60):  # Newton's method, from below on a convex function
        above = ndtr(-b)
        excess = np.exp(-(b**2) / 2) / np.sqrt(2 * np.pi) - b * above
        b += ((1 - batch) * excess - batch * b) / ((1 - batch) * above + batch)
    index = (b * np.sqrt(batch * ratios / (1 + batch * ratios))).max(axis=0)
    return np.append(0, ratios), np.append(0, index)
