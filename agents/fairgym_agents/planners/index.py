"""What it is worth to learn about an option that will be on offer again."""

from functools import cache

import numpy as np
from scipy.special import ndtr

from fairgym.core.checks import Floats

_TINY = 1e-100


def bonus_from_samples(
    joints: Floats, worth: Floats, greedy: Floats, plan: Floats, left: int
) -> Floats:
    """`learning_bonus` for each context, under any belief that can be sampled.

    A label from x′ counts as ρ² of one from x, where ρ is the posterior correlation of their mean
    worths. So the chances N are the people to come who are like x in that sense. Those whom the
    plan accepts anyway bring F labels for nothing, which leaves N / (1 + F/n) worth paying for.

    Args:
        joints: posterior samples, [k, X, Y, Z].
        worth: of accepting a person, [Y, Z].
        greedy, plan: the policy with no bonus, and the one in force.
        left: the steps to come.
    """
    k, n_x = joints.shape[:2]
    powers = worth.ravel() ** np.arange(3)[:, None]
    p_x, first, second = (powers @ joints.reshape(k * n_x, -1).T).reshape(3, k, n_x)
    p_x = np.maximum(p_x, _TINY)
    mass, means = p_x.mean(axis=0), first / p_x
    noise = np.maximum((second / p_x - means**2).mean(axis=0), _TINY)
    means -= means.mean(axis=0)
    doubt = np.maximum((means**2).sum(axis=0) / (k - 1), _TINY)
    scores, known = means / np.sqrt(doubt * (k - 1)), noise / doubt

    def alike(weights: Floats) -> Floats:
        """Σ weights · ρ², less the 1 / (k − 1) that chance gives each square."""
        squares = np.einsum("kx,kx->x", (scores * weights) @ scores.T @ scores, scores)
        excess = (squares * (k - 1) - weights.sum()) / (k - 2) if k > 2 else 0
        return np.maximum(weights, excess)

    free = (alike(mass * plan) + mass * (greedy - plan)) * left
    return learning_bonus(np.sqrt(noise), known, alike(mass) * left / (1 + free / known))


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
