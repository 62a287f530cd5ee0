"""`Objective` as plain functions."""

from functools import lru_cache
from typing import Any

from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.metrics import ODDS
from fairgym.core.objective import Objective
from fairgym.core.solver.solve import Solution


def _new_objective(lam: float, p: int, weighted: bool, criterion: str, utility: Any) -> Objective:
    return Objective(lam, utility, p=p, weighted=bool(weighted), criterion=criterion)


# Building one takes a fifth of a small solve.
_cached_objective = lru_cache(maxsize=32, typed=True)(_new_objective)


def _objective(lam: float, p: int, weighted: bool, criterion: str, utility: Any) -> Objective:
    try:
        return _cached_objective(lam, p, weighted, criterion, utility)
    except TypeError:  # An array cannot be a cache's key.
        return _new_objective(lam, p, weighted, criterion, utility)


def balance(
    policy: ArrayLike, joint: ArrayLike, p: int = 1, weighted: bool = True, *, criterion: str = ODDS
) -> float:
    """F = Σ_{a,y,z} |Σ_x π(a|x) Δ(x,y,z)|^p, with the Δ of `fairgym.delta`.

    It is 0 exactly when a and z are independent: given y under "equalised-odds", given y=1 under
    "equal-opportunity", and outright under "demographic-parity".

    Args:
        policy: P(a=1 | x), shape [X].
        joint: P(x, y, z), shape [X, Y, Z].
        p: the power of each term, 1 or 2.
        weighted: whether a group's terms are weighed by its size.
        criterion: one of the three above.

    Returns:
        F, a violation: lower is fairer.

    Raises:
        InputError: if an argument is not valid, such as a joint that does not sum to 1.

    Example:
        Each context is one group, so only a constant rule is balanced. To accept one group alone
        gives eight terms of 0.16.

        >>> import fairgym
        >>> joint = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]
        >>> round(fairgym.balance([0, 1], joint), 3)
        1.28
        >>> round(fairgym.balance([0.3, 0.3], joint), 3)
        0.0
    """
    objective = _objective(lam=0, p=p, weighted=weighted, criterion=criterion, utility=None)
    accept, mass = checks.as_policy_and_joint(policy, joint)
    return float(objective.balance(accept, mass))


def value(
    policy: ArrayLike,
    joint: ArrayLike,
    lam: float,
    p: int = 1,
    weighted: bool = True,
    *,
    criterion: str = ODDS,
    utility: ArrayLike | None = None,
) -> float:
    """V = (1 − λ) U − λ F: a policy's utility, less a penalty for its violation of balance.

    Args:
        policy: P(a=1 | x), shape [X].
        joint: P(x, y, z), shape [X, Y, Z].
        lam: the weight of balance, in [0, 1].
        p, weighted, criterion: the form of balance, as in `balance`.
        utility: the table u[y, a], by default 1{y = a}.

    Returns:
        V; higher is better.

    Raises:
        InputError: if an argument is not valid, such as a joint that does not sum to 1.

    Example:
        >>> import fairgym
        >>> joint = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]
        >>> round(fairgym.value([0, 1], joint, lam=0.25), 3)  # 0.75 · 0.8 − 0.25 · 1.28
        0.28
    """
    return _objective(lam, p, weighted, criterion, utility).value(policy, joint)


def solve(
    joints: ArrayLike,
    lam: float,
    p: int = 1,
    weighted: bool = True,
    *,
    criterion: str = ODDS,
    utility: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    bonus: ArrayLike | None = None,
    limit: float | None = None,
    quota: float | None = None,
    bad_rate: float | None = None,
) -> Solution:
    """Maximise the mean of V = (1 − λ) U − λ F over `joints`, exactly.

    Among optimal policies the answer is the one nearest to 1/2, in mean square over people.

    Args:
        joints: shape [k, X, Y, Z]; one joint [X, Y, Z] counts as k=1.
        lam: the weight of balance, in [0, 1].
        p, weighted, criterion: the form of balance, as in `balance`.
        utility: the table u[y, a], by default 1{y = a}.
        weights: of the joints in the mean, shape [k]; equal by default.
        bonus: extra value for each person accepted in context x, shape [X]; for exploring.
        limit: consider only policies whose mean F over the joints is at most this. A constant rule
            always is one, and 0 is the exact constraint.
        quota: and only those that accept at most this share of people, on the joints' mean.
        bad_rate: and only those with P(y=0 | a=1) at most this there: the false-discovery rate.

    Returns:
        A `Solution`: the policy, its value, and how far that can be from the optimum.

    Raises:
        InputError: if an argument is not valid, or the joints are too large.

    Example:
        Each context is one group, and P(y=1 | x) is 0.2 and 0.8. The most accurate policy has
        F = 1.28, so a limit of 0.64 halves the difference between the groups.

        >>> import fairgym
        >>> joint = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]
        >>> fairgym.solve(joint, lam=0).policy.tolist()
        [0.0, 1.0]
        >>> fairgym.solve(joint, lam=0, limit=0.64).policy.round(3).tolist()
        [0.25, 0.75]
        >>> fairgym.solve(joint, lam=0.25).policy.round(3).tolist()
        [0.5, 0.5]
    """
    return _objective(lam, p, weighted, criterion, utility).solve(
        joints, weights=weights, bonus=bonus, limit=limit, quota=quota, bad_rate=bad_rate
    )


def regret(
    policy: ArrayLike,
    joint: ArrayLike,
    lam: float,
    p: int = 1,
    weighted: bool = True,
    *,
    criterion: str = ODDS,
    utility: ArrayLike | None = None,
) -> float:
    """The best value that any policy has on `joint`, minus this policy's.

    Args:
        policy: P(a=1 | x), shape [X].
        joint: P(x, y, z), shape [X, Y, Z].
        lam: the weight of balance, in [0, 1].
        p, weighted, criterion: the form of balance, as in `balance`.
        utility: the table u[y, a], by default 1{y = a}.

    Returns:
        The regret, which is at least 0.

    Raises:
        InputError: if an argument is not valid, such as a joint that does not sum to 1.

    Example:
        >>> import fairgym
        >>> joint = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]
        >>> round(fairgym.regret([0, 1], joint, lam=0.25), 3)  # 0.28, where a constant has 0.375
        0.095
    """
    objective = _objective(lam, p, weighted, criterion, utility)
    reached = objective.value(policy, joint)
    return max(objective.solve(joint).value - reached, 0.0)
