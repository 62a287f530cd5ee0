"""A guess at the prices where contexts far outnumber rows, so that the bound is nearly smooth."""

from typing import Any

import numpy as np

from fairgym.core.checks import Floats, Singles, singles
from fairgym.core.kernel import kernel

f32 = np.float32
# Tuned on posteriors of Adult and of random joints, for this guess and the pivots together.
FIRST_WIDTH = 1.5  # of a rounded corner, in lengths of its column
MIN_STEPS = 8
MAX_STEPS = 20
ROWS_PER_STEP = 60  # Dear pivots make more steps worth it.
COLUMNS_PER_ROW = 10  # that the curvature is estimated from
DAMPING = 0.02
SWEEPS = 20
KEPT_WIDTHS = 2.5  # A context whose margin is further from 0 is taken as decided.


@singles
def smoothed_prices(g: Floats, A: Floats, lengths: Floats) -> Floats:
    """Newton's method on Σ_x max(0, margin_x) with its corners rounded, and less so at each step.

    Rounded so, the bound has the slope −Aπ in u, where π = clip(1/2 + margin / width, 0, 1). Only
    the contexts within a corner give it curvature, so the steps get cheaper as they go.
    """
    scale = 1 / np.abs(g).mean()
    columns = np.multiply(A, scale, dtype=f32)  # of the contexts that are still undecided
    margin = np.multiply(g, scale, dtype=f32)
    width: Any = FIRST_WIDTH * np.multiply(lengths, scale, dtype=f32) + 1e-20
    u = np.zeros(len(A), f32)
    decided = np.zeros(len(A), f32)  # Aπ of the other contexts
    for n_steps in range(MAX_STEPS):
        policy = np.clip(0.5 + margin / width, 0, 1, dtype=f32)
        slope = -decided - columns @ policy
        in_corner = np.flatnonzero((policy > 0) & (policy < 1))
        free_rows = np.flatnonzero((np.abs(u) < 1) | (u * slope > 0))
        n_free = len(free_rows)
        is_fine = n_steps >= MIN_STEPS + n_free // ROWS_PER_STEP and len(in_corner) < 2 * n_free
        if is_fine or n_free == 0:
            break

        stride = len(in_corner) // (COLUMNS_PER_ROW * n_free) + 1
        sampled = in_corner[::stride]
        root = columns.take(sampled, axis=1)[free_rows] * np.sqrt(stride / width[sampled])
        least = _least_in_box(root @ root.T, slope[free_rows], u[free_rows])
        step = np.zeros_like(u)
        step[free_rows] = least - u[free_rows]

        fall = step @ columns  # of each margin, in a whole step
        length = _step_length(
            margin, fall, width, first_slope=step @ slope, decided_slope=-step @ decided
        )
        u = u + length * step
        margin = margin - length * fall
        if length > 0.5:
            width /= 2
            is_kept = np.abs(margin) < KEPT_WIDTHS * width
            kept = np.flatnonzero(is_kept)
            if 3 * len(u) < len(kept) < len(margin) / 2:
                decided += columns @ ((margin > 0) & ~is_kept).astype(f32)
                columns = columns.take(kept, axis=1)
                margin = margin[kept]
                width = width[kept]
    return np.nan_to_num(u).clip(-1, 1).astype(float)


def _step_length(
    margin: Singles, fall: Singles, width: Singles, first_slope: Singles, decided_slope: Singles
) -> float:
    """The share of a step to take: it is cut back while the bound rises steeply at its end.

    The slopes are the bound's, along the step: at its start, and the decided contexts' part.
    """
    length = 1.0
    while length > 1e-3:
        policy = np.clip(0.5 + (margin - length * fall) / width, 0, 1)
        last_slope = decided_slope - fall @ policy
        if not last_slope > -0.3 * first_slope > 0:
            break
        length *= max(float(first_slope / (first_slope - last_slope)), 0.2)
    return length


@kernel
def _least_in_box(curvature: Singles, slope: Singles, u: Singles) -> Singles:
    """About where a damped quadratic around u is least in [−1, 1]^n, by coordinate descent.

    All three arguments are overwritten.
    """
    for i in range(len(u)):
        curvature[i, i] += DAMPING * curvature[i, i] + 1e-6
    for _ in range(SWEEPS):
        for i in range(len(u)):
            moved = min(max(u[i] - slope[i] / curvature[i, i], f32(-1)), f32(1))
            change = moved - u[i]
            u[i] = moved
            if change:
                for j in range(len(u)):
                    slope[j] += change * curvature[i, j]
    return u
