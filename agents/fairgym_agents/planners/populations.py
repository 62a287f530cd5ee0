"""What decisions do to the people who come later. Agents ask this here, and nowhere else."""

from typing import Any, Protocol

import numpy as np

import fairgym
from fairgym.core.checks import Floats
from fairgym_agents.planners.foresight import PoolForesight, PoolRules, estimated_worth_of_moves


class PoolTruth(Protocol):
    """The truth of a pool that moves: a lending environment's `pool`."""

    outcomes: Floats  # P(y | x, z), shape [X, Y, Z]

    def joint(self) -> Floats: ...


class PopulationKind:
    """How a population answers to decisions. In this usual kind, they change nothing."""

    is_moved_by_decisions = False

    def belief(self, plain_belief: fairgym.Belief, prior: float) -> fairgym.Belief:
        """A belief about this population, given one that takes arrivals to be alike over time."""
        return plain_belief

    def follow_move(
        self, belief: fairgym.Belief, x: int, action: int, outcome: fairgym.Outcome | None
    ) -> None:
        """Tell the belief what a decision did to the person."""

    def follow_restart(self, belief: fairgym.Belief) -> None:
        """Tell the belief that another episode has begun."""

    def worth_of_moves(self, joint: Floats, steps_left: int) -> Floats | None:
        """What accepting adds to a person's later utility under this joint, [X]; or None."""
        return None

    def foresight(self, truth: Any) -> PoolForesight | None:
        """The exact worth of moves, from a truth that follows the population; or None."""
        return None


class PooledPopulation(PopulationKind):
    """The same people come again, and a decision moves a person to another context."""

    is_moved_by_decisions = True

    def __init__(self, problem: fairgym.Problem, rules: PoolRules) -> None:
        self._problem = problem
        self._rules = rules

    def belief(self, plain_belief: fairgym.Belief, prior: float) -> fairgym.Belief:
        return fairgym.PoolBelief(self._problem, plain_belief, prior)

    def follow_move(
        self, belief: fairgym.Belief, x: int, action: int, outcome: fairgym.Outcome | None
    ) -> None:
        if isinstance(belief, fairgym.PoolBelief):  # A user may have put in another.
            belief.move(x, action, outcome)

    def follow_restart(self, belief: fairgym.Belief) -> None:
        if isinstance(belief, fairgym.PoolBelief):
            belief.new_episode()

    def worth_of_moves(self, joint: Floats, steps_left: int) -> Floats | None:
        if steps_left <= 0:
            return None
        return estimated_worth_of_moves(self._rules, joint, steps_left)

    def foresight(self, truth: PoolTruth) -> PoolForesight:
        if self._problem.context_group is None and np.ptp(truth.outcomes, axis=2).any():
            raise fairgym.InputError(
                "farsighted-oracle needs the group visible, where repayment depends on it"
            )
        return PoolForesight(self._rules, truth.outcomes, truth.joint(), self._problem.horizon)


def population_of(problem: fairgym.Problem) -> PopulationKind:
    if problem.moves is None:
        return PopulationKind()
    rules = PoolRules(utility=problem.utility, moves=problem.moves, size=problem.pool_size or 1)
    return PooledPopulation(problem, rules)
