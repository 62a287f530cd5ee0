"""An agent that values what a label would teach."""

from typing import Any

import numpy as np

import fairgym
from fairgym.core.beliefs.basis import wide_basis
from fairgym.core.beliefs.hierarchy import HierarchicalBelief
from fairgym.core.checks import Floats
from fairgym.options import flag, number, whole
from fairgym_agents.planners.base import belief_kind
from fairgym_agents.planners.index import bonus_from_samples
from fairgym_agents.planners.optimisers import Exact
from fairgym_agents.planners.paper import Bayes
from fairgym_agents.planners.schedules import ByGrowth, Lengthening, Schedule

LONGEST_PLAN = 20
_TINY = 1e-100


def matched(joints: Floats, mean: Floats) -> Floats:
    """Samples [k, X, Y, Z] rescaled toward the belief's exact mean, and to its P(x).

    A plan over thousands of contexts would fit the samples' chance departures from both.
    """
    if joints.shape[3] < mean.shape[2]:  # Groups went undrawn.
        mean = mean.sum(axis=2, keepdims=True)
    shares = joints / np.maximum(np.einsum("kxyz->kx", joints), _TINY)[:, :, None, None]
    shares *= mean / np.maximum(shares.mean(axis=0), _TINY)
    shares /= shares.sum(axis=(1, 2, 3), keepdims=True)
    return shares


class Explorer(Bayes):
    """Bayes with a learned prior, and a bonus for what a label would teach.

    A label moves the belief less as labels pile up, so by default a plan lasts longer as time goes
    on, up to 20 arrivals. On a wide table it lasts four times as long as Bayes's.

    Args:
        k: posterior samples for each plan.
        curiosity: scales the bonus; 0 is myopic.
        shrink: learn the prior: `HierarchicalBelief` in place of the Dirichlet belief, and on a
            wide table the default logistic belief with curves and learned scales.
    """

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        k: int = 32,
        curiosity: float = 1.0,
        shrink: bool = True,
        **planning: Any,
    ) -> None:
        self._shrink = flag("shrink", shrink)
        super().__init__(problem, k=whole("k", k, 2), **planning)
        self._curiosity = number("curiosity", curiosity)
        if problem.feedback == "full" or self._objective.lam == 1 or self._guard:
            self._curiosity = 0.0  # A guard explores by itself.
        self._gain = (1 - self._objective.lam) * (problem.utility[:, 1] - problem.utility[:, 0])
        self._plan = np.ones(problem.n_x)

    def _new_belief(self, kind: str, prior: float) -> fairgym.Belief:
        problem, prior = self._problem, number("prior", prior, 1e-100, 1e100)
        if self._shrink and belief_kind(problem, kind) == "dirichlet":
            return HierarchicalBelief(problem, prior)
        if not (self._shrink and problem.wide and kind == "auto"):
            return super()._new_belief(kind, prior)
        (features, families), visible = wide_basis(problem), problem.context_group
        return fairgym.LogisticBelief(
            features, problem.n_y, problem.n_z, prior, context_group=visible, families=families
        )

    def _usual_schedule(self) -> Schedule:
        if self._problem.wide:
            return ByGrowth(patience=4)
        return Lengthening(LONGEST_PLAN) if isinstance(self._optimiser, Exact) else Schedule()

    def _joints(self) -> Floats:
        joints = super()._joints()
        return matched(joints, self._mean()) if self._problem.wide else joints

    def _optimise(self, joints: Floats) -> Floats:
        self._plan = self._curious(joints)
        return self._plan

    def _curious(self, joints: Floats) -> Floats:
        """The best plan, when each acceptance also earns what its label would teach."""
        mean = joints.mean(axis=0)
        mass, correction = np.maximum(mean.sum(axis=(1, 2)), _TINY), np.zeros(len(mean))
        if not self._problem.wide:
            # Utility is linear in the joint, so the exact mean can stand in for the samples' mean.
            correction = (self.belief.mean().sum(axis=2) - mean.sum(axis=2)) @ self._gain / mass
        greedy = self._plan  # An ascent has only its one plan.
        if isinstance(self._optimiser, Exact):
            greedy = self._optimiser.best(joints, correction)
            if not self._curiosity:
                return greedy
        left = max(self._problem.horizon - self._t - 1, 0)
        bonus = bonus_from_samples(joints, self._worth(joints), greedy, self._plan, left)
        return self._optimiser.best(joints, correction + self._curiosity * bonus)

    def _worth(self, joints: Floats) -> Floats:
        """What accepting one more person of each outcome and group adds to value, shape [Y, Z].

        It is their gain in utility, less λ times their effect on the current plan's balance.
        """
        if not self._groups:
            return self._gain[:, None]
        by_action = np.stack([1 - self._plan, self._plan]) @ joints.reshape(*joints.shape[:2], -1)
        by_action = by_action.reshape(len(joints), 2, *joints.shape[2:])
        deviation = self._objective.terms(by_action).delta[:, 1]
        slope = self._objective.slope(deviation).mean(axis=0).reshape(-1, joints.shape[3])
        p_yz = np.maximum(by_action.sum(axis=1).mean(axis=0), _TINY)
        # Each stratum's outcomes: every one by itself, y=1 alone, or all together.
        each = np.eye(len(p_yz))
        others = {"equal-opportunity": each[1:2], "demographic-parity": each.sum(0, keepdims=True)}
        strata = others.get(self._objective.criterion, each)
        by_group = strata @ p_yz
        whole = by_group.sum(axis=1, keepdims=True)
        per_person = slope / (whole if self._objective.weighted else by_group)
        cost = per_person - (per_person * by_group).sum(axis=1, keepdims=True) / whole
        return self._gain[:, None] - self._objective.lam * strata.T @ cost
