"""Episodes for an agent that runs its own loop."""

from collections import deque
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

    @property
    def steps_played(self) -> int: ...

    def history(self) -> pd.DataFrame: ...

    def begin_next(self) -> None: ...

    def announce(self, agent: Any) -> None: ...

    def ask(self, agent: Any) -> Floats: ...

    def decide(self, action: int) -> Shown: ...


def hand_over(episode: Host, agent: Any, steps: int) -> None:
    """Let the agent play so many steps, counted across episodes.

    One that returns at an episode's end is called again, with the steps that are left.
    """
    env = _LearnerEnv(episode, agent, steps)
    while True:
        before = episode.steps_played
        try:
            agent.learn(env, steps - before)
        except _OutOfSteps:
            return
        played = episode.steps_played
        if played == steps:
            return
        if played == before or episode.t > 0:
            raise InputError(f"learn() returned after {played:,} of its {steps:,} steps")


class _OutOfSteps(BaseException):
    """Ends a learner that would never stop; `except Exception` does not swallow it."""


class _LearnerEnv(gym.Env[Any, Any]):
    """The episodes as the agent sees them: no truth, and no say over the arrivals.

    The step that truncates one already shows the next one's first person, as `reset` then does. So
    a loop that never resets still decides on the person whom it was shown.

    Past its `steps` nothing is scored, and it meets again the last people whose outcome it saw.
    """

    def __init__(self, episode: Host, agent: Any, steps: int) -> None:
        self.problem = episode.problem
        self.rows = observed_rows(self.problem, getattr(agent, "observation", "discrete"))
        self.observation_space = observation_space(self.problem, self.rows)
        self.action_space = gym.spaces.Discrete(2)
        self.history = episode.history()
        self.watchers: list[Listener] = []
        self.context = episode.x
        self._episode = episode
        self._agent = agent
        self._allowed = steps
        self._steps = 0
        self._is_between_episodes = False
        self._audit = ActionAudit(self.problem.n_x, max(steps, self.problem.horizon))
        self._feedback = Feedback(self.problem, self.problem.context_group is not None)
        self._seen = deque[int](maxlen=self.problem.horizon)  # as cells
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
        self._enter_episode()
        if self._steps == 0 or self._steps < self._allowed:
            for watcher in self.watchers:
                watcher.on_reset()
        return self._observe(), NOTHING_SHOWN.new_info(self.problem)

    def _enter_episode(self) -> None:
        if self._is_between_episodes:
            self._is_between_episodes = False
            self.history = self._episode.history()
            self._episode.announce(self._agent)

    def step(self, action: Any) -> Step:
        if self._steps == self._allowed + OVERRUN:
            raise _OutOfSteps
        action = as_action(action)
        self._enter_episode()
        x = self.context
        shown = self._decide(action) if self._steps < self._allowed else self._repeat(action)
        self._steps += 1
        truncated = self._is_at_an_end()
        if self._steps < self._allowed and truncated:
            self._episode.begin_next()
            self.context = self._episode.x
            self._is_between_episodes = True
        elif self._steps >= self._allowed and self._seen:
            self._meet_again()
        for watcher in self.watchers:
            watcher.on_decision(x, action, shown)
        return self._observe(), shown.reward, False, truncated, shown.new_info(self.problem)

    def _is_at_an_end(self) -> bool:
        """Of an episode, of its steps, or of an episode's worth of those past them."""
        if self._steps < self._allowed:
            return self._steps % self.problem.horizon == 0
        length = min(max(self._allowed, 1), self.problem.horizon)
        return (self._steps - self._allowed) % length == 0

    def _decide(self, action: int) -> Shown:
        x = self.context
        self._audit.add(x, float(self._episode.ask(self._agent)[x]), action)
        shown = self._episode.decide(action)
        self._episode.t += 1
        self.context = self._episode.x
        for late in shown.late:
            self._seen.append(pack_cell(late.x, *late.outcome, self._feedback.shape))
        if shown.outcome is not None:
            self._seen.append(pack_cell(x, shown.y, shown.z, self._feedback.shape))
        return shown

    def _repeat(self, action: int) -> Shown:
        if not self._seen:
            return self._feedback.withhold(self.context)
        # To a wrapper, a person who is met again is no further label.
        return self._repeats.decide(action)._replace(outcome=None)

    def _meet_again(self) -> None:
        if self._steps == self._allowed:
            seen = np.array(self._seen)
            self._repeats.line_up(seen, more=seen.copy)
        self.context = self._repeats.meet_next()
