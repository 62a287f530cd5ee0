"""The shortest vector in a box that meets linear constraints: the tie rule's quadratic programme.

It is v = clip(μ·normals, −box, box) for the right multipliers μ, one a constraint, which Newton's
method finds on the dual. The box needs none, so time and memory are linear in the length of v.
"""

import numpy as np

from fairgym.core.checks import Floats, Ints
from fairgym.core.kernel import inlined, kernel
from fairgym.core.solver.programme import row_times

VIOLATED = 1e-12
RIDGE = 1e-13
NEARLY_MET = 1e-8
PATIENCE = 20  # steps that may fail to improve on a v that nearly meets the constraints


@kernel
def shortest_vector(normals: Floats, floor: Floats, n_equalities: int, box: Floats) -> Floats:
    """The shortest v with |v| ≤ box and normals·v ≥ floor.

    The first `n_equalities` rows are orthonormal, and must hold with equality.

    Rows that differ only in their last digits need huge multipliers, with which Newton's method
    strays. So the answer is the v with the least error: it is exact for floors moved by that much.
    """
    m, n = normals.shape
    mu = np.zeros(m)
    shortfall = np.empty(m)  # floor − normals·v, which is the dual's slope
    step = np.empty(m)  # in μ, by place in `working`
    unclipped = np.zeros(n)  # μ·normals
    v = np.empty(n)
    best = np.zeros(n)
    least_error = np.inf
    best_iteration = 0
    change = np.empty(n)  # step·normals
    working = np.empty(m, np.int64)
    for i in range(n_equalities):
        mu[i] = floor[i]
        for j in range(n):
            unclipped[j] += mu[i] * normals[i, j]
    for iteration in range(100 + 10 * min(m, n)):
        for j in range(n):
            v[j] = min(max(unclipped[j], -box[j]), box[j])

        # The working rows are those that bind, and the one that is broken most among the others.
        n_working = 0
        worst = -1
        error = 0.0
        for i in range(m):
            shortfall[i] = floor[i] - row_times(normals, i, v)
            if i < n_equalities or mu[i] > 0:
                working[n_working] = i
                n_working += 1
                error = max(error, abs(shortfall[i]))
            elif shortfall[i] > VIOLATED and (worst < 0 or shortfall[i] > shortfall[worst]):
                worst = i
        n_with_worst = n_working
        if worst >= 0:
            working[n_working] = worst
            n_with_worst += 1
            error = max(error, shortfall[worst])
        if error < least_error:
            least_error = error
            best_iteration = iteration
            for j in range(n):
                best[j] = v[j]
        has_strayed = least_error <= NEARLY_MET and iteration >= best_iteration + PATIENCE
        if error <= VIOLATED or has_strayed:
            break

        # The broken row joins only if Newton's step would raise its multiplier from 0.
        factor = _hessian_factor(normals, working[:n_with_worst], unclipped, box)
        _newton_step(factor, shortfall, working[:n_with_worst], out=step)
        if worst >= 0 and step[n_working] > 0:
            n_working += 1
        else:
            _newton_step(factor, shortfall, working[:n_working], out=step)

        change[:] = 0.0
        slope = 0.0
        step_size = 0.0
        longest = np.inf  # Past it, the multiplier of the row `blocking` would fall below 0.
        blocking = -1
        for place in range(n_working):
            i = working[place]
            slope += step[place] * shortfall[i]
            step_size += abs(step[place])
            for j in range(n):
                change[j] += step[place] * normals[i, j]
            if i >= n_equalities and step[place] < 0 and mu[i] < -step[place] * longest:
                longest = -mu[i] / step[place]
                blocking = i
        flat = min(1e-3 * slope, 1e-15 * step_size)
        length = _line_search(unclipped, change, box, slope=slope, flat=flat, longest=longest)
        if length == 0:
            break
        for place in range(n_working):
            mu[working[place]] += length * step[place]
        if length == longest:
            mu[blocking] = 0.0
        for j in range(n):
            unclipped[j] += length * change[j]
    return best


@kernel
def _hessian_factor(normals: Floats, rows: Ints, unclipped: Floats, box: Floats) -> Floats:
    """The Cholesky factor L of the dual's Hessian, to which only coordinates inside the box add."""
    factor = np.empty((len(rows), len(rows)))
    inside = np.empty(len(unclipped))
    for a in range(len(rows)):
        for j in range(len(unclipped)):
            inside[j] = normals[rows[a], j] * (abs(unclipped[j]) <= box[j])
        for b in range(a + 1):
            entry = row_times(normals, rows[b], inside)
            for c in range(b):
                entry -= factor[a, c] * factor[b, c]
            factor[a, b] = entry / factor[b, b] if b < a else np.sqrt(max(entry, 0.0) + RIDGE)
    return factor


@kernel
def _newton_step(factor: Floats, shortfall: Floats, rows: Ints, out: Floats) -> None:
    """Solve L Lᵀ out = shortfall[rows], where L is as much of `factor` as there are rows."""
    for a in range(len(rows)):
        out[a] = shortfall[rows[a]]
        for b in range(a):
            out[a] -= factor[a, b] * out[b]
        out[a] /= factor[a, a]
    for a in range(len(rows) - 1, -1, -1):
        for b in range(a + 1, len(rows)):
            out[a] -= factor[b, a] * out[b]
        out[a] /= factor[a, a]


@kernel
def _line_search(
    unclipped: Floats, change: Floats, box: Floats, slope: float, flat: float, longest: float
) -> float:
    """How far the dual rises along `change`, up to `longest`.

    Its slope falls, piecewise linearly, from `slope`. One within `flat` of 0 counts as 0.
    """
    low = 0.0
    high = np.inf
    length = min(1.0, longest)
    for _ in range(200):
        end_slope = slope
        curvature = 0.0
        for j in range(len(unclipped)):
            moved = unclipped[j] + length * change[j]
            before = min(max(unclipped[j], -box[j]), box[j])
            end_slope -= change[j] * (min(max(moved, -box[j]), box[j]) - before)
            curvature += change[j] ** 2 * (abs(moved) <= box[j])
        if 0 < end_slope - flat <= 0.1 * slope or (abs(end_slope) <= flat and curvature > 0):
            return length
        if end_slope > flat:
            if length == longest:
                return length
            low = length
        else:
            high = length
        guess = length + end_slope / curvature if curvature > 0 else -1.0
        if not low < guess < high:
            guess = _between(low, high)
        length = min(guess, longest)
    return low


@inlined
def _between(low: float, high: float) -> float:
    """The next length to try where Newton's guess fails: halfway, once both ends are known."""
    if high == np.inf:
        return 4 * low
    if low > 0:
        return (low + high) / 2
    return high / 16
