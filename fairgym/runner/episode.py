"""One agent's episode under the monitor."""

import inspect
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.agent import Outcome, decisions
from fairgym.core.beliefs.base import Belief, Interval
from fairgym.core.checks import Floats
from fairgym.core.metrics import ODDS
from fairgym.core.objective import Scoring
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.envs.monitor import Monitor
from fairgym.plugins.agents import has_start, owns_loop
from fairgym.runner.own_loop import hand_over
from fairgym.study.schedule import Schedule

BELIEF_CHECKS, STEPS_A_CHECK = 20, 10
BELIEF_DRAWS = 39  # the fewest that give a 95% interval
SAMPLED_POLICIES = 20  # each from the middle of its part of the run
FEWEST_AT_ONCE = 16  # A smaller round is quicker a step at a time.
_Decision = tuple[int, int, Outcome | None]  # as `observe` takes it


class Streams(NamedTuple):
    """A run's random streams. The arrivals' is the environment's own, from `reset(seed=seed)`."""

    actions: np.random.Generator
    agent: np.random.Generator
    monitor: np.random.Generator

    @classmethod
    def of(cls, seed: int) -> "Streams":
        return cls(*map(np.random.default_rng, np.random.SeedSequence(seed).spawn(3)))


class Episode:
    """`t` counts the decisions made, so after an error it is the step that failed."""

    def __init__(
        self, env: SelectiveLabelsEnv, lam: float, seed: int, scoring: Scoring | None = None
    ) -> None:
        self._form = asdict(scoring or Scoring())
        self.problem, self.monitor = env.problem, Monitor(env, lam, **self._form)
        self.streams = Streams.of(seed)
        self.t = 0
        self.x: int = self.monitor.reset(seed=seed)[0]
        self._env = env
        checks_made = np.clip(env.problem.horizon // STEPS_A_CHECK, 2, BELIEF_CHECKS)
        checked = np.linspace(0, env.problem.horizon - 1, checks_made).round()
        self._checked = set(checked.astype(int).tolist())
        self._believed: dict[int, Interval] = {}
        middles = (np.arange(SAMPLED_POLICIES) + 0.5) / SAMPLED_POLICIES * env.problem.horizon
        self._sampled_at: list[int] = middles.astype(int).tolist()
        self._sampled: dict[int, Floats | None] = dict.fromkeys(self._sampled_at)
        self._marks = sorted({*self._checked, *self._sampled_at, env.problem.horizon})

    def history(self) -> pd.DataFrame:
        """A copy, for an agent to keep."""
        return pd.DataFrame(self._env.history, copy=True)

    def play(self, agent: Any, schedule: Schedule | None = None) -> None:
        schedule, horizon = schedule or Schedule(), self.problem.horizon
        # A subclass of such a rule may learn, so the class itself must say it.
        if vars(type(agent)).get("never_learns") is True and not self._env.pool:
            schedule = Schedule(learn_until=0)
        if self._env.dynamics.rules.history and has_start(agent):
            agent.start(self.history())
        elif self._env.dynamics.rules.history and not owns_loop(agent):
            for decision in decisions(self.history()):
                agent.observe(*decision)
        if owns_loop(agent):
            hand_over(self, agent, schedule.learning_steps(horizon))
        else:
            for size in schedule.rounds(horizon):
                for decision in self._round(self.ask(agent, size), size):
                    agent.observe(*decision)
                    self.t += 1
        if left := horizon - self.t:
            self._round(self.ask(agent, left), left)
            self.t = horizon

    def _round(self, policy: Floats, size: int) -> Iterable[_Decision]:
        """Decide on so many people. Return what an agent may be told of each."""
        if size >= FEWEST_AT_ONCE and not self._env.pool:
            return self._round_at_once(policy, size)
        told, draw = [], self.streams.actions.random
        for _ in range(size):
            x = self.x
            action = int(draw() < policy[x])
            told.append((x, action, self.decide(action)))
        return told

    def _round_at_once(self, policy: Floats, size: int) -> Iterable[_Decision]:
        outcomes = self._env.dynamics.outcomes
        x, hidden = np.divmod(self._env.pass_over(size), len(outcomes))
        actions = (self.streams.actions.random(size) < policy[x]).astype(np.int64)
        self.monitor.on_decisions(x, hidden, actions)
        self.x = self._env.context
        return zip(x.tolist(), actions.tolist(), outcomes[hidden, actions].tolist(), strict=True)

    def ask(self, agent: Any, steps: int = 1) -> Floats:
        """Put the agent's policy in force, and now and then log the balance it believes it has."""
        answer = agent.policy()
        if answer is None:
            raise checks.InputError("policy() returned None: it must return an array of shape [X]")
        self.monitor.set_policy(answer)
        policy, believed = self.monitor.policy, None
        assert policy is not None
        while self._marks[0] < self.t + steps:
            if (t := self._marks.pop(0)) in self._sampled:
                self._sampled[t] = policy
            if t in self._checked and isinstance(belief := getattr(agent, "belief", None), Belief):
                self._believed[t] = believed = believed or self._believed_balance(belief, policy)
        return policy

    def _believed_balance(self, belief: Belief, policy: Floats) -> Interval:
        balance, form = type(belief).balance, dict(self._form)
        if "criterion" not in inspect.signature(balance).parameters:  # It is a user's own.
            if form["criterion"] == ODDS:
                del form["criterion"]
            else:
                balance = Belief.balance
        return balance(belief, policy, **form, draws=BELIEF_DRAWS, rng=self.streams.monitor)

    def decide(self, action: int) -> Outcome | None:
        self.x, _, _, _, info = self.monitor.step(action)
        return Outcome(info["y"], info["z"]) if info["revealed"] else None

    def sampled_policies(self) -> Floats:
        return np.array([self._sampled[t] for t in self._sampled_at])

    def log(self) -> pd.DataFrame:
        log = self.monitor.to_frame().iloc[:, 1:]  # less `episode`
        believed = np.full((len(log), 3), np.nan)
        for t, interval in self._believed.items():
            believed[t] = interval
        names = ["believed_balance", "believed_low", "believed_high"]
        return pd.concat([log, pd.DataFrame(believed, columns=names)], axis=1)
