"""A guess at the prices where contexts far outnumber rows, so that the bound is nearly smooth."""

import numpy as np
from numpy.typing import NDArray

from fairgym.core.checks import Floats, singles
from fairgym.core.kernel import kernel

f32 = np.float32
Singles = NDArray[np.float32]
# Tuned on posteriors of Adult and of random joints, for this guess and the pivots together.
FIRST_WIDTH = 1.5  # of a rounded corner, in lengths of its column
FEWEST_STEPS, ROWS_A_STEP, MOST_STEPS = 8, 60, 20  # Dear pivots make more steps worth it.
COLUMNS_A_ROW = 10  # that the curvature is estimated from
DAMPING, SWEEPS = 0.02, 20
KEPT_WIDTHS = 2.5  # A context whose margin is further from 0 is taken as decided.


@singles
def smoothed_prices(gain: Floats, A: Floats, lengths: Floats) -> Floats:
    """Newton's method on Σ_x max(0, margin_x) with its corners rounded, and less so at each step.

    Only the contexts within a corner give it curvature, so the steps get cheaper as they go.
    """
    scale = 1 / np.abs(gain).mean()
    B, margin, width = (np.multiply(each, scale, dtype=f32) for each in (A, gain, lengths))
    width = FIRST_WIDTH * width + 1e-20
    u, decided = np.zeros((2, len(A)), f32)  # the second is Aπ of the contexts left behind
    for taken in range(MOST_STEPS):
        policy = np.clip(0.5 + margin / width, 0, 1, dtype=f32)
        slope, bent = -decided - B @ policy, np.flatnonzero((policy > 0) & (policy < 1))
        free = np.flatnonzero((np.abs(u) < 1) | (u * slope > 0))
        is_fine = taken >= FEWEST_STEPS + len(free) // ROWS_A_STEP and len(bent) < 2 * len(free)
        if is_fine or not len(free):
            break
        every = len(bent) // (COLUMNS_A_ROW * len(free)) + 1
        root = B.take(bent[::every], 1)[free] * np.sqrt(every / width[bent[::every]])
        step = np.zeros_like(u)
        step[free] = _least_in_box(root @ root.T, slope[free], u[free]) - u[free]

        change, first, length = step @ B, step @ slope, 1.0
        while length > 1e-3:
            last = -step @ decided - change @ np.clip(
                0.5 + (margin - length * change) / width, 0, 1
            )
            if not last > -0.3 * first > 0:
                break
            length *= max(float(first / (first - last)), 0.2)
        u, margin = u + length * step, margin - length * change
        if length > 0.5:
            width /= 2
            is_kept = np.abs(margin) < KEPT_WIDTHS * width
            if 3 * len(u) < len(kept := np.flatnonzero(is_kept)) < len(margin) / 2:
                decided += B @ ((margin > 0) & ~is_kept).astype(f32)
                B, margin, width = B.take(kept, 1), margin[kept], width[kept]
    return np.nan_to_num(u).clip(-1, 1).astype(float)


@kernel
def _least_in_box(curvature: Singles, slope: Singles, u: Singles) -> Singles:
    """About where a damped quadratic around u is least in [−1, 1]^n, by coordinate descent."""
    for i in range(len(u)):
        curvature[i, i] += DAMPING * curvature[i, i] + 1e-6
    for _ in range(SWEEPS):
        for i in range(len(u)):
            moved = min(max(u[i] - slope[i] / curvature[i, i], f32(-1)), f32(1))
            change, u[i] = moved - u[i], moved
            for j in range(len(u) if change else 0):
                slope[j] += change * curvature[i, j]
    return u
