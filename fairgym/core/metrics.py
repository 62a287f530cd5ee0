"""Δ, and the utility and calibration of a policy [X] on a joint [X, Y, Z]."""

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.checks import Floats

# Below this a probability counts as no mass: its reciprocal would overflow.
NO_MASS = 1e-300
CRITERIA = ODDS, OPPORTUNITY, PARITY = ("equalised-odds", "equal-opportunity", "demographic-parity")


def conditional(mass: Floats, axis: int | tuple[int, ...]) -> Floats:
    """`mass` normalised along `axis`, and 0 where there is nothing to normalise."""
    total = mass.sum(axis=axis, keepdims=True)
    return mass / np.where(total > NO_MASS, total, np.inf)


def strata(joint: Floats, criterion: str) -> Floats:
    """The sets of people within which a criterion compares groups, in place of the outcome axis."""
    if checks.one_of("criterion", criterion, CRITERIA) == PARITY:
        return joint.sum(axis=-2, keepdims=True)
    return joint[..., 1:2, :] if criterion == OPPORTUNITY else joint


def delta(joint: ArrayLike, weighted: bool = True, *, criterion: str = ODDS) -> Floats:
    """How far context and group are from independent given the outcome, shape [..., X, Y, Z].

    Δ = P(x,z|y) − P(x|y) P(z|y), or P(x|y,z) − P(x|y) with `weighted=False`. It is 0 where
    (y, z) has no mass. `joint` may be a stack of joints, and counts serve as well.

    "equal-opportunity" keeps y=1 alone, and "demographic-parity" does not condition on y. Either
    gives the shape [..., X, 1, Z].
    """
    mass = strata(checks.floats("a joint", joint), criterion)
    given_y = conditional(mass, (-3, -1))
    x_given_y = given_y.sum(axis=-1, keepdims=True)
    z_given_y = given_y.sum(axis=-3, keepdims=True)
    if weighted:
        return given_y - x_given_y * z_given_y
    return conditional(given_y, -3) - x_given_y * (z_given_y > NO_MASS)


def utility(policy: ArrayLike, joint: ArrayLike, utility: ArrayLike | None = None) -> float:
    """U = E[u(y, a)], where `utility` is the table u[y, a], by default 1{y = a}."""
    accept, mass = checks.as_policy_and_joint(policy, joint)
    by_action = mass.sum(axis=2) @ checks.as_utility(utility, mass.shape[1])
    return float((1 - accept) @ by_action[:, 0] + accept @ by_action[:, 1])


def calibration(policy: ArrayLike, joint: ArrayLike, p: int = 1) -> float:
    """Σ_{a,y,z} |P(y,z|a) − P(y|a) P(z|a)|^p: 0 exactly when y and z are independent given a.

    An action that is never taken adds 0.
    """
    accept, mass = checks.as_policy_and_joint(policy, joint)
    decided = np.einsum("ax,xyz->yaz", np.stack([1 - accept, accept]), mass)
    return float((np.abs(delta(decided)) ** checks.power("p", p)).sum())
