"""The best policy for one joint or for the mean over several."""

from functools import cache, lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.checks import Floats

MANY_CONTEXTS, MANY_CELLS = 2000, 300_000
FEWEST_ROWS = 8  # up to this many, a pivot costs no more than a round of sifting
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
def _equal_weights(k: int, n_x: int, n_y: int, n_z: int) -> Floats:
    checks.size(n_x, n_y, n_z, k)
    return checks.as_weights(None, k)


def maximise(
    stack: Floats,
    weights: ArrayLike | None,
    table: Floats,
    bonus: ArrayLike | None,
    lam: float,
    p: int,
    weighted: bool,
    criterion: int,
) -> Solution:
    """`Objective.solve`, with the objective taken apart as the kernels need it."""
    k, n_x = stack.shape[:2]
    shares = _equal_weights(*stack.shape)
    if weights is not None:
        shares = checks.as_weights(weights, k)
    extra = _NO_BONUS if bonus is None else checks.floats("bonus", bonus).copy()
    if bonus is not None and (extra.shape != (n_x,) or not np.isfinite(extra).all()):
        raise checks.InputError(f"bonus must be {n_x} finite numbers, one per context")
    if not stack.flags.writeable:
        stack = stack.copy()  # Numba would compile everything again for a read-only array.
    arguments, linear = (stack, shares, table, extra, lam), _linear()
    if p == 1:
        rows, gap = stack.size // n_x, np.inf
        many = (n_x >= MANY_CONTEXTS or (stack.size >= MANY_CELLS and n_x >= 2 * rows)) and lam > 0
        if not many or rows <= FEWEST_ROWS:
            policy, value, gap = linear.solve_linear(*arguments, weighted, criterion)
        if many and gap > linear.CERTIFIED:
            from fairgym.core.solver.sifting import solve_by_sifting

            policy, value, gap = solve_by_sifting(
                linear.build(*arguments, lam, p, weighted, criterion)
            )
        if gap <= linear.CERTIFIED:
            return Solution(policy, value, gap, False)
    checks.as_joint(stack, stacked=True)
    programme = linear.build(*arguments, lam, p, weighted, criterion)
    if p == 1:
        policy, value, gap = linear.solve_with_highs(programme)
    else:
        from fairgym.core.solver.quadratic import solve_quadratic

        policy, value, gap = solve_quadratic(programme)
    return Solution(policy, value, gap, p == 1)
