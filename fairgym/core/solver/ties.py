"""The tie rule: of all optimal policies, the one that minimises Σ_x P(x) (π(x) − 1/2)².

That policy is unique, so the answer does not depend on the path that a solver took.
"""

import numpy as np

from fairgym.core.checks import Floats, Mask
from fairgym.core.kernel import ZERO, kernel
from fairgym.core.solver.programme import Programme, row_times
from fairgym.core.solver.shortest import VIOLATED, shortest_vector

TIED = 1e-10
DEPENDENT = 1e-8


@kernel
def break_ties(programme: Programme, policy: Floats, u: Floats) -> Floats:
    """Apply the tie rule for p=1, given one optimal policy and optimal prices u.

    A policy is optimal exactly when it agrees with those prices: contexts with a margin stay
    where they are, a deviation priced inside (−1, 1) stays 0, and the others keep their sign.
    """
    movable, signs = optimal_face(programme.g, programme.A, u)
    return nearest_half(policy, movable, programme.A, signs, programme.mass)


@kernel
def optimal_face(g: Floats, A: Floats, u: Floats) -> tuple[Mask, Floats]:
    """The contexts with no margin, and the sign that each deviation must keep, or 0."""
    margin = g.copy()
    column_size = np.abs(g)
    signs = np.zeros(len(A))
    for i in range(len(A)):
        signs[i] = np.sign(u[i]) if abs(u[i]) > 1 - TIED else 0.0
        price = u[i]
        for x in range(len(g)):
            margin[x] -= price * A[i, x]
            column_size[x] += abs(A[i, x])
    return np.abs(margin) <= TIED * column_size, signs


@kernel
def _is_pinned(policy: Floats, movable: Mask, A: Floats, signs: Floats) -> bool:
    """A quick proof that nothing can move, as when an agent with few labels refuses everyone.

    Each movable context can go only one way, and all push the rows that must stay put alike. With
    E for those rows, and way_x = 1 at π_x = 0 and −1 at π_x = 1, that is way_x (EᵀE way)_x > 0.
    """
    way = np.zeros(len(policy))
    push = np.zeros(len(policy))  # EᵀE way
    size = 0.0
    for x in range(len(policy)):
        way[x] = movable[x] * (int(policy[x] == 0) - int(policy[x] == 1))
    for i in range(len(A)):
        row_move = row_times(A, i, way) * (signs[i] == 0)
        for x in range(len(policy)):
            push[x] += row_move * A[i, x]
            size += abs(row_move * A[i, x])
    n_loose = 0
    for x in range(len(policy)):
        n_loose += movable[x] and way[x] * push[x] <= DEPENDENT * size
    return n_loose == 0


@kernel
def nearest_half(policy: Floats, movable: Mask, A: Floats, signs: Floats, mass: Floats) -> Floats:
    """Move the `movable` contexts of a policy as near to 1/2 as the rows of A allow.

    Where signs[i] is 0, (Aπ)_i keeps its value; otherwise signs[i] (Aπ)_i stays at or above 0.
    In v = √P(x) (π − 1/2) that asks for the shortest v with normals·v ≥ floor, where the rows that
    keep their value come first, are orthonormal, and hold with equality.
    """
    free = np.flatnonzero(movable)
    m = len(A)
    n_free = len(free)
    if n_free == 0 or _is_pinned(policy, movable, A, signs):
        return policy
    root_mass = np.empty(n_free)
    start = np.empty(n_free)  # the policy, as a v
    for j in range(n_free):
        root_mass[j] = np.sqrt(max(mass[free[j]], 1e-14))
        start[j] = root_mass[j] * (policy[free[j]] - 0.5)

    normals = np.empty((m, n_free))
    floor = np.empty(m)
    n_normals = ZERO
    n_equalities = ZERO
    for is_equality in (True, False):
        for i in range(m):
            if (signs[i] == 0) != is_equality:
                continue
            length = 0.0
            for j in range(n_free):
                sign = 1.0 if is_equality else signs[i]
                normals[n_normals, j] = A[i, free[j]] / root_mass[j] * sign
                length += normals[n_normals, j] ** 2
            row_size = 0.0
            for x in range(len(policy)):
                row_size += abs(A[i, x])
            length = np.sqrt(length)
            if length <= VIOLATED * row_size:
                continue  # The movable contexts have no part in this row.
            for j in range(n_free):
                normals[n_normals, j] /= length
            if is_equality:
                if _orthonormalise(normals, n_normals) <= DEPENDENT:
                    continue
                n_equalities += 1
                if n_equalities == n_free:
                    return policy  # The optimum is a single point.
            room = 0.0 if is_equality else max(signs[i] * row_times(A, i, policy), 0.0) / length
            floor[n_normals] = row_times(normals, n_normals, start) - room
            n_normals += 1

    v = shortest_vector(normals[:n_normals], floor[:n_normals], n_equalities, box=root_mass / 2)
    moved = policy.copy()
    for j in range(n_free):
        accept = 0.5 + v[j] / root_mass[j]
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
        for earlier in range(last):
            component = row_times(rows, earlier, rows[last])
            for j in range(rows.shape[1]):
                rows[last, j] -= component * rows[earlier, j]
        length = np.sqrt(row_times(rows, last, rows[last]))
        if length > 0.1:
            break  # Little cancelled, so a second pass would change nothing.
    for j in range(rows.shape[1]):
        rows[last, j] /= length
    return float(length)
