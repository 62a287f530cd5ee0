"""A table's rows: drawn with replacement, or each in its turn."""

import numpy as np

from fairgym.core.checks import Floats, Ints
from fairgym.data.dataset import draw_people
from fairgym.data.population import Population
from fairgym.envs.arrivals.base import Arrivals, Past, past_rng
from fairgym.envs.rules import Rules


def draw_rows(n_rows: int, weights: Floats | None, number: int, rng: np.random.Generator) -> Ints:
    if weights is None:
        return rng.integers(n_rows, size=number)
    return draw_people(weights.cumsum(), number, rng)


def in_order(rows: Ints, arrivals: str | None, key: int) -> Ints:
    if arrivals == "replay":
        return rows
    return np.random.default_rng(key).permutation(rows)


class DrawnRows(Arrivals):
    """Each row is drawn by its weight, if it has one."""

    def __init__(self, population: Population, rules: Rules, copies: int | None = None) -> None:
        super().__init__(population, rules, copies)
        assert population.people is not None
        self._people = population.people
        self._weights = population.weights

    def draw(self, number: int, rng: np.random.Generator) -> Ints:
        return self._people.take(self._drawn_rows(number, rng))

    def _drawn_rows(self, number: int, rng: np.random.Generator) -> Ints:
        return draw_rows(len(self._people), self._weights, number, rng)

    def _rows_of_stretch(self, key: int) -> Ints:
        return self._drawn_rows(self.stretch_size, np.random.default_rng(key))

    def stretch(self, key: int) -> Ints:
        rows = self._rows_of_stretch(key)
        log = self.population.log
        if log is not None and self.copies is None:
            self.filled.append(log.arriving.is_filled[rows])
        return self._people.take(rows)

    def past(self, key: int) -> Past:
        if (
            self.rules.arrivals == "iid"
        ):  # Nobody is held out, so no rule asks which rows these are.
            return super().past(key)
        rng = past_rng(key)
        rows = draw_rows(len(self._people), self._weights, self.past_size, rng)
        distinct = np.unique(rows)
        return Past(
            self._people[rows],
            coins=rng.random(self.past_size),
            rows=self._people[distinct],
            weights=None if self._weights is None else self._weights[distinct],
        )


class OrderedRows(DrawnRows):
    """In the file's order, or shuffled. Each row comes once, whatever its weight.

    A history takes the first ones. At the table's end it starts over.
    """

    def _rows_of_stretch(self, key: int) -> Ints:
        rows = in_order(np.arange(len(self._people)), self.rules.arrivals, key)
        return rows[self.past_size : self.past_size + self.horizon + 1]

    def stretches(self, keys: list[int]) -> Ints:
        is_alike = self.rules.arrivals == "replay"
        return super().stretches(keys[:1] if is_alike else keys)

    def past(self, key: int) -> Past:
        people = in_order(self._people, self.rules.arrivals, key)[: self.past_size]
        return Past(people, coins=past_rng(key).random(self.past_size), rows=people)
