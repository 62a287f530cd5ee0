"""An agent that values what a label would teach."""

from typing import Any

import numpy as np

import fairgym
from fairgym.core.beliefs.basis import PRIOR_SCALE, wide_basis
from fairgym.core.beliefs.hierarchy import HierarchicalBelief
from fairgym.core.checks import Floats
from fairgym.options import flag, number, whole
from fairgym_agents.planners.base import belief_kind
from fairgym_agents.planners.index import bonus_from_samples
from fairgym_agents.planners.optimisers import Exact
from fairgym_agents.planners.paper import Bayes
from fairgym_agents.planners.schedules import ByGrowth, Lengthening, Periodic

LONGEST_PLAN = 20
# The index is for one option that can be dropped after any label. But like contexts are tried side
# by side, and a plan holds for many people, on a wide table for very many. So only these shares of
# the people to come count toward a bonus.
NARROW_CHANCES = 0.7
WIDE_CHANCES = 0.35
_TINY = 1e-100


def matched(joints: Floats, mean: Floats) -> Floats:
    """Samples [k, X, Y, Z] rescaled toward the belief's exact mean, and to its P(x).

    A plan over thousands of contexts would fit the samples' chance departures from both.
    """
    from fairgym_agents.planners.matching import rescale_to_mean  # Numba is slow to load.

    if joints.shape[3] < mean.shape[2]:  # Groups went undrawn.
        mean = mean.sum(axis=2, keepdims=True)
    k, n_x = joints.shape[:2]
    rescaled = rescale_to_mean(joints.reshape(k, n_x, -1), mean.reshape(n_x, -1))
    return rescaled.reshape(joints.shape)


class Explorer(Bayes):
    """Bayes with a learned prior, and a bonus for what a label would teach.

    A label moves the belief less as labels pile up, so by default a plan lasts longer as time goes
    on, up to 20 arrivals. On a wide table it lasts four times as long as Bayes's.

    Args:
        problem: what is known before the first arrival.
        k: posterior samples for each plan.
        curiosity: scales the bonus; 0 is myopic.
        shrink: learn the prior: `HierarchicalBelief` in place of the Dirichlet belief, and on a
            wide table the default logistic belief with curves and learned scales.
        pending: as in `Planner`, but "weigh" by default.
        **planning: `lam`, `rng` and the options of `Planner`, which all planning agents share.

    Example:
        Four of six labels in each context were bad. With most of the run to come, more labels are
        worth their expected loss.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym import Outcome
        >>> from fairgym_agents import Explorer
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=2, horizon=5000).unwrapped.problem
        >>> for curiosity in (0, 1):
        ...     agent = Explorer(problem, lam=0, rng=np.random.default_rng(0), curiosity=curiosity)
        ...     for y in (0, 0, 1, 0, 0, 1):
        ...         agent.observe(0, 1, Outcome(y=y, z=0))
        ...         agent.observe(1, 1, Outcome(y=y, z=0))
        ...     print(curiosity, agent.policy().tolist())
        0 [0.0, 0.0]
        1 [1.0, 1.0]
    """

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        k: int = 32,
        curiosity: float = 1.0,
        shrink: bool = True,
        pending: str = "weigh",
        **planning: Any,
    ) -> None:
        self._shrink = flag("shrink", shrink)
        super().__init__(problem, k=whole("k", k, 2), pending=pending, **planning)
        self._curiosity = number("curiosity", curiosity)
        is_exploring_anyway = self._confidence is not None  # by `HighConfidenceLimit`'s mixture
        if problem.feedback == "full" or self._objective.lam == 1 or is_exploring_anyway:
            self._curiosity = 0.0
        self._gain = (1 - self._objective.lam) * (problem.utility[:, 1] - problem.utility[:, 0])
        self._plan = np.ones(problem.n_x)

    def _new_belief(self, kind: str, prior: float) -> fairgym.Belief:
        problem = self._problem
        prior = number("prior", prior, 1e-100, 1e100)
        half_life = self._fading.half_life
        if self._shrink and belief_kind(problem, kind) == "dirichlet":
            return HierarchicalBelief(problem, prior, half_life=half_life)
        if not (self._shrink and problem.wide and kind == "auto"):
            return super()._new_belief(kind, prior)
        features, families = wide_basis(problem)
        return fairgym.LogisticBelief(
            features,
            problem.n_y,
            problem.n_z,
            prior,
            PRIOR_SCALE,
            context_group=problem.context_group,
            families=families,
            half_life=half_life,
        )

    def _usual_schedule(self) -> Periodic:
        if self._problem.wide:
            return ByGrowth(patience=4)
        return Lengthening(LONGEST_PLAN) if isinstance(self._optimiser, Exact) else Periodic()

    def _joints(self) -> Floats:
        joints = super()._joints()
        return matched(joints, self._mean()) if self._problem.wide else joints

    def _optimise(self, joints: Floats) -> Floats:
        self._plan = self._curious_plan(joints)
        return self._plan

    def _curious_plan(self, joints: Floats) -> Floats:
        """The best plan, when each acceptance also earns what its label would teach."""
        correction = self._sampling_correction(joints)
        greedy = self._plan  # An ascent has only its one plan.
        if isinstance(self._optimiser, Exact):
            greedy = self._optimiser.best(joints, correction)
            if not self._curiosity:
                return greedy
        problem = self._problem
        people_to_come = max(problem.episodes * problem.horizon - self._t - 1 - problem.delay, 0)
        bonus = bonus_from_samples(
            joints,
            worth=self._worth(joints),
            greedy=greedy,
            plan=self._plan,
            steps_left=self._fading.total_weight(people_to_come),  # A label helps while it lasts.
            share=WIDE_CHANCES if problem.wide else NARROW_CHANCES,
            on_the_way=self._pending.on_the_way() if problem.delay else None,
        )
        return self._optimiser.best(joints, correction + self._curiosity * bonus)

    def _sampling_correction(self, joints: Floats) -> Floats:
        """A bonus [X] that turns the samples' mean utility into the belief's exact mean.

        Utility is linear in the joint, so the one can stand in for the other.
        """
        if self._problem.wide:  # Its samples are already matched to the mean.
            return np.zeros(self._problem.n_x)
        sample_mean = joints.mean(axis=0)
        p_x = np.maximum(sample_mean.sum(axis=(1, 2)), _TINY)
        return (self.belief.mean().sum(axis=2) - sample_mean.sum(axis=2)) @ self._gain / p_x

    def _worth(self, joints: Floats) -> Floats:
        """What accepting one more person of each outcome and group adds to value, shape [Y, Z].

        It is their gain in utility, less λ times their effect on the current plan's balance.
        """
        if not self._groups:
            return self._gain[:, None]
        return self._gain[:, None] - _balance_cost(self._plan, joints, self._objective)


def _balance_cost(plan: Floats, joints: Floats, objective: fairgym.Objective) -> Floats:
    """λ times what accepting one more person adds to the plan's balance, shape [Y, Z].

    Within a set of outcomes that the criterion compares, let s(z) be balance's slope in group z's
    deviation, divided by the set's mass (unweighted: by the group's mass in it). A person of group
    z then adds s(z) − Σ_z′ P(z′ | set) s(z′).
    """
    k, n_x, n_y, n_z = joints.shape
    by_action = np.stack([1 - plan, plan]) @ joints.reshape(k, n_x, -1)
    by_action = by_action.reshape(k, 2, n_y, n_z)
    deviation = objective.terms(by_action).delta[:, 1]
    slope = objective.slope(deviation).mean(axis=0).reshape(-1, n_z)
    p_yz = np.maximum(by_action.sum(axis=1).mean(axis=0), _TINY)

    outcome_sets = _compared_outcomes(objective.criterion, n_y)
    group_mass = outcome_sets @ p_yz
    set_mass = group_mass.sum(axis=1, keepdims=True)
    per_person = slope / (set_mass if objective.weighted else group_mass)
    effect = per_person - (per_person * group_mass).sum(axis=1, keepdims=True) / set_mass
    return objective.lam * outcome_sets.T @ effect


def _compared_outcomes(criterion: str, n_y: int) -> Floats:
    """The sets of outcomes within which a criterion compares groups, as 0 or 1 in [sets, Y]."""
    if criterion == "equal-opportunity":
        return np.eye(n_y)[1:2]
    if criterion == "demographic-parity":
        return np.ones((1, n_y))
    return np.eye(n_y)
