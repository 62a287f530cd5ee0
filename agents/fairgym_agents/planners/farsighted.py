"""Agents that weigh what a decision does to the person's later worth."""

from typing import Any

import fairgym
from fairgym.core.checks import Floats
from fairgym_agents.planners.paper import Thompson
from fairgym_agents.planners.populations import population_of
from fairgym_agents.references import ChangingTruth, Oracle


class Farsighted(Thompson):
    """Thompson, plus what a move is worth under its sampled model; the same where nobody moves.

    That worth is in later utility under the best rule for utility alone, whatever λ and the limit.

    Args:
        problem: what is known before the first arrival.
        lam: the weight of balance, in [0, 1].
        rng: the source of its samples. Further keywords are the options of `Planner`.

    Example:
        Score 0 repays 40% of its loans, but a repayment lifts a person to score 1, where 90% are
        repaid. Thompson refuses score 0, and this agent lends there.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym import Outcome
        >>> from fairgym_agents import Farsighted, Thompson
        >>> pool = {"pool": [[5, 5], [5, 5]], "repayment": [0.4, 0.9], "group_visible": False}
        >>> problem = gym.make("fairgym/Lending-v0", **pool).unwrapped.problem
        >>> for cls in (Thompson, Farsighted):
        ...     agent = cls(problem, lam=0, rng=np.random.default_rng(0))
        ...     for person in range(500):
        ...         agent.observe(0, 1, Outcome(y=int(person % 10 < 4), z=0))
        ...         agent.observe(1, 1, Outcome(y=int(person % 10 < 9), z=0))
        ...     print(cls.__name__, agent.policy().tolist())
        Thompson [0.0, 1.0]
        Farsighted [1.0, 1.0]
    """

    def _later_worth(self, joints: Floats) -> Floats | None:
        steps_left = self._episode_start + self._problem.horizon - self._t - 1
        worth = self._population.worth_of_moves(joints[0], steps_left)
        return None if worth is None else (1 - self._objective.lam) * worth


class FarsightedOracle(Oracle):
    """The best rule of all at λ=0, by backward induction on the true chances of repayment.

    At λ>0 or under a limit it adds the same worth of a move to each step's exact optimum, which
    need not be the best over time. Where nobody moves, it is the oracle.

    Args:
        problem: what is known before the first arrival.
        truth: a lending environment's `pool`, or anything else that `Oracle` takes.
        **oracle: `lam`, `rng` and the options of `Oracle`.

    Attributes:
        expected_utility: on a pool, the optimum's mean utility a step; else None.

    Raises:
        InputError: if the group is hidden, and repayment depends on it.

    Example:
        Score 0 repays 40% of its loans, but a repayment lifts a person to score 1, where 90% are
        repaid. The oracle refuses score 0, and this one lends there.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym_agents import FarsightedOracle, Oracle
        >>> pool = {"pool": [[5, 5], [5, 5]], "repayment": [0.4, 0.9], "group_visible": False}
        >>> env = gym.make("fairgym/Lending-v0", **pool).unwrapped
        >>> _ = env.reset(seed=0)
        >>> for cls in (Oracle, FarsightedOracle):
        ...     agent = cls(env.problem, lam=0, rng=np.random.default_rng(0), truth=env.pool)
        ...     print(cls.__name__, agent.policy().tolist())
        Oracle [0.0, 1.0]
        FarsightedOracle [1.0, 1.0]
    """

    def __init__(
        self, problem: fairgym.Problem, *, truth: Floats | ChangingTruth, **oracle: Any
    ) -> None:
        super().__init__(problem, truth=truth, **oracle)
        self._horizon = problem.horizon
        self._t = 0
        self._foresight = None
        if self._changing_truth is not None:
            self._foresight = population_of(problem).foresight(self._changing_truth)
        self.expected_utility: float | None = None
        if self._foresight is not None:
            self.expected_utility = self._foresight.expected_utility

    def _bonus(self) -> Floats | None:
        if self._foresight is None:
            return None
        steps_left = max(self._horizon - self._t - 1, 0)
        return (1 - self._objective.lam) * self._foresight.worth_of_moves(steps_left)

    def start(self, history: object) -> None:
        """The pool already shows what the past did, and the clock starts at step 0."""

    def new_episode(self) -> None:
        """The clock starts again."""
        self._t = 0

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        self._t += 1
