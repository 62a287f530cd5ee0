"""Whom the policies accept in each fifth of an episode, exactly, on the truth."""

from typing import NamedTuple

import numpy as np

from fairgym.core.agent import Problem
from fairgym.core.checks import Floats
from fairgym.envs.recorder import Chunk

PERIODS = 5


class PeriodRates(NamedTuple):
    """Each part is [..., periods, Y, Z]. A rate is NaN where there is nobody."""

    mass: Floats  # the truth's P(y, z), summed over the steps that had a policy
    accepted: Floats  # the chance of acceptance
    beyond_greedy: Floats  # that, less the greedy policy's; NaN if the agent gave none


class PeriodTally:
    """
    Attributes:
        mass, accepted: the truth's P(y, z), and its accepted part, summed over each period's steps
            that had a policy.
    """

    def __init__(self, problem: Problem) -> None:
        self._edges = np.linspace(0, problem.horizon, PERIODS + 1).round().astype(np.int64)
        shape = PERIODS, problem.n_y, problem.n_z
        self.mass = np.zeros(shape)
        self.accepted = np.zeros(shape)
        self._policies = np.zeros((PERIODS, problem.n_x))  # summed over steps
        # The same three at the steps that have a greedy policy, with that taken from the policy.
        self._checked_mass = np.zeros(shape)
        self._checked_accepted = np.zeros(shape)
        self._checked_policies = np.zeros((PERIODS, problem.n_x))
        self._n_checks = np.zeros(PERIODS)
        self._greedy_by_step: dict[int, Floats] = {}

    def set_greedy(self, step: int, policy: Floats) -> None:
        """Give the greedy policy of a step that is yet to be added."""
        self._greedy_by_step[step] = policy

    def add(self, chunk: Chunk, first_step: int) -> None:
        scorer = chunk.truths.scorer
        bounds = first_step + chunk.bounds
        is_given = ~np.isnan(chunk.policies[:, 0])
        policies = np.nan_to_num(chunk.policies)
        for period in range(PERIODS):
            lasted = np.diff(bounds.clip(*self._edges[period : period + 2])) * is_given
            if lasted.any():
                steps = np.broadcast_to(lasted[:, None].astype(float), policies.shape)
                self.mass[period] += scorer.by_stratum(steps)
                self.accepted[period] += scorer.by_stratum(steps * policies)
                self._policies[period] += lasted @ policies
        for step in [step for step in self._greedy_by_step if step < bounds[-1]]:
            place = bounds.searchsorted(step, "right") - 1
            truth = scorer.truth[place] if scorer.truth.ndim == 4 else scorer.truth
            self._add_check(step, policies[place] - self._greedy_by_step.pop(step), truth)

    def _add_check(self, step: int, beyond_greedy: Floats, truth: Floats) -> None:
        period = self._edges.searchsorted(step, "right") - 1
        self._checked_mass[period] += truth.sum(axis=0)
        self._checked_accepted[period] += np.tensordot(beyond_greedy, truth, 1)
        self._checked_policies[period] += beyond_greedy
        self._n_checks[period] += 1

    def rates(self) -> PeriodRates:
        with np.errstate(invalid="ignore"):
            return PeriodRates(
                mass=self.mass,
                accepted=self.accepted / self.mass,
                beyond_greedy=self._checked_accepted / self._checked_mass,
            )

    def mean_policies(self) -> Floats:
        """By period; and then by period again, less the greedy ones. Shape [2 · PERIODS, X]."""
        counts = np.append(np.diff(self._edges), self._n_checks).clip(1)
        return np.asarray(np.vstack([self._policies, self._checked_policies]) / counts[:, None])
