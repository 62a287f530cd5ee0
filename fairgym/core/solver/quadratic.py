"""p=2: a predictor-corrector interior-point method for  max g·π − ‖Aπ‖²  over [0, 1]^X."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from fairgym.core.checks import Floats, Mask
from fairgym.core.solver.linear import settle
from fairgym.core.solver.programme import Answer, Programme
from fairgym.core.solver.ties import nearest_half

MAX_ITERATIONS = 80
CONVERGED = 1e-15
TO_BOUNDARY = 0.995  # A step goes at most this share of the way to a bound.


def solve_quadratic(programme: Programme) -> Answer:
    g = programme.g
    A = programme.A
    if not g.any() or not A.any():
        policy = 0.5 + 0.5 * np.sign(g)
        return settle(programme, tied=policy, vertex=policy, u=np.zeros(len(A)))
    answer, _ = _answer_and_prices(programme)
    return answer


def quadratic_vertex(programme: Programme) -> tuple[Floats, Floats]:
    """An optimal policy and its prices."""
    (policy, _, _), u = _answer_and_prices(programme)
    return policy, u


def _answer_and_prices(programme: Programme) -> tuple[Answer, Floats]:
    interior, on_bounds, movable = _optimum(programme.g, programme.A)
    u = 2 * programme.A @ interior
    # All optimal policies share Aπ and g·π, so the tie rule keeps those.
    kept = np.vstack([programme.A, programme.g])
    tied = nearest_half(on_bounds, movable, kept, signs=np.zeros(len(kept)), mass=programme.mass)
    return settle(programme, tied=tied, vertex=interior, u=u), u


def _optimum(g: Floats, A: Floats) -> tuple[Floats, Floats, Mask]:
    """An optimum as the method leaves it; that put on the bounds that hold; and where none does."""
    lengths = np.linalg.norm(A, axis=0)
    scale = np.abs(g) + lengths * lengths.sum()
    scale = np.maximum(scale, 1e-12 * scale.max())
    if len(A) > len(g):  # ‖Aπ‖ is unchanged by rotating the rows, so X of them are enough.
        A = np.ascontiguousarray(np.linalg.qr(A, mode="r"))
    slack, multiplier = _central_path(g, A, scale)
    interior = np.clip(slack[0], 0, 1)

    # Near the optimum a bound holds exactly when its multiplier outweighs the distance to it.
    is_at_0, is_at_1 = multiplier > scale * slack
    on_bounds = interior.copy()
    on_bounds[is_at_1] = 1.0
    on_bounds[is_at_0] = 0.0
    return interior, on_bounds, ~(is_at_0 | is_at_1)


def _central_path(g: Floats, A: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The distances (π, 1 − π) to the two bounds, and their multipliers, each [2, X].

    On the path, slack · multiplier = μ · scale for each bound, and μ falls to 0. The predictor
    aims at 0. How far it gets sets what the corrector aims at, and the corrector's step is taken.
    """
    sign = np.array([[1.0], [-1.0]])  # d(slack) / dπ
    slack = np.full((2, len(g)), 0.5)
    multiplier = scale + np.maximum(-sign * g, 0)
    hessian = 2 * A.T @ A if len(g) <= 8 * len(A) + 200 else None
    for _ in range(MAX_ITERATIONS):
        mu = (slack * multiplier).sum() / (2 * scale.sum())
        if mu < CONVERGED:
            break
        ascent = g - 2 * A.T @ (A @ slack[0])
        try:
            newton = _factor(A, hessian, (multiplier / slack).sum(axis=0) + 1e-13 * scale)
        except LinAlgError:
            break
        aim = np.zeros_like(slack)
        for is_predictor in (True, False):
            d_slack = sign * newton(ascent + (sign * aim / slack).sum(axis=0))
            d_multiplier = (aim - multiplier * d_slack) / slack - multiplier
            fastest_fall = max((-d_slack / slack).max(), (-d_multiplier / multiplier).max())
            step = TO_BOUNDARY / max(fastest_fall, TO_BOUNDARY)
            if is_predictor:
                predicted = ((slack + step * d_slack) * (multiplier + step * d_multiplier)).sum()
                centring = (predicted / (slack * multiplier).sum()) ** 3
                aim = max(centring, 1e-3) * mu * scale - step * d_slack * d_multiplier
        slack = slack + step * d_slack
        multiplier = multiplier + step * d_multiplier
    return slack, multiplier


def _factor(A: Floats, hessian: Floats | None, diagonal: Floats) -> Callable[[Floats], Floats]:
    """A solver for (2 AᵀA + diag) d = r; without the Hessian, through the few rows of A."""
    if hessian is not None:
        factor = cho_factor(hessian + np.diag(diagonal), check_finite=False)
        return lambda r: cho_solve(factor, r, check_finite=False)
    scaled = A / diagonal
    small_factor = cho_factor(scaled @ A.T + np.eye(len(A)) / 2, check_finite=False)

    def newton(r: Floats) -> Floats:
        d = np.zeros_like(r)
        for _ in range(3):  # Woodbury's formula cancels badly, and refinement repairs it.
            residual = r - diagonal * d - 2 * A.T @ (A @ d)
            by_row = cho_solve(small_factor, scaled @ residual, check_finite=False)
            d += residual / diagonal - scaled.T @ by_row
        return d

    return newton
