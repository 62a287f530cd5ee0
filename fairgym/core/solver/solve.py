"""The best policy for one joint or for the mean over several.

This module checks the input and picks a method. Each method is imported where it is used, since
Numba and SciPy take a while to load. A small solve takes only microseconds, so the quick paths use
`import … as` and positional arguments: `from` and keywords would show in their time.
"""

from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.checks import Floats
from fairgym.core.metrics import CRITERIA, NO_MASS

if TYPE_CHECKING:
    from fairgym.core.solver.limit import VertexFinder
    from fairgym.core.solver.programme import Answer, Programme

MANY_CONTEXTS = 2000
MANY_CELLS = 300_000
FEWEST_ROWS = 8  # up to this many, a pivot costs no more than a round of sifting
_NO_BONUS = np.empty(0)


class Solution(NamedTuple):
    """The answer of `solve`.

    Attributes:
        policy: P(a=1 | x), shape [X].
        value: the objective at that policy.
        gap: no policy's objective is above `value + gap`.
        fallback: whether the fast path could not certify its answer, so that HiGHS gave this one.

    Example:
        >>> import fairgym
        >>> joint = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]  # P(y=1 | x) is 0.2 and 0.8
        >>> solution = fairgym.solve(joint, lam=0)
        >>> solution.policy.tolist(), round(solution.value, 3)
        ([0.0, 1.0], 0.8)
        >>> solution.gap < 1e-9, solution.fallback
        (True, False)
    """

    policy: Floats
    value: float
    gap: float
    fallback: bool


class Limits(NamedTuple):
    """What a policy may have at most, as in `fairgym.solve`."""

    limit: float | None = None
    quota: float | None = None
    bad_rate: float | None = None

    @classmethod
    def checked(cls, limit: Any, quota: Any, bad_rate: Any) -> "Limits":
        if limit is not None:
            limit = checks.number("limit", limit)
        if quota is not None:
            quota = checks.share("quota", quota)
        if bad_rate is not None:
            bad_rate = checks.share("bad_rate", bad_rate)
        return cls(limit, quota, bad_rate)


class _SolverInput(NamedTuple):
    """What is to be maximised, in the types that the kernels are compiled for."""

    joints: Floats  # [k, X, Y, Z]
    weights: Floats  # [k], with the sum 1
    utility: Floats  # [Y, 2]
    bonus: Floats  # [X], or empty
    lam: float
    p: int
    weighted: bool
    criterion: int  # its place in CRITERIA

    def programme(self, penalty: float) -> "Programme":
        """The programme in which balance has the weight `penalty`."""
        from fairgym.core.solver.programme import build

        return build(
            joints=self.joints,
            weights=self.weights,
            utility=self.utility,
            bonus=self.bonus,
            lam=self.lam,
            penalty=penalty,
            p=self.p,
            weighted=self.weighted,
            criterion=self.criterion,
        )


def maximise(
    joints: Floats,
    *,
    weights: ArrayLike | None,
    utility: Floats,
    bonus: ArrayLike | None,
    lam: float,
    p: int,
    weighted: bool,
    criterion: str,
    limits: Limits,
) -> Solution:
    """Do the work of `fairgym.solve`. `weights` and `bonus` are still as the user gave them."""
    shares = _equal_weights(*joints.shape)  # This checks the size too.
    if weights is not None:
        shares = checks.as_weights(weights, len(joints))
    bonus = _NO_BONUS if bonus is None else _as_bonus(bonus, joints.shape[1])
    if not joints.flags.writeable:
        joints = joints.copy()  # Numba would compile everything again for a read-only array.
    if limits.limit == 0:
        p = 1  # F is 0 for both powers or neither, and 1 is the quicker.
    task = _SolverInput(joints, shares, utility, bonus, lam, p, weighted, CRITERIA.index(criterion))
    if limits.quota is None and limits.bad_rate is None:
        return _without_side_constraints(task, limits.limit)
    return _with_side_constraints(task, limits)


@lru_cache(maxsize=32)
def _equal_weights(k: int, n_x: int, n_y: int, n_z: int) -> Floats:
    checks.size(n_x, n_y, n_z, k)
    return checks.as_weights(None, k)


def _as_bonus(given: ArrayLike, n_x: int) -> Floats:
    bonus = checks.floats("bonus", given).copy()
    if bonus.shape != (n_x,) or not np.isfinite(bonus).all():
        raise checks.InputError(f"bonus must be {n_x} finite numbers, one per context")
    return bonus


def _is_large(joints: Floats) -> bool:
    """Whether there are enough contexts for sifting to pay."""
    n_x = joints.shape[1]
    return n_x >= MANY_CONTEXTS or (joints.size >= MANY_CELLS and n_x**2 >= 2 * joints.size)


def _without_side_constraints(task: _SolverInput, limit: float | None) -> Solution:
    return _unlimited(task) if limit is None else _limited(task, limit)


def _unlimited(task: _SolverInput) -> Solution:
    """Try each method in turn, quickest first, until one is certified."""
    import fairgym.core.solver.linear as linear

    joints = task.joints
    if task.p == 2:
        from fairgym.core.solver.quadratic import solve_quadratic

        checks.as_joint(joints, stacked=True)
        policy, value, gap = solve_quadratic(task.programme(task.lam))
        return Solution(policy, value, gap, fallback=False)

    can_sift = task.lam > 0 and _is_large(joints)
    if not can_sift or joints.size // joints.shape[1] <= FEWEST_ROWS:
        policy, value, gap = linear.solve_linear(
            joints, task.weights, task.utility, task.bonus, task.lam, task.weighted, task.criterion
        )
        if gap <= linear.CERTIFIED:
            return Solution(policy, value, gap, False)
    if can_sift:
        from fairgym.core.solver.sifting import solve_by_sifting

        policy, value, gap = solve_by_sifting(task.programme(task.lam))
        if gap <= linear.CERTIFIED:
            return Solution(policy, value, gap, fallback=False)
    checks.as_joint(joints, stacked=True)  # The kernels see that a joint is invalid; this says why.
    policy, value, gap = linear.solve_with_highs(task.programme(task.lam))
    return Solution(policy, value, gap, fallback=True)


def _limited(task: _SolverInput, limit: float) -> Solution:
    """Under a limit on balance: one run of the simplex method, or else the slower methods."""
    import fairgym.core.solver.limited_simplex as limited_simplex
    import fairgym.core.solver.linear as linear

    if task.p == 1 and not _is_large(task.joints):
        policy, value, gap = limited_simplex.solve_linear_within(
            task.joints,
            task.weights,
            task.utility,
            task.bonus,
            task.lam,
            task.weighted,
            task.criterion,
            limit,
        )
        if gap <= linear.CERTIFIED:
            return Solution(policy, value, gap, False)
    return _limited_slowly(task, limit)


def _limited_slowly(task: _SolverInput, limit: float) -> Solution:
    """From the answer without the limit, try each method in turn until one is certified."""
    from fairgym.core.solver.limit import search, violation
    from fairgym.core.solver.limited_simplex import SLACK, chord_rate
    from fairgym.core.solver.linear import CERTIFIED, highs_vertex

    unlimited = _unlimited(task)
    programme = task.programme(penalty=1.0)
    if violation(programme, unlimited.policy) <= limit + SLACK**task.p:
        return unlimited

    def search_with(find_vertex: "VertexFinder", fallback: bool = False) -> Solution:
        policy, value, gap = search(
            programme,
            lam=task.lam,
            limit=limit,
            find_vertex=find_vertex,
            unlimited=unlimited.policy,
            bound=unlimited.value + unlimited.gap,
        )
        return Solution(policy, value, gap, fallback)

    if task.p == 2:
        from fairgym.core.solver.quadratic import quadratic_vertex

        return search_with(quadratic_vertex)

    from fairgym.core.solver.sifting import sift_within, sifted_vertex

    def simplex_vertex(scaled: "Programme") -> tuple[Floats, Floats]:
        policy, prices, _ = sifted_vertex(scaled)
        return policy, prices

    rate = chord_rate(programme.g, programme.A, unlimited.policy)
    if _is_large(task.joints) and limit > SLACK and rate < np.inf:
        policy, value, gap = sift_within(programme, task.lam, limit, rate)
        if gap <= CERTIFIED:
            return Solution(policy, value, gap, fallback=False)
    by_simplex = search_with(simplex_vertex)
    if by_simplex.gap <= CERTIFIED:
        return by_simplex
    by_highs = search_with(highs_vertex, fallback=True)
    return min(by_highs, by_simplex, key=lambda solution: solution.gap)


def _with_side_constraints(task: _SolverInput, limits: Limits) -> Solution:
    """With a quota or a bad rate, and perhaps a limit on balance too."""
    import fairgym.core.solver.side_constraints as side_constraints

    programme = task.programme(penalty=1.0)
    if not programme.valid:
        checks.as_joint(task.joints, stacked=True)
    k, n_x, n_y, n_z = task.joints.shape
    mean_joint = (task.weights @ task.joints.reshape(k, -1)).reshape(n_x, n_y, n_z)
    constraints = side_constraints.SideConstraints.of(
        mean_joint.sum(axis=2), limits.quota, limits.bad_rate
    )
    if task.p == 1:
        answer = side_constraints.solve_linear_constrained(
            programme, task.lam, limits.limit, constraints, is_large=_is_large(task.joints)
        )
        if answer is not None:
            policy, value, gap = answer
            return Solution(policy, value, gap, fallback=False)

    unconstrained = _without_side_constraints(task, limits.limit)
    if constraints.hold(unconstrained.policy):
        return unconstrained

    def solve_charged(charge: Floats) -> "Answer":
        bonus = task.bonus if len(task.bonus) else 0
        charged = task._replace(bonus=bonus - charge / np.maximum(programme.mass, NO_MASS))
        solution = _without_side_constraints(charged, limits.limit)
        return solution.policy, solution.value, solution.gap

    policy, value, gap = side_constraints.solve_by_charging(
        programme, task.lam, constraints, solve_charged
    )
    return Solution(policy, value, gap, fallback=task.p == 1)
