"""Who arrives, and what a decision pays and reveals: shared by scalar and vector environments."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from fairgym.core import checks
from fairgym.core.agent import Problem
from fairgym.core.checks import Floats, Ints
from fairgym.data.dataset import Generated, Rows
from fairgym.envs.rules import Rules

HIDDEN = -1
_BLOCK = 8192
_REPLAY_STREAM = 101


def observation_space(problem: Problem, observation: str) -> spaces.Space[Any]:
    if checks.one_of("observation", observation, ("discrete", "features")) == "discrete":
        return spaces.Discrete(problem.n_x)
    return spaces.Box(0, 1, problem.features.shape[1:], np.float32)


def _frozen(array: Floats) -> Floats:
    copy = array.copy()
    copy.flags.writeable = False
    return copy


class Dynamics:
    """One problem's rules.

    `reward`, `shown_y` and `shown_z` are all that a decision gives back. They are indexed by
    [y·Z + z, a]; under selective feedback the column a=0 is the same for everyone.
    """

    def __init__(self, dataset: Rows | Generated, rules: Rules) -> None:
        (n_x, n_y, n_z), feedback = dataset.shape, rules.feedback
        arrivals = rules.arrivals or dataset.default_arrivals
        horizon = rules.horizon or dataset.default_horizon
        table = _frozen(checks.as_utility(rules.utility, n_y))
        self.rules = replace(rules, arrivals=arrivals, horizon=horizon, utility=table)
        self.truth = _frozen(dataset.truth(arrivals))

        models = None
        self._people: Ints | None = None
        if isinstance(dataset, Rows):
            if arrivals != "iid" and horizon > dataset.n_arriving:
                raise checks.InputError(
                    f"{horizon:,} steps is more than the {dataset.n_arriving:,} rows that "
                    f"{arrivals!r} arrivals go through. Take fewer steps, or 'iid' arrivals."
                )
            self._people = dataset.cells[: None if arrivals == "iid" else dataset.n_arriving]
        else:
            models = None if dataset.models is None else _frozen(dataset.models)
            self._cumulative = np.cumsum(self.truth)
            if arrivals != "iid":
                stream = np.random.SeedSequence(dataset.seed, spawn_key=(_REPLAY_STREAM,))
                self._people = self._from_joint(np.random.default_rng(stream), horizon)
        self.problem = Problem(
            n_x, n_y, n_z, horizon, table, dataset.contexts.copy(), dataset.groups, feedback, models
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
            return self._from_joint(rng, count)
        if self.rules.arrivals == "iid":
            return self._people.take(rng.integers(len(self._people), size=count))
        people = self._people if self.rules.arrivals == "replay" else rng.permutation(self._people)
        return people[: self.problem.horizon + 1]

    def _from_joint(self, rng: np.random.Generator, count: int) -> Ints:
        return np.searchsorted(self._cumulative, rng.random(count) * self._cumulative[-1], "right")
