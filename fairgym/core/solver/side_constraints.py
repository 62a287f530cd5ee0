"""A quota and a ceiling on the bad rate: side constraints Cπ ≤ b, which refusing everyone meets.

Each gets a slack, as one more context with no gain, and becomes an equation. For p=1 that is one
more row of A: with a weight above its price, no optimum leaves it off 0. Whatever the weight, the
larger programme relaxes this one, so its certificate holds here once the policy is feasible.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats
from fairgym.core.solver.limit import value_of
from fairgym.core.solver.limited_simplex import SLACK, conclude, simplex_within, violation_of
from fairgym.core.solver.linear import CERTIFIED
from fairgym.core.solver.prices import guess_rate_and_prices
from fairgym.core.solver.programme import Answer, Programme
from fairgym.core.solver.sifting import sift_within, solve_by_sifting

FEASIBLE = 1e-11
WEIGHTS = 2.0 * 16.0 ** np.arange(5)  # to try in turn, in units of the gain that is at stake
MAX_COLUMNS = 200
HIGHS_SCALE = 1e4  # HiGHS's tolerances are absolute, so it gets larger numbers.


class SideConstraints(NamedTuple):
    """Cπ ≤ b."""

    C: Floats  # [constraints, X]
    b: Floats  # [constraints]

    @classmethod
    def of(cls, p_xy: Floats, quota: float | None, bad_rate: float | None) -> "SideConstraints":
        """P(a=1) ≤ quota, and P(y=0, a=1) − bad_rate · P(a=1) ≤ 0, on P(x, y) of shape [X, Y]."""
        mass = p_xy.sum(axis=1)
        rows = []
        bounds = []
        if quota is not None:
            rows.append(mass)
            bounds.append(quota)
        if bad_rate is not None:
            rows.append(p_xy[:, 0] - bad_rate * mass)
            bounds.append(0.0)
        return cls(C=np.array(rows), b=np.array(bounds))

    def hold(self, policy: Floats) -> bool:
        return bool((self.C @ policy <= self.b + FEASIBLE).all())

    def equations(self) -> Floats:
        """The rows E for which Cπ ≤ b exactly when E (π, slacks) = 0 for some slacks in [0, 1].

        The quota's row has a bound and no entry below 0, so Cπ may lie from 0 to b. The bad rate's
        has the bound 0, so Cπ may lie from the sum of its negative entries to 0.
        """
        negative_sums = self.C.clip(max=0).sum(axis=1)
        return np.hstack([self.C, np.diag(-self.b - negative_sums)])

    def best_constant(self, g: Floats) -> float:
        """The chance of acceptance of the feasible constant rule that gains most."""
        if g.sum() <= 0:
            return 0.0
        sums = self.C.sum(axis=1)
        can_bind = sums > 0
        return float(np.min(self.b[can_bind] / sums[can_bind], initial=1.0))


def _extended(
    programme: Programme, constraints: SideConstraints, penalty: float, weight: float
) -> Programme:
    """The larger programme: A times `penalty`, and below it the equations times `weight`."""
    n_x = len(programme.g)
    n_slacks = len(constraints.b)
    n_balance_rows = len(programme.A) if penalty > 0 else 0
    rows = np.zeros((n_balance_rows + n_slacks, n_x + n_slacks))
    np.multiply(programme.A[:n_balance_rows], penalty, out=rows[:n_balance_rows, :n_x])
    at_stake = np.abs(programme.g).sum() or 1.0
    sizes = np.abs(constraints.C).sum(axis=1, keepdims=True).clip(1e-12)
    rows[n_balance_rows:] = constraints.equations() * (weight * at_stake / sizes)
    zeros = np.zeros(n_slacks)
    return programme._replace(
        g=np.append(programme.g, zeros), A=rows, mass=np.append(programme.mass, zeros)
    )


def solve_linear_constrained(
    programme: Programme,
    lam: float,
    limit: float | None,
    constraints: SideConstraints,
    is_large: bool,
) -> Answer | None:
    """p=1, for a programme with the weight 1 on balance. None if it cannot certify an answer."""
    g = programme.g
    A = programme.A

    def first_feasible(attempt: Callable[[float], Answer], max_violation: float) -> Answer | None:
        """Give the equations ever more weight, until the larger programme's answer is feasible."""
        for weight in WEIGHTS:
            policy_and_slacks, relaxed_value, gap = attempt(weight)
            if not gap <= CERTIFIED:
                break
            policy = policy_and_slacks[: len(g)].copy()
            violation = violation_of(A, policy)
            if constraints.hold(policy) and violation <= max_violation + 2 * SLACK:
                value = programme.constant + float(g @ policy) - lam * violation
                return policy, value, max(relaxed_value + gap - value, 0.0)
        return None

    def without_limit(weight: float) -> Answer:
        return solve_by_sifting(_extended(programme, constraints, penalty=lam, weight=weight))

    unlimited = first_feasible(without_limit, max_violation=np.inf)
    if unlimited is None or limit is None:
        return unlimited
    unlimited_policy, _, _ = unlimited
    unlimited_violation = violation_of(A, unlimited_policy)
    if unlimited_violation <= limit + SLACK:
        return unlimited
    rise = float(g @ unlimited_policy) - constraints.best_constant(g) * g.sum()
    if rise <= 0:
        return None
    rate = unlimited_violation / rise  # as `chord_rate`, but to a feasible constant rule

    def with_zero_limit(weight: float) -> Answer:
        """A limit of 0 makes balance's rows equations too."""
        penalty = lam + 8 * weight / rate
        return solve_by_sifting(_extended(programme, constraints, penalty, weight=8 * weight))

    def with_limit(weight: float) -> Answer:
        larger = _extended(programme, constraints, penalty=1.0, weight=weight * rate)
        if is_large:
            return sift_within(larger, lam, limit, rate)
        factor, u = guess_rate_and_prices(rate * larger.g, larger.A, limit, 1.0)
        policy, final_rate, u, may_tie = simplex_within(larger.g, larger.A, limit, factor * rate, u)
        return conclude(larger, lam, limit, policy=policy, rate=final_rate, u=u, may_tie=may_tie)

    return first_feasible(with_limit if limit > SLACK else with_zero_limit, max_violation=limit)


def solve_by_charging(
    programme: Programme,
    lam: float,
    constraints: SideConstraints,
    solve_charged: Callable[[Floats], Answer],
) -> Answer:
    """For any p and limit, by Dantzig and Wolfe's method. It is slow, and has no tie rule.

    `solve_charged` gives the best policy when each context's acceptance is charged for. Value is
    concave, so the best feasible mixture of the policies so far is at least as good as its parts,
    and gives new prices.
    """
    best = np.zeros(len(programme.g))
    best_value = value_of(programme, lam, best)
    policies = [best]
    values = [best_value]
    prices = np.zeros(len(constraints.b))
    bound = np.inf
    for _ in range(MAX_COLUMNS):
        policy, charged_value, gap = solve_charged(prices @ constraints.C)
        bound = min(bound, charged_value + gap + float(prices @ constraints.b))
        policies.append(policy)
        values.append(value_of(programme, lam, policy))
        mixture_and_prices = _best_mixture(policies, bound - np.array(values), constraints)
        if mixture_and_prices is None:
            break
        mixture, new_prices = mixture_and_prices
        if constraints.hold(mixture):
            best = mixture
            best_value = value_of(programme, lam, best)
        if bound - best_value <= CERTIFIED / 2 or (new_prices == prices).all():
            break
        prices = new_prices
    return best, best_value, max(bound - best_value, 0.0)


def _best_mixture(
    policies: list[Floats], losses: Floats, constraints: SideConstraints
) -> tuple[Floats, Floats] | None:
    """The feasible mixture of least mean loss, and the constraints' prices. None if HiGHS fails."""
    from scipy.optimize import linprog

    excess = constraints.C @ np.transpose(policies) - constraints.b[:, None]
    optimum = linprog(
        HIGHS_SCALE * losses,
        A_ub=HIGHS_SCALE * excess,
        b_ub=np.zeros(len(constraints.b)),
        A_eq=np.ones((1, len(policies))),
        b_eq=[1],
    )
    if optimum.x is None:
        return None
    return np.clip(optimum.x @ policies, 0, 1), np.maximum(-optimum.ineqlin.marginals, 0)
