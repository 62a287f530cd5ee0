"""One agent's episode under the monitor, and any that train it first."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.agent import decisions
from fairgym.core.checks import Floats, Ints
from fairgym.core.objective import Scoring
from fairgym.envs.drivers import ArrayDriver
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.envs.feedback import Shown, ShownArrays
from fairgym.envs.monitor import Monitor
from fairgym.envs.own_metrics import MetricFunction
from fairgym.plugins.agents import has_start, optional_method, owns_loop
from fairgym.runner.diagnostics import Diagnostics
from fairgym.runner.greedy import GreedyPolicies
from fairgym.runner.own_loop import hand_over
from fairgym.runner.spot_checks import SpotChecks
from fairgym.runner.telling import Decision, telling
from fairgym.store.learned import Snapshots
from fairgym.store.training import TrainingCurve, episode_means
from fairgym.study.schedule import Schedule

FEWEST_AT_ONCE = 16  # A smaller round is quicker a step at a time.


class Streams(NamedTuple):
    """A run's random streams. The arrivals' is the environment's own, from `reset(seed=seed)`."""

    actions: np.random.Generator
    agent: np.random.Generator
    monitor: np.random.Generator

    @classmethod
    def of(cls, seed: int) -> "Streams":
        return cls(*map(np.random.default_rng, np.random.SeedSequence(seed).spawn(3)))


class Episode:
    """It takes the environment over, and works its driver directly.

    Of a schedule's earlier episodes it keeps only their means.

    Attributes:
        number: of the episode under way, from 0.
        t: the decisions made in it, so after an error it is the step that failed.
        training: the earlier episodes' means.
    """

    def __init__(
        self,
        env: SelectiveLabelsEnv,
        lam: float,
        seed: int,
        scoring: Scoring | None = None,
        metrics: Mapping[str, MetricFunction] | None = None,
    ) -> None:
        scoring = scoring or Scoring()
        self.problem = env.problem
        self.metrics = dict(metrics or {})
        self.monitor = Monitor(env, lam, **asdict(scoring), metrics=self.metrics)
        self.streams = Streams.of(seed)
        self.dynamics = env.dynamics
        self._env = env
        self._spot_checks = SpotChecks(env.problem.horizon, scoring, self.streams.monitor)
        self._driver = env.driver
        self._round_driver = ArrayDriver(
            env.dynamics.arrivals, env.dynamics.feedback, [self.monitor]
        )
        self.monitor.reset(seed=seed)
        self.diagnostics = Diagnostics(None, env.problem.horizon)
        self.greedy = GreedyPolicies(None, env.problem.n_x)
        self.training = TrainingCurve()
        self.number = 0
        self.t = 0
        self._last_number = 0

    @property
    def x(self) -> int:
        """The context of the person waiting."""
        return self._driver.context

    def history(self) -> pd.DataFrame:
        """A copy, for an agent to keep."""
        return pd.DataFrame(self._env.history, copy=True)

    def play(self, agent: Any, schedule: Schedule | None = None) -> None:
        # Only meanwhile, or the monitor and the environment would keep each other in memory.
        self._driver.listeners.append(self.monitor)
        try:
            self._play(agent, schedule or Schedule())
        finally:
            self._driver.listeners.pop()

    def _play(self, agent: Any, schedule: Schedule) -> None:
        horizon = self.problem.horizon
        # A subclass of such a rule may learn, so the class itself must say it. On a truth that
        # moves, an oracle's policy changes though it learns nothing.
        if vars(type(agent)).get("never_learns") is True and self.dynamics.arrivals.is_fixed:
            schedule = replace(schedule, learn_until=0)
        self._last_number = schedule.episodes - 1
        self.diagnostics = Diagnostics(agent, horizon)
        self.greedy = GreedyPolicies(agent, self.problem.n_x)
        learning_steps = schedule.learning_steps(horizon)
        if self.dynamics.rules.history:
            self._tell_history(agent)
        if owns_loop(agent):
            hand_over(self, agent, learning_steps)
        else:
            while self.steps_played < learning_steps:
                self._begin_if_over(agent)
                self._teach(agent, schedule.rounds(horizon, self.number))
        if self.steps_played < schedule.episodes * horizon:
            self._play_frozen(agent)

    @property
    def steps_played(self) -> int:
        """In all episodes."""
        return self.number * self.problem.horizon + self.t

    def _teach(self, agent: Any, rounds: Iterable[int]) -> None:
        tell = telling(agent, self.problem)
        for size in rounds:
            for decision in self._round(self.ask(agent, size), size):
                tell(*decision)
                self.t += 1

    def _begin_if_over(self, agent: Any) -> None:
        if self.t == self.problem.horizon:
            self.begin_next()
            self.announce(agent)

    def begin_next(self) -> None:
        """Reduce the episode that has ended to its means, and meet the next one's first person."""
        criterion = self.monitor.objective.criterion
        self.training.add(episode_means(self._steps(), criterion, list(self.metrics)))
        self.monitor.clear()
        self.diagnostics.clear()
        self.number += 1
        self.t = 0
        self.dynamics.drop_history()
        self._env.reset()

    def announce(self, agent: Any) -> None:
        """Tell the agent that another episode has begun."""
        new_episode = optional_method(agent, "new_episode")
        if new_episode is not None:
            new_episode()

    def _tell_history(self, agent: Any) -> None:
        if has_start(agent):
            agent.start(self.history())
        elif not owns_loop(agent):
            for decision in decisions(self.history()):
                agent.observe(*decision)

    def _play_frozen(self, agent: Any) -> None:
        """Ask for one last policy, and play it to the end of the last episode."""
        horizon = self.problem.horizon
        self._begin_if_over(agent)
        policy = self.ask(agent, horizon - self.t)
        self._finish_with(policy)
        while self.number < self._last_number:
            self.begin_next()
            self.diagnostics.repeat(0, horizon)
            self._check_spots(agent, policy, horizon)
            self._finish_with(policy)

    def _finish_with(self, policy: Floats) -> None:
        size = self.problem.horizon - self.t
        if self._can_go_at_once(size):
            self._decide_at_once(policy, size)
        else:
            self._round(policy, size)
        self.t += size

    def _can_go_at_once(self, size: int) -> bool:
        return size >= FEWEST_AT_ONCE and self.dynamics.arrivals.is_fixed

    def _round(self, policy: Floats, size: int) -> Iterable[Decision]:
        """Decide on so many people. Return what an agent may be told of each."""
        if self._can_go_at_once(size):
            contexts, actions, all_shown = self._decide_at_once(policy, size)
            outcomes = self.dynamics.feedback.outcomes(all_shown)
            late = self.dynamics.feedback.late_by_step(all_shown)
            return zip(contexts.tolist(), actions.tolist(), outcomes, late, strict=True)
        told = []
        for _ in range(size):
            x = self.x
            action = int(self.streams.actions.random() < policy[x])
            shown = self.decide(action)
            told.append((x, action, shown.outcome, shown.late))
        return told

    def _decide_at_once(self, policy: Floats, size: int) -> tuple[Ints, Ints, ShownArrays]:
        self._round_driver.line_up(self._driver.hand_over(size)[:, None])
        contexts = self._round_driver.meet_next()
        actions = (self.streams.actions.random(size) < policy[contexts]).astype(np.int64)
        shown = self._round_driver.decide(actions)
        self._driver.meet_next()
        return contexts, actions, shown

    def ask(self, agent: Any, steps: int = 1) -> Floats:
        """Put the agent's policy in force for so many steps, and return it."""
        answer = agent.policy()
        if answer is None:
            raise checks.InputError("policy() returned None: it must return an array of shape [X]")
        self.monitor.set_policy(answer)
        policy = self.monitor.policy
        assert policy is not None
        self.diagnostics.ask(self.t, steps)
        self._check_spots(agent, policy, steps)
        return policy

    def _check_spots(self, agent: Any, policy: Floats, steps: int) -> None:
        if self._spot_checks.next_due < self.t + steps and self.number == self._last_number:
            self._spot_checks.take(agent, policy, until=self.t + steps)
            in_force = range(self.t, self.t + steps)
            self._spot_checks.take_greedy(self.greedy, self.monitor.periods, in_force)

    def decide(self, action: int) -> Shown:
        """Decide on the person waiting, and meet the next."""
        shown = self._driver.decide(action)
        self._driver.meet_next()
        return shown

    def sampled_policies(self) -> Floats:
        return self._spot_checks.policies()

    def snapshots(self) -> Snapshots:
        return self._spot_checks.snapshots()

    def _steps(self) -> pd.DataFrame:
        steps = self.monitor.to_frame().drop(columns="episode")
        diagnostics = self.diagnostics.columns()
        return pd.concat([steps, pd.DataFrame(diagnostics)], axis=1) if diagnostics else steps

    def log(self) -> pd.DataFrame:
        log = self._steps()
        return pd.concat([log, self._spot_checks.believed(len(log))], axis=1)
