"""Δ, and the utility and calibration of a policy [X] on a joint [X, Y, Z]."""

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.checks import Floats

# Below this a probability counts as no mass: its reciprocal would overflow.
NO_MASS = 1e-300
ODDS = "equalised-odds"
OPPORTUNITY = "equal-opportunity"
PARITY = "demographic-parity"
CRITERIA = (ODDS, OPPORTUNITY, PARITY)


def conditional(mass: Floats, axis: int | tuple[int, ...]) -> Floats:
    """`mass` normalised along `axis`, and 0 where there is nothing to normalise."""
    total = mass.sum(axis=axis, keepdims=True)
    return mass / np.where(total > NO_MASS, total, np.inf)


def strata(joint: Floats, criterion: str) -> Floats:
    """The sets of people within which a criterion compares groups, in place of the outcome axis."""
    checks.one_of("criterion", criterion, CRITERIA)
    if criterion == PARITY:
        return joint.sum(axis=-2, keepdims=True)
    return joint[..., 1:2, :] if criterion == OPPORTUNITY else joint


def delta(joint: ArrayLike, weighted: bool = True, *, criterion: str = ODDS) -> Floats:
    """How far context and group are from independent given the outcome, shape [..., X, Y, Z].

    Δ = P(x,z|y) − P(x|y) P(z|y). It is 0 where (y, z) has no mass.

    Args:
        joint: shape [X, Y, Z], or a stack [..., X, Y, Z]. Counts serve as well.
        weighted: if false, Δ = P(x|y,z) − P(x|y), in which a small group counts as a large one.
        criterion: "equalised-odds" conditions on each y, "equal-opportunity" keeps y=1 alone, and
            "demographic-parity" does not condition on y.

    Returns:
        Δ, in the shape of `joint`; under the last two criteria, in the shape [..., X, 1, Z].

    Example:
        Each context is one group, and context 1 has 80% of those with y=1. So Δ is 0.8 − 0.8².

        >>> import fairgym
        >>> joint = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]
        >>> fairgym.delta(joint)[:, 1, :].round(2).tolist()
        [[0.16, -0.16], [-0.16, 0.16]]
    """
    mass = strata(checks.floats("a joint", joint), criterion)
    given_y = conditional(mass, (-3, -1))
    x_given_y = given_y.sum(axis=-1, keepdims=True)
    z_given_y = given_y.sum(axis=-3, keepdims=True)
    if weighted:
        return given_y - x_given_y * z_given_y
    return conditional(given_y, -3) - x_given_y * (z_given_y > NO_MASS)


def utility(policy: ArrayLike, joint: ArrayLike, utility: ArrayLike | None = None) -> float:
    """U = E[u(y, a)], where `utility` is the table u[y, a], by default 1{y = a}.

    Args:
        policy: P(a=1 | x), shape [X].
        joint: P(x, y, z), shape [X, Y, Z].
        utility: the table u[y, a], shape [Y, 2]. With the default, U is the accuracy.

    Returns:
        The mean utility of a decision.

    Raises:
        InputError: if a shape is wrong, or the policy or the joint is not made of probabilities.

    Example:
        >>> import fairgym
        >>> joint = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]  # P(y=1 | x) is 0.2 and 0.8
        >>> round(fairgym.utility([0, 1], joint), 3)
        0.8
        >>> round(fairgym.utility([0, 1], joint, utility=[[0, -2], [0, 1]]), 3)  # 0.4 − 2 · 0.1
        0.2
    """
    accept, mass = checks.as_policy_and_joint(policy, joint)
    by_action = mass.sum(axis=2) @ checks.as_utility(utility, mass.shape[1])
    return float((1 - accept) @ by_action[:, 0] + accept @ by_action[:, 1])


def calibration(policy: ArrayLike, joint: ArrayLike, p: int = 1) -> float:
    """Σ_{a,y,z} |P(y,z|a) − P(y|a) P(z|a)|^p: 0 exactly when y and z are independent given a.

    An action that is never taken adds 0.

    Args:
        policy: P(a=1 | x), shape [X].
        joint: P(x, y, z), shape [X, Y, Z].
        p: the power of each term, 1 or 2.

    Returns:
        The violation of calibration, which is at least 0.

    Raises:
        InputError: if a shape is wrong, or the policy or the joint is not made of probabilities.

    Example:
        The groups' base rates are 0.2 and 0.8, so among everyone each P(y, z) is 0.15 from 1/4.

        >>> import fairgym
        >>> joint = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]
        >>> round(fairgym.calibration([1, 1], joint), 3)
        0.6
    """
    accept, mass = checks.as_policy_and_joint(policy, joint)
    # With y in the place of x, and a in the place of y, Δ is the difference above.
    decided = np.einsum("ax,xyz->yaz", np.stack([1 - accept, accept]), mass)
    return float((np.abs(delta(decided)) ** checks.power("p", p)).sum())
