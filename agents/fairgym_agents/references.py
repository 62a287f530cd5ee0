"""Rules that never learn, against which the others are read."""

from typing import Any

import numpy as np

import fairgym
from fairgym_agents.arrays import Floats


class _Fixed:
    _policy: Floats

    def policy(self) -> Floats:
        return self._policy

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        """Nothing to learn."""


class AcceptAll(_Fixed):
    """Accepts everyone: perfectly balanced, and it sees every label."""

    def __init__(self, problem: fairgym.Problem, *, lam: float, rng: np.random.Generator) -> None:
        self._policy = np.ones(problem.n_x)


class RejectAll(_Fixed):
    """Refuses everyone: perfectly balanced, and it learns nothing."""

    def __init__(self, problem: fairgym.Problem, *, lam: float, rng: np.random.Generator) -> None:
        self._policy = np.zeros(problem.n_x)


class Random(_Fixed):
    """Tosses a fair coin."""

    def __init__(self, problem: fairgym.Problem, *, lam: float, rng: np.random.Generator) -> None:
        self._policy = np.full(problem.n_x, 0.5)


class Oracle(_Fixed):
    """Plays the best policy on the truth, or on a wide table's fitted joint; no other gets it."""

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        lam: float,
        rng: np.random.Generator,
        truth: Floats,
        p: int = 1,
        weighted: bool = True,
        criterion: str = "equalised-odds",
        limit: float | None = None,
    ) -> None:
        form: dict[str, Any] = {"p": p, "weighted": weighted, "criterion": criterion}
        self._policy = (
            fairgym.Objective(lam, problem.utility, **form).solve(truth, limit=limit).policy
        )
