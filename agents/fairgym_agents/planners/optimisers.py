"""From sampled joints to a policy."""

from typing import NamedTuple, Protocol

import fairgym
from fairgym.core.checks import Floats


class Optimiser(Protocol):
    def best(self, joints: Floats, bonus: Floats | None = None) -> Floats:
        """A policy for the mean value over `joints`, plus `bonus` for each person accepted."""


class Exact(NamedTuple):
    """The solver, under a planner's limits."""

    objective: fairgym.Objective
    limit: float | None

    def solve(self, joints: Floats, bonus: Floats | None = None) -> fairgym.Solution:
        return self.objective.solve(joints, bonus=bonus, limit=self.limit)

    def best(self, joints: Floats, bonus: Floats | None = None) -> Floats:
        return self.solve(joints, bonus).policy
