"""The people who were decided before step 0."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.cells import join_cell
from fairgym.core.checks import Floats, Ints
from fairgym.data.dataset import DRAWN
from fairgym.envs.arrivals.base import Arrivals, past_rng
from fairgym.envs.arrivals.table import draw_rows, in_order
from fairgym.envs.drivers import ArrayDriver, PersonDriver
from fairgym.envs.feedback import Feedback
from fairgym.envs.history_rule import LOG, PastRule, fitted_propensity


class PastDecisions(NamedTuple):
    """A history's columns; or one step of it."""

    x: Any
    action: Any
    propensity: Any
    y: Any
    z: Any


class History:
    """An episode's first key fixes its history. As it stands, this one is empty."""

    def __init__(self, arrivals: Arrivals, feedback: Feedback) -> None:
        self._arrivals = arrivals
        self._feedback = feedback
        # In order or shuffled, each row comes once, whatever its weight.
        weights = arrivals.population.weights if arrivals.rules.arrivals in DRAWN else None
        self._rule = PastRule(arrivals.rules.history_rule, arrivals.population, weights)

    def table(self, key: int) -> pd.DataFrame:
        """A row for each person, with no more than the feedback showed of them."""
        decided = self._decisions(key)
        if not self._rule.rests_on_context:  # Its own chances are unknown, or give outcomes away.
            fitted = fitted_propensity(self._arrivals.population, decided.x, decided.action)
            decided = decided._replace(propensity=fitted)
        return pd.DataFrame(decided._asdict())

    def catch_up(self, arrivals: Arrivals, keys: list[int]) -> None:
        """Bring an environment's arrivals to step 0. There is a key for each copy."""
        arrivals.begin(keys)

    def statement(self) -> list[str]:
        """What a reader of the results should know of it."""
        return []

    def _decisions(self, key: int) -> PastDecisions:
        nobody = np.empty(0, np.int64)
        return PastDecisions(x=nobody, action=nobody, propensity=np.empty(0), y=nobody, z=nobody)

    def _at_once(
        self, key: int, cells: Ints, actions: Ints, chances: Floats | None
    ) -> PastDecisions:
        driver = ArrayDriver(self._arrivals, self._feedback.for_history([key]))
        driver.line_up(cells[:, None])
        x = driver.meet_next()
        shown = driver.decide(actions)
        return PastDecisions(x, actions, chances, shown.y, shown.z)


class RuleHistory(History):
    """Fixed people, all decided at once. It is only worked out when somebody asks for it."""

    def statement(self) -> list[str]:
        if not self._rule.is_ranking:
            return []
        past = self._arrivals.past(0)
        if np.ptp(self._rule.policy(past.rows, past.weights)):
            return []
        return [
            "The history's rule is a lottery: in the rows that it may learn from, the features do "
            "not predict the outcome."
        ]

    def _decisions(self, key: int) -> PastDecisions:
        past = self._arrivals.past(key)
        chances = self._rule.chances(past.draws, past.rows, past.weights)
        actions = (past.coins < chances).astype(np.int64)
        return self._at_once(key, past.draws, actions, chances)


class LogHistory(History):
    """Rows of a decision log, as the log decided them."""

    def statement(self) -> list[str]:
        return [f"Agents start from {self._arrivals.past_size:,} of the log's own decisions."]

    def _decisions(self, key: int) -> PastDecisions:
        log = self._arrivals.population.log
        assert log is not None
        n_rows = len(log.arriving.cells)
        number = self._arrivals.past_size
        order = self._arrivals.rules.arrivals
        if order in DRAWN:
            rows = draw_rows(n_rows, log.arriving.weights, number, past_rng(key))
        else:
            rows = in_order(np.arange(n_rows), order, key)[:number]
        actions = log.arriving.accepted[rows].astype(np.int64)
        return self._at_once(key, log.arriving.cells[rows], actions, None)


class StepwiseHistory(History):
    """Each decision can change who comes next, so it is played out at each reset.

    One environment keeps its table. Many copies keep none: theirs are played out once more, on
    fresh arrivals, when somebody asks.
    """

    def __init__(self, arrivals: Arrivals, feedback: Feedback) -> None:
        super().__init__(arrivals, feedback)
        self._kept: dict[int, PastDecisions] = {}  # by key

    def catch_up(self, arrivals: Arrivals, keys: list[int]) -> None:
        steps = self._played(arrivals, keys)
        if arrivals.copies is None:
            self._kept = {keys[0]: _as_columns(steps)}
            return
        for _ in steps:
            pass

    def _decisions(self, key: int) -> PastDecisions:
        if key in self._kept:
            return self._kept[key]
        return _as_columns(self._played(self._arrivals.fresh(), [key]))

    def _played(self, arrivals: Arrivals, keys: list[int]) -> Iterator[PastDecisions]:
        arrivals.begin(keys)
        pasts = [arrivals.past(key) for key in keys]
        draws = np.array([past.draws for past in pasts])  # [copies, steps]
        coins = np.array([past.coins for past in pasts])
        feedback = self._feedback.for_history(keys)
        driver: Any
        if arrivals.copies is None:
            driver = PersonDriver(arrivals, feedback)
            draws = draws[0]
            coins = coins[0]
        else:
            driver = ArrayDriver(arrivals, feedback)
        driver.line_up(draws)
        policy = arrivals.past_policy(self._rule)
        for coin in coins.T:
            x = driver.meet_next()
            cell = join_cell(x, driver.stratum, self._feedback.shape)
            chance = policy.chances(cell)
            action = (coin < chance).astype(np.int64)
            shown = driver.decide(action)
            policy.hear(cell, action)
            yield PastDecisions(x, action, chance, shown.y, shown.z)


def _as_columns(steps: Iterator[PastDecisions]) -> PastDecisions:
    return PastDecisions(*map(np.array, zip(*steps, strict=True)))


def history_for(arrivals: Arrivals, feedback: Feedback) -> History:
    if not arrivals.past_size:
        return History(arrivals, feedback)
    if arrivals.rules.history_rule == LOG:
        return LogHistory(arrivals, feedback)
    if arrivals.is_fixed:
        return RuleHistory(arrivals, feedback)
    return StepwiseHistory(arrivals, feedback)
