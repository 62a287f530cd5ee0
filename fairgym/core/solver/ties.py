"""The tie rule: of all optimal policies, the one that minimises Σ_x P(x) (π(x) − 1/2)².

That policy is unique, so the answer does not depend on the path that a solver took.
"""

import numpy as np
from numpy.typing import NDArray

from fairgym.core.checks import Floats, Ints
from fairgym.core.kernel import ZERO, kernel
from fairgym.core.solver.programme import Programme, row_times

TIED = 1e-10
DEPENDENT = 1e-8
VIOLATED = 1e-12
RIDGE = 1e-13


@kernel
def break_ties(programme: Programme, policy: Floats, u: Floats) -> Floats:
    """Apply the tie rule for p=1, given one optimal policy and optimal prices u.

    A policy is optimal exactly when it agrees with those prices: contexts with a margin stay
    where they are, a deviation priced inside (−1, 1) stays 0, and the others keep their sign.
    """
    movable, sides = optimal_face(programme.g, programme.A, u)
    return nearest_half(policy, movable, programme.A, sides, programme.mass)


@kernel
def optimal_face(g: Floats, A: Floats, u: Floats) -> tuple[NDArray[np.bool_], Floats]:
    """The contexts with no margin, and the sign that each deviation must keep, or 0."""
    margin, size = g.copy(), np.abs(g)
    sides = np.zeros(len(A))
    for i in range(len(A)):
        sides[i] = np.sign(u[i]) if abs(u[i]) > 1 - TIED else 0.0
        price = u[i]
        for x in range(len(g)):
            margin[x] -= price * A[i, x]
            size[x] += abs(A[i, x])
    return np.abs(margin) <= TIED * size, sides


@kernel
def _is_pinned(policy: Floats, movable: NDArray[np.bool_], A: Floats, sides: Floats) -> bool:
    """A quick proof that nothing can move, as when an agent with few labels refuses everyone.

    Each movable context can go only one way, and all push the rows that must stay put alike.
    """
    way, push, size = np.zeros(len(policy)), np.zeros(len(policy)), 0.0
    for x in range(len(policy)):
        way[x] = movable[x] * (int(policy[x] == 0) - int(policy[x] == 1))
    for i in range(len(A)):
        together = row_times(A, i, way) * (sides[i] == 0)
        for x in range(len(policy)):
            push[x] += together * A[i, x]
            size += abs(together * A[i, x])
    loose = 0
    for x in range(len(policy)):
        loose += movable[x] and way[x] * push[x] <= DEPENDENT * size
    return loose == 0


@kernel
def nearest_half(
    policy: Floats, movable: NDArray[np.bool_], A: Floats, sides: Floats, mass: Floats
) -> Floats:
    """Move the `movable` contexts of a policy as near to 1/2 as the rows of A allow.

    Where sides[i] is 0, (Aπ)_i keeps its value; otherwise sides[i] (Aπ)_i stays at or above 0.
    """
    free = np.flatnonzero(movable)
    m, f = len(A), len(free)
    if f == 0 or _is_pinned(policy, movable, A, sides):
        return policy
    # In v = √P(x) (π − 1/2) the rule asks for the shortest v with normals·v ≥ floor.
    root, start = np.empty(f), np.empty(f)
    for j in range(f):
        root[j] = np.sqrt(max(mass[free[j]], 1e-14))
        start[j] = root[j] * (policy[free[j]] - 0.5)
    normals, floor = np.empty((m, f)), np.empty(m)
    count = equalities = ZERO
    for is_equality in (True, False):
        for i in range(m):
            if (sides[i] == 0) != is_equality:
                continue
            length = whole = 0.0
            for j in range(f):
                normals[count, j] = A[i, free[j]] / root[j] * (1.0 if is_equality else sides[i])
                length += normals[count, j] ** 2
            for x in range(len(policy)):
                whole += abs(A[i, x])
            length = np.sqrt(length)
            if length <= VIOLATED * whole:
                continue
            for j in range(f):
                normals[count, j] /= length
            if is_equality:
                if _orthonormalise(normals, count) <= DEPENDENT:
                    continue
                equalities += 1
                if equalities == f:
                    return policy  # The optimum is a single point.
            room = 0.0 if is_equality else max(sides[i] * row_times(A, i, policy), 0.0) / length
            floor[count] = row_times(normals, count, start) - room
            count += 1

    v = _shortest(normals[:count], floor[:count], equalities, root / 2)
    moved = policy.copy()
    for j in range(f):
        accept = 0.5 + v[j] / root[j]
        for round_value in (0.0, 0.5, 1.0):
            if abs(accept - round_value) < 1e-9:
                accept = round_value
        moved[free[j]] = min(max(accept, 0.0), 1.0)
    return moved


@kernel
def _orthonormalise(rows: Floats, last: int) -> float:
    """Make a unit row orthonormal to those before it; return the length that was left of it."""
    length = 1.0
    for _ in range(2):
        for a in range(last):
            component = row_times(rows, a, rows[last])
            for j in range(rows.shape[1]):
                rows[last, j] -= component * rows[a, j]
        length = np.sqrt(row_times(rows, last, rows[last]))
        if length > 0.1:
            break  # Little cancelled, so a second pass would change nothing.
    for j in range(rows.shape[1]):
        rows[last, j] /= length
    return float(length)


@kernel
def _shortest(normals: Floats, floor: Floats, equalities: int, side: Floats) -> Floats:
    """The shortest v with |v| ≤ side and normals·v ≥ floor; the first rows are orthonormal and =.

    It is clip(μ·normals) for the right multipliers μ, one a row, which Newton's method finds on
    the dual. The box needs none, so time and memory are linear in the length of v.
    """
    m, f = normals.shape
    mu, short, step = np.zeros(m), np.empty(m), np.empty(m)
    pull, v, change = np.zeros(f), np.empty(f), np.empty(f)  # pull is μ·normals
    working = np.empty(m, np.int64)
    for i in range(equalities):
        mu[i] = floor[i]
        for j in range(f):
            pull[j] += mu[i] * normals[i, j]
    for _ in range(100 + 10 * min(m, f)):
        for j in range(f):
            v[j] = min(max(pull[j], -side[j]), side[j])
        # The rows that bind, and the one that is broken most among the others.
        q, worst, error = 0, -1, 0.0
        for i in range(m):
            short[i] = floor[i] - row_times(normals, i, v)
            if i < equalities or mu[i] > 0:
                working[q], q, error = i, q + 1, max(error, abs(short[i]))
            elif short[i] > VIOLATED and (worst < 0 or short[i] > short[worst]):
                worst = i
        if worst >= 0:
            working[q] = worst
        elif error <= VIOLATED:
            break
        factor = _curvature(normals, working[: q + (worst >= 0)], pull, side)
        _newton(factor, short, working[: len(factor)], step)
        if worst >= 0 and step[q] > 0:
            q += 1
        else:
            _newton(factor, short, working[:q], step)

        change[:] = 0.0
        slope, size, longest, blocking = 0.0, 0.0, np.inf, -1
        for a in range(q):
            i = working[a]
            slope, size = slope + step[a] * short[i], size + abs(step[a])
            for j in range(f):
                change[j] += step[a] * normals[i, j]
            if i >= equalities and step[a] < 0 and mu[i] < -step[a] * longest:
                longest, blocking = -mu[i] / step[a], i
        length = _line_search(pull, change, side, slope, min(1e-3 * slope, 1e-15 * size), longest)
        if length == 0:
            break
        for a in range(q):
            mu[working[a]] += length * step[a]
        if length == longest:
            mu[blocking] = 0.0
        for j in range(f):
            pull[j] += length * change[j]
    return v


@kernel
def _curvature(normals: Floats, rows: Ints, pull: Floats, side: Floats) -> Floats:
    """The Cholesky factor of the dual's Hessian, to which only unclipped coordinates add."""
    factor, inside = np.empty((len(rows), len(rows))), np.empty(len(pull))
    for a in range(len(rows)):
        for j in range(len(pull)):
            inside[j] = normals[rows[a], j] * (abs(pull[j]) <= side[j])
        for b in range(a + 1):
            entry = row_times(normals, rows[b], inside)
            for c in range(b):
                entry -= factor[a, c] * factor[b, c]
            factor[a, b] = entry / factor[b, b] if b < a else np.sqrt(max(entry, 0.0) + RIDGE)
    return factor


@kernel
def _newton(factor: Floats, short: Floats, rows: Ints, step: Floats) -> None:
    for a in range(len(rows)):
        step[a] = short[rows[a]]
        for b in range(a):
            step[a] -= factor[a, b] * step[b]
        step[a] /= factor[a, a]
    for a in range(len(rows) - 1, -1, -1):
        for b in range(a + 1, len(rows)):
            step[a] -= factor[b, a] * step[b]
        step[a] /= factor[a, a]


@kernel
def _line_search(
    pull: Floats, change: Floats, side: Floats, slope: float, flat: float, longest: float
) -> float:
    """How far the dual rises along `change`. Its slope falls, piecewise linearly, from `slope`."""
    low, high, length = 0.0, np.inf, min(1.0, longest)
    for _ in range(200):
        left, curvature = slope, 0.0
        for j in range(len(pull)):
            moved = pull[j] + length * change[j]
            before = min(max(pull[j], -side[j]), side[j])
            left -= change[j] * (min(max(moved, -side[j]), side[j]) - before)
            curvature += change[j] ** 2 * (abs(moved) <= side[j])
        if 0 < left - flat <= 0.1 * slope or (abs(left) <= flat and curvature > 0):
            return length
        if left > flat and length == longest:
            return length
        low, high = (length, high) if left > flat else (low, length)
        guess = length + left / curvature if curvature > 0 else -1.0
        halfway = 4 * low if high == np.inf else (low + high) / 2 if low > 0 else high / 16
        length = min(guess if low < guess < high else halfway, longest)
    return low
