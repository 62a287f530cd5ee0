"""An agent that values what a label would teach, over the rest of the horizon."""

from typing import Any

import numpy as np

import fairgym
from fairgym.options import flag, number, whole
from fairgym_agents.arrays import Floats
from fairgym_agents.hierarchy import HierarchicalBelief
from fairgym_agents.index import learning_bonus
from fairgym_agents.paper import Bayes

LONGEST_PLAN = 20
PLANS_AVERAGED = 4
_TINY = 1e-100


class Explorer(Bayes):
    """Bayes with a prior learned across contexts, and a bonus for what a label would teach.

    A label moves the belief less as labels pile up, so by default a plan lasts longer as time goes
    on, up to 20 arrivals. On a wide table it keeps Bayes's belief and schedule.

    Args:
        k: posterior samples for each plan.
        curiosity: scales the bonus; 0 is myopic.
        shrink: replace the Dirichlet belief by `HierarchicalBelief`.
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
        super().__init__(problem, k=whole("k", k, 2), **planning)
        # The index leaves out that labels also shrink the expected violation, which doubt inflates.
        # The factor stands in for that; it was set by experiment.
        self._curiosity = number("curiosity", curiosity) * (1 + 2 * self._objective.lam)
        self._scheduled = planning.get("replan_every") is None and self._ascent is None
        self._gain = (1 - self._objective.lam) * (problem.utility[:, 1] - problem.utility[:, 0])
        self._plan = np.ones(problem.n_x)
        if flag("shrink", shrink) and type(self._learner) is fairgym.DirichletBelief:
            self._believe(HierarchicalBelief(problem, self._prior))

    def _plan_lasts(self) -> int:
        if self._scheduled and not self._by_growth:
            return min(1 + self._people // 25, LONGEST_PLAN)
        return super()._plan_lasts()

    def _optimise(self, joints: Floats) -> Floats:
        # Each plan overfits its own k samples. Value is concave, so a running mean does better.
        averaged = min(self._plan_lasts(), PLANS_AVERAGED) if self._groups and self._t else 1
        mean = self._plan + (super()._optimise(joints) - self._plan) / averaged
        self._plan = np.clip(mean.round(6), 0, 1)
        return self._plan

    def _bonus(self, joints: Floats) -> Floats:
        k, n_x = joints.shape[:2]
        p_xy = joints.sum(axis=3)
        p_x = np.maximum(p_xy.sum(axis=2), _TINY)
        mass = p_x.mean(axis=0)
        # Utility is linear in the joint, so the exact mean can stand in for the samples' mean.
        correction = (self.belief.mean().sum(axis=2) - p_xy.mean(axis=0)) @ self._gain / mass
        if self._problem.feedback == "full" or self._objective.lam == 1:
            return correction

        worth, cells = self._worth(joints).ravel(), joints.reshape(k, n_x, -1)
        means = cells @ worth / p_x
        noise = np.maximum((cells @ worth**2 / p_x - means**2).mean(axis=0), _TINY)
        doubt = np.maximum(means.var(axis=0, ddof=1), _TINY)
        left = np.array(self._problem.horizon - self._t - 1.0)
        own = learning_bonus(np.sqrt(noise), noise / doubt, mass * left)
        # A label also teaches which constant rule is better, and balance has no say in that.
        p_y = p_xy.mean(axis=0).sum(axis=0)
        spread = np.sqrt(p_y @ (self._gain - p_y @ self._gain) ** 2)
        shared = learning_bonus(spread, np.array(self._labels + 2.0), left)
        return correction + self._curiosity * (own + shared)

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
