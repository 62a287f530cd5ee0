"""The best policy for one joint or for the mean over several, and regret against it."""

from functools import cache, lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks, metrics
from fairgym.core.checks import Floats

_NO_BONUS = np.empty(0)


class Solution(NamedTuple):
    """The answer of `solve`.

    Attributes:
        policy: P(a=1 | x), shape [X].
        value: the objective at that policy.
        gap: no policy's objective is above `value + gap`.
        fallback: whether the fast path could not certify its answer, so that HiGHS gave this one.
    """

    policy: Floats
    value: float
    gap: float
    fallback: bool


@cache
def _linear() -> ModuleType:
    from fairgym.core.solver import linear

    return linear


@lru_cache(maxsize=32)
def _defaults(k: int, n_x: int, n_y: int, n_z: int) -> tuple[Floats, Floats]:
    checks.size(n_x, n_y, n_z, k)
    return checks.as_weights(None, k), checks.as_utility(None, n_y)


def solve(
    joints: ArrayLike,
    lam: float,
    p: int = 1,
    weighted: bool = True,
    *,
    utility: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    bonus: ArrayLike | None = None,
) -> Solution:
    """Maximise the mean of V = (1 − λ) U − λ F over `joints`, exactly.

    Among optimal policies the answer is the one nearest to 1/2, in mean square over people.

    Args:
        joints: shape [k, X, Y, Z]; one joint [X, Y, Z] counts as k=1.
        lam: the weight of balance, in [0, 1].
        p, weighted: the form of balance, as in `balance`.
        utility: the table u[y, a], by default 1{y = a}.
        weights: of the joints in the mean, shape [k]; equal by default.
        bonus: extra value for each person accepted in context x, shape [X]; for exploring.
    """
    stack = checks.floats("joints", joints)
    if stack.ndim == 3:
        stack = stack[None]
    if stack.ndim != 4 or stack.size == 0:
        checks.as_joint(stack, stacked=True)
    k, n_x, n_y, _ = shape = stack.shape
    shares, table = _defaults(*shape)
    if weights is not None:
        shares = checks.as_weights(weights, k)
    if utility is not None:
        table = checks.as_utility(utility, n_y).copy()
    extra = _NO_BONUS if bonus is None else checks.floats("bonus", bonus).copy()
    if bonus is not None and (extra.shape != (n_x,) or not np.isfinite(extra).all()):
        raise checks.InputError(f"bonus must be {n_x} finite numbers, one per context")
    if not stack.flags.writeable:
        stack = stack.copy()  # Numba would compile everything again for a read-only array.
    arguments = stack, shares, table, extra, checks.share("lam", lam)

    linear = _linear()
    if checks.power(p) == 1:
        policy, value, gap = linear.solve_linear(*arguments, bool(weighted))
        if gap <= linear.CERTIFIED:
            return Solution(policy, value, gap, False)
    checks.as_joint(stack, stacked=True)
    programme = linear.build(*arguments, int(p), bool(weighted))
    if p == 1:
        policy, value, gap = linear.solve_with_highs(programme)
    else:
        from fairgym.core.solver.quadratic import solve_quadratic

        policy, value, gap = solve_quadratic(programme)
    return Solution(policy, value, gap, p == 1)


def regret(
    policy: ArrayLike,
    joint: ArrayLike,
    lam: float,
    p: int = 1,
    weighted: bool = True,
    *,
    utility: ArrayLike | None = None,
) -> float:
    """The best value that any policy has on `joint`, minus this policy's."""
    reached = metrics.value(policy, joint, lam, p, weighted, utility=utility)
    return max(solve(joint, lam, p, weighted, utility=utility).value - reached, 0.0)
