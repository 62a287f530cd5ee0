"""A pool of people who come again, with scores that decisions have moved."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.agent import Problem
from fairgym.core.cells import split_cell, unpack_cell
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional
from fairgym.data.population import Pool, Population
from fairgym.envs.arrivals.base import MovingArrivals
from fairgym.envs.frozen import frozen
from fairgym.envs.history_rule import PastPolicy, PastRule, Ranking
from fairgym.envs.rules import Rules
from fairgym.envs.scorer import Scorer
from fairgym.envs.truths import StepTruths, Truths

MOST_PEOPLE_IN_COPIES = 10**9


class Movement:
    """A pool's rules as tables. A person's state is score · Z + z.

    Attributes:
        moves: as in `Problem`.
        start: everyone's first state.
        repayment: P(y=1), by state.
        cells: the cell that a state arrives as, by 2 · state + y.
        after: the state that a cell becomes, by 2 · cell + action.
        outcomes: P(y | x, z), shape [X, Y, Z]; 0 where x is not of group z.
    """

    def __init__(self, pool: Pool, group_visible: bool) -> None:
        n_scores, n_z = pool.people.shape
        n_states = n_scores * n_z
        n_x = n_states if group_visible else n_scores
        self.shape = n_x, 2, n_z
        self.size = int(pool.people.sum())
        self.repayment = pool.repayment.ravel()
        self.start = np.arange(n_states).repeat(pool.people.ravel())

        x, y, z = np.indices(self.shape)
        score = x // n_z if group_visible else x
        is_possible = z == (x % n_z if group_visible else z)
        chances = np.where(y, pool.repayment[score, z], 1 - pool.repayment[score, z])
        self.outcomes: Floats = chances * is_possible
        self._state = (score * n_z + z).ravel()  # by cell
        possible = np.flatnonzero(is_possible)
        self.cells = np.empty(2 * n_states, np.int64)
        self.cells[2 * self._state[possible] + y.ravel()[possible]] = possible

        after = pool.moves[score, y] * n_z + z[..., None]
        self.after = after.ravel()
        contexts = np.arange(n_x)
        self.moves: Ints = after[contexts, :, contexts % n_z] if group_visible else pool.moves

    def joints(self, counts: Ints) -> Floats:
        """From people by state [..., S·Z] to [..., X, Y, Z]."""
        people = counts.take(self._state, axis=-1).reshape(*counts.shape[:-1], *self.shape)
        return people * self.outcomes / self.size


class PoolArrivals(MovingArrivals):
    """Everyone's state. It is hidden from agents, and only the oracles are given it.

    One copy is kept in Python lists, which index several times faster than arrays one at a time.

    Attributes:
        outcomes: as in `Movement`.
        head_count: of one copy, its people by state. Each episode has a list of its own.
    """

    ranked_by = "value"  # Regret would reward an agent for ruining the pool.

    def __init__(self, population: Population, rules: Rules, copies: int | None = None) -> None:
        super().__init__(population, rules, copies)
        pool = population.origin
        assert isinstance(pool, Pool)
        if rules.feedback != "full" and np.ptp(pool.moves[:, :, 0], axis=1).any():
            raise checks.InputError(
                "moves on rejection, m[y, 0], must be the same for both outcomes: a later score "
                "would reveal the hidden one"
            )
        if rules.delay or rules.label_noise:
            raise checks.InputError(
                f"lending takes no {'delay' if rules.delay else 'label_noise'}, since the move in "
                "a person's score would give their outcome away"
            )
        self.movement = Movement(pool, bool(rules.group_visible))
        self.outcomes = self.movement.outcomes
        self._whole: Any = int
        self._first: Any = 0  # where each copy's people begin
        if copies is not None:
            everyone = copies * self.movement.size
            checks.whole("the number of people in all copies", everyone, high=MOST_PEOPLE_IN_COPIES)
            self._whole = np.int64
            self._first = np.arange(copies) * self.movement.size
        self._cells = self._indexable(self.movement.cells)
        self._after = self._indexable(self.movement.after)
        self._repayment = self._indexable(self.movement.repayment)
        self.restart()

    def _indexable(self, array: Any) -> Any:
        return array.tolist() if self.copies is None else array

    def draw(self, number: int, rng: np.random.Generator) -> Floats:
        """A draw's whole part picks the person, and the rest is their luck."""
        return rng.random(number) * self.movement.size

    def restart(self) -> None:
        start = self.movement.start
        n_states = len(self._repayment)
        narrow = start.astype(np.min_scalar_type(n_states))  # Many copies then fit in the cache.
        self._states = self._indexable(np.tile(narrow, self.copies or 1))
        self.head_count: list[int] = np.bincount(start, minlength=n_states).tolist()

    def meet(self, draw: Any) -> Any:
        person = self._whole(draw)
        self._waiting = self._first + person
        state = self._whole(self._states[self._waiting])
        y = self._whole(draw - person < self._repayment[state])
        self._cell = self._cells[2 * state + y]
        return self._cell

    def hear(self, action: Any) -> None:
        after = self._after[2 * self._cell + action]
        if self.copies is None:
            self.head_count[self._states[self._waiting]] -= 1
            self.head_count[after] += 1
        self._states[self._waiting] = after

    def counts(self) -> Ints:
        """People by state, shape [S·Z], or [copies, S·Z]."""
        if self.copies is None:
            return np.array(self.head_count)
        by_copy = self._states.reshape(self.copies, -1)
        return np.array([np.bincount(states, minlength=len(self.head_count)) for states in by_copy])

    def joint(self) -> Floats:
        return self.movement.joints(self.counts())

    def described(self, problem: Problem) -> Problem:
        moves = frozen(self.movement.moves)
        return replace(problem, moves=moves, pool_size=self.movement.size)

    def truths(self, at_start: Scorer) -> Truths:
        return _PoolTruths(at_start, self)

    def past_policy(self, rule: PastRule) -> PastPolicy:
        if not rule.is_ranking:
            return super().past_policy(rule)
        # By P(y|x,z), so that a score that nobody has yet is ranked too.
        start = self.population.truth.sum(axis=1, keepdims=True)
        mix = np.where(start.sum(axis=2, keepdims=True) > 0, start, start.sum(axis=0))
        return _FollowingRanking(rule.ranking(self.outcomes * mix), self)


class _FollowingRanking(PastPolicy):
    """A ranking follows the pool, or its share would drift as the people whom it accepts move."""

    def __init__(self, ranking: Ranking, pool: PoolArrivals) -> None:
        self._ranking = ranking
        self._movement = pool.movement
        self._copy: Any = 0 if pool.copies is None else np.arange(pool.copies)
        by_context = pool.movement.size * pool.population.truth.sum(axis=(1, 2))
        self._people = np.tile(by_context.round(), (pool.copies or 1, 1))

    def chances(self, cells: Any) -> Any:
        x, _ = split_cell(cells, self._movement.shape)
        return self._ranking.policy(self._people)[self._copy, x]

    def hear(self, cells: Any, actions: Any) -> None:
        x, y, _ = unpack_cell(cells, self._movement.shape)
        self._people[self._copy, x] -= 1
        self._people[self._copy, self._movement.moves[x, y, actions]] += 1


class _PoolTruths(Truths):
    """It notes head counts, which are far smaller and quicker than joints."""

    moves = True

    def __init__(self, at_start: Scorer, pool: PoolArrivals) -> None:
        super().__init__(at_start)
        self._pool = pool
        self._noted: list[int] = []  # the head counts before each step, end to end
        self._start: list[int] = []
        self._end: list[int] = []

    def note(self) -> None:
        if not self._start:
            self._start = list(self._pool.head_count)
            self._end = self._pool.head_count  # The pool goes on changing it, until it restarts.
        self._noted += self._pool.head_count

    def take(self) -> StepTruths:
        movement = self._pool.movement
        n_z = movement.shape[2]
        counts = np.array(self._noted, np.int64).reshape(-1, len(movement.repayment))
        self._noted = []
        repayment = movement.repayment.reshape(-1, n_z)  # [S, Z]
        shares = conditional(counts.reshape(len(counts), *repayment.shape).astype(float), 1)
        by_group = {
            "mean_score": np.arange(len(repayment)) @ shares,
            "favourable_rate": (shares * repayment).sum(axis=1),
        }
        return StepTruths(Scorer(movement.joints(counts), self.at_start.objective), by_group)

    def people(self) -> pd.DataFrame:
        groups = self._pool.population.groups
        score, z = np.divmod(np.arange(len(self._start)), len(groups))
        table = {
            "group": [groups[group] for group in z],
            "z": z,
            "score": score,
            "start": np.array(self._start, np.int64),
            "end": np.array(self._end, np.int64),
        }
        return pd.DataFrame(table).sort_values(["z", "score"], ignore_index=True)
