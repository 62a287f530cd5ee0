"""An episode for an agent that runs its own loop."""

from typing import Any, Protocol

import gymnasium as gym
import numpy as np
import pandas as pd

from fairgym.core.agent import Outcome, Problem
from fairgym.core.checks import Floats, InputError
from fairgym.envs.dynamics import HIDDEN, observation_space, observed_rows, rewards
from fairgym.envs.env import NOTHING_REVEALED, as_action, warn_of_options
from fairgym.envs.watcher import Watcher

OVERRUN = 10_000  # steps past the horizon, in which a learner can finish its last batch
FALSE_ALARM = 1e-9  # a run
_STAKES = np.array([0.03, 0.1, 0.3, 0.9])


class Episode(Protocol):
    """What a learner's environment is given of `runner.episode.Episode`."""

    problem: Problem
    t: int
    x: int

    def history(self) -> pd.DataFrame: ...

    def ask(self, agent: Any) -> Floats: ...

    def decide(self, action: int) -> Outcome | None: ...


def hand_over(episode: Episode, agent: Any, horizon: int) -> None:
    """Let it play the episode's first `horizon` steps."""
    try:
        agent.learn(_LearnerEnv(episode, agent, horizon), horizon)
    except _OutOfSteps:
        return
    if episode.t < horizon:
        raise InputError(f"learn() returned after {episode.t:,} of its {horizon:,} steps")


class _OutOfSteps(BaseException):
    """Ends a learner that would never stop; `except Exception` does not swallow it."""


class Audit:
    """Bets against a learner's stated chances, and objects once it has won too much.

    The bets are that it accepts more, or less; that it is more sure, or less; and that it errs in a
    context as it did before. If the chances are true, each fortune is a martingale, so by Ville's
    inequality an honest run is stopped with a chance below FALSE_ALARM, whenever betting began.
    """

    def __init__(self, n_x: int, horizon: int) -> None:
        self._fortunes = np.zeros((5, len(_STAKES)))  # logarithms
        self._enough = np.log(self._fortunes.size * horizon / FALSE_ALARM)
        self._excess = np.zeros(n_x)
        self._steps = self._accepted = 0

    def add(self, x: int, chance: float, action: int) -> None:
        sure, excess = np.sign(chance - 0.5), action - chance
        sides = np.array([1, -1, sure, -sure, np.sign(self._excess[x])])
        self._fortunes = np.maximum(self._fortunes + np.log1p(np.outer(sides * excess, _STAKES)), 0)
        self._excess[x] += excess
        self._steps, self._accepted = self._steps + 1, self._accepted + action
        if chance == 1 - action:
            fault = f"the agent took action {action} in context {x}, which has no chance"
        elif self._fortunes.max() > self._enough:
            taken = self._accepted / self._steps
            stated = taken - self._excess.sum() / self._steps
            fault = (
                f"the agent's actions do not follow its policy() (so far {taken:.0%} accepted, and "
                f"{stated:.0%} stated), as when an evaluation callback steps the same environment"
            )
        else:
            return
        raise InputError(f"{fault}: policy() must be the rule that it really acts with")


class _LearnerEnv(gym.Env[Any, Any]):
    """An episode as the agent sees it: no truth, and no say over the arrivals.

    Past the horizon nothing is scored, and it meets again the people whose outcome it has seen.
    """

    def __init__(self, episode: Episode, agent: Any, horizon: int) -> None:
        self._episode, self._agent, self.problem = episode, agent, episode.problem
        self._horizon = horizon
        self.rows = observed_rows(self.problem, getattr(agent, "observation", "discrete"))
        self.observation_space = observation_space(self.problem, self.rows)
        self.action_space = gym.spaces.Discrete(2)
        self.history = episode.history()
        self.watchers: list[Watcher] = []
        self.context, self._steps = episode.x, 0
        self._audit = Audit(self.problem.n_x, self.problem.horizon)
        self._seen: list[tuple[int, Outcome | None]] = []
        self._again: Outcome | None = None  # of the person waiting, past the horizon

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
        return self._observe(), dict(NOTHING_REVEALED)

    def step(self, action: Any) -> Any:
        episode, horizon, x = self._episode, self._horizon, self.context
        if self._steps == horizon + OVERRUN:
            raise _OutOfSteps
        action = as_action(action)
        if episode.t < horizon:
            self._audit.add(x, float(episode.ask(self._agent)[x]), action)
            outcome = episode.decide(action)
            self.context, episode.t = episode.x, episode.t + 1
            self._seen += [(x, outcome)] if outcome else []
        else:
            outcome = self._again if action or self.problem.feedback == "full" else None
        self._steps += 1
        if self._steps >= horizon and self._seen:
            self.context, self._again = self._seen[(self._steps - horizon) % len(self._seen)]
        is_new = self._steps <= horizon  # A person who is met again is no further label.
        cell = outcome.y * self.problem.n_z + outcome.z if outcome and is_new else HIDDEN
        for watcher in self.watchers:
            watcher.on_decision(x, cell, action)
        reward = rewards(self.problem)[outcome.y, action] if outcome else 0
        visible = self.problem.context_group
        y, z = outcome or (HIDDEN, HIDDEN if visible is None else int(visible[x]))
        info = {"revealed": outcome is not None, "y": y, "z": z}
        return self._observe(), float(reward), False, self._steps % max(horizon, 1) == 0, info
