"""Who arrives, and what a decision pays and reveals: shared by scalar and vector environments."""

from typing import Any

import numpy as np
from gymnasium import spaces

from fairgym.core import checks
from fairgym.core.agent import Problem
from fairgym.core.checks import Floats, Ints
from fairgym.data.dataset import Dataset, draw_people
from fairgym.data.population import Population
from fairgym.envs.rules import Rules

HIDDEN = -1
_BLOCK = 8192


def observation_space(problem: Problem, observation: str) -> spaces.Space[Any]:
    if checks.one_of("observation", observation, ("discrete", "features")) == "discrete":
        return spaces.Discrete(problem.n_x)
    return feature_space(problem, problem.features.shape[1])


def feature_space(problem: Problem, width: int) -> spaces.Box:
    bound = max(np.abs(problem.features).max(), 1) if problem.wide else 1
    return spaces.Box(-bound if problem.wide else 0, bound, (width,), np.float32)


def _frozen(array: Any) -> Any:
    if array is None:
        return None
    copy = np.array(array)
    copy.flags.writeable = False
    return copy


class Dynamics:
    """One problem's rules.

    `reward`, `shown_y` and `shown_z` are all that a decision gives back. They are indexed by
    [y·Z + z, a]; under selective feedback the column a=0 is the same for everyone.
    """

    def __init__(self, data: Dataset | Population, rules: Rules) -> None:
        """With a population, `rules` must be those that `Rules.on` gave with it."""
        rules, population = rules.on(data) if isinstance(data, Dataset) else (rules, data)
        assert rules.horizon is not None
        self.rules, self.population, self.truth = rules, population, _frozen(population.truth)
        (n_x, n_y, n_z), table, feedback = self.truth.shape, _frozen(rules.utility), rules.feedback
        self._people = population.people
        self._cumulative = np.cumsum(self.truth if self._people is None else ())
        self.problem = Problem(
            *(n_x, n_y, n_z, rules.horizon, table, population.contexts.copy(), population.groups),
            *(feedback, _frozen(population.models), _frozen(population.encoded)),
        )

        y, z = np.divmod(np.arange(n_y * n_z), n_z)
        shown = np.array([feedback == "full", True])
        self.shown_y: Ints = np.where(shown, y[:, None], HIDDEN)
        self.shown_z: Ints = np.where(shown, z[:, None], HIDDEN)
        # Paying u(y, 0) for a rejection would give y away.
        self.reward: Floats = table[y] if feedback == "full" else table[y] - table[y, :1]

    def next_people(self, rng: np.random.Generator) -> Ints:
        """The next stretch of arrivals, as cells. A table starts over when it runs out."""
        if self.rules.arrivals != "replay":
            # One step removed: a user who draws actions from default_rng(seed) would otherwise
            # draw the very numbers that chose each person's hidden outcome.
            rng = np.random.default_rng(rng.integers(2**63))
        count = min(_BLOCK, self.problem.horizon + 1)
        if self._people is None:
            return draw_people(self._cumulative, count, rng)
        if self.rules.arrivals == "iid":
            return self._people.take(rng.integers(len(self._people), size=count))
        people = self._people if self.rules.arrivals == "replay" else rng.permutation(self._people)
        return people[: self.problem.horizon + 1]
