"""What it is worth to learn about an option that will be on offer again."""

import numpy as np

from fairgym.core.checks import Floats

_TINY = 1e-100
_FURTHEST = 10  # in posterior standard deviations


def bonus_from_samples(
    joints: Floats,
    worth: Floats,
    greedy: Floats,
    plan: Floats,
    steps_left: float,
    share: float = 1,
    on_the_way: Floats | None = None,
) -> Floats:
    """`learning_bonus` for each context, under any belief that can be sampled.

    A label from x′ counts as ρ² of one from x, where ρ is the posterior correlation of their mean
    worths. So the chances N are the people to come who are like x in that sense, and they count
    for less if their decision is in less doubt than x's. Those whom the plan accepts anyway bring
    F labels for nothing, which leaves N / (1 + F/n) worth paying for.

    Args:
        joints: posterior samples, [k, X, Y, Z].
        worth: of accepting a person, [Y, Z].
        greedy: the best policy with no bonus.
        plan: the policy in force.
        steps_left: the steps to come.
        share: of the chances, that count.
        on_the_way: under a delay, each context's labels that are sure to come. They count as known.
    """
    k = len(joints)
    mass, mean_worths, person_variance = _moments(joints, worth)
    centred = mean_worths - mean_worths.mean(axis=0)
    posterior_variance = np.maximum((centred**2).sum(axis=0) / (k - 1), _TINY)
    scores = centred / np.sqrt(posterior_variance * (k - 1))
    known = person_variance / posterior_variance
    if on_the_way is not None:
        known += _sum_over_alike(scores, on_the_way)

    free_labels = (_sum_over_alike(scores, mass * plan) + mass * (greedy - plan)) * steps_left
    stakes = _stakes(mean_worths.mean(axis=0), posterior_variance)
    alike_in_doubt = _sum_over_alike(scores, mass * stakes) / stakes
    alike = np.minimum(_sum_over_alike(scores, mass), alike_in_doubt)
    chances = share * alike * steps_left / (1 + free_labels / known)
    return learning_bonus(deviation=np.sqrt(person_variance), known=known, chances=chances)


def _stakes(mean: Floats, variance: Floats) -> Floats:
    """What a small share of a normal worth's variance costs in wrong decisions, up to a factor.

    It is the variance times the density at 0, where the decision turns.
    """
    squared_distance = np.minimum(mean**2 / variance, _FURTHEST**2)
    return np.asarray(np.sqrt(variance) * np.exp(-squared_distance / 2))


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

    It is the finite-horizon Gittins index of a normal mean, less that mean: the largest expected
    loss at which it breaks even to accept, with the right to stop after any label. In posterior
    standard deviations it depends on R = N / n alone, and this formula is within 5% of it:

        √(2 log(1 + R / (5 + 1.8 log(1 + R))))

    Args:
        deviation: σ, the standard deviation of one person's gain.
        known: n, the labels that the belief is worth.
        chances: N, the people to come.
    """
    ratio = chances / known
    index = np.sqrt(2 * np.log1p(ratio / (5 + 1.8 * np.log1p(ratio))))
    return np.asarray(deviation / np.sqrt(known) * index)
