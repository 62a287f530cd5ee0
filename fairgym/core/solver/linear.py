"""p=1: the fast path from joints to a certified policy, and HiGHS for when it cannot certify."""

from collections.abc import Iterator

import numpy as np

from fairgym.core.checks import Floats
from fairgym.core.kernel import ONE, inlined, kernel
from fairgym.core.solver.prices import guess_prices
from fairgym.core.solver.programme import Programme, build, certify
from fairgym.core.solver.simplex import simplex
from fairgym.core.solver.ties import break_ties

CERTIFIED = 1e-9
# Tight tolerances keep ties apart from near-ties, but now and then make HiGHS give up.
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_HIGHS_ATTEMPTS: tuple[tuple[str, dict[str, float]], ...] = (
    ("highs-ds", _TIGHT),
    ("highs-ds", {"presolve": False}),
    ("highs-ipm", {}),
)


@kernel
def solve_linear(
    joints: Floats,
    weights: Floats,
    table: Floats,
    bonus: Floats,
    lam: float,
    weighted: bool,
    criterion: int,
) -> tuple[Floats, float, float]:
    """Policy, value and gap in one call from Python; the gap is NaN for an invalid joint."""
    programme = build(joints, weights, table, bonus, lam, lam, ONE, weighted, criterion)
    if not programme.valid:
        return programme.g, np.nan, np.nan
    return solve_programme(programme)


@inlined
def solve_programme(programme: Programme) -> tuple[Floats, float, float]:
    g, A = programme.g, programme.A
    if len(A) == 0 or not g.any():
        # Either the contexts are independent, or only balance counts and constants have it.
        policy, u = 0.5 + 0.5 * np.sign(g), np.zeros(len(A))
    else:
        policy, u, may_tie = simplex(g, A, guess_prices(g, A))
        if may_tie:
            policy = break_ties(programme, policy, u)
    value, gap = certify(programme, policy, u)
    return policy, value, gap


def solve_with_highs(programme: Programme) -> tuple[Floats, float, float]:
    vertex, u = highs_vertex(programme)
    return settle(programme, break_ties(programme, vertex, u), vertex, u)


def highs_vertex(programme: Programme) -> tuple[Floats, Floats]:
    """An optimal policy and its prices."""
    found = []
    for vertex in _highs_vertices(programme):
        found.append((certify(programme, *vertex)[1], vertex))
        if found[-1][0] <= CERTIFIED:
            break
    return min(found, key=lambda each: each[0])[1]


def _highs_vertices(programme: Programme) -> Iterator[tuple[Floats, Floats]]:
    """The policy and prices from each way of calling HiGHS that gives any."""
    from scipy import sparse
    from scipy.optimize import linprog

    m, n = programme.A.shape
    # HiGHS's tolerances are absolute, so it gets entries near 1.
    scale = 1e3 / max(np.abs(programme.g).max(), np.abs(programme.A).max(initial=0), 1e-300)
    g, A = scale * programme.g, scale * programme.A
    # |s| = 2 max(s, 0) − s needs one extra variable a row.
    cost = np.concatenate([-g - A.sum(axis=0), np.full(m, 2.0)])
    rows = sparse.hstack([sparse.csr_array(A), -sparse.eye_array(m)])
    bounds = [(0, 1)] * n + [(0, None)] * m
    solved = False
    for method, options in _HIGHS_ATTEMPTS:
        limited = options | {"maxiter": 1000 + 50 * (m + n)}  # It can stall on degenerate problems.
        found = linprog(cost, rows, np.zeros(m), bounds=bounds, method=method, options=limited)
        if found.x is not None:
            solved = True
            yield np.clip(found.x[:n], 0, 1), np.clip(-found.ineqlin.marginals - 1, -1, 1)
    if not solved:
        raise ArithmeticError(f"HiGHS could not solve for a policy: {found.message}")


def settle(
    programme: Programme, tied: Floats, found: Floats, u: Floats
) -> tuple[Floats, float, float]:
    """The tie rule's policy with its value and gap, unless rounding in that step cost value."""
    value, gap = certify(programme, tied, u)
    found_value, found_gap = certify(programme, found, u)
    if gap <= found_gap + CERTIFIED:
        return tied, value, gap
    return found, found_value, found_gap
