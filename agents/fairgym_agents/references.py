"""Rules that never learn, against which the others are read."""

from typing import Any, Protocol, cast

import numpy as np

import fairgym
from fairgym.core.checks import Floats


class _Fixed:
    is_light = True
    _chance: float

    def __init__(self, problem: fairgym.Problem, *, lam: float, rng: np.random.Generator) -> None:
        self._policy: Floats = np.full(problem.n_x, self._chance)

    def policy(self) -> Floats:
        return self._policy

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        """Nothing to learn."""


class AcceptAll(_Fixed):
    """Accepts everyone: perfectly balanced, and it sees every label."""

    _chance, never_learns = 1.0, True


class RejectAll(_Fixed):
    """Refuses everyone: perfectly balanced, and it learns nothing."""

    _chance, never_learns = 0.0, True


class Random(_Fixed):
    """Tosses a fair coin."""

    _chance, never_learns = 0.5, True


class Pool(Protocol):
    """The truth of a pool that moves: a lending environment's `pool`."""

    outcomes: Floats  # P(y | x, z), shape [X, Y, Z]

    def joint(self) -> Floats: ...


class Oracle(_Fixed):
    """Plays the best policy on the truth, a table's fitted joint, or the pool as it is now.

    No other agent is given these.
    """

    never_learns = True  # except on a pool

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        lam: float,
        rng: np.random.Generator,
        truth: Floats | Pool,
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
        self._limits, given = (
            {"limit": limit, "quota": quota, "bad_rate": bad_rate},
            cast(Any, truth),
        )
        self._pool: Pool | None = given if hasattr(given, "joint") else None
        first = self._pool.joint() if self._pool else given
        self._policy = self._objective.solve(first, **self._limits).policy

    def _bonus(self) -> Floats | None:
        return None

    def policy(self) -> Floats:
        if self._pool is None:
            return self._policy
        joint, bonus = self._pool.joint(), self._bonus()
        return self._objective.solve(joint, bonus=bonus, **self._limits).policy
