"""p=1 under a limit on ‖Aπ‖₁, in one run of the simplex method.

One more row holds g·π at a target, and its price is the rate t of `limit.py`. The least violation
is convex in the target, with the slope t, so Newton's method finds the target at which it meets the
limit. Moving the target leaves the prices valid, so each step takes only a few more pivots.
"""

import numpy as np

from fairgym.core.checks import Floats
from fairgym.core.kernel import ONE, YES, kernel
from fairgym.core.solver.linear import CERTIFIED, solve_programme
from fairgym.core.solver.prices import guess_prices, guess_rate_and_prices
from fairgym.core.solver.programme import (
    Answer,
    Programme,
    build,
    certify,
    replace_terms,
    row_times,
)
from fairgym.core.solver.simplex import admit, finish, read_prices, simplex, start
from fairgym.core.solver.ties import break_ties

SLACK = 1e-11  # of F, that rounding may take a policy past the limit
SPAN = 8.0  # The new row's price can move the rate by this multiple of itself.
OVERSHOOT = 32.0  # Every small enough rate meets a limit of 0, so that search takes long strides.
NEWTON_STEPS = 60
RESTARTS = 6


@kernel
def solve_linear_within(
    joints: Floats,
    weights: Floats,
    utility: Floats,
    bonus: Floats,
    lam: float,
    weighted: bool,
    criterion: int,
    limit: float,
) -> Answer:
    """`solve_linear` under a limit.

    The gap is large if this method fails, as it does where meeting the limit costs no gain.
    """
    programme = build(
        joints,
        weights,
        utility,
        bonus,
        lam,
        penalty=1.0,
        p=ONE,
        weighted=weighted,
        criterion=criterion,
    )
    g = programme.g
    A = programme.A
    if not programme.valid:
        return g, np.nan, np.nan
    penalised_rows = lam * (A if lam > 0 else A[:0])
    policy, value, gap = solve_programme(replace_terms(programme, g, penalised_rows))
    if violation_of(A, policy) <= limit + SLACK:
        return policy, value, gap
    rate = chord_rate(g, A, policy)
    if not rate < np.inf:
        return policy, value, np.inf
    if limit > SLACK:
        distance = limit / violation_of(A, policy)
        factor, u = guess_rate_and_prices(rate * g, A, limit, distance)
        policy, rate, u, may_tie = simplex_within(g, A, limit, factor * rate, u)
    else:
        for _ in range(RESTARTS):
            rate /= OVERSHOOT
            policy, u, may_tie = simplex(rate * g, A, guess_prices(rate * g, A))
            if violation_of(A, policy) <= SLACK:
                break
    return conclude(programme, lam, limit, policy=policy, rate=rate, u=u, may_tie=may_tie)


@kernel
def chord_rate(g: Floats, A: Floats, policy: Floats) -> float:
    """The rate at which the policy ties with the better constant rule."""
    rise = (g * policy).sum() - max(g.sum(), 0.0)
    return violation_of(A, policy) / rise if rise > 0 else np.inf


@kernel
def conclude(
    programme: Programme,
    lam: float,
    limit: float,
    policy: Floats,
    rate: float,
    u: Floats,
    may_tie: bool,
) -> Answer:
    """Apply the tie rule to a policy that is optimal at `rate` and on the limit, and certify it.

    The other answers are those optimal at that rate that have the same g·π.
    """
    g = programme.g
    A = programme.A
    m, n = A.shape
    tied = policy
    if may_tie:
        # One more row, with the price 0, keeps g·π as it is.
        rows = np.empty((m + 1, n))
        prices = np.zeros(m + 1)
        for i in range(m + 1):
            prices[i] = u[i] if i < m else 0.0
            for x in range(n):
                rows[i, x] = A[i, x] if i < m else rate * g[x]
        tied = break_ties(replace_terms(programme, rate * g, rows), policy, prices)
    best = policy
    value = np.nan
    gap = np.inf
    for candidate in (tied, policy):
        violation = violation_of(A, candidate)
        if abs(violation - limit) <= 2 * SLACK and rate > 0 and gap > CERTIFIED:
            _, scaled_gap = certify(replace_terms(programme, rate * g, A), candidate, u)
            gap = scaled_gap / rate
            # A rate past 1/λ would reward violation, by at most that much a unit.
            gap += max(1 / rate - lam, 0.0) * abs(limit - violation)
            gap += max(lam - 1 / rate, 0.0) * limit
            best = candidate
            value = programme.constant + (g * candidate).sum() - lam * violation
    return best, value, gap


@kernel
def violation_of(A: Floats, policy: Floats) -> float:
    """‖Aπ‖₁."""
    total = 0.0
    for i in range(len(A)):
        total += abs(row_times(A, i, policy))
    return total


@kernel
def simplex_within(
    g: Floats, A: Floats, limit: float, rate: float, u: Floats
) -> tuple[Floats, float, Floats, bool]:
    """From any rate and prices: an optimal policy, its rate and prices, and whether it may tie.

    B is A with one more row, whose deviation is span · (target − g·π). That row's price moves the
    rate by at most `span`; where that is too little, the method starts again from the new rate.
    """
    m, n = A.shape
    target_variable = n + m
    B = np.empty((m + 1, n))
    prices = np.zeros(m + 1)
    for i in range(m):
        prices[i] = u[i]
        for x in range(n):
            B[i, x] = A[i, x]
    for _ in range(RESTARTS):
        span = SPAN * rate
        prices[m] = 0.0
        for x in range(n):
            B[m, x] = -span * g[x]
        tableau, noise, column_size = start(rate * g, B, prices)
        policy = tableau.column_value.copy()

        # The first target is the prices' bound on g·π, and its row is the tableau's first.
        target = limit / rate
        for x in range(n):
            target += max(float(tableau.column_price[x]), 0.0) / rate
            tableau.T[0, x] = B[m, x]
        tableau.row_variable[0] = target_variable
        tableau.row_norm[0] = 1.0
        tableau.tolerance[m] = np.inf
        tableau.row_value[0] = span * target + row_times(B, m, policy)
        n_rows = admit(tableau, ONE, B, policy, undecided_only=YES)

        for _ in range(NEWTON_STEPS):
            n_rows = finish(tableau, n_rows, B, policy, noise)
            may_tie = read_prices(tableau, column_size)
            prices = tableau.price[n:]
            new_rate = rate + span * float(prices[m])
            excess = violation_of(A, policy) - limit
            if excess <= SLACK / 100 or new_rate <= 0:
                break
            # Newton's step: the next target is g·π − excess / rate.
            shift = -row_times(B, m, policy) / span - excess / new_rate - target
            if shift >= 0:
                break
            target += shift
            # The target's variable is either a row, or a column on which every row depends.
            for r in range(n_rows):
                tableau.row_value[r] += span * shift * (tableau.row_variable[r] == target_variable)
            for j in range(n):
                if tableau.column_variable[j] == target_variable:
                    for r in range(n_rows):
                        tableau.row_value[r] -= span * shift * tableau.T[r, j]
        rate = new_rate
        if excess >= -SLACK or prices[m] < 1:
            break
    return policy, rate, prices[:m], may_tie
