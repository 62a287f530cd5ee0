"""What a study does differently in a user's world."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import InputError
from fairgym.data.population import Modelled, Population
from fairgym.plugins.worlds import WorldCode

_TOLERANCE = 1e-7


class InPlay(NamedTuple):
    population: Population
    late_sources: dict[str, str]  # of its world, once that is closed


@contextmanager
def in_play(population: Population, world: WorldCode | None) -> Iterator[InPlay]:
    """The population that one run plays: with a world that is built for it, if it has one."""
    if world is None:
        yield InPlay(population, {})
        return
    with world.built() as (data, late_sources):
        joint = data.first_joint
        if population.visible is not None and joint.shape[1:] == population.truth.shape[1:]:
            joint = population.visible.renumbered(joint)
        is_as_planned = joint.shape == population.truth.shape and np.allclose(
            joint, population.truth, rtol=0, atol=_TOLERANCE
        )
        if not is_as_planned:
            raise InputError(
                f"the world {world.name} has another first joint each time that it is built, so "
                "agents would not meet the same people. Draw only from the rng that reset(rng) is "
                "given, or from one with a fixed seed."
            )
        yield InPlay(replace(population, origin=data.origin), late_sources)


def is_agent_made(population: Population) -> bool:
    """Whether it is a world that hears decisions."""
    return isinstance(population.origin, Modelled) and population.origin.hears_decisions
