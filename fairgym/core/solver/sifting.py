"""p=1 with many contexts: the simplex method sees only those whose margin is in doubt.

The rest are summed into two columns, the accepted and the refused. If the prices that come back
agree with every one of them, the answer is optimal for the whole (after Portnoy and Koenker's
preprocessing for quantile regression). So the full matrix is only ever multiplied by vectors.
"""

import math
from collections.abc import Callable

import numpy as np

from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import NO_MASS
from fairgym.core.solver.limited_simplex import conclude, simplex_within
from fairgym.core.solver.linear import CERTIFIED
from fairgym.core.solver.prices import guess_prices, guess_rate_and_prices
from fairgym.core.solver.programme import Programme, certify
from fairgym.core.solver.simplex import simplex
from fairgym.core.solver.smoothed import smoothed_prices
from fairgym.core.solver.ties import TIED, break_ties

Vertex = tuple[Floats, Floats, bool]  # a policy, its prices, and whether it may tie
Rated = tuple[Floats, float, Floats, bool]  # the same, with the rate on g after the policy
ALIKE = 1e-13
FEW_ROWS = 32  # up to this many, the quick guess at the prices is good enough
FEW_CONTEXTS, FEW_ENTRIES = 2000, 200_000  # under both, the simplex method is quicker by itself


def solve_by_sifting(programme: Programme) -> tuple[Floats, float, float]:
    g, A = programme.g, programme.A
    if not programme.valid:
        return g, np.nan, np.nan
    policy, u = 0.5 + 0.5 * np.sign(g), np.zeros(len(A))
    if len(A) and g.any():
        policy, u, may_tie = sifted_vertex(programme)
        if may_tie:
            policy = break_ties(programme, policy, u)
    return policy, *certify(programme, policy, u)


def sift_within(
    programme: Programme, lam: float, limit: float, rate: float
) -> tuple[Floats, float, float]:
    """Under a limit above 0 that binds, from a first guess at its rate."""
    g, A = programme.g, programme.A
    more, u = guess_rate_and_prices(rate * g, A, limit, 1.0)
    found = _narrow(g, A, more * rate, u, lambda g, A, *near: simplex_within(g, A, limit, *near))
    return conclude(programme, lam, limit, *found)


def sifted_vertex(programme: Programme) -> Vertex:
    return _merged(programme) or _sift(programme.g, programme.A)


def _merged(programme: Programme) -> Vertex | None:
    """Solve with one column for each kind of context, if most are alike but for their mass.

    So it is with a posterior mean or plain frequencies, whose ties would swamp the sifting.
    """
    g, A, mass = programme.g, programme.A, np.maximum(programme.mass, NO_MASS)
    marks = (g + np.sin(np.arange(1, len(A) + 1) ** 2) @ A) / mass
    if np.count_nonzero(np.diff(np.sort(marks)) > ALIKE) > len(g) // 2:
        return None
    order = np.argsort(marks)
    kind = np.empty(len(g), dtype=np.int64)
    kind[order] = np.append(0, np.cumsum(np.diff(marks[order]) > ALIKE))
    summed = np.array([np.bincount(kind, row) for row in (g, *A)], dtype=float)
    policy, u, _ = _sift(summed[0], summed[1:])
    # Unlike contexts can share a mark by chance.
    return (policy[kind], u, True) if certify(programme, policy[kind], u)[1] <= CERTIFIED else None


def _sift(g: Floats, A: Floats) -> Vertex:
    m, n = A.shape
    if n < 2 * m or (n < FEW_CONTEXTS and (m <= FEW_ROWS or m * n < FEW_ENTRIES)):
        return simplex(g, A, guess_prices(g, A))
    length = np.sqrt(np.einsum("ix,ix->x", A, A))
    u = smoothed_prices(g, A, length) if m > FEW_ROWS else guess_prices(g, A)

    def plain(g: Floats, A: Floats, rate: float, u: Floats) -> Rated:
        policy, prices, may_tie = simplex(g, A, u)
        return policy, rate, prices, may_tie

    policy, _, prices, may_tie = _narrow(g, A, 1.0, u, plain, length, smoothed=m > FEW_ROWS)
    return policy, prices, may_tie


def _narrow(
    g: Floats,
    A: Floats,
    rate: float,
    u: Floats,
    method: Callable[[Floats, Floats, float, Floats], Rated],
    length: Floats | None = None,
    smoothed: bool = False,
) -> Rated:
    """From guessed prices, give `method` more and more doubted contexts until none is wrong."""
    n = len(g)
    length = np.sqrt(np.einsum("ix,ix->x", A, A)) if length is None else length
    # So many contexts are doubted: about what each kind of guess was seen to need.
    room = 20 + 3 * _undecided(u) // 2 + (2 * math.isqrt(n) if smoothed else n // 15)
    margin = rate * g - u @ A
    doubted = np.zeros(n, dtype=bool)
    while True:
        doubted[_nearest_zero(margin, length, room)] = True
        own = np.flatnonzero(doubted)
        sums = np.stack([~doubted & (margin > 0), ~doubted & (margin <= 0)]).astype(float)
        few = np.append(g[own], sums @ g), np.column_stack([A.take(own, 1), *(A @ s for s in sums)])
        found, own_rate, prices, may_tie = method(*few, rate, u)
        policy = found[-2:] @ sums
        policy[own] = found[:-2]
        now, zero = own_rate * g - prices @ A, TIED * (own_rate * np.abs(g) + length)
        wrong = ~doubted & (np.maximum(now, 0) - now * policy > zero / 100)
        if not wrong.any():
            may_tie = may_tie or bool((np.abs(now) <= len(A) * zero)[~doubted].any())
            return policy, own_rate, prices, may_tie
        if wrong.sum() < room:
            doubted |= wrong
            rate, u, margin = own_rate, prices, now
        else:  # Too few were doubted to hold the prices near the guess.
            room *= 2


def _undecided(u: Floats) -> int:
    """The prices inside their bounds: each takes a pivot, and leaves a context fractional."""
    return int(np.count_nonzero(np.abs(u) < 1))


def _nearest_zero(margin: Floats, length: Floats, count: int) -> Ints:
    """The contexts whose margin changes sign for the least move in the prices."""
    distance = np.divide(np.abs(margin), length, np.full(len(margin), np.inf), where=length > 0)
    return np.sort(np.argpartition(distance, min(count, len(margin) - 1))[:count])
