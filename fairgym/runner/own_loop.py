"""An episode for an agent that runs its own loop."""

from typing import Any, Protocol

import gymnasium as gym
import numpy as np
import pandas as pd

from fairgym.core.agent import Problem
from fairgym.core.cells import pack_cell
from fairgym.core.checks import Floats, InputError
from fairgym.envs.arrivals.base import Crowd
from fairgym.envs.drivers import Listener, PersonDriver
from fairgym.envs.env import Step, as_action, warn_of_options
from fairgym.envs.feedback import NOTHING_SHOWN, Feedback, Shown
from fairgym.envs.observations import observation_space, observed_rows
from fairgym.runner.action_audit import ActionAudit

OVERRUN = 10_000  # steps past the horizon, in which a learner can finish its last batch


class Host(Protocol):
    """What a learner's environment uses of `runner.episode.Episode`."""

    problem: Problem
    t: int

    @property
    def x(self) -> int: ...

    def history(self) -> pd.DataFrame: ...

    def ask(self, agent: Any) -> Floats: ...

    def decide(self, action: int) -> Shown: ...


def hand_over(episode: Host, agent: Any, horizon: int) -> None:
    """Let the agent play the episode's first `horizon` steps."""
    try:
        agent.learn(_LearnerEnv(episode, agent, horizon), horizon)
    except _OutOfSteps:
        return
    if episode.t < horizon:
        raise InputError(f"learn() returned after {episode.t:,} of its {horizon:,} steps")


class _OutOfSteps(BaseException):
    """Ends a learner that would never stop; `except Exception` does not swallow it."""


class _LearnerEnv(gym.Env[Any, Any]):
    """An episode as the agent sees it: no truth, and no say over the arrivals.

    Past the horizon nothing is scored, and it meets again the people whose outcome it has seen.
    """

    def __init__(self, episode: Host, agent: Any, horizon: int) -> None:
        self.problem = episode.problem
        self.rows = observed_rows(self.problem, getattr(agent, "observation", "discrete"))
        self.observation_space = observation_space(self.problem, self.rows)
        self.action_space = gym.spaces.Discrete(2)
        self.history = episode.history()
        self.watchers: list[Listener] = []
        self.context = episode.x
        self._episode = episode
        self._agent = agent
        self._horizon = horizon
        self._steps = 0
        self._audit = ActionAudit(self.problem.n_x, self.problem.horizon)
        self._feedback = Feedback(self.problem, self.problem.context_group is not None)
        self._seen: list[int] = []  # as cells
        self._repeats = PersonDriver(Crowd(), self._feedback)

    def _observe(self) -> Any:
        return self.context if self.rows is None else self.rows[self.context].copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Shows the person waiting. Nobody arrives twice, whatever the seed.

        A learner resets by habit once its steps are over. Its wrappers then keep what they know,
        since its last policy is read from that.
        """
        super().reset(seed=seed)
        warn_of_options(options)
        if self._steps == 0 or self._steps < self._horizon:
            for watcher in self.watchers:
                watcher.on_reset()
        return self._observe(), NOTHING_SHOWN.info.copy()

    def step(self, action: Any) -> Step:
        if self._steps == self._horizon + OVERRUN:
            raise _OutOfSteps
        action = as_action(action)
        x = self.context
        shown = self._decide(action) if self._steps < self._horizon else self._repeat(action)
        self._steps += 1
        if self._steps >= self._horizon and self._seen:
            self._meet_again()
        for watcher in self.watchers:
            watcher.on_decision(x, action, shown)
        truncated = self._steps % max(self._horizon, 1) == 0
        return self._observe(), shown.reward, False, truncated, shown.info.copy()

    def _decide(self, action: int) -> Shown:
        x = self.context
        self._audit.add(x, float(self._episode.ask(self._agent)[x]), action)
        shown = self._episode.decide(action)
        self._episode.t += 1
        self.context = self._episode.x
        if shown.outcome is not None:
            self._seen.append(pack_cell(x, shown.y, shown.z, self._feedback.shape))
        return shown

    def _repeat(self, action: int) -> Shown:
        if not self._seen:
            return self._feedback.withhold(self.context)
        # To a wrapper, a person who is met again is no further label.
        return self._repeats.decide(action)._replace(outcome=None)

    def _meet_again(self) -> None:
        if self._steps == self._horizon:
            seen = np.array(self._seen)
            self._repeats.line_up(seen, more=seen.copy)
        self.context = self._repeats.meet_next()
