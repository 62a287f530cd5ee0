"""People who are drawn from a known joint as they come."""

import numpy as np

from fairgym.core.cells import unpack_cell
from fairgym.core.checks import Ints
from fairgym.data.dataset import draw_people
from fairgym.data.population import Population
from fairgym.envs.arrivals.base import Arrivals
from fairgym.envs.rules import Rules


class JointArrivals(Arrivals):
    def __init__(self, population: Population, rules: Rules, copies: int | None = None) -> None:
        super().__init__(population, rules, copies)
        self._cells = _in_blind_order(population)
        self._cumulative = np.cumsum(population.truth.take(self._cells))

    def draw(self, number: int, rng: np.random.Generator) -> Ints:
        return self._cells.take(draw_people(self._cumulative, number, rng))


def _in_blind_order(population: Population) -> Ints:
    """The cells with mass, so that a seed draws the same people with groups visible or not."""
    cells = np.flatnonzero(population.truth)
    if population.visible is None:
        return cells
    x, y, z = unpack_cell(cells, population.truth.shape)
    return cells[np.lexsort((z, y, population.visible.blind[x]))]
