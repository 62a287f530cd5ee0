"""p=2: a predictor-corrector interior-point method for  max g·π − ‖Aπ‖²  over [0, 1]^X."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from fairgym.core.checks import Floats
from fairgym.core.solver.linear import settle
from fairgym.core.solver.programme import Programme
from fairgym.core.solver.ties import nearest_half

MAX_ITERATIONS = 80
CONVERGED = 1e-15


def solve_quadratic(programme: Programme) -> tuple[Floats, float, float]:
    g, A = programme.g, programme.A
    if not g.any() or not A.any():
        policy = 0.5 + 0.5 * np.sign(g)
        return settle(programme, policy, policy, np.zeros(len(A)))
    found, policy, free = _optimum(g, A)
    return settle(programme, _tied(programme, policy, free), found, 2 * A @ found)


def quadratic_vertex(programme: Programme) -> tuple[Floats, Floats]:
    """An optimal policy and its prices."""
    found, policy, free = _optimum(programme.g, programme.A)
    u = 2 * programme.A @ found
    return settle(programme, _tied(programme, policy, free), found, u)[0], u


def _tied(programme: Programme, policy: Floats, free: NDArray[np.bool_]) -> Floats:
    """All optimal policies share Aπ and g·π."""
    kept = np.vstack([programme.A, programme.g])
    return nearest_half(policy, free, kept, np.zeros(len(kept)), programme.mass)


def _optimum(g: Floats, A: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """An optimum as found, the same put on the bounds that hold, and the contexts on none."""
    # ‖Aπ‖ is unchanged by rotating the rows, so X of them are enough.
    short = np.ascontiguousarray(np.linalg.qr(A, mode="r")) if len(A) > len(g) else A
    lengths = np.linalg.norm(A, axis=0)
    scale = np.abs(g) + lengths * lengths.sum()
    scale = np.maximum(scale, 1e-12 * scale.max())
    slack, pressure = _central_path(g, short, scale)
    found = np.clip(slack[0], 0, 1)

    # Near the optimum a bound holds exactly when its multiplier outweighs the distance to it.
    held = pressure > scale * slack
    policy = np.where(held[0], 0.0, np.where(held[1], 1.0, found))
    return found, policy, ~held.any(axis=0)


def _central_path(g: Floats, A: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Distances (π, 1 − π) to the two bounds and their multipliers, each [2, X]."""
    sign = np.array([[1.0], [-1.0]])
    slack = np.full((2, len(g)), 0.5)
    pressure = scale + np.maximum(-sign * g, 0)
    hessian = 2 * A.T @ A if len(g) <= 8 * len(A) + 200 else None
    for _ in range(MAX_ITERATIONS):
        mu = (slack * pressure).sum() / (2 * scale.sum())
        if mu < CONVERGED:
            break
        ascent = g - 2 * A.T @ (A @ slack[0])
        try:
            newton = _factor(A, hessian, (pressure / slack).sum(axis=0) + 1e-13 * scale)
        except LinAlgError:
            break
        aim = np.zeros_like(slack)
        for is_corrector in (False, True):
            d_slack = sign * newton(ascent + (sign * aim / slack).sum(axis=0))
            d_pressure = (aim - pressure * d_slack) / slack - pressure
            fastest = max((-d_slack / slack).max(), (-d_pressure / pressure).max())
            step = 0.995 / max(fastest, 0.995)
            if not is_corrector:
                predicted = ((slack + step * d_slack) * (pressure + step * d_pressure)).sum()
                centring = (predicted / (slack * pressure).sum()) ** 3
                aim = max(centring, 1e-3) * mu * scale - step * d_slack * d_pressure
        slack, pressure = slack + step * d_slack, pressure + step * d_pressure
    return slack, pressure


def _factor(A: Floats, hessian: Floats | None, diagonal: Floats) -> Callable[[Floats], Floats]:
    """A solver for (2 AᵀA + diag) d = r; without the Hessian, through the few rows of A."""
    if hessian is not None:
        factor = cho_factor(hessian + np.diag(diagonal), check_finite=False)
        return lambda r: cho_solve(factor, r, check_finite=False)
    scaled = A / diagonal
    small = cho_factor(scaled @ A.T + np.eye(len(A)) / 2, check_finite=False)

    def newton(r: Floats) -> Floats:
        d = np.zeros_like(r)
        for _ in range(3):  # Woodbury's formula cancels badly, and refinement repairs it.
            left = r - diagonal * d - 2 * A.T @ (A @ d)
            d += left / diagonal - scaled.T @ cho_solve(small, scaled @ left, check_finite=False)
        return d

    return newton
