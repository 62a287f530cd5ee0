"""Rules that never learn, against which the others are read."""

from typing import Protocol

import numpy as np

import fairgym
from fairgym.core.checks import Floats


class _FixedRule:
    is_light = True
    _chance: float

    def __init__(self, problem: fairgym.Problem, *, lam: float, rng: np.random.Generator) -> None:
        self._policy: Floats = np.full(problem.n_x, self._chance)

    def policy(self) -> Floats:
        return self._policy

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        """Nothing to learn."""


class AcceptAll(_FixedRule):
    """Accepts everyone: perfectly balanced, and it sees every label.

    Args:
        problem: what is known before the first arrival.
        lam, rng: unused.

    Example:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym_agents import AcceptAll
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=3).unwrapped.problem
        >>> AcceptAll(problem, lam=0, rng=np.random.default_rng(0)).policy().tolist()
        [1.0, 1.0, 1.0]
    """

    never_learns = True
    _chance = 1.0


class RejectAll(_FixedRule):
    """Refuses everyone: perfectly balanced, and it learns nothing.

    Args:
        problem: what is known before the first arrival.
        lam, rng: unused.

    Example:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym_agents import RejectAll
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=3).unwrapped.problem
        >>> RejectAll(problem, lam=0, rng=np.random.default_rng(0)).policy().tolist()
        [0.0, 0.0, 0.0]
    """

    never_learns = True
    _chance = 0.0


class Random(_FixedRule):
    """Tosses a fair coin.

    Args:
        problem: what is known before the first arrival.
        lam, rng: unused.

    Example:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym_agents import Random
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=3).unwrapped.problem
        >>> Random(problem, lam=0, rng=np.random.default_rng(0)).policy().tolist()
        [0.5, 0.5, 0.5]
    """

    never_learns = True
    _chance = 0.5


class ChangingTruth(Protocol):
    """A truth that changes during a run, such as a lending environment's `pool`."""

    def joint(self) -> Floats:
        """The truth at this step, shape [X, Y, Z]."""


class Oracle(_FixedRule):
    """Plays the best policy on the truth, a table's fitted joint, or the pool as it is now.

    No other agent is given these.

    Args:
        problem: what is known before the first arrival.
        lam: the weight of balance, in [0, 1].
        rng: unused.
        truth: a joint [X, Y, Z]; or an object whose `joint()` gives it at each step, such as a
            lending environment's `pool`.
        p, weighted, criterion: the form of balance that is optimised.
        limit, quota, bad_rate: the most balance, share of people accepted, and share of bad
            outcomes among those, that the policy may have.

    Example:
        Context 0 is mostly bad and context 1 mostly good. Each holds half of the people, so a quota
        of a quarter admits half of context 1.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym_agents import Oracle
        >>> joint = np.array([[[0.2, 0.2], [0.05, 0.05]], [[0.05, 0.05], [0.2, 0.2]]])
        >>> problem = gym.make("fairgym/Synthetic-v0", joint=joint).unwrapped.problem
        >>> rng = np.random.default_rng(0)
        >>> Oracle(problem, lam=0, rng=rng, truth=joint).policy().tolist()
        [0.0, 1.0]
        >>> Oracle(problem, lam=0, rng=rng, truth=joint, quota=0.25).policy().round(3).tolist()
        [0.0, 0.5]
    """

    never_learns = True  # except where the truth changes

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        lam: float,
        rng: np.random.Generator,
        truth: Floats | ChangingTruth,
        p: int = 1,
        weighted: bool = True,
        criterion: str = "equalised-odds",
        limit: float | None = None,
        quota: float | None = None,
        bad_rate: float | None = None,
    ) -> None:
        self._objective = fairgym.Objective(
            lam, problem.utility, p=p, weighted=weighted, criterion=criterion
        )
        self._limits = {"limit": limit, "quota": quota, "bad_rate": bad_rate}
        self._changing_truth: ChangingTruth | None = None
        if hasattr(truth, "joint"):
            self._changing_truth = truth
            first_joint = truth.joint()
        else:
            first_joint = truth
        self._policy = self._objective.solve(first_joint, **self._limits).policy
        self._solved: Floats | None = None  # the joint that `_policy` is best for, with no bonus

    def _bonus(self) -> Floats | None:
        """What accepting a person in each context is worth beyond its value today."""
        return None

    def policy(self) -> Floats:
        if self._changing_truth is None:
            return self._policy
        joint = self._changing_truth.joint()
        bonus = self._bonus()
        if bonus is not None:
            return self._objective.solve(joint, bonus=bonus, **self._limits).policy
        # A world hands out one read-only array for as long as its joint stays.
        if joint is not self._solved or not _is_read_only(joint):
            self._policy = self._objective.solve(joint, **self._limits).policy
            self._solved = joint
        return self._policy


def _is_read_only(joint: Floats) -> bool:
    """Whether it is an array that is no view of another, and that nobody can write to."""
    return isinstance(joint, np.ndarray) and joint.base is None and not joint.flags.writeable
