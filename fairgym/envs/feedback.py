"""What a decision pays and shows. It is all that any agent, wrapper or picture learns from one."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fairgym.core.agent import Outcome, Problem
from fairgym.core.cells import count_strata, pack_stratum, unpack_stratum
from fairgym.core.checks import Floats, Ints, Mask

HIDDEN = -1


class Late(NamedTuple):
    """The outcome of a person who was decided `age` decisions before it came."""

    x: int
    action: int
    outcome: Outcome
    age: int
    reward: float


class LateArrays(NamedTuple):
    """The outcomes that came late in a round. Of those at one step, the oldest is first."""

    step: Ints  # at which it came, counted from the round's first
    x: Ints
    action: Ints
    y: Ints
    z: Ints
    age: Ints
    reward: Floats

    def of(self, is_kept: Mask) -> "LateArrays":
        return LateArrays._make(column[is_kept] for column in self)


class Shown(NamedTuple):
    """What one decision gave back. `y` and `z` are HIDDEN where they are."""

    reward: float  # with those of `late`
    y: int
    z: int
    outcome: Outcome | None  # as an agent is told it
    info: dict[str, Any]  # It is shared, so hand on `new_info`.
    late: Sequence[Late] = ()

    @classmethod
    def of(cls, reward: float, y: int, z: int) -> "Shown":
        is_revealed = y != HIDDEN
        outcome = Outcome(y, z) if is_revealed else None
        return cls(reward, y, z, outcome, {"revealed": is_revealed, "y": y, "z": z})

    def new_info(self, problem: Problem) -> dict[str, Any]:
        """As `step` returns it."""
        info = self.info.copy()
        if problem.delay:
            info["late"] = [(late.x, *late.outcome, late.age) for late in self.late]
        return info


class ShownArrays(NamedTuple):
    """What many decisions gave back."""

    reward: Floats
    y: Ints
    z: Ints
    late: LateArrays | None = None


NOTHING_SHOWN = Shown.of(0.0, HIDDEN, HIDDEN)


class Feedback:
    """Selective or full, at once and exact. It is made from what an agent may know.

    Under selective feedback, a rejection says nothing of y, nor of a z that is not visible anyway.
    The other kinds are subclasses: `NoisyFeedback` and `LateFeedback`.
    """

    def __init__(self, problem: Problem, group_visible: bool) -> None:
        self.shape = problem.n_x, problem.n_y, problem.n_z
        self._context_group = problem.context_group
        shows_rejected = problem.feedback == "full"
        shows_y = np.array([shows_rejected, True])  # by action
        shows_z = shows_y | group_visible
        pay = problem.utility
        if not shows_rejected:  # Paying u(y, 0) for a rejection would give a hidden y away.
            pay = pay - pay[:, :1]

        # Each table is indexed by 2 · stratum + action.
        y, z = unpack_stratum(np.arange(count_strata(self.shape)), self.shape)
        self._reward = pay[y].ravel()
        self._y = np.where(shows_y, y[:, None], HIDDEN).ravel()
        self._z = np.where(shows_z, z[:, None], HIDDEN).ravel()
        self._shown = list(map(Shown.of, self._reward.tolist(), self._y.tolist(), self._z.tolist()))
        by_stratum = [shown.outcome for shown in self._shown[1::2]]
        self._outcomes = np.fromiter([*by_stratum, None], object)

    def begin(self, keys: list[int]) -> None:
        """Start an episode. There is a key for each copy of the environment."""

    def for_history(self, keys: list[int]) -> "Feedback":
        """What that episode's history shows. Its outcomes are all in."""
        return self

    def statement(self) -> list[str]:
        """What a reader of the results should know of it."""
        return []

    def show(self, x: int, stratum: int, action: int) -> Shown:
        return self._shown[2 * stratum + action]

    def show_many(self, x: Ints, strata: Ints, actions: Ints) -> ShownArrays:
        entries = strata + strata  # quicker than a product with a Python number
        entries += actions
        return ShownArrays(self._reward[entries], self._y[entries], self._z[entries])

    def outcomes(self, shown: ShownArrays) -> list[Outcome | None]:
        """Each decision's, as an agent is told it. No new object is made for a person."""
        strata = np.where(shown.y == HIDDEN, -1, pack_stratum(shown.y, shown.z, self.shape))
        return self._outcomes[strata].tolist()

    def late_by_step(self, shown: ShownArrays) -> Iterable[Sequence[Late]]:
        """The earlier people's outcomes that came with each decision."""
        return itertools.repeat((), len(shown.y))

    def withhold(self, x: int) -> Shown:
        """No pay, and only what the context itself tells."""
        if self._context_group is None:
            return NOTHING_SHOWN
        return Shown.of(0.0, HIDDEN, int(self._context_group[x]))
