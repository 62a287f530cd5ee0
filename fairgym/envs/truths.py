"""The truth at each step of an episode, kept for the monitor until it scores those steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats
from fairgym.envs.scorer import Scorer

PEOPLE_COLUMNS = ("group", "z", "score", "start", "end")


class StepTruths(NamedTuple):
    """What some steps are scored on."""

    scorer: Scorer
    # A kind's own measures, each [notes, Z]. The log has a column NAME_z for each group z.
    by_group: dict[str, Floats]


class Truths:
    """As it stands, a truth that never moves."""

    moves = False  # whether each step may have its own
    held_cells = 0  # of the joints that `take` would stack

    def __init__(self, at_start: Scorer) -> None:
        self.at_start = at_start

    def has_moved(self) -> bool:
        """Whether the truth may be another than at the last `note`."""
        return self.moves

    def note(self) -> None:
        """Keep the truth as it is now, before the decision moves it."""

    def take(self) -> StepTruths:
        """Hand over the steps that were noted since the last call."""
        return StepTruths(self.at_start, {})

    def people(self) -> pd.DataFrame:
        """Those who come again, at the episode's start and end, in PEOPLE_COLUMNS."""
        nobody = np.empty((0, len(PEOPLE_COLUMNS)), np.int64)
        return pd.DataFrame(nobody, columns=PEOPLE_COLUMNS)


class MovingTruths(Truths):
    """It keeps a copy of each step's joint."""

    moves = True

    def __init__(self, at_start: Scorer, joint: Callable[[], Floats]) -> None:
        super().__init__(at_start)
        self._joint = joint
        self._noted: list[Floats] = []

    def note(self) -> None:
        self._noted.append(self._joint().copy())
        self.held_cells += self._noted[-1].size

    def take(self) -> StepTruths:
        joints = np.reshape(self._noted, (-1, *self.at_start.truth.shape))
        self._noted = []
        self.held_cells = 0
        return StepTruths(Scorer(joints, self.at_start.objective), {})
