"""Optimism in the face of uncertainty: the upper-confidence rule of Auer, Cesa-Bianchi and
Fischer, "Finite-time analysis of the multiarmed bandit problem" (2002), for each context."""

from typing import Any

import numpy as np

import fairgym
from fairgym.core.checks import Floats
from fairgym.options import number
from fairgym_agents.planners.paper import Marginal


class Optimistic(Marginal):
    """The marginal agent, with an upper confidence bound on what accepting gains.

    The bound adds `width` · range · √(log(2 + arrivals in x) / (1 + labels in x)), where range is
    that of the gain u(y,1) − u(y,0). UCB1 has width √2; the default is a Bernoulli's largest
    standard deviation. Under a logistic belief, both counts include what like contexts have taught.
    """

    def __init__(self, problem: fairgym.Problem, *, width: float = 0.5, **planning: Any) -> None:
        super().__init__(problem, **planning)
        gains = problem.utility[:, 1] - problem.utility[:, 0]
        self._scale = number("width", width) * (1 - self._objective.lam) * float(np.ptp(gains))
        self._arrivals, self._seen = np.zeros(problem.n_x), np.zeros(problem.n_x)

    def _bonus(self, joints: Floats) -> Floats:
        arrivals, labels = self._arrivals, self._seen
        if isinstance(self.belief, fairgym.LogisticBelief):
            labels = self.belief.effective_labels()
            arrivals = labels * (1 + self._people) / (1 + self._labels)
        return self._scale * np.sqrt(np.log(2 + arrivals) / (1 + labels))

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        super().observe(x, action, outcome)
        self._arrivals[x] += 1
        self._seen[x] += outcome is not None
