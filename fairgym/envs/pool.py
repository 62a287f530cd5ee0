"""A pool of people during an episode: one copy's in scalars, or many copies' in arrays."""

from typing import Any

import numpy as np

from fairgym.core.checks import Floats, Ints
from fairgym.data.population import Pool


class Movement:
    """A pool's rules as tables. A person's state is score · Z + z.

    Attributes:
        moves: as in `Problem`.
        start: everyone's first state.
        cells: the cell that a state arrives as, by 2 · state + y.
        state, after: the state that a cell is, and the one that it becomes, by 2 · cell + a.
        outcomes: P(y | x, z), shape [X, Y, Z]; 0 where x is not of group z.
    """

    def __init__(self, pool: Pool, visible: bool) -> None:
        n_s, n_z = pool.people.shape
        self.size, self.repayment = int(pool.people.sum()), pool.repayment.ravel()
        self.start = np.arange(n_s * n_z).repeat(pool.people.ravel())
        self.shape = n_s * n_z if visible else n_s, 2, n_z
        x, y, z = np.indices(self.shape)
        score = x // n_z if visible else x
        self.state = (score * n_z + z).ravel()
        after = pool.moves[score, y] * n_z + z[..., None]
        self.after = after.ravel()
        chances = np.where(y, pool.repayment[score, z], 1 - pool.repayment[score, z])
        is_possible = z == (x % n_z if visible else z)
        self.outcomes: Floats = chances * is_possible
        self.cells = np.empty(2 * n_s * n_z, np.int64)
        possible = np.flatnonzero(is_possible)
        self.cells[2 * self.state[possible] + y.ravel()[possible]] = possible
        own = np.arange(self.shape[0])
        self.moves: Ints = after[own, :, own % n_z] if visible else pool.moves

    def joints(self, counts: Ints) -> Floats:
        """From people by state [..., S·Z] to [..., X, Y, Z]."""
        people = counts.take(self.state, axis=-1).reshape(*counts.shape[:-1], *self.shape)
        return people * self.outcomes / self.size


class LivePool:
    """Everyone's state. It is hidden from agents, and only the oracles are given it."""

    def __init__(self, movement: Movement, copies: int | None = None) -> None:
        self._movement, self._copies = movement, copies
        self.outcomes, self.is_many = movement.outcomes, copies is not None
        self._first: Any = 0 if copies is None else np.arange(copies) * movement.size
        self._whole: Any = np.int64 if self.is_many else int
        self._cells, self._after, self._repayment = map(
            self._indexable, (movement.cells, movement.after, movement.repayment)
        )
        self.reset()

    def _indexable(self, array: Any) -> Any:
        """One at a time, Python lists index several times faster than arrays."""
        return array if self.is_many else array.tolist()

    def reset(self) -> None:
        start, states = self._movement.start, len(self._repayment)
        narrow = start.astype(np.min_scalar_type(states))  # Many copies then fit in the cache.
        self._states = self._indexable(np.tile(narrow, self._copies or 1))
        self._counts = np.bincount(start, minlength=states).tolist()

    def meet(self, draw: Any) -> Any:
        """The cell that arrives. A draw's whole part picks the person, and the rest is luck."""
        person = self._whole(draw)
        self._waiting = self._first + person
        state = self._whole(self._states[self._waiting])
        self._cell = self._cells[2 * state + self._whole(draw - person < self._repayment[state])]
        return self._cell

    def move(self, action: Any) -> None:
        after = self._after[2 * self._cell + action]
        if not self.is_many:
            self._counts[self._states[self._waiting]] -= 1
            self._counts[after] += 1
        self._states[self._waiting] = after

    def counts(self) -> Ints:
        """People by state, shape [S·Z], or [copies, S·Z]."""
        if not self.is_many:
            return np.array(self._counts)
        rows = self._states.reshape(-1, self._movement.size)
        return np.array([np.bincount(row, minlength=len(self._counts)) for row in rows])

    def joint(self) -> Floats:
        """The truth at this step."""
        return self._movement.joints(self.counts())
