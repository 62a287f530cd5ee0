"""From joints to the programme  max  constant + g·π − Σ_i |A π|_i^p  over π in [0, 1]^X."""

from typing import NamedTuple

import numpy as np

from fairgym.core.checks import SUM_TOLERANCE, Floats
from fairgym.core.kernel import kernel
from fairgym.core.metrics import NO_MASS

# A difference this small beside its terms is rounding. Left in, it would break exact ties.
ROUNDING = 1e-14
BLOCK = 256  # contexts that stay in the cache while each group's row is read from them
ODDS, OPPORTUNITY, PARITY = range(3)  # places in `metrics.CRITERIA`


class Programme(NamedTuple):
    g: Floats  # [X]
    A: Floats  # [rows, X]: a row for each joint, stratum and group
    constant: float
    mass: Floats  # [X]: P(x), which weights the tie rule
    p: int
    valid: bool  # whether every joint was a distribution


@kernel
def build(
    joints: Floats,
    weights: Floats,
    table: Floats,
    bonus: Floats,
    lam: float,
    penalty: float,
    p: int,
    weighted: bool,
    criterion: int,
) -> Programme:
    """Utility has the weight 1 − lam, and balance the weight `penalty`."""
    k, n_x, n_y, n_z = joints.shape
    strata = n_y if criterion == ODDS else int(criterion == PARITY or n_y > 1)
    strata *= penalty > 0 and n_z > 1
    spare = k * strata * n_z  # rows past the programme's, for outcomes that have none in it
    A = np.empty((spare + n_z, n_x))
    mean = np.zeros((n_y, n_x))
    p_xy = np.empty(n_x)
    p_yz = np.empty(n_z)
    valid = True
    for s in range(k):
        # 2 because both actions deviate alike; the root puts the factor inside |·|^p.
        scale = (2 * penalty * weights[s]) ** (1 / p) if p > 1 else 2 * penalty * weights[s]
        total = 0.0
        for y in range(n_y):
            counted = strata > 0 and (criterion == ODDS or (criterion == OPPORTUNITY and y == 1))
            first = (s * strata + y * (criterion == ODDS)) * n_z if counted else spare
            for block in range(0, n_x, BLOCK):
                for z in range(n_z):
                    # Unsigned, or each index is checked for being negative.
                    for x in range(np.uint64(block), np.uint64(min(block + BLOCK, n_x))):
                        A[first + z, x] = joints[s, x, y, z]
            valid &= _margins(A, first, p_xy, p_yz)
            total += p_yz.sum()
            for x in range(n_x):
                mean[y, x] += weights[s] * p_xy[x]
            if counted:
                _to_deviations(A, first, p_xy, p_yz, scale, weighted)
            for z in range(n_z if strata and criterion == PARITY else 0):
                for x in range(n_x):
                    A[s * n_z + z, x] = A[spare + z, x] + (A[s * n_z + z, x] if y else 0.0)
        if strata and criterion == PARITY:
            _margins(A, s * n_z, p_xy, p_yz)
            _to_deviations(A, s * n_z, p_xy, p_yz, scale, weighted)
        valid &= abs(total - 1) <= SUM_TOLERANCE

    g = np.empty(n_x)
    mass = np.zeros(n_x)
    constant = 0.0
    for x in range(n_x):
        gain = size = 0.0
        for y in range(n_y):
            term = mean[y, x] * (table[y, 1] - table[y, 0])
            gain += term
            size += abs(term)
            mass[x] += mean[y, x]
            constant += (1 - lam) * mean[y, x] * table[y, 0]
        g[x] = (1 - lam) * gain if abs(gain) > ROUNDING * size else 0.0
        if len(bonus):
            g[x] += mass[x] * bonus[x]
    return Programme(g, A[:spare], constant, mass, p, valid)


@kernel
def _margins(A: Floats, first: int, p_x: Floats, p_z: Floats) -> bool:
    """Sum one stratum's rows, A[first + z, x], both ways. Return whether no mass is negative."""
    for x in range(len(p_x)):
        p_x[x] = 0.0
    negative = 0
    for z in range(len(p_z)):
        group = 0.0
        for x in range(len(p_x)):
            cell = A[first + z, x]
            p_x[x] += cell
            group += cell
            negative += cell < 0
        p_z[z] = group
    return negative == 0


@kernel
def _to_deviations(
    A: Floats, first: int, p_x: Floats, p_z: Floats, scale: float, weighted: bool
) -> None:
    """Turn one stratum's rows from mass into `scale` · Δ."""
    whole = p_z.sum()
    for z in range(len(p_z)):
        factor = scale / (whole if weighted else p_z[z]) if p_z[z] > NO_MASS else 0.0
        share = p_z[z] / whole if p_z[z] > NO_MASS else 0.0
        for x in range(len(p_x)):
            independent = share * p_x[x]
            excess = A[first + z, x] - independent
            A[first + z, x] = factor * excess if abs(excess) > ROUNDING * independent else 0


@kernel
def row_times(A: Floats, i: int, vector: Floats) -> float:
    total = 0.0
    for x in range(A.shape[1]):
        total += A[i, x] * vector[x]
    return total


@kernel
def certify(programme: Programme, policy: Floats, u: Floats) -> tuple[float, float]:
    """The policy's value, and how far below the optimum it can be at most.

    Any prices u bound the optimum by Σ_x max(0, g − Aᵀu)_x: for p=1 they must lie in [−1, 1],
    and for p=2 the bound gains ‖u‖²/4.
    """
    g, A = programme.g, programme.A
    margin = g.copy()
    reached = bound = 0.0
    for i in range(len(A)):
        price, deviation = u[i], 0.0
        for x in range(len(g)):
            entry = A[i, x]
            margin[x] -= price * entry
            deviation += entry * policy[x]
        if programme.p == 1:
            reached -= abs(deviation)
            bound += 0.0 if abs(u[i]) <= 1 else np.inf
        else:
            reached -= deviation**2
            bound += u[i] ** 2 / 4
    for x in range(len(g)):
        reached += g[x] * policy[x]
        bound += max(margin[x], 0.0)
    gap = bound - reached
    return programme.constant + reached, 0.0 if gap < 0 else gap
