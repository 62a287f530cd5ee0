"""The outcomes that came late in an episode, for its log."""

from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairgym.core.checks import Ints
from fairgym.envs.feedback import Late, LateArrays

NEVER = -1  # in the column `wait`, where no outcome has come


class LateLog:
    """A log has a row for each person, so a late outcome is written into its person's row."""

    def __init__(self) -> None:
        self._rows = array("q")  # each person's own step, y, z and wait
        self._strata = array("q")  # of everyone who was decided

    def add(self, step: int, late: Late) -> None:
        """Note an outcome that came at this step."""
        y, z = late.outcome
        self._rows.extend((step - late.age, y, z, late.age))

    def add_many(self, first_step: int, late: LateArrays) -> None:
        rows = np.column_stack([first_step + late.step - late.age, late.y, late.z, late.age])
        self._rows.frombytes(rows.tobytes())

    def add_strata(self, strata: Ints) -> None:
        self._strata.frombytes(strata.tobytes())

    def _columns(self) -> Ints:
        return np.array(self._rows, np.int64).reshape(-1, 4).T

    def strata(self) -> Ints:
        """The real ones, of the people whose outcomes came late."""
        steps, *_ = self._columns()
        return np.array(self._strata, np.int64)[steps]

    def write_into(self, columns: dict[str, NDArray[Any]]) -> None:
        steps, y, z, waits = self._columns()
        columns["revealed"][steps] = True
        columns["y"][steps] = y
        columns["z"][steps] = z
        columns["wait"][steps] = waits
