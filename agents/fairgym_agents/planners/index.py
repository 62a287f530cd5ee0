"""What it is worth to learn about an option that will be on offer again."""

from functools import cache

import numpy as np
from scipy.special import ndtr

from fairgym.core.checks import Floats

_TINY = 1e-100


def bonus_from_samples(
    joints: Floats, worth: Floats, greedy: Floats, plan: Floats, steps_left: int
) -> Floats:
    """`learning_bonus` for each context, under any belief that can be sampled.

    A label from x′ counts as ρ² of one from x, where ρ is the posterior correlation of their mean
    worths. So the chances N are the people to come who are like x in that sense. Those whom the
    plan accepts anyway bring F labels for nothing, which leaves N / (1 + F/n) worth paying for.

    Args:
        joints: posterior samples, [k, X, Y, Z].
        worth: of accepting a person, [Y, Z].
        greedy: the best policy with no bonus.
        plan: the policy in force.
        steps_left: the steps to come.
    """
    k = len(joints)
    mass, mean_worths, person_variance = _moments(joints, worth)
    centred = mean_worths - mean_worths.mean(axis=0)
    posterior_variance = np.maximum((centred**2).sum(axis=0) / (k - 1), _TINY)
    scores = centred / np.sqrt(posterior_variance * (k - 1))
    known = person_variance / posterior_variance

    free_labels = (_sum_over_alike(scores, mass * plan) + mass * (greedy - plan)) * steps_left
    chances = _sum_over_alike(scores, mass) * steps_left / (1 + free_labels / known)
    return learning_bonus(deviation=np.sqrt(person_variance), known=known, chances=chances)


def _moments(joints: Floats, worth: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean P(x) [X], each sample's E[worth | x] [k, X], and the mean Var[worth | x] [X]."""
    k, n_x = joints.shape[:2]
    powers = worth.ravel() ** np.arange(3)[:, None]
    p_x, first_moment, second_moment = (powers @ joints.reshape(k * n_x, -1).T).reshape(3, k, n_x)
    p_x = np.maximum(p_x, _TINY)
    means = first_moment / p_x
    variance = np.maximum((second_moment / p_x - means**2).mean(axis=0), _TINY)
    return p_x.mean(axis=0), means, variance


def _sum_over_alike(scores: Floats, weights: Floats) -> Floats:
    """Σ_x′ weights(x′) · ρ²(x, x′), less the 1 / (k − 1) that chance gives each square.

    `scores` [k, X] are standardised, so that ρ is scoresᵀ · scores.
    """
    k = len(scores)
    squares = np.einsum("kx,kx->x", (scores * weights) @ scores.T @ scores, scores)
    excess = (squares * (k - 1) - weights.sum()) / (k - 2) if k > 2 else 0
    return np.maximum(weights, excess)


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
    ratios, index = _bonus_table()
    return deviation / np.sqrt(known) * np.interp(chances / known, ratios, index)


@cache
def _bonus_table() -> tuple[Floats, Floats]:
    """Values of N / n, and b at each. In posterior standard deviations, b depends on no more."""
    ratios = np.geomspace(1e-3, 1e8, 120)
    batch = np.geomspace(1e-9, 0.99, 150)[:, None]  # m / N
    b = np.zeros_like(batch)  # in units of s_m
    for _ in range(60):  # Newton's method, from below on a convex function
        above = ndtr(-b)
        excess = np.exp(-(b**2) / 2) / np.sqrt(2 * np.pi) - b * above
        b += ((1 - batch) * excess - batch * b) / ((1 - batch) * above + batch)
    index = (b * np.sqrt(batch * ratios / (1 + batch * ratios))).max(axis=0)
    return np.append(0, ratios), np.append(0, index)
