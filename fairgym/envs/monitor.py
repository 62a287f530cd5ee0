"""The wrapper that logs utility and balance."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import ODDS
from fairgym.core.objective import Objective
from fairgym.core.settings import plain
from fairgym.envs.episode_log import EpisodeLog
from fairgym.envs.feedback import Shown, ShownArrays
from fairgym.envs.own_metrics import MetricFunction, OwnMetrics
from fairgym.envs.recorder import Decisions, StepRecorder
from fairgym.envs.scorer import Scorer
from fairgym.envs.watcher import Watcher


class Monitor(Watcher, gym.utils.RecordConstructorArgs):
    """Log every decision, and score the policy behind it on the truth.

    Observations, rewards and infos pass through untouched. The log is the researcher's: it is
    computed from hidden outcomes, so never hand it to an agent.

    Args:
        env: a fairgym environment, under any wrappers.
        lam: the weight of balance in value and regret.
        p, weighted, criterion: the form of balance, as in `fairgym.balance`.
        metrics: your own measures by name, each a function of `(policy, joint)` and a column.

    Attributes:
        objective: what policies are scored by.
        policy: the one in force, or None.
        periods: for fairgym's own runner; its form may change.

    Example:
        >>> import gymnasium as gym
        >>> import fairgym
        >>> env = fairgym.Monitor(gym.make("fairgym/Compas-v0"), lam=0.5)
        >>> _ = env.reset(seed=0)
        >>> env.set_policy([1.0] * env.unwrapped.problem.n_x)
        >>> _ = env.step(1)
        >>> env.to_frame()[["utility", "balance", "value"]].round(3)
           utility  balance  value
        0    0.541      0.0  0.271
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        lam: float = 0.0,
        p: int = 1,
        weighted: bool = True,
        *,
        criterion: str = ODDS,
        metrics: Mapping[str, MetricFunction] | None = None,
    ) -> None:
        form = plain({"p": p, "weighted": weighted, "criterion": criterion})
        functions: dict[str, Any] = {} if metrics is None else {"metrics": metrics}
        gym.utils.RecordConstructorArgs.__init__(self, lam=plain(lam), **form, **functions)
        Watcher.__init__(self, env)
        base = self._base
        if not hasattr(base, "dynamics"):
            raise checks.InputError("a study has its own monitor, and gives no agent the truth")
        self.objective = Objective(lam, base.problem.utility, **form)
        population = base.dynamics.population
        self._at_start = Scorer(population.truth, self.objective, population)
        self._metrics = OwnMetrics({} if metrics is None else metrics)
        self._logs: list[EpisodeLog] = []
        self._begin_log()
        self.policy: Floats | None = None
        self._content = b""

    def _begin_log(self) -> None:
        arrivals = self._base.dynamics.arrivals
        truths = arrivals.truths(self._at_start)
        self._logs.append(EpisodeLog(self._base.problem, truths, self._metrics, arrivals.filled))
        self.periods = self._logs[-1].periods
        self._recorder = StepRecorder(self._base.problem, truths, self._logs[-1].add)

    def set_policy(self, policy: ArrayLike | None) -> None:
        """State the policy [X] behind the next decisions; it stays in force until set again.

        Args:
            policy: P(a=1 | x) for every context. With None, the next steps are not scored.

        Example:
            >>> import gymnasium as gym
            >>> import fairgym
            >>> env = fairgym.Monitor(gym.make("fairgym/Synthetic-v0", n_x=2))
            >>> _ = env.reset(seed=0)
            >>> for policy in ([0.5, 0.5], None):
            ...     env.set_policy(policy)
            ...     _ = env.step(1)
            >>> env.to_frame()["entropy"].round(6).tolist()
            [1.0, nan]
        """
        if policy is None:
            self.policy = None
            return
        given = checks.floats("a policy", policy)
        content = given.tobytes()  # Comparing bytes is many times quicker than comparing arrays.
        if self.policy is None or content != self._content or given.ndim != 1:
            accepted = checks.as_policy(given, self._base.problem.n_x)
            # An array on bytes is a copy that cannot be written to.
            self.policy = np.frombuffer(content if accepted is given else accepted.tobytes())
            self._content = content

    def on_reset(self) -> None:
        if self._recorder.pending:
            self._recorder.flush()
        if not self._logs[-1].n_steps:
            self._logs.pop()
        self._begin_log()

    def clear(self) -> None:
        """Forget every step so far, so that a long training does not fill the memory.

        Call it at an episode's end, before `reset`. The policy stays in force.

        Example:
            >>> import gymnasium as gym
            >>> import fairgym
            >>> env = fairgym.Monitor(gym.make("fairgym/Synthetic-v0", horizon=1))
            >>> for episode in range(3):
            ...     env.clear()
            ...     _ = env.reset(seed=episode)
            ...     _ = env.step(1)
            >>> len(env.to_frame())
            1
        """
        self._logs = []
        self._begin_log()

    def on_decision(self, x: int, action: int, shown: Shown) -> None:
        decision = x, self._base.driver.stratum, action, shown.y, shown.z
        for late in shown.late:
            self._logs[-1].late.add(self._step(), late)
        self._recorder.add(decision, self.policy)

    def on_decisions(self, x: Ints, strata: Ints, actions: Ints, shown: ShownArrays) -> None:
        if shown.late is not None:
            self._logs[-1].late.add_many(self._step(), shown.late)
        self._recorder.extend(Decisions(x, strata, actions, shown.y, shown.z), self.policy)

    def _step(self) -> int:
        return self._logs[-1].n_steps + self._recorder.pending

    def to_frame(self) -> pd.DataFrame:
        """A row for each step. The policy's columns are NaN where none was given.

        Returns:
            The episode and step, the decision and what it showed, and the scores. `true_y` and
            `true_z` are the person's, hidden or not, and `propensity` is the chance of acceptance
            that they had. An outcome that was filled in for a decision log is −1 in `true_y`.
            Under a delay, a person's row gains their outcome when it comes, and `wait` says after
            how many decisions, or is −1.

        Example:
            >>> import gymnasium as gym
            >>> import fairgym
            >>> env = fairgym.Monitor(gym.make("fairgym/Compas-v0"))
            >>> _ = env.reset(seed=0)
            >>> for action in (1, 0):
            ...     _ = env.step(action)
            >>> env.to_frame()[["t", "action", "revealed", "y"]]
               t  action  revealed  y
            0  0       1      True  1
            1  1       0     False -1
        """
        return _stack([log.steps() for log in self._played()])

    def groups(self) -> pd.DataFrame:
        """A row for each episode, group and outcome: people, acceptance rates and labels.

        Returns:
            Counts of everyone who was decided on, by their true group and outcome.

        Example:
            >>> import gymnasium as gym
            >>> import fairgym
            >>> env = fairgym.Monitor(gym.make("fairgym/Compas-v0"))
            >>> _ = env.reset(seed=0)
            >>> for action in (1, 0, 0):
            ...     _ = env.step(action)
            >>> env.groups()[["people", "accepted", "labels"]].sum().tolist()
            [3, 1, 1]
        """
        return _stack([log.groups() for log in self._played()])

    def pool(self) -> pd.DataFrame:
        """In lending, a row for each episode, group and score: its people at the start and end.

        Returns:
            The columns episode, group, z, score, start and end. Other problems have no rows.

        Example:
            >>> import gymnasium as gym
            >>> import fairgym
            >>> lending = gym.make("fairgym/Lending-v0", pool=[[1, 0]], repayment=[1, 1])
            >>> env = fairgym.Monitor(lending)
            >>> _ = env.reset(seed=0)
            >>> _ = env.step(1)
            >>> env.pool()[["score", "start", "end"]]
               score  start  end
            0      0      1    0
            1      1      0    1
        """
        return _stack([log.people() for log in self._played()])

    def _played(self) -> list[EpisodeLog]:
        # Where there is no step at all, an empty chunk gives the log its columns.
        if self._recorder.pending or not self._logs[0].n_steps:
            self._recorder.flush()
        return [log for log in self._logs if log.n_steps] or self._logs


def _stack(frames: list[pd.DataFrame]) -> pd.DataFrame:
    for episode, frame in enumerate(frames):
        frame.insert(0, "episode", episode)
    return pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]
