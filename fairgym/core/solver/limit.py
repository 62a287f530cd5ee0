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
from fairgym.core.solver.programme import Programme, certify
from fairgym.core.solver.ties import nearest_half

CLOSED = {1: 1e-14, 2: 1e-10}  # by p: the gap at which the search ends
FLAT = 1e-13
MAX_SOLVES = MAX_CUTS = 200
Method = Callable[[Programme], tuple[Floats, Floats]]  # gives an optimal policy and its prices


class Point(NamedTuple):
    """An optimum of the plain programme at one rate."""

    rate: float
    policy: Floats
    gain: float  # g·π
    violation: float


def violation(programme: Programme, policy: Floats) -> float:
    return float((np.abs(programme.A @ policy) ** programme.p).sum())


def search(
    programme: Programme, lam: float, limit: float, method: Method, plain: Floats, bound: float
) -> tuple[Floats, float, float]:
    """Policy, value and gap, for a programme that was built with the weight 1 on balance.

    `plain` is the answer without the limit, which it breaks, and `bound` is above its value.
    """
    g, p, constant = programme.g, programme.p, programme.constant

    def point(rate: float, policy: Floats) -> Point:
        return Point(rate, policy, float(g @ policy), violation(programme, policy))

    def answer(policy: Floats) -> tuple[Floats, float, float]:
        value = constant + float(g @ policy) - lam * violation(programme, policy)
        return policy, value, max(bound - value, 0.0)

    low = point(0.0, np.full(len(g), float(g.sum() > 0)))
    high, tried, mixed = point(1 / lam if lam else np.inf, plain), [low], low.policy
    proof = None
    for _ in range(MAX_SOLVES):
        if high.gain - low.gain <= FLAT * np.abs(g).sum() and lam <= FLAT:
            return answer(_nearest_within(programme, limit, low.policy))
        share = max(limit - low.violation, 0) / (high.violation - low.violation)
        mixed = low.policy + share * (high.policy - low.policy)
        rate = _next_rate(low, high, tried, limit, p)
        if (proof and answer(mixed)[2] <= CLOSED[p]) or rate in [each.rate for each in tried]:
            break
        scaled = programme._replace(g=rate * g, constant=0.0)
        policy, prices = method(scaled)
        own = constant + sum(certify(scaled, policy, prices)) / rate + (1 / rate - lam) * limit
        if own <= bound + CLOSED[1]:
            bound, proof = min(own, bound), (rate, prices)
        tried.append(new := point(rate, policy))
        low, high = (new, high) if new.violation <= limit + SLACK**p else (low, new)
    if (
        p == 1
        and proof
        and (tied := conclude(programme, lam, limit, mixed, *proof, True))[2] <= CERTIFIED
    ):
        return tied
    return answer(mixed)


def _next_rate(low: Point, high: Point, tried: list[Point], limit: float, p: int) -> float:
    """Where the two ends tie; for p=2 a secant step, as F is piecewise linear in rate²."""
    rise, run = high.gain - low.gain, high.violation - low.violation
    chord = min(run / rise if rise > 0 else np.inf, high.rate)
    if p == 1:
        return chord / OVERSHOOT if limit <= SLACK and low.rate == 0 else chord
    if len(tried) == 1:
        rate = 2 * chord * np.sqrt(limit / run)
    else:
        before, last = tried[-2:]
        slope = (last.violation - before.violation) / (last.rate**2 - before.rate**2)
        rate = np.sqrt(max(last.rate**2 + (limit - last.violation) / slope, 0)) if slope > 0 else 0
    return float(rate if low.rate < rate < high.rate else chord)


def _nearest_within(programme: Programme, limit: float, feasible: Floats) -> Floats:
    """The tie rule where the limit costs nothing: contexts with no gain move as far as it allows.

    Each answer that breaks the limit adds the plane that touches the limit on its side.
    """
    g, A, _, mass, p, _ = programme
    # One more context, held at 1, gives the planes their constant term.
    start, free, mass = np.append(feasible, 1.0), np.append(g == 0, False), np.append(mass, 1.0)
    cuts = np.empty((0, len(start)))
    for _ in range(MAX_CUTS):
        policy = nearest_half(start, free, cuts, np.ones(len(cuts)), mass)[:-1]
        if (excess := violation(programme, policy) - limit) <= SLACK**p:
            return policy
        deviation = A @ policy
        normal = np.sign(deviation) if p == 1 else deviation / np.linalg.norm(deviation)
        cuts = np.vstack([cuts, np.append(-normal @ A, limit ** (1 / p))])
        if excess <= SLACK:
            break
    room = max(limit - violation(programme, feasible), 0)
    return feasible + room / (room + excess) * (policy - feasible)
