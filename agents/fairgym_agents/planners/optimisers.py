"""Optimisers turn sampled joints into a policy."""

from typing import NamedTuple, Protocol

import fairgym
from fairgym.core.checks import Floats
from fairgym.core.solver.solve import Limits


class Optimiser(Protocol):
    def best(self, joints: Floats, bonus: Floats | None = None) -> Floats:
        """A policy for the mean value over `joints`, plus `bonus` for each person accepted."""


class Exact(NamedTuple):
    """The exact solver, under a planner's limits."""

    objective: fairgym.Objective
    limits: Limits

    def best(self, joints: Floats, bonus: Floats | None = None) -> Floats:
        return self.objective.solve(joints, bonus=bonus, **self.limits._asdict()).policy
