"""The one place that tells the kinds of arrivals apart."""

from fairgym.data.dataset import DRAWN
from fairgym.data.population import Modelled, Pool, Population
from fairgym.envs.arrivals.base import Arrivals
from fairgym.envs.arrivals.joint import JointArrivals
from fairgym.envs.arrivals.pool import PoolArrivals
from fairgym.envs.arrivals.table import DrawnRows, OrderedRows
from fairgym.envs.arrivals.world import WorldArrivals
from fairgym.envs.rules import Rules

# By the class of a population's `origin`.
BY_ORIGIN: dict[type, type[Arrivals]] = {Pool: PoolArrivals, Modelled: WorldArrivals}


def arrivals_for(population: Population, rules: Rules) -> Arrivals:
    if type(population.origin) in BY_ORIGIN:
        return BY_ORIGIN[type(population.origin)](population, rules)
    if population.people is None:
        return JointArrivals(population, rules)
    if rules.arrivals in DRAWN:
        return DrawnRows(population, rules)
    return OrderedRows(population, rules)
