"""The agents of "Bayesian Fairness" (Dimitrakakis, Liu, Parkes and Radanovic, AAAI 2019)."""

from typing import Any

import numpy as np

import fairgym
from fairgym.core.checks import Floats
from fairgym.options import whole
from fairgym_agents.planners.base import Planner


class Bayes(Planner):
    """Maximises the mean value over k fresh posterior samples.

    Args:
        problem: what is known before the first arrival.
        k: posterior samples for each plan.
        **planning: `lam`, `rng` and the options of `Planner`, which all planning agents share.

    Example:
        People in context 0 turn out badly and those in context 1 well, so it accepts only those.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym import Outcome
        >>> from fairgym_agents import Bayes
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=2).unwrapped.problem
        >>> agent = Bayes(problem, lam=0, rng=np.random.default_rng(0), k=32)
        >>> for _ in range(20):
        ...     agent.observe(0, 1, Outcome(y=0, z=0))
        ...     agent.observe(1, 1, Outcome(y=1, z=0))
        >>> agent.policy().tolist()
        [0.0, 1.0]
    """

    def __init__(self, problem: fairgym.Problem, *, k: int = 16, **planning: Any) -> None:
        super().__init__(problem, **planning)
        self._k = whole("k", k)
        self.belief.check_size(k)

    def _joints(self) -> Floats:
        return self.belief.sample(self._k, self._rng, self._groups)


class Thompson(Planner):
    """Maximises the value on one fresh posterior sample.

    Args:
        problem: what is known before the first arrival.
        lam: the weight of balance, in [0, 1].
        rng: the source of its samples. Further keywords are the options of `Planner`.

    Example:
        One bad label leaves an 18% chance that a context is mostly good. It tries the context
        about that often.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym import Outcome
        >>> from fairgym_agents import Thompson
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=2).unwrapped.problem
        >>> agent = Thompson(problem, lam=0, rng=np.random.default_rng(0))
        >>> agent.observe(0, 1, Outcome(y=0, z=0))
        >>> chances = []
        >>> for _ in range(1000):
        ...     chances.append(agent.policy()[0])
        ...     agent.observe(1, 0, None)
        >>> round(float(np.mean(chances)), 1)
        0.2
    """

    def _joints(self) -> Floats:
        return self.belief.sample(1, self._rng, self._groups)


class Marginal(Planner):
    """Maximises the value on the posterior mean, as if it were the truth.

    Args:
        problem: what is known before the first arrival.
        lam: the weight of balance, in [0, 1].
        rng: used only by options that draw. Further keywords are the options of `Planner`.

    Example:
        One bad label is enough for it to refuse a context, and so to learn no more of it.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym import Outcome
        >>> from fairgym_agents import Marginal
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=2).unwrapped.problem
        >>> agent = Marginal(problem, lam=0, rng=np.random.default_rng(0))
        >>> agent.observe(0, 1, Outcome(y=0, z=0))
        >>> agent.observe(1, 1, Outcome(y=1, z=0))
        >>> agent.policy().tolist()
        [0.0, 1.0]
    """

    def _joints(self) -> Floats:
        return self._mean()[np.newaxis]
