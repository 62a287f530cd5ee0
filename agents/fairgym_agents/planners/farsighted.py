"""Agents that weigh what a decision does to the person's later worth."""

from typing import Any

import numpy as np

import fairgym
from fairgym.core.checks import Floats, Ints
from fairgym_agents.planners.paper import Thompson
from fairgym_agents.references import Oracle, PoolTruth

# The learner joins steps into stages, in each of which a person is drawn with at most this chance.
STAGE_CHANCE = 0.25
MOST_STAGES = 2000
KEPT_EVERY = 128  # The oracle keeps one step's worths in so many, and works out the rest again.


def _worth_of_moves(worth: Floats, outcomes: Floats, moves: Ints) -> Floats:
    """What accepting a person in each context adds to their later worth, over rejecting them."""
    return np.asarray((outcomes * (worth[moves[..., 1]] - worth[moves[..., 0]])).sum(axis=1))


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

    def _bonus(self, joints: Floats) -> Floats | None:
        problem = self._problem
        left = problem.horizon - self._t - 1
        if problem.moves is None or problem.pool_size is None or left <= 0:
            return None
        from fairgym_agents.planners import induction  # Numba is slow to load.

        p_xy = joints[0].sum(axis=2) + 1e-300
        outcomes = p_xy / p_xy.sum(axis=1, keepdims=True)
        visits = min(left / problem.pool_size, STAGE_CHANCE * MOST_STAGES)
        stages = min(left, max(int(np.ceil(visits / STAGE_CHANCE)), 50))
        rules = outcomes, problem.utility, problem.moves
        worth = induction.induce(np.zeros(problem.n_x), *rules, visits / stages, stages)
        return (1 - self._objective.lam) * _worth_of_moves(worth, outcomes, problem.moves)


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
        self, problem: fairgym.Problem, *, truth: Floats | PoolTruth, **oracle: Any
    ) -> None:
        super().__init__(problem, truth=truth, **oracle)
        self._problem = problem
        self._t = 0
        self.expected_utility: float | None = None
        if self._pool is None:
            return
        by_group = self._pool.outcomes
        if problem.context_group is None and np.ptp(by_group, axis=2).any():
            raise fairgym.InputError(
                "farsighted-oracle needs the group visible, where repayment depends on it"
            )
        self._outcomes = by_group.sum(axis=2) / by_group.sum(axis=(1, 2))[:, None]
        self._kept = [np.zeros(problem.n_x)]
        for _ in range(problem.horizon // KEPT_EVERY):
            self._kept.append(self._earlier(self._kept[-1], KEPT_EVERY))
        people = (problem.pool_size or 0) * self._pool.joint().sum(axis=(1, 2))
        self.expected_utility = float(people @ self._worth(problem.horizon)) / problem.horizon

    def _earlier(self, worth: Floats, steps: int) -> Floats:
        from fairgym_agents.planners.induction import induce

        problem = self._problem
        chance = 1 / (problem.pool_size or 1)
        assert problem.moves is not None
        return induce(worth, self._outcomes, problem.utility, problem.moves, chance, steps)

    def _worth(self, left: int) -> Floats:
        return self._earlier(self._kept[left // KEPT_EVERY], left % KEPT_EVERY)

    def _bonus(self) -> Floats:
        moves = self._problem.moves
        left = max(self._problem.horizon - self._t - 1, 0)
        assert moves is not None
        return (1 - self._objective.lam) * _worth_of_moves(self._worth(left), self._outcomes, moves)

    def start(self, history: object) -> None:
        """The pool already shows what the past did, and the clock starts at step 0."""

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        self._t += 1
