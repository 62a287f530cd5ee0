"""A limit that holds on the truth: each plan is judged on labels that it was not made from."""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.checks import Floats
from fairgym.core.solver.solve import Limits
from fairgym.options import number
from fairgym_agents.planners.balance_bound import HeldOutLabels
from fairgym_agents.planners.populations import PopulationKind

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


class FoldPlanner(NamedTuple):
    """The parts of a planner that one fold needs."""

    observe: Callable[[int, int, fairgym.Outcome | None], None]
    plan_within: Callable[[Limits], Floats]  # makes a new plan, whatever its schedule
    set_step: Callable[[int], None]


def checked_confidence(
    confidence: float | None, limits: Limits, population: PopulationKind
) -> float | None:
    if confidence is None:
        return None
    if limits.limit is None:
        raise fairgym.InputError("confidence needs a limit, such as limit=0.1")
    if population.is_moved_by_decisions:
        raise fairgym.InputError("confidence needs a population that decisions do not change")
    return number("confidence", confidence, 0.5, 0.999999)


class DirectPlanning:
    """What stands between a planner's plans and its policy. Without `confidence`, nothing does."""

    def next_policy(self, plan: Callable[[], Floats], belief: fairgym.Belief) -> Floats:
        """The policy to put in force. `plan` makes the planner's own, from every label."""
        return plan()

    def note_policy(self, policy: Floats) -> None:
        """The next arrivals are decided by this policy."""

    def note_history(self, history: pd.DataFrame) -> None:
        """The next decisions are those of this history."""

    def set_step(self, step: int) -> None:
        """Set the clock, which a history does not advance."""

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        """Learn of a decision."""


class HighConfidenceLimit(DirectPlanning):
    """Wraps planners, and mixes their plans toward a constant rule until a bound meets the limit.

    The labels are dealt into folds, and each fold has a planner that is never told them. So every
    label, with its own fold's plan, is a fair test of the balance of the plans' mean.

    Args:
        new_planner: builds the planner of a fold. It is called at first use, when a subclass has
            finished setting its planner up.
        limits: those that were asked for. Their `limit` is to hold on the truth.
        confidence: the chance that it does, at each step.
    """

    def __init__(
        self,
        new_planner: Callable[[], FoldPlanner],
        *,
        problem: fairgym.Problem,
        objective: fairgym.Objective,
        limits: Limits,
        confidence: float,
        rng: np.random.Generator,
    ) -> None:
        assert limits.limit is not None
        if problem.truth_moves:
            raise fairgym.InputError(
                "confidence needs a truth that stays: earlier labels bound nothing in a world"
            )
        if problem.delay:
            raise fairgym.InputError("confidence needs outcomes that show at once: drop the delay")
        if problem.noisy_labels:
            raise fairgym.InputError(
                "confidence needs exact outcomes: under label_noise they bound nothing on the truth"
            )
        self._new_planner: Callable[[], FoldPlanner] | None = new_planner
        self._planners: list[FoldPlanner] = []
        self._held_out = HeldOutLabels(problem, FOLDS)
        self._utility = problem.utility
        self._objective = objective
        self._limits = limits
        self._limit = limits.limit
        self._plan_limit = limits.limit  # for the next plans
        self._quantile = NormalDist().inv_cdf(confidence)
        self._rng = rng

    def _ensure_planners(self) -> None:
        if self._new_planner is not None:
            self._planners = [self._new_planner() for _ in range(FOLDS)]
            self._new_planner = None  # It refers to our owner, and a cycle would be freed late.

    def note_policy(self, policy: Floats) -> None:
        self._ensure_planners()
        self._held_out.set_chance(policy)

    def note_history(self, history: pd.DataFrame) -> None:
        self._ensure_planners()
        is_everyone_revealed = (history["y"] >= 0).all()
        if is_everyone_revealed:
            self._held_out.set_chance(1.0)

    def set_step(self, step: int) -> None:
        for planner in self._planners:
            planner.set_step(step)

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        self._ensure_planners()
        held_out_fold = self._held_out.add(x, outcome)
        for fold, planner in enumerate(self._planners):
            planner.observe(x, action, None if fold == held_out_fold else outcome)

    def next_policy(self, plan: Callable[[], Floats], belief: fairgym.Belief) -> Floats:
        """Mix the folds' plans. A plan from every label could not be tested, so none is made."""
        self._ensure_planners()
        limits = self._limits._replace(limit=self._plan_limit)
        plans = [planner.plan_within(limits) for planner in self._planners]
        safe_share = self._safe_share(plans)
        self._adjust_plan_limit(safe_share)
        return self._mixture(np.mean(plans, axis=0), safe_share, belief.mean())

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
        aimed_limit = self._plan_limit * np.sqrt(safe_share / AIMED_SHARE)
        self._plan_limit = float(np.clip(aimed_limit, LOWEST_LIMIT * self._limit, self._limit))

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
        quota = self._limits.quota
        bad_rate = self._limits.bad_rate
        p_xy = believed.sum(axis=2)
        gains = p_xy @ self._utility @ [-1, 1]
        chance = 1.0
        if gains.sum() < 0:
            chance = max(float(SPENT_SHARE * plan @ gains / -gains.sum()), least_accepted)
        if bad_rate is not None and p_xy[:, 0].sum() > bad_rate:
            is_early = self._held_out.people <= LEAST_ACCEPTED**4
            chance = least_accepted if is_early else 0.0
        return float(min(chance, 1.0 if quota is None else quota))
