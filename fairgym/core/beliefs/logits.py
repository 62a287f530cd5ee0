"""The logistic belief's passes over every context, compiled."""

import numpy as np
from numpy.typing import NDArray

from fairgym.core.checks import Floats
from fairgym.core.kernel import kernel

Singles = NDArray[np.float32]
Places = NDArray[np.int32]
BLOCK = 128


@kernel
def joints_from_odds(p_x: Floats, of_y: Singles, of_z: Singles) -> Floats:
    """[k, X, Y, Z], from each class's odds against those after it, as [condition, class, k, X]."""
    (k, n_x), n_y, n_z = p_x.shape, of_y.shape[1] + 1, of_z.shape[1] + 1
    joints, by_x, by_xy = np.empty((k, n_x, n_y, n_z)), np.empty(BLOCK), np.empty(BLOCK)
    cells = np.empty((n_y * n_z, BLOCK))
    for s in range(k):
        flat = joints[s].reshape(n_x, n_y * n_z)
        # Divisions vectorise along x, and the joint runs across.
        for first in range(0, n_x, BLOCK):
            size = min(BLOCK, n_x - first)
            for x in range(size):
                by_x[x] = p_x[s, first + x]
            for y in range(n_y):
                _take_share(by_x, by_xy, of_y[0], y, s, first, size)
                for z in range(n_z):
                    _take_share(by_xy, cells[y * n_z + z], of_z[y], z, s, first, size)
            for x in range(size):
                for cell in range(n_y * n_z):
                    flat[first + x, cell] = cells[cell, x]
    return joints


@kernel
def _take_share(
    left: Floats, share: Floats, odds: Singles, label: int, s: int, first: int, size: int
) -> None:
    if label == len(odds):
        for x in range(size):
            share[x] = left[x]
        return
    own = odds[label, s, first : first + size]
    for x in range(size):
        left[x] /= 1.0 + own[x]
        share[x] = left[x] * own[x]


@kernel
def sparse_variances(starts: Places, columns: Places, values: Singles, C: Floats) -> Floats:
    """row @ C @ row for each row of a CSR matrix, with C symmetric."""
    found = np.empty(len(starts) - 1)
    for x in range(len(found)):
        total = 0.0
        for a in range(starts[x], starts[x + 1]):
            i = np.uint32(columns[a])
            cross = 0.5 * values[a] * C[i, i]
            for b in range(np.uint64(starts[x]), np.uint64(a)):
                cross += values[b] * C[i, np.uint32(columns[b])]
            total += values[a] * cross
        found[x] = 2 * total
    return found
