"""Who arrives, and what a decision pays and reveals: shared by scalar and vector environments."""

import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from gymnasium import spaces
from numpy.typing import NDArray

from fairgym.core import checks
from fairgym.core.agent import Outcome, Problem
from fairgym.core.checks import Floats, Ints
from fairgym.core.originals import Originals
from fairgym.data.dataset import DRAWN, Dataset, draw_people
from fairgym.data.population import Population
from fairgym.envs.history import LOG, PastRule, fitted_propensity
from fairgym.envs.pool import LivePool, Movement
from fairgym.envs.rules import Rules

HIDDEN = -1
_BLOCK = 8192


def observed_rows(problem: Problem, observation: str) -> NDArray[np.float32] | None:
    """What is shown of each context, if that is not just its number."""
    kind = checks.one_of("observation", observation, ("discrete", "features", "covariates"))
    return None if kind == "discrete" else getattr(problem, kind)


def observation_space(
    problem: Problem, rows: NDArray[np.float32] | None, added: int = 0
) -> spaces.Space[Any]:
    """`added` counts further numbers, from 0 to 1."""
    if rows is None:
        return spaces.Box(0, 1, (problem.n_x + added,)) if added else spaces.Discrete(problem.n_x)
    bound = max(np.abs(rows).max(), 1)
    low = -bound if problem.wide or rows.min() < 0 else 0
    return spaces.Box(low, bound, (rows.shape[1] + added,), np.float32)


def rewards(problem: Problem) -> Floats:
    """By [y, a]. Paying u(y, 0) for a rejection would give a hidden y away."""
    return problem.utility - problem.utility[:, :1] * (problem.feedback != "full")


def _frozen(array: Any) -> Any:
    if array is None:
        return None
    copy = np.array(array)
    copy.flags.writeable = False
    return copy


def _originals(population: Population) -> Originals | None:
    sample, visible = population.sample, population.visible
    if sample is None:
        return None
    return sample.blind() if visible is None else sample.visible(visible.blind, visible.group)


def _draw_rows(rows: int, weights: Floats | None, number: int, rng: np.random.Generator) -> Ints:
    if weights is None:
        return rng.integers(rows, size=number)
    return draw_people(weights.cumsum(), number, rng)


def _in_blind_order(population: Population) -> Ints:
    """The cells with mass, so that a seed draws the same people with groups visible or not."""
    cells, visible = np.flatnonzero(population.truth), population.visible
    if visible is None:
        return cells
    x, y, z = np.unravel_index(cells, population.truth.shape)
    return cells[np.lexsort((z, y, visible.blind[x]))]


class _Past(NamedTuple):
    """Who was in a history."""

    people: NDArray[Any]  # as in `Dynamics.people`
    coins: Floats  # the numbers that its actions are drawn by
    rows: NDArray[Any]  # the same people, with each row of a table once
    weights: Floats | None = None  # of `rows`


class Dynamics:
    """One problem's rules.

    `reward`, `shown_y`, `shown_z` and `outcomes` are all that a decision gives back. They are
    indexed by [y·Z + z, a]; under selective feedback the column a=0 says nothing of y, nor of a z
    that is not visible anyway.
    """

    def __init__(self, data: Dataset | Population, rules: Rules) -> None:
        """With a population, `rules` must be those that `Rules.on` gave with it."""
        rules, population = rules.on(data) if isinstance(data, Dataset) else (rules, data)
        assert rules.horizon is not None
        self.rules, self.population, self.truth = rules, population, _frozen(population.truth)
        (n_x, n_y, n_z), table, feedback = self.truth.shape, _frozen(rules.utility), rules.feedback
        self._people, pool = population.people, population.pool
        # In order or shuffled, each row comes once, whatever its weight.
        self._weights = population.weights if rules.arrivals in DRAWN else None
        self._past_rule = PastRule(rules.history_rule, population, self._weights)
        self.movement = Movement(pool, bool(rules.group_visible)) if pool else None
        if self._people is None:
            self._cells = _in_blind_order(population)
            self._cumulative = np.cumsum(self.truth.take(self._cells))
        self.problem = Problem(
            n_x=n_x,
            n_y=n_y,
            n_z=n_z,
            horizon=rules.horizon,
            utility=table,
            contexts=population.contexts.copy(),
            groups=population.groups,
            feedback=feedback,
            models=_frozen(population.models),
            encoded=_frozen(population.encoded),
            context_group=_frozen(population.visible and population.visible.group),
            moves=_frozen(self.movement and self.movement.moves),
            pool_size=self.movement.size if self.movement else None,
            quantities=copy.copy(population.quantities),
            originals=_originals(population),
        )

        y, z = np.divmod(np.arange(n_y * n_z), n_z)
        shown = np.array([feedback == "full", True])
        self.shown_y: Ints = np.where(shown, y[:, None], HIDDEN)
        self.shown_z: Ints = np.where(shown | bool(rules.group_visible), z[:, None], HIDDEN)
        self.reward: Floats = rewards(self.problem)[y]
        self.outcomes = np.full(self.shown_y.shape, None)
        self.outcomes[:, shown] = np.fromiter(map(Outcome, y.tolist(), z.tolist()), object)[:, None]

    @staticmethod
    def new_key(rng: np.random.Generator) -> int:
        """What fixes a stretch of arrivals; an episode's first also fixes its history.

        It is one step removed from `rng`: a user who draws actions from default_rng(seed) would
        otherwise draw the very numbers that chose each person's hidden outcome.
        """
        return int(rng.integers(2**63))

    def people(self, key: int) -> NDArray[Any]:
        """A stretch of arrivals, as cells or a pool's draws. A table starts over at its end."""
        horizon, past = self.problem.horizon, self.rules.history or 0
        if self.rules.arrivals in DRAWN:
            return self._draw(min(_BLOCK, horizon + 1), np.random.default_rng(key))
        return self._in_order(key, self._people)[past : past + horizon + 1]

    def history(self, key: int) -> pd.DataFrame:
        """The decisions before step 0. They have their own stream, so iid arrivals stay as is."""
        is_logged = self.rules.history_rule == LOG
        cells, action, propensity = self._logged(key) if is_logged else self._by_rule(key)
        x, hidden = np.divmod(cells, len(self.reward))
        if propensity is None:
            propensity = fitted_propensity(self.population, x, action)
        y, z = self.shown_y[hidden, action], self.shown_z[hidden, action]
        return pd.DataFrame({"x": x, "action": action, "propensity": propensity, "y": y, "z": z})

    def _by_rule(self, key: int) -> tuple[Ints, Ints, Floats | None]:
        """The people, the actions, and their chances if the context alone decided those."""
        cells, coins, rows, weights = self._past(key)
        if not len(cells):
            cells, propensity = np.empty(0, np.int64), np.empty(0)
        elif self.movement:
            met, chances = self.restart(LivePool(self.movement), [key])
            cells, propensity = met[:, 0], chances[:, 0]
        else:
            propensity = self._past_rule.chances(cells, rows, weights)
        action = (coins < propensity).astype(np.int64)
        return cells, action, None if self._past_rule.is_informed else propensity

    def _logged(self, key: int) -> tuple[Ints, Ints, None]:
        assert self.population.log is not None
        cells, accepted, _, weights = self.population.log.arriving
        number = self.rules.history or 0
        if self.rules.arrivals in DRAWN:
            rows = _draw_rows(len(cells), weights, number, np.random.default_rng([key, 1]))
        else:
            rows = self._in_order(key, np.arange(len(cells)))[:number]
        return cells[rows], accepted[rows].astype(np.int64), None

    def ranks_by_lot(self) -> bool:
        """Whether a harsh or lenient rule found nothing to rank by."""
        if self.movement or not self._past_rule.is_ranking:
            return False
        past = self._past(0)
        return not np.ptp(self._past_rule.policy(past.rows, past.weights))

    def restart(self, pool: LivePool, keys: list[int]) -> tuple[Ints, Floats]:
        """Bring each copy's pool to step 0. Return who came, and their chances, [steps, copies]."""
        pool.reset()
        shape, copies = (self.rules.history or 0, len(keys)), np.arange(len(keys))
        cells, chances = np.empty(shape, np.int64), np.empty(shape)
        if not self.rules.history:
            return cells, chances
        draws, coins = np.transpose([self._past(key)[:2] for key in keys], (1, 2, 0))
        own, rule, moves = slice(None) if pool.is_many else 0, self._past_rule, self.problem.moves
        assert self.movement is not None and moves is not None
        # A ranking follows the pool, or its share would drift as the people it accepts move.
        ranking = rule.on_pool(pool.outcomes) if rule.is_ranking else None
        fixed = np.empty(0) if ranking else rule.chances(np.arange(self.truth.size), cells)
        people = np.tile((self.movement.size * self.truth.sum(axis=(1, 2))).round(), (len(keys), 1))
        for t, (draw, coin) in enumerate(zip(draws, coins, strict=True)):
            cells[t] = pool.meet(draw[own])
            x, y, _ = np.unravel_index(cells[t], self.truth.shape)
            chances[t] = ranking.policy(people)[copies, x] if ranking else fixed[cells[t]]
            action = (coin < chances[t]).astype(np.int64)
            pool.move(action[own])
            people[copies, x] -= 1
            people[copies, moves[x, y, action]] += 1
        return cells, chances

    def _past(self, key: int) -> _Past:
        number, rng = self.rules.history or 0, np.random.default_rng([key, 1])
        if self.rules.arrivals == "resample" and self._people is not None:
            rows = _draw_rows(len(self._people), self._weights, number, rng)
            once = np.unique(rows)
            weights = None if self._weights is None else self._weights[once]
            return _Past(self._people[rows], rng.random(number), self._people[once], weights)
        is_iid = self.rules.arrivals == "iid"
        people = self._draw(number, rng) if is_iid else self._in_order(key, self._people)[:number]
        return _Past(people, rng.random(number), people)

    def _draw(self, number: int, rng: np.random.Generator) -> NDArray[Any]:
        if self.movement:
            return rng.random(number) * self.movement.size
        if self._people is None:
            return self._cells.take(draw_people(self._cumulative, number, rng))
        return self._people.take(_draw_rows(len(self._people), self._weights, number, rng))

    def _in_order(self, key: int, people: Ints | None) -> Ints:
        assert people is not None
        is_replay = self.rules.arrivals == "replay"
        return people if is_replay else np.random.default_rng(key).permutation(people)
