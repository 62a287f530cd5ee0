"""What every kind of arrivals answers.

All of an episode's luck is drawn ahead, a stretch at a time, so that every agent has the same at a
seed. A *draw* is one arrival's share of it, and `meet` turns that into a person when their turn
comes.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fairgym.core.agent import Problem
from fairgym.core.checks import Floats, Mask
from fairgym.data.population import Population
from fairgym.envs.frozen import frozen
from fairgym.envs.history_rule import PastPolicy, PastRule
from fairgym.envs.rules import Rules
from fairgym.envs.scorer import Scorer
from fairgym.envs.truths import MovingTruths, Truths

Draws = NDArray[Any]
_LONGEST_STRETCH = 8192


def new_key(rng: np.random.Generator) -> int:
    """What fixes a stretch of draws; an episode's first also fixes its history.

    It is one step removed from `rng`: a user who draws actions from default_rng(seed) would
    otherwise draw the very numbers that chose each person's hidden outcome.
    """
    return int(rng.integers(2**63))


def past_rng(key: int) -> np.random.Generator:
    """A history has its own stream, so that drawn arrivals are the same with it or without."""
    return np.random.default_rng([key, 1])


class Past(NamedTuple):
    """The luck of a history."""

    draws: Draws
    coins: Floats  # the numbers that its actions are drawn by
    rows: Draws  # the same draws, with each row of a table once
    weights: Floats | None = None  # of `rows`


class Crowd:
    """What a driver needs of arrivals. As it stands, a draw is a cell and decisions move nothing.

    The methods take and give Python numbers for one person, and arrays for many.
    """

    is_fixed = True  # whether that is so, and people can therefore be met ahead of their turn
    copies: int | None = None

    def meet(self, draw: Any) -> Any:
        """The cell of the person who comes now."""
        return draw

    def hear(self, action: Any) -> None:
        """Take in the decision on the person who was met last."""


class Arrivals(Crowd, ABC):
    """The people of one environment; or with `copies`, of so many side by side.

    Attributes:
        ranked_by: the metric that says which agent did best.
        first_step: where an episode's time begins: before 0, if it has a history.
        filled: on a decision log, whether each arrival's outcome is filled in. It has a mask for
            each stretch that has been drawn, and each episode has a list of its own.
    """

    ranked_by = "regret"

    def __init__(self, population: Population, rules: Rules, copies: int | None = None) -> None:
        assert rules.horizon is not None
        self.population = population
        self.rules = rules
        self.copies = copies
        self.horizon = rules.horizon
        self.stretch_size = min(_LONGEST_STRETCH, self.horizon + 1)
        self.past_size = rules.history or 0
        self.first_step = -self.past_size
        self.filled: list[Mask] = []
        self._truth = frozen(population.truth)

    @abstractmethod
    def draw(self, number: int, rng: np.random.Generator) -> Draws:
        """So many draws, each independent of the others."""

    def stretch(self, key: int) -> Draws:
        """The next draws of an episode, in order."""
        return self.draw(self.stretch_size, np.random.default_rng(key))

    def stretches(self, keys: list[int]) -> Draws:
        """Each copy's, [copies, steps]; or [1, steps] if all have the same."""
        first = self.stretch(keys[0])
        narrow = np.int32 if first.dtype.kind == "i" else first.dtype
        draws = np.empty((len(keys), len(first)), narrow)
        draws[0] = first
        for copy, key in enumerate(keys[1:], 1):
            draws[copy] = self.stretch(key)
        return draws

    def next_stretch(self, rng: np.random.Generator) -> Draws:
        return self.stretch(new_key(rng))

    def next_stretches(self, rngs: list[np.random.Generator]) -> Draws:
        return self.stretches([new_key(rng) for rng in rngs])

    def past(self, key: int) -> Past:
        rng = past_rng(key)
        draws = self.draw(self.past_size, rng)
        return Past(draws, coins=rng.random(self.past_size), rows=draws)

    def restart(self) -> None:
        """Go back to how things were before any history."""

    def begin(self, keys: list[int]) -> None:
        """Start an episode. Each copy's key fixes any luck that is not in its draws."""
        self.filled = []
        self.restart()

    def joint(self) -> Floats:
        """The truth now."""
        return self._truth

    def oracle_joint(self) -> Floats:
        """The joint that the oracle plays now."""
        return self.population.oracle().joint.copy()

    def for_oracle(self) -> Any:
        """What an oracle is built with, as its `truth`."""
        return self.oracle_joint()

    def shared_ending(self) -> Floats | None:
        """After an episode: the last step's truth, if it has moved in one way for all agents."""
        return None

    def described(self, problem: Problem) -> Problem:
        """With anything more that an agent may know of this kind."""
        return problem

    def truths(self, at_start: Scorer) -> Truths:
        """A new record of an episode's truth, for the monitor."""
        return Truths(at_start)

    def past_policy(self, rule: PastRule) -> PastPolicy:
        """How a history that is played a step at a time decides."""
        return PastPolicy(rule.chances_by_cell())

    def fresh(self, copies: int | None = None) -> Self:
        return type(self)(self.population, self.rules, copies)


class MovingArrivals(Arrivals):
    """Arrivals whose truth moves. Each step is scored on its own, and an oracle follows it."""

    is_fixed = False

    @abstractmethod
    def meet(self, draw: Any) -> Any: ...

    @abstractmethod
    def restart(self) -> None: ...

    @abstractmethod
    def joint(self) -> Floats:
        """The truth now: [X, Y, Z], or with copies each one's."""

    def oracle_joint(self) -> Floats:
        return self.joint()

    def for_oracle(self) -> Any:
        return self

    def truths(self, at_start: Scorer) -> Truths:
        return MovingTruths(at_start, self.joint)
