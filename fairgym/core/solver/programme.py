"""From joints to the programme  max  constant + g·π − Σ_i |A π|_i^p  over π in [0, 1]^X."""

from typing import NamedTuple

import numpy as np

from fairgym.core.checks import SUM_TOLERANCE, Floats
from fairgym.core.kernel import inlined, kernel
from fairgym.core.metrics import NO_MASS

Answer = tuple[Floats, float, float]  # a policy, its value and its gap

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


@inlined
def replace_terms(programme: Programme, g: Floats, A: Floats) -> Programme:
    """`programme._replace(g=g, A=A)`, which a kernel cannot call."""
    return Programme(
        g=g,
        A=A,
        constant=programme.constant,
        mass=programme.mass,
        p=programme.p,
        valid=programme.valid,
    )


@kernel
def build(
    joints: Floats,
    weights: Floats,
    utility: Floats,
    bonus: Floats,
    lam: float,
    penalty: float,
    p: int,
    weighted: bool,
    criterion: int,
) -> Programme:
    """The programme for the weighted mean over `joints` [k, X, Y, Z].

    Utility has the weight 1 − lam, and balance the weight `penalty`. A stratum is a set of people
    within which the criterion compares groups. The row of A for joint s, a stratum and group z is

        (2 · penalty · weights[s])^(1/p) · Δ_s(·, stratum, z).

    It has the 2 because both actions deviate alike, and the root to put the factor inside |·|^p.
    """
    k, n_x, n_y, n_z = joints.shape
    n_strata = 0
    if penalty > 0 and n_z > 1:
        n_strata = _count_strata(n_y, criterion)
    n_rows = k * n_strata * n_z
    # The last n_z rows are scratch space, for an outcome that is no stratum by itself.
    A = np.empty((n_rows + n_z, n_x))
    mean_yx = np.zeros((n_y, n_x))
    p_xy = np.empty(n_x)
    p_yz = np.empty(n_z)
    pools_outcomes = n_strata > 0 and criterion == PARITY
    valid = True
    for s in range(k):
        scale = (2 * penalty * weights[s]) ** (1 / p) if p > 1 else 2 * penalty * weights[s]
        total = 0.0
        for y in range(n_y):
            is_stratum = n_strata > 0 and (
                criterion == ODDS or (criterion == OPPORTUNITY and y == 1)
            )
            first_row = n_rows
            if is_stratum:
                stratum = y if criterion == ODDS else 0
                first_row = (s * n_strata + stratum) * n_z
            for block in range(0, n_x, BLOCK):
                for z in range(n_z):
                    # Unsigned, or each index is checked for being negative.
                    for x in range(np.uint64(block), np.uint64(min(block + BLOCK, n_x))):
                        A[first_row + z, x] = joints[s, x, y, z]
            valid &= _marginals(A, first_row, p_xy, p_yz)
            total += p_yz.sum()
            for x in range(n_x):
                mean_yx[y, x] += weights[s] * p_xy[x]
            if is_stratum:
                _to_deviations(A, first_row, p_xy, p_yz, scale, weighted)
            if pools_outcomes:
                for z in range(n_z):
                    for x in range(n_x):
                        so_far = A[s * n_z + z, x] if y > 0 else 0.0
                        A[s * n_z + z, x] = A[n_rows + z, x] + so_far
        if pools_outcomes:
            _marginals(A, s * n_z, p_xy, p_yz)
            _to_deviations(A, s * n_z, p_xy, p_yz, scale, weighted)
        valid &= abs(total - 1) <= SUM_TOLERANCE

    g, constant, mass = _utility_terms(mean_yx, utility, bonus, lam)
    return Programme(g=g, A=A[:n_rows], constant=constant, mass=mass, p=p, valid=valid)


@inlined
def _count_strata(n_y: int, criterion: int) -> int:
    if criterion == ODDS:
        return n_y
    if criterion == OPPORTUNITY and n_y == 1:  # Nobody has y=1.
        return 0
    return 1


@inlined
def _utility_terms(
    p_yx: Floats, utility: Floats, bonus: Floats, lam: float
) -> tuple[Floats, float, Floats]:
    """The programme's g, constant and mass, from P(x, y) as [Y, X].

    g_x      = (1 − λ) Σ_y P(x, y) (u[y, 1] − u[y, 0]) + P(x) bonus_x
    constant = (1 − λ) Σ_{x,y} P(x, y) u[y, 0]
    """
    n_y, n_x = p_yx.shape
    g = np.empty(n_x)
    mass = np.zeros(n_x)
    constant = 0.0
    for x in range(n_x):
        gain = 0.0
        size = 0.0
        for y in range(n_y):
            term = p_yx[y, x] * (utility[y, 1] - utility[y, 0])
            gain += term
            size += abs(term)
            mass[x] += p_yx[y, x]
            constant += (1 - lam) * p_yx[y, x] * utility[y, 0]
        g[x] = (1 - lam) * gain if abs(gain) > ROUNDING * size else 0.0
        if len(bonus):
            g[x] += mass[x] * bonus[x]
    return g, constant, mass


@kernel
def _marginals(A: Floats, first_row: int, p_x: Floats, p_z: Floats) -> bool:
    """Sum a stratum's mass, A[first_row + z, x], into p_x and p_z. Return whether none is < 0."""
    for x in range(len(p_x)):
        p_x[x] = 0.0
    n_negative = 0
    for z in range(len(p_z)):
        group_mass = 0.0
        for x in range(len(p_x)):
            cell_mass = A[first_row + z, x]
            p_x[x] += cell_mass
            group_mass += cell_mass
            n_negative += cell_mass < 0
        p_z[z] = group_mass
    return n_negative == 0


@kernel
def _to_deviations(
    A: Floats, first_row: int, p_x: Floats, p_z: Floats, scale: float, weighted: bool
) -> None:
    """Turn one stratum's rows from mass into `scale` · Δ, with the Δ of `metrics.delta`."""
    stratum_mass = p_z.sum()
    for z in range(len(p_z)):
        divisor = stratum_mass if weighted else p_z[z]
        factor = scale / divisor if p_z[z] > NO_MASS else 0.0
        share = p_z[z] / stratum_mass if p_z[z] > NO_MASS else 0.0
        for x in range(len(p_x)):
            independent = share * p_x[x]
            excess = A[first_row + z, x] - independent
            A[first_row + z, x] = factor * excess if abs(excess) > ROUNDING * independent else 0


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
    g = programme.g
    A = programme.A
    margin = g.copy()
    reached = 0.0
    bound = 0.0
    for i in range(len(A)):
        price = u[i]
        deviation = 0.0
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
