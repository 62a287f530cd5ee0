"""The step: a person is met and decided on, feedback is given, and the arrivals hear of it.

One driver does that for one person, in Python's own numbers. The other does it for an array of
people: one from each copy of an environment, or a whole round or history.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from fairgym.core.cells import count_strata, join_cell, split_cell
from fairgym.core.checks import Ints
from fairgym.envs.arrivals.base import Crowd, Draws
from fairgym.envs.feedback import HIDDEN, Feedback, Shown, ShownArrays

_WINDOW = 32  # steps laid out at once: few enough to stay in the processor's cache


class Listener(Protocol):
    """Is told of each decision, and of no more than an agent is."""

    def on_reset(self) -> None: ...

    def on_decision(self, x: int, action: int, shown: Shown) -> None: ...


class RoundListener(Protocol):
    """The monitor, which is told the hidden strata too."""

    def on_decisions(self, x: Ints, strata: Ints, actions: Ints, shown: ShownArrays) -> None: ...


def _no_more() -> Draws:
    raise IndexError("everyone who was lined up has been met")


class PersonDriver:
    """Call `line_up`, and then `meet_next` and `decide` in turn.

    Attributes:
        context, stratum: of the person waiting. The stratum is for the monitor alone.
        listeners: those who are told of each decision, before it moves anything.
    """

    def __init__(self, crowd: Crowd, feedback: Feedback) -> None:
        self._crowd = crowd
        self._feedback = feedback
        self._n_strata = count_strata(feedback.shape)
        self._queue: list[Any] = []  # with the next draw last
        self._more = _no_more
        self.listeners: list[Listener] = []
        self.context = HIDDEN
        self.stratum = HIDDEN

    def line_up(self, draws: Draws, more: Callable[[], Draws] = _no_more) -> None:
        """`more` gives the next draws, whenever these run out."""
        self._queue = draws[::-1].tolist()
        self._more = more

    def meet_next(self) -> int:
        """Return the next person's context."""
        if not self._queue:
            self.line_up(self._more(), self._more)
        cell = self._crowd.meet(self._queue.pop())
        # This is `split_cell`, without the cost of a call.
        self.context = cell // self._n_strata
        self.stratum = cell % self._n_strata
        return self.context

    def decide(self, action: int) -> Shown:
        shown = self._feedback.show(self.context, self.stratum, action)
        for listener in self.listeners:
            listener.on_decision(self.context, action, shown)
        self._crowd.hear(action)
        return shown

    def hand_over(self, number: int) -> Draws:
        """Give up the person waiting and those behind, so many in all, to be decided at once.

        The crowd must be fixed. Call `meet_next` afterwards.
        """
        draws = [join_cell(self.context, self.stratum, self._feedback.shape)]
        while len(draws) < number:
            if not self._queue:
                self.line_up(self._more(), self._more)
            lacking = number - len(draws)
            draws += reversed(self._queue[-lacking:])
            del self._queue[-lacking:]
        return np.array(draws)


class ArrayDriver:
    """The same for arrays. A crowd that is not fixed must have a copy for each place in them.

    Attributes:
        context, stratum: of the people waiting. Copies that meet one person share one stratum.
    """

    def __init__(
        self, crowd: Crowd, feedback: Feedback, listeners: Sequence[RoundListener] = ()
    ) -> None:
        self._crowd = crowd
        self._feedback = feedback
        self._listeners = listeners
        self.line_up(np.empty((0, 0)))

    def line_up(self, draws: Draws, more: Callable[[], Draws] = _no_more) -> None:
        """`draws` is [people at once, steps], and so is what `more` gives when they run out.

        If all copies of a fixed crowd meet the same people, one row will do.
        """
        self._queue = draws
        self._more = more
        self._window: list[Any] = []  # with the next step's last

    def meet_next(self) -> Ints:
        """Return the next people's contexts, in an array that may be read-only."""
        if not self._window:
            self._lay_out()
        if self._crowd.is_fixed:
            self.context, self.stratum = self._window.pop()
        else:
            self.context, self.stratum = self._split(self._crowd.meet(self._window.pop()))
        return self.context

    def decide(self, actions: Ints) -> ShownArrays:
        shown = self._feedback.show_many(self.context, self.stratum, actions)
        for listener in self._listeners:
            listener.on_decisions(self.context, self.stratum, actions, shown)
        self._crowd.hear(actions)
        return shown

    def _lay_out(self) -> None:
        """Take the next few steps' draws. Fixed people are split in one go, which is quicker."""
        if self._queue.shape[1] == 0:
            self._queue = self._more()
        by_step = self._queue[:, :_WINDOW].T.copy()
        self._queue = self._queue[:, _WINDOW:]
        if not self._crowd.is_fixed:
            self._window = list(by_step)
        elif by_step.shape[1] == 1 and self._crowd.copies is not None:
            x, strata = self._split(by_step)
            everyones_x = np.broadcast_to(x, (len(x), self._crowd.copies))
            self._window = list(zip(everyones_x, strata.ravel().tolist(), strict=True))
        else:
            self._window = list(zip(*self._split(by_step), strict=True))
        self._window.reverse()

    def _split(self, cells: Ints) -> tuple[Ints, Ints]:
        x, strata = split_cell(cells, self._feedback.shape)
        return x.astype(np.int64, copy=False), strata.astype(np.int64, copy=False)
