"""Keeping an episode's steps cheaply, until there are enough to score in one go."""

from array import array
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairgym.core.agent import Problem
from fairgym.core.checks import Floats, Ints
from fairgym.envs.truths import StepTruths, Truths

_CHUNK_CELLS = 40_000
_STACKED_CELLS = 400_000  # of a moving truth's joints


class Decisions(NamedTuple):
    """Each part has a number for each step. `y` and `z` are as they were shown."""

    x: Ints
    stratum: Ints
    action: Ints
    y: Ints
    z: Ints


_WIDTH = len(Decisions._fields)


class Chunk(NamedTuple):
    """Steps that follow one another. Policy i is in force from step bounds[i] to bounds[i + 1]."""

    decisions: Decisions
    policies: Floats  # [n, X]; a row of NaN where none was given
    bounds: Ints
    lasted: Ints  # each policy's number of steps
    truths: StepTruths  # one for all the policies, or one for each


class StepRecorder:
    """A policy is kept once, however many steps it stays in force on one truth.

    It hands each chunk to `take_chunk`, so its memory does not grow with steps times contexts.
    """

    def __init__(
        self, problem: Problem, truths: Truths, take_chunk: Callable[[Chunk], None]
    ) -> None:
        self._n_x = problem.n_x
        self._truths = truths
        self._take_chunk = take_chunk
        self._most_steps = _CHUNK_CELLS // (2 * problem.n_y * problem.n_z) + 1
        self._most_policies = _CHUNK_CELLS // problem.n_x + 1
        self._clear()

    def _clear(self) -> None:
        self._decisions = array("q")  # the parts of `Decisions`, step after step
        self._policies: list[Floats | None] = []
        self._starts: list[int] = []  # each policy's first step
        self.pending = 0  # steps that have not been handed on

    def add(self, decision: tuple[int, ...], policy: Floats | None) -> None:
        """`policy` is the very same array for as long as it stays in force."""
        truths = self._truths
        is_new = not self._policies or policy is not self._policies[-1]
        if is_new or (truths.moves and truths.has_moved()):
            if len(self._policies) == self._most_policies or truths.held_cells > _STACKED_CELLS:
                self.flush()
            self._policies.append(policy)
            self._starts.append(self.pending)
            truths.note()
        self._decisions.extend(decision)
        self.pending += 1
        if self.pending == self._most_steps:
            self.flush()

    def extend(self, decisions: Decisions, policy: Floats | None) -> None:
        """`add` for many steps, on a truth that stays."""
        rows = np.column_stack(decisions)
        while len(rows):
            self.add(tuple(rows[0]), policy)
            # The chunk's last step is left to `add`, which then flushes it.
            room = self._most_steps - self.pending - 1 if self.pending else 0
            more = rows[1 : 1 + room]
            self._decisions.frombytes(more.tobytes())
            self.pending += len(more)
            rows = rows[1 + room :]

    def flush(self) -> None:
        columns = np.array(self._decisions, np.int64).reshape(self.pending, _WIDTH).T.copy()
        no_policy = np.full(self._n_x, np.nan)
        policies = [no_policy if policy is None else policy for policy in self._policies]
        bounds = np.array([*self._starts, self.pending])
        chunk = Chunk(
            decisions=Decisions(*columns),
            policies=np.array(policies).reshape(-1, self._n_x),
            bounds=bounds,
            lasted=np.diff(bounds),
            truths=self._truths.take(),
        )
        self._clear()
        self._take_chunk(chunk)
