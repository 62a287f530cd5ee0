"""A control for exploring: it accepts more people, and learns nothing from them."""

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.checks import Floats
from fairgym_agents import Marginal


class Placebo:
    """`marginal`, with the share `overturned` of its refusals turned into acceptances at random.

    The planner is told that those people were refused, so it never sees their outcomes.
    """

    def __init__(
        self, problem: fairgym.Problem, *, lam: float, rng: np.random.Generator, overturned: float
    ) -> None:
        self._overturned = fairgym.options.share("overturned", overturned)
        self._planner = Marginal(problem, lam=lam, rng=rng)
        self._rng = rng.spawn(1)[0]
        self._planned: Floats = np.zeros(problem.n_x)
        self._played: Floats = np.zeros(problem.n_x)

    def start(self, history: pd.DataFrame) -> None:
        self._planner.start(history)

    def policy(self) -> Floats:
        self._planned = self._planner.policy()
        self._played = self._planned + self._overturned * (1 - self._planned)
        return self._played

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        was_planned = action == 1 and self._rng.random() * self._played[x] < self._planned[x]
        if was_planned:
            self._planner.observe(x, 1, outcome)
        else:
            self._planner.observe(x, 0, None)
