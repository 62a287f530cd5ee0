"""A limit that holds on the truth: each plan is judged on labels that it was not made from."""

from statistics import NormalDist

import numpy as np

import fairgym
from fairgym.core.checks import Floats
from fairgym.core.solver.solve import Limits
from fairgym.options import number
from fairgym_agents.planners.balance_bound import HeldOutLabels

FOLDS = 4
# Where refusing beats accepting, the constant rule accepts as many as cost this share of the
# plan's gain.
SPENT_SHARE = 0.25
# Any policy accepts at least this / √people, if the other limits let it.
LEAST_ACCEPTED = 3.0
# The constant rule keeps this / √people of the mixture, so that a bound that was lucky meets new
# labels from those whom the plan refuses.
LEAST_MIXED = 6.0
# The plans' limit is lowered until they make up AIMED_SHARE of the mixture, but no further than
# LOWEST_LIMIT times the limit that was asked for.
AIMED_SHARE = 0.9
LOWEST_LIMIT = 0.6


class Guard:
    """Mixes the plans' mean toward a constant rule, until a bound on its balance meets the limit.

    The labels are dealt into folds, and each fold has a plan that never saw it. So every label,
    with its own fold's plan, is a fair test of their mean.

    Attributes:
        limits: for the next plans.
    """

    def __init__(
        self,
        problem: fairgym.Problem,
        objective: fairgym.Objective,
        limits: Limits,
        confidence: float,
        rng: np.random.Generator,
    ) -> None:
        if limits.limit is None:
            raise fairgym.InputError("confidence needs a limit, such as limit=0.1")
        if problem.moves is not None:
            raise fairgym.InputError("confidence needs a population that decisions do not change")
        self._utility = problem.utility
        self._objective = objective
        self._rng = rng
        self._limit = limits.limit
        self.limits = limits
        self._quantile = NormalDist().inv_cdf(number("confidence", confidence, 0.5, 0.999999))
        self._held_out = HeldOutLabels(problem, FOLDS)

    def next_chance(self, chance: Floats | float) -> None:
        self._held_out.set_chance(chance)

    def add(self, x: int, outcome: fairgym.Outcome | None) -> int | None:
        return self._held_out.add(x, outcome)

    def policy(self, plans: list[Floats], believed: Floats) -> Floats:
        safe_share = self._safe_share(plans)
        self._adjust_plan_limit(safe_share)
        return self._mixture(np.mean(plans, axis=0), safe_share, believed)

    def _safe_share(self, plans: list[Floats]) -> float:
        """The largest share of the mixture that the plans can have within the limit.

        A constant rule is balanced, so a share s of the plans has s^p times their balance.
        """
        bound = self._held_out.balance_bound(plans, self._objective, self._quantile, self._rng)
        if bound <= self._limit:
            return 1.0
        return (self._limit / bound) ** (1 / self._objective.p)

    def _adjust_plan_limit(self, safe_share: float) -> None:
        """A plan that is made more balanced loses less than one that is mixed to be."""
        limit = (self.limits.limit or 0) * np.sqrt(safe_share / AIMED_SHARE)
        limit = np.clip(limit, LOWEST_LIMIT * self._limit, self._limit)
        self.limits = self.limits._replace(limit=float(limit))

    def _mixture(self, plan: Floats, safe_share: float, believed: Floats) -> Floats:
        """The plan, mixed with a constant rule. `believed` is the belief's mean joint."""
        root_of_people = float(np.sqrt(1 + self._held_out.people))
        plan_share = min(safe_share, max(1 - LEAST_MIXED / root_of_people, 0))
        least_accepted = LEAST_ACCEPTED / root_of_people
        constant = self._constant_chance(plan, believed, least_accepted)
        policy = plan_share * plan + (1 - plan_share) * constant

        # A plan that refuses everyone meets any limit, and would never be corrected.
        accepted = policy @ believed.sum(axis=(1, 2))
        least_accepted = min(least_accepted, constant)
        if accepted < least_accepted - 1e-9:
            policy += (least_accepted - accepted) / (1 - accepted) * (1 - policy)
        return np.clip(policy, 0, 1)

    def _constant_chance(self, plan: Floats, believed: Floats, least_accepted: float) -> float:
        """The constant rule's chance: it keeps labels coming, as far as the other limits let it."""
        quota = self.limits.quota
        bad_rate = self.limits.bad_rate
        p_xy = believed.sum(axis=2)
        gains = p_xy @ self._utility @ [-1, 1]
        chance = 1.0
        if gains.sum() < 0:
            chance = max(float(SPENT_SHARE * plan @ gains / -gains.sum()), least_accepted)
        if bad_rate is not None and p_xy[:, 0].sum() > bad_rate:
            is_early = self._held_out.people <= LEAST_ACCEPTED**4
            chance = least_accepted if is_early else 0.0
        return float(min(chance, 1.0 if quota is None else quota))
