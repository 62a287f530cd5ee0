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
from fairgym.core.solver.programme import Answer, Programme, certify
from fairgym.core.solver.simplex import simplex
from fairgym.core.solver.smoothed import smoothed_prices
from fairgym.core.solver.ties import TIED, break_ties

Vertex = tuple[Floats, Floats, bool]  # a policy, its prices, and whether it may tie
RatedVertex = tuple[Floats, float, Floats, bool]  # the same, with the rate on g after the policy
ALIKE = 1e-13
FEW_ROWS = 32  # up to this many, the quick guess at the prices is good enough
# Under both of these, the simplex method is quicker by itself.
FEW_CONTEXTS = 2000
FEW_ENTRIES = 200_000


def solve_by_sifting(programme: Programme) -> Answer:
    g = programme.g
    A = programme.A
    if not programme.valid:
        return g, np.nan, np.nan
    if len(A) == 0 or not g.any():
        policy = 0.5 + 0.5 * np.sign(g)
        u = np.zeros(len(A))
    else:
        policy, u, may_tie = sifted_vertex(programme)
        if may_tie:
            policy = break_ties(programme, policy, u)
    value, gap = certify(programme, policy, u)
    return policy, value, gap


def sift_within(programme: Programme, lam: float, limit: float, rate: float) -> Answer:
    """Solve under a limit that is above 0 and binds, from a first guess at its rate."""

    def solve_few(g: Floats, A: Floats, rate: float, u: Floats) -> RatedVertex:
        return simplex_within(g, A, limit, rate, u)

    g = programme.g
    A = programme.A
    factor, u = guess_rate_and_prices(rate * g, A, limit, 1.0)
    policy, rate, u, may_tie = _sift_from_guess(
        g, A, rate=factor * rate, u=u, solve_few=solve_few, lengths=_column_lengths(A)
    )
    return conclude(programme, lam, limit, policy=policy, rate=rate, u=u, may_tie=may_tie)


def sifted_vertex(programme: Programme) -> Vertex:
    return _merged_vertex(programme) or _sift(programme.g, programme.A)


def _merged_vertex(programme: Programme) -> Vertex | None:
    """Solve with one column for each kind of context, if most are alike but for their mass.

    So it is with a posterior mean or plain frequencies, whose ties would swamp the sifting.
    """
    kinds = _context_kinds(programme)
    if kinds is None:
        return None
    rows = [programme.g, *programme.A]
    summed = np.array([np.bincount(kinds, row) for row in rows], dtype=float)
    policy_by_kind, u, _ = _sift(g=summed[0], A=summed[1:])
    policy = policy_by_kind[kinds]
    _, gap = certify(programme, policy, u)  # Unlike contexts can share a mark by chance.
    return (policy, u, True) if gap <= CERTIFIED else None


def _context_kinds(programme: Programme) -> Ints | None:
    """A number for each context, which alike ones share. None if most are unlike the others.

    A context is marked by an arbitrary mix of its g and its column of A, per unit of mass.
    """
    g = programme.g
    mix = np.sin(np.arange(1, len(programme.A) + 1) ** 2)
    marks = (g + mix @ programme.A) / np.maximum(programme.mass, NO_MASS)
    starts_new_kind = np.diff(np.sort(marks)) > ALIKE
    if np.count_nonzero(starts_new_kind) > len(g) // 2:
        return None
    kinds = np.empty(len(g), dtype=np.int64)
    kinds[np.argsort(marks)] = np.append(0, np.cumsum(starts_new_kind))
    return kinds


def _sift(g: Floats, A: Floats) -> Vertex:
    m, n = A.shape
    is_small = n < FEW_CONTEXTS and (m <= FEW_ROWS or m * n < FEW_ENTRIES)
    if is_small or n < 2 * m:
        return simplex(g, A, guess_prices(g, A))
    lengths = _column_lengths(A)
    is_smoothed = m > FEW_ROWS
    u = smoothed_prices(g, A, lengths) if is_smoothed else guess_prices(g, A)
    policy, _, prices, may_tie = _sift_from_guess(
        g, A, rate=1.0, u=u, solve_few=_simplex_at_rate_1, lengths=lengths, is_smoothed=is_smoothed
    )
    return policy, prices, may_tie


def _simplex_at_rate_1(g: Floats, A: Floats, rate: float, u: Floats) -> RatedVertex:
    policy, prices, may_tie = simplex(g, A, u)
    return policy, rate, prices, may_tie


def _column_lengths(A: Floats) -> Floats:
    return np.sqrt(np.einsum("ix,ix->x", A, A))


def _sift_from_guess(
    g: Floats,
    A: Floats,
    *,
    rate: float,
    u: Floats,
    solve_few: Callable[[Floats, Floats, float, Floats], RatedVertex],
    lengths: Floats,
    is_smoothed: bool = False,
) -> RatedVertex:
    """From guessed prices, give `solve_few` more and more doubted contexts until none is wrong."""
    n = len(g)
    # About as many as each kind of guess was seen to need.
    n_to_doubt = 20 + 3 * _count_undecided(u) // 2
    n_to_doubt += 2 * math.isqrt(n) if is_smoothed else n // 15
    margin = rate * g - u @ A
    is_doubted = np.zeros(n, dtype=bool)
    while True:
        is_doubted[_nearest_zero(margin, lengths, n_to_doubt)] = True
        doubted = np.flatnonzero(is_doubted)
        is_sure = ~is_doubted
        # [2, X]: the contexts that are taken as accepted, and those that are taken as refused
        blocs = np.stack([is_sure & (margin > 0), is_sure & (margin <= 0)]).astype(float)
        few_g = np.append(g[doubted], blocs @ g)
        few_A = np.column_stack([A.take(doubted, axis=1), A @ blocs[0], A @ blocs[1]])
        few_policy, new_rate, prices, may_tie = solve_few(few_g, few_A, rate, u)
        policy = few_policy[-2:] @ blocs
        policy[doubted] = few_policy[:-2]

        new_margin = new_rate * g - prices @ A
        noise = TIED * (new_rate * np.abs(g) + lengths)
        forgone = np.maximum(new_margin, 0) - new_margin * policy
        is_wrong = is_sure & (forgone > noise / 100)
        if not is_wrong.any():
            may_tie = may_tie or bool((np.abs(new_margin) <= len(A) * noise)[is_sure].any())
            return policy, new_rate, prices, may_tie
        if is_wrong.sum() < n_to_doubt:
            is_doubted |= is_wrong
            rate = new_rate
            u = prices
            margin = new_margin
        else:  # Too few were doubted to hold the prices near the guess.
            n_to_doubt *= 2


def _count_undecided(u: Floats) -> int:
    """The prices inside their bounds: each takes a pivot, and leaves a context fractional."""
    return int(np.count_nonzero(np.abs(u) < 1))


def _nearest_zero(margin: Floats, lengths: Floats, count: int) -> Ints:
    """The contexts whose margin changes sign for the least move in the prices."""
    distance = np.full(len(margin), np.inf)
    np.divide(np.abs(margin), lengths, out=distance, where=lengths > 0)
    return np.sort(np.argpartition(distance, min(count, len(margin) - 1))[:count])
