"""p=1: the fast path from joints to a certified policy, and HiGHS for when it cannot certify."""

from collections.abc import Iterator

import numpy as np

from fairgym.core.checks import Floats
from fairgym.core.kernel import ONE, inlined, kernel
from fairgym.core.solver.prices import guess_prices
from fairgym.core.solver.programme import Answer, Programme, build, certify
from fairgym.core.solver.simplex import simplex
from fairgym.core.solver.ties import break_ties

CERTIFIED = 1e-9  # the largest gap of an answer that counts as exact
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
    utility: Floats,
    bonus: Floats,
    lam: float,
    weighted: bool,
    criterion: int,
) -> Answer:
    """Build and solve in one call from Python. The gap is NaN for an invalid joint."""
    programme = build(
        joints,
        weights,
        utility,
        bonus,
        lam,
        penalty=lam,
        p=ONE,
        weighted=weighted,
        criterion=criterion,
    )
    if not programme.valid:
        return programme.g, np.nan, np.nan
    return solve_programme(programme)


@inlined
def solve_programme(programme: Programme) -> Answer:
    g = programme.g
    A = programme.A
    if len(A) == 0 or not g.any():
        # Either the contexts are independent, or only balance counts and constants have it.
        policy = 0.5 + 0.5 * np.sign(g)
        u = np.zeros(len(A))
    else:
        policy, u, may_tie = simplex(g, A, guess_prices(g, A))
        if may_tie:
            policy = break_ties(programme, policy, u)
    value, gap = certify(programme, policy, u)
    return policy, value, gap


def solve_with_highs(programme: Programme) -> Answer:
    vertex, u = highs_vertex(programme)
    return settle(programme, tied=break_ties(programme, vertex, u), vertex=vertex, u=u)


def highs_vertex(programme: Programme) -> tuple[Floats, Floats]:
    """An optimal policy and its prices: the first that is certified, or else the nearest to it."""
    vertices = []
    gaps = []
    for policy, u in _highs_vertices(programme):
        _, gap = certify(programme, policy, u)
        vertices.append((policy, u))
        gaps.append(gap)
        if gap <= CERTIFIED:
            break
    return vertices[gaps.index(min(gaps))]


def _highs_vertices(programme: Programme) -> Iterator[tuple[Floats, Floats]]:
    """The policy and prices from each way of calling HiGHS that gives any."""
    from scipy import sparse
    from scipy.optimize import linprog

    m, n = programme.A.shape
    # HiGHS's tolerances are absolute, so it gets entries near 1.
    scale = 1e3 / max(np.abs(programme.g).max(), np.abs(programme.A).max(initial=0), 1e-300)
    g = scale * programme.g
    A = scale * programme.A
    # |s| = 2 max(s, 0) − s needs one extra variable a row.
    cost = np.concatenate([-g - A.sum(axis=0), np.full(m, 2.0)])
    rows = sparse.hstack([sparse.csr_array(A), -sparse.eye_array(m)])
    bounds = [(0, 1)] * n + [(0, None)] * m
    max_iterations = 1000 + 50 * (m + n)  # It can stall on degenerate problems.
    solved = False
    for method, options in _HIGHS_ATTEMPTS:
        optimum = linprog(
            cost,
            A_ub=rows,
            b_ub=np.zeros(m),
            bounds=bounds,
            method=method,
            options=options | {"maxiter": max_iterations},
        )
        if optimum.x is not None:
            solved = True
            yield np.clip(optimum.x[:n], 0, 1), np.clip(-optimum.ineqlin.marginals - 1, -1, 1)
    if not solved:
        raise ArithmeticError(f"HiGHS could not solve for a policy: {optimum.message}")


def settle(programme: Programme, tied: Floats, vertex: Floats, u: Floats) -> Answer:
    """Answer with the tie rule's policy, or with `vertex` if rounding in that rule cost value."""
    tied_value, tied_gap = certify(programme, tied, u)
    vertex_value, vertex_gap = certify(programme, vertex, u)
    if tied_gap <= vertex_gap + CERTIFIED:
        return tied, tied_value, tied_gap
    return vertex, vertex_value, vertex_gap
