"""What is noted at a few steps only: the policy, the greedy one, and the believed balance."""

import inspect
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core.beliefs.base import Belief, Interval
from fairgym.core.checks import Floats
from fairgym.core.metrics import ODDS
from fairgym.core.objective import Scoring
from fairgym.envs.periods import PeriodTally
from fairgym.runner.greedy import GreedyPolicies
from fairgym.store.learned import Snapshots

MOST_BELIEF_CHECKS = 20
STEPS_A_CHECK = 10
BELIEF_DRAWS = 39  # the fewest that give a 95% interval
SAMPLED_POLICIES = 20  # each from the middle of its part of the run
BELIEVED = ("believed_balance", "believed_low", "believed_high")


class SpotChecks:
    """
    Attributes:
        next_due: the next step at which there is something to note.
    """

    def __init__(self, horizon: int, scoring: Scoring, rng: np.random.Generator) -> None:
        self._scoring = scoring
        self._rng = rng
        n_checks = np.clip(horizon // STEPS_A_CHECK, 2, MOST_BELIEF_CHECKS)
        self._belief_steps = set(np.linspace(0, horizon - 1, n_checks).round().astype(int).tolist())
        middles = (np.arange(SAMPLED_POLICIES) + 0.5) / SAMPLED_POLICIES * horizon
        self._policy_steps: list[int] = middles.astype(int).tolist()
        self._snapshot_steps = {*self._policy_steps, horizon - 1}
        self._later = sorted({*self._belief_steps, *self._snapshot_steps, horizon})
        self.next_due: int = self._later.pop(0)
        self._believed: dict[int, Interval] = {}
        self._policies: dict[int, Floats] = {}

    def take(self, agent: Any, policy: Floats, until: int) -> None:
        """Note all that is due before that step. The policy stays in force until then."""
        believed = None
        while self.next_due < until:
            t = self.next_due
            if t in self._snapshot_steps:
                self._policies[t] = policy
            if t in self._belief_steps:
                believed = believed or self._believed_balance(agent, policy)
                if believed is not None:
                    self._believed[t] = believed
            self.next_due = self._later.pop(0)

    def take_greedy(self, greedy: GreedyPolicies, periods: PeriodTally, steps: range) -> None:
        """Ask once, if any of these steps is among the sampled ones."""
        due = [t for t in dict.fromkeys(self._policy_steps) if t in steps]
        policy = greedy.ask() if due else None
        if policy is not None:
            for t in due:
                periods.set_greedy(t, policy)

    def _believed_balance(self, agent: Any, policy: Floats) -> Interval | None:
        belief = getattr(agent, "belief", None)
        if not isinstance(belief, Belief):
            return None
        balance = type(belief).balance
        form = asdict(self._scoring)
        if "criterion" not in inspect.signature(balance).parameters:  # It is a user's own.
            if self._scoring.criterion == ODDS:
                del form["criterion"]
            else:
                balance = Belief.balance
        return balance(belief, policy, **form, draws=BELIEF_DRAWS, rng=self._rng)

    def policies(self) -> Floats:
        """The sampled ones, [SAMPLED_POLICIES, X]."""
        return np.array([self._policies[t] for t in self._policy_steps])

    def snapshots(self) -> Snapshots:
        """The sampled ones, each once, and the last."""
        return Snapshots(np.array(list(self._policies)), np.array(list(self._policies.values())))

    def believed(self, steps: int) -> pd.DataFrame:
        """The log's columns, which are NaN between checks."""
        table = np.full((steps, len(BELIEVED)), np.nan)
        for t, interval in self._believed.items():
            table[t] = interval
        return pd.DataFrame(table, columns=BELIEVED)
