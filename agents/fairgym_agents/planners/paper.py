"""The agents of "Bayesian Fairness" (Dimitrakakis, Liu, Parkes and Radanovic, AAAI 2019)."""

from typing import Any

import numpy as np

import fairgym
from fairgym.core.checks import Floats
from fairgym.options import whole
from fairgym_agents.planners.base import Planner


class Bayes(Planner):
    """Maximises the mean value over k fresh posterior samples."""

    def __init__(self, problem: fairgym.Problem, *, k: int = 16, **planning: Any) -> None:
        super().__init__(problem, **planning)
        self._k = whole("k", k)
        self.belief.check_size(k)

    def _joints(self) -> Floats:
        return self.belief.sample(self._k, self._rng, self._groups)


class Thompson(Planner):
    """Maximises the value on one fresh posterior sample."""

    def _joints(self) -> Floats:
        return self.belief.sample(1, self._rng, self._groups)


class Marginal(Planner):
    """Maximises the value on the posterior mean, as if it were the truth."""

    def _joints(self) -> Floats:
        return self._mean()[np.newaxis]
