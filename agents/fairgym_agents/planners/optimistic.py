"""Optimism in the face of uncertainty: the upper-confidence rule of Auer, Cesa-Bianchi and
Fischer, "Finite-time analysis of the multiarmed bandit problem" (2002), for each context."""

from typing import Any

import numpy as np

import fairgym
from fairgym.core.beliefs.fading import Fading
from fairgym.core.checks import Floats
from fairgym.options import number
from fairgym_agents.planners.paper import Marginal


class Optimistic(Marginal):
    """The marginal agent, with an upper confidence bound on what accepting gains.

    The bound adds `width` · range · √(log(2 + arrivals in x) / (1 + labels in x)), where range is
    that of the gain u(y,1) − u(y,0). UCB1 has width √2; the default is a Bernoulli's largest
    standard deviation. Under a logistic belief, both counts include what like contexts have taught.
    Under a `half_life` both fade, so a context that is refused for long gets another try.

    Args:
        problem: what is known before the first arrival.
        width: scales the bound; at 0 it is the marginal agent.
        **planning: `lam`, `rng` and the options of `Planner`, which all planning agents share.

    Example:
        A context began badly, and has since been refused 20 times. It gets another try.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym import Outcome
        >>> from fairgym_agents import Optimistic
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=2).unwrapped.problem
        >>> for width in (0, 0.5):
        ...     agent = Optimistic(problem, lam=0, rng=np.random.default_rng(0), width=width)
        ...     agent.observe(0, 1, Outcome(y=0, z=0))
        ...     for _ in range(20):
        ...         agent.observe(0, 0, None)
        ...     print(width, agent.policy()[0])
        0 0.0
        0.5 1.0
    """

    def __init__(self, problem: fairgym.Problem, *, width: float = 0.5, **planning: Any) -> None:
        super().__init__(problem, **planning)
        gains = problem.utility[:, 1] - problem.utility[:, 0]
        self._scale = number("width", width) * (1 - self._objective.lam) * float(np.ptp(gains))
        self._count_fading = Fading(self._fading.half_life)
        self._arrivals_by_context = np.zeros(problem.n_x)
        self._labels_by_context = np.zeros(problem.n_x)

    def _bonus(self, joints: Floats) -> Floats:
        if isinstance(self.belief, fairgym.LogisticBelief):
            labels = self.belief.effective_labels()
            arrivals = labels * (1 + self._people) / (1 + self._labels)
        else:
            labels = self._count_fading.read(self._labels_by_context)
            arrivals = self._count_fading.read(self._arrivals_by_context)
        return self._scale * np.sqrt(np.log(2 + arrivals) / (1 + labels))

    def _count_arrival(self, x: int) -> None:
        super()._count_arrival(x)
        unit = self._count_fading.advance(self._arrivals_by_context, self._labels_by_context)
        self._arrivals_by_context[x] += unit

    def _count_label(self, x: int, age: int) -> None:
        super()._count_label(x, age)
        self._labels_by_context[x] += self._count_fading.unit_at(age)
