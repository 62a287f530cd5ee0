"""A random stream for one part of the feedback, with a number for every person who is decided."""

from collections.abc import Callable

import numpy as np

from fairgym.core.checks import Floats

# With an episode's key, each of these seeds a stream of its own. The history's people have 1.
NOISE = 101
PAST_NOISE = 102
WAITS = 103
_AHEAD = 256
Draw = Callable[[np.random.Generator, int], Floats]


class Luck:
    """A person's number is the same whatever was decided, and however many are taken at once.

    Args:
        keys: of the episode, one for each copy of the environment.
        stream: one of the numbers above.
        draw: gives so many numbers from a generator.
    """

    def __init__(self, keys: list[int], stream: int, draw: Draw) -> None:
        self._rngs = [np.random.default_rng([key, stream]) for key in keys]
        self._draw = draw
        self._drawn = np.empty((len(keys), 0))
        self._place = 0

    def _advance(self, steps: int) -> int:
        """Use up so many steps' numbers, and return the place of the first."""
        if self._place + steps > self._drawn.shape[1]:
            more = [self._draw(rng, steps + _AHEAD) for rng in self._rngs]
            self._drawn = np.hstack([self._drawn[:, self._place :], more])
            self._place = 0
        self._place += steps
        return self._place - steps

    def one(self) -> float:
        place = self._advance(1)
        return self._drawn.item(place)

    def many(self, n_people: int) -> Floats:
        """For one person from each copy; or for so many in a row, from a single environment."""
        start = self._advance(n_people // len(self._rngs))
        return self._drawn[:, start : self._place].ravel()
