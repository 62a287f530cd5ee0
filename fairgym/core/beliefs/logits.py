"""The logistic belief's passes over every context, compiled."""

import numpy as np
from numpy.typing import NDArray

from fairgym.core.checks import Floats, Singles
from fairgym.core.kernel import kernel

Indices = NDArray[np.int32]
BLOCK = 128  # contexts at a time


@kernel
def joints_from_odds(p_x: Floats, y_odds: Singles, z_odds: Singles) -> Floats:
    """Joints [k, X, Y, Z], from P(x) as [k, X] and each class's odds against those after it.

    The odds have the shape [conditions, classes − 1, k, X]; the condition of z's is y.
    """
    k, n_x = p_x.shape
    n_y = y_odds.shape[1] + 1
    n_z = z_odds.shape[1] + 1
    joints = np.empty((k, n_x, n_y, n_z))
    x_mass = np.empty(BLOCK)
    xy_mass = np.empty(BLOCK)
    by_stratum = np.empty((n_y * n_z, BLOCK))
    for s in range(k):
        flat = joints[s].reshape(n_x, n_y * n_z)
        # Divisions vectorise along x, and the joint runs across.
        for first in range(0, n_x, BLOCK):
            size = min(BLOCK, n_x - first)
            for x in range(size):
                x_mass[x] = p_x[s, first + x]
            for y in range(n_y):
                _take_share(x_mass, xy_mass, y_odds[0], label=y, s=s, first=first, size=size)
                for z in range(n_z):
                    xyz_mass = by_stratum[y * n_z + z]
                    _take_share(xy_mass, xyz_mass, z_odds[y], label=z, s=s, first=first, size=size)
            for x in range(size):
                for stratum in range(n_y * n_z):
                    flat[first + x, stratum] = by_stratum[stratum, x]
    return joints


@kernel
def _take_share(
    remaining: Floats, share: Floats, odds: Singles, label: int, s: int, first: int, size: int
) -> None:
    """Move a class's part of the `remaining` mass into `share`, for one block of draw s.

    That part is odds / (1 + odds). The last class has no odds, and takes all that remains.
    """
    if label == len(odds):
        for x in range(size):
            share[x] = remaining[x]
        return
    block_odds = odds[label, s, first : first + size]
    for x in range(size):
        remaining[x] /= 1.0 + block_odds[x]
        share[x] = remaining[x] * block_odds[x]


@kernel
def sparse_variances(starts: Indices, columns: Indices, values: Singles, C: Floats) -> Floats:
    """row @ C @ row for each row of a CSR matrix, with C symmetric.

    That is 2 Σ_a row_a (row_a C_aa / 2 + Σ_{b<a} row_b C_ab).
    """
    variances = np.empty(len(starts) - 1)
    for x in range(len(variances)):
        total = 0.0
        for a in range(starts[x], starts[x + 1]):
            i = np.uint32(columns[a])  # Unsigned, or each index is checked for being negative.
            cross = 0.5 * values[a] * C[i, i]
            for b in range(np.uint64(starts[x]), np.uint64(a)):
                cross += values[b] * C[i, np.uint32(columns[b])]
            total += values[a] * cross
        variances[x] = 2 * total
    return variances
