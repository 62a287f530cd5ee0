"""The best policy whose violation F = Σ_i |Aπ|_i^p is at most a limit, from plain solves.

A limit acts as a further weight on balance. So the search is for a rate t at which the plain
programme  max t g·π − F  has optima on both sides of the limit; their mixture meets it. Whatever
bounds that programme by B bounds this one by B/t + (1/t − λ) · limit, which is the certificate.

`limited_simplex.py` is quicker for p=1. This serves p=2, and the cases that it cannot certify.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats
from fairgym.core.solver.limited_simplex import OVERSHOOT, SLACK, conclude
from fairgym.core.solver.linear import CERTIFIED
from fairgym.core.solver.programme import Answer, Programme, certify
from fairgym.core.solver.ties import nearest_half

CLOSED = {1: 1e-14, 2: 1e-10}  # by p: the gap at which the search ends
FLAT = 1e-13
MAX_SOLVES = 200
MAX_CUTS = 200
VertexFinder = Callable[[Programme], tuple[Floats, Floats]]  # an optimal policy and its prices


class _OptimumAtRate(NamedTuple):
    """An optimum of the plain programme at one rate."""

    rate: float
    policy: Floats
    gain: float  # g·π
    violation: float


def violation(programme: Programme, policy: Floats) -> float:
    return float((np.abs(programme.A @ policy) ** programme.p).sum())


def value_of(programme: Programme, lam: float, policy: Floats) -> float:
    """The policy's value, for a programme that was built with the weight 1 on balance."""
    return programme.constant + float(programme.g @ policy) - lam * violation(programme, policy)


def search(
    programme: Programme,
    *,
    lam: float,
    limit: float,
    find_vertex: VertexFinder,
    unlimited: Floats,
    bound: float,
) -> Answer:
    """The best policy within the limit, for a programme with the weight 1 on balance.

    `unlimited` is the best policy without the limit, which it breaks; `bound` is above its value.
    """
    g = programme.g
    p = programme.p

    def optimum_at(rate: float, policy: Floats) -> _OptimumAtRate:
        return _OptimumAtRate(
            rate, policy, gain=float(g @ policy), violation=violation(programme, policy)
        )

    def answer(policy: Floats) -> Answer:
        value = value_of(programme, lam, policy)
        return policy, value, max(bound - value, 0.0)

    # `low` meets the limit and `high` breaks it. At the rate 0, a constant rule is optimal.
    low = optimum_at(0.0, np.full(len(g), float(g.sum() > 0)))
    high = optimum_at(1 / lam if lam else np.inf, unlimited)
    tried = [low]
    mixed = low.policy
    proof = None  # the rate and the prices that gave the bound
    for _ in range(MAX_SOLVES):
        if high.gain - low.gain <= FLAT * np.abs(g).sum() and lam <= FLAT:
            return answer(_nearest_within(programme, limit, low.policy))
        share = max(limit - low.violation, 0) / (high.violation - low.violation)
        mixed = low.policy + share * (high.policy - low.policy)
        rate = _next_rate(low, high, tried, limit, p)
        if proof is not None and bound - value_of(programme, lam, mixed) <= CLOSED[p]:
            break
        if any(optimum.rate == rate for optimum in tried):
            break

        scaled = programme._replace(g=rate * g, constant=0.0)
        policy, prices = find_vertex(scaled)
        scaled_value, scaled_gap = certify(scaled, policy, prices)
        scaled_bound = scaled_value + scaled_gap
        new_bound = programme.constant + scaled_bound / rate + (1 / rate - lam) * limit
        if new_bound <= bound + CLOSED[1]:
            bound = min(new_bound, bound)
            proof = rate, prices
        latest = optimum_at(rate, policy)
        tried.append(latest)
        if latest.violation <= limit + SLACK**p:
            low = latest
        else:
            high = latest

    if p == 1 and proof is not None:
        rate, prices = proof
        tied, value, gap = conclude(
            programme, lam, limit, policy=mixed, rate=rate, u=prices, may_tie=True
        )
        if gap <= CERTIFIED:
            return tied, value, gap
    return answer(mixed)


def _next_rate(
    low: _OptimumAtRate, high: _OptimumAtRate, tried: list[_OptimumAtRate], limit: float, p: int
) -> float:
    """The rate at which the two ends tie; for p=2 a secant step, if that falls between them."""
    rise = high.gain - low.gain
    run = high.violation - low.violation
    chord = min(run / rise if rise > 0 else np.inf, high.rate)
    if p == 1:
        return chord / OVERSHOOT if limit <= SLACK and low.rate == 0 else chord
    if len(tried) == 1:
        rate = 2 * chord * np.sqrt(limit / run)
    else:
        rate = _secant_rate(tried[-2], tried[-1], limit)
    return float(rate if low.rate < rate < high.rate else chord)


def _secant_rate(before: _OptimumAtRate, last: _OptimumAtRate, limit: float) -> float:
    """Where the line through two optima meets the limit. For p=2, F is piecewise linear in t²."""
    slope = (last.violation - before.violation) / (last.rate**2 - before.rate**2)
    if not slope > 0:
        return 0.0
    return np.sqrt(max(last.rate**2 + (limit - last.violation) / slope, 0))


def _nearest_within(programme: Programme, limit: float, feasible: Floats) -> Floats:
    """The tie rule where the limit costs nothing: contexts with no gain move as far as it allows.

    Each answer that breaks the limit adds the plane that touches the limit on its side.
    """
    A = programme.A
    p = programme.p
    # One more context, held at 1, gives the planes their constant term.
    start = np.append(feasible, 1.0)
    movable = np.append(programme.g == 0, False)
    mass = np.append(programme.mass, 1.0)
    cuts = np.empty((0, len(start)))
    for _ in range(MAX_CUTS):
        policy = nearest_half(start, movable, cuts, signs=np.ones(len(cuts)), mass=mass)[:-1]
        excess = violation(programme, policy) - limit
        if excess <= SLACK**p:
            return policy
        deviation = A @ policy
        normal = np.sign(deviation) if p == 1 else deviation / np.linalg.norm(deviation)
        cuts = np.vstack([cuts, np.append(-normal @ A, limit ** (1 / p))])
        if excess <= SLACK:
            break
    room = max(limit - violation(programme, feasible), 0)
    return feasible + room / (room + excess) * (policy - feasible)
