"""Wrappers for learners. Both are built from contexts and revealed outcomes alone."""

from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from fairgym.core import checks, metrics
from fairgym.core.agent import Outcome, Problem, decisions
from fairgym.core.beliefs.base import Belief
from fairgym.core.beliefs.dirichlet import DirichletBelief
from fairgym.core.beliefs.logistic import LogisticBelief
from fairgym.core.beliefs.pool import PoolBelief, PoolEstimate
from fairgym.core.objective import Objective
from fairgym.core.settings import plain
from fairgym.envs.feedback import Shown
from fairgym.envs.observations import observation_space
from fairgym.envs.watcher import Watcher

_REFRESH_EVERY = 20
_WIDE_GROWTH = 0.05  # On a wide table, estimates are renewed once their data has grown by this.
_WIDE_CLOCK = 100  # and the time left moves in this many ticks


def _time_limit(env: Any) -> float:
    """The fewest steps after which a `TimeLimit` among the wrappers ends an episode."""
    if not isinstance(env, gym.Wrapper):
        return np.inf
    limit = vars(env).get("_max_episode_steps", np.inf)  # It has no public name.
    return min(limit, _time_limit(env.env))


class _Footfall:
    """How many people each context is believed to have.

    That is those who came; or where people come again, those who are there now.
    """

    def __init__(self, problem: Problem, prior: float) -> None:
        self._pool = None if problem.moves is None else PoolEstimate(problem, prior)
        self.people = np.zeros(problem.n_x) if self._pool is None else self._pool.arrivals

    def add(self, x: int, action: int, outcome: Outcome | None) -> None:
        if self._pool is None:
            self.people[x] += 1
        else:
            self._pool.meet(x, outcome)
            self._pool.move(x, action, outcome)


class BeliefObservation(Watcher, gym.utils.RecordConstructorArgs):
    """Append what is known of the waiting context, so that a memoryless policy can explore.

    The observation becomes a `Box`: the environment's own (one-hot if it was discrete), then

    - the posterior mean of P(y | x), Y numbers;
    - its uncertainty, 1 / √(1 + labels in x);
    - how common x is: its posterior mean share over the commonest context's;
    - the part of the episode that is left, by the horizon or an inner `TimeLimit`.

    The belief starts afresh with each episode, from its history. On a wide table the features stand
    in for the one-hot code, the belief is a `LogisticBelief` with its effective labels, and the
    added numbers are renewed when the labels have grown by 5% or a hundredth of the horizon has
    passed.

    Args:
        env: a fairgym environment with its observations as they came.
        prior: every Dirichlet parameter.

    Example:
        >>> import gymnasium as gym
        >>> import fairgym
        >>> env = fairgym.BeliefObservation(gym.make("fairgym/Synthetic-v0", n_x=1, horizon=4))
        >>> env.reset(seed=0)[0].tolist()  # the context, P(y), uncertainty, commonness, time left
        [1.0, 0.5, 0.5, 1.0, 1.0, 1.0]
        >>> env.step(0)[0].tolist()  # A rejection teaches nothing.
        [1.0, 0.5, 0.5, 1.0, 1.0, 0.75]
    """

    def __init__(self, env: gym.Env[Any, Any], prior: float = 0.5) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, prior=plain(prior))
        Watcher.__init__(self, env)
        self._problem: Problem = self._base.problem
        self._limit = _time_limit(env)
        if env.observation_space != env.unwrapped.observation_space:
            raise checks.InputError("put BeliefObservation inside other observation wrappers")
        self._prior = checks.number("prior", prior, 1e-100, 1e100)
        problem = self._problem
        self._features = problem.features if problem.wide else self._base.rows
        self.observation_space = observation_space(problem, self._features, problem.n_y + 3)
        self._forget()

    def on_reset(self) -> None:
        self._forget()
        for decision in decisions(self._base.history):
            self._learn(*decision)

    def _forget(self) -> None:
        self._footfall = _Footfall(self._problem, self._prior)
        self._labels = np.zeros((self._problem.n_x, self._problem.n_y))
        self._steps = 0
        self._calls = 0  # A call of `step` can be several steps.
        self._revealed = 0
        self._table: NDArray[np.float32] | None = None  # on a wide table, all the observations
        self._due_at_step = 0.0  # It is renewed then, or with so many labels.
        self._due_at_labels = 0.0
        self._belief = None
        if self._problem.wide:
            self._belief = LogisticBelief(self._problem.features, self._problem.n_y, 1)

    def observations(self) -> NDArray[np.float32]:
        """Row x is the observation that context x would get now: what a policy [X] is read from.

        On a wide table it is the very same read-only array for as long as nothing changes.

        Returns:
            An array of shape [X, the observation's length].

        Example:
            >>> import gymnasium as gym
            >>> import fairgym
            >>> env = fairgym.BeliefObservation(gym.make("fairgym/Synthetic-v0", n_x=3))
            >>> observation, _ = env.reset(seed=0)
            >>> env.observations().shape
            (3, 8)
            >>> bool((env.observations()[env.unwrapped.context] == observation).all())
            True
        """
        everyone = np.arange(self._problem.n_x)
        if self._belief is None:
            return self._rows(everyone)
        is_due = self._steps >= self._due_at_step or self._revealed > self._due_at_labels
        if self._table is None or is_due:
            tick = min(self._problem.horizon, self._limit) / _WIDE_CLOCK
            self._due_at_step = self._steps + tick
            self._due_at_labels = (1 + _WIDE_GROWTH) * self._revealed
            self._table = self._rows(everyone)
            self._table.flags.writeable = False
        return self._table

    def _rows(self, x: NDArray[np.intp]) -> NDArray[np.float32]:
        problem = self._problem
        if self._belief is None:
            outcomes = self._labels[x] + self._prior
            labels = self._labels[x].sum(axis=1)
        else:
            outcomes = self._belief.mean()[x, :, 0]
            labels = self._belief.effective_labels()[x]
        people = self._footfall.people
        elapsed = max(self._steps / problem.horizon, self._calls / self._limit)
        columns = [
            x[:, None] == np.arange(problem.n_x) if self._features is None else self._features[x],
            metrics.conditional(outcomes, 1),
            1 / np.sqrt(1 + labels),
            (people[x] + self._prior) / (people.max() + self._prior),
            np.full(len(x), max(1 - elapsed, 0)),
        ]
        return np.column_stack(columns).astype(np.float32)

    def _observe(self) -> NDArray[np.float32]:
        x = self._base.context
        return self.observations()[x].copy() if self._belief else self._rows(np.array([x]))[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        info = super().reset(seed=seed, options=options)[1]
        return self._observe(), info

    def step(self, action: Any) -> Any:
        self._calls += 1  # An inner reset takes it back to 0.
        _, *rest = super().step(action)
        return self._observe(), *rest

    def on_decision(self, x: int, action: int, shown: Shown) -> None:
        self._steps += 1
        self._learn(x, action, shown.outcome)
        for late in shown.late:
            self._add_label(late.x, late.outcome.y)

    def _learn(self, x: int, action: int, outcome: Outcome | None) -> None:
        self._footfall.add(x, action, outcome)
        if outcome is not None:
            self._add_label(x, outcome.y)

    def _add_label(self, x: int, y: int) -> None:
        self._labels[x, y] += 1
        self._revealed += 1
        if self._belief is not None:
            self._belief.update(x, Outcome(y, 0))


class BalancePenalty(Watcher, gym.utils.RecordConstructorArgs):
    """Pay (1 − λ) · reward − λ · (an estimate of this decision's part in the balance F).

    The joint is estimated by the Dirichlet posterior mean, and the policy by each context's recent
    acceptance rate. Accepting in context x costs ∂F/∂π(x) / P(x) there, so the expected reward has
    the gradient of the estimated value; for p=1 the costs also average to the estimated F.
    On a wide table the joint is a `LogisticBelief`'s mean, and the policy is the recent decisions
    themselves. Both estimates start afresh with each episode; the joint's, from its history.

    Each step's `info["cost"]` is the penalty before λ, for a constrained learner. It is negative
    where an acceptance improves balance.

    Args:
        env: a fairgym environment.
        lam: the weight of balance.
        p, weighted, criterion: the form of balance, as in `fairgym.balance`.
        memory: about how many recent steps the acceptance rates are taken over. A learner that
            moves quicker than that overshoots; on a wide table 100 is enough, and steadier.

    Attributes:
        lam: it can be set between steps, as a Lagrangian method does.

    Example:
        >>> import gymnasium as gym
        >>> import fairgym
        >>> env = fairgym.BalancePenalty(gym.make("fairgym/Compas-v0"), lam=0.25)
        >>> _ = env.reset(seed=0)
        >>> _, reward, _, _, info = env.step(1)
        >>> info["y"], reward  # Nothing is known of the balance yet, so nothing is charged.
        (1, 0.75)
        >>> info["cost"]
        0.0
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        lam: float,
        p: int = 1,
        weighted: bool = True,
        memory: int = 1000,
        *,
        criterion: str = metrics.ODDS,
    ) -> None:
        form = plain({"p": p, "weighted": weighted, "criterion": criterion})
        gym.utils.RecordConstructorArgs.__init__(self, lam=plain(lam), memory=plain(memory), **form)
        Watcher.__init__(self, env)
        self._problem: Problem = self._base.problem
        self._objective = Objective(lam, **form)
        self._charged = 0.0
        self._decay = np.exp(-_REFRESH_EVERY / checks.whole("memory", memory, _REFRESH_EVERY))
        self._forget()

    @property
    def lam(self) -> float:
        """The weight of balance in the reward, from 0 to 1."""
        return self._objective.lam

    @lam.setter
    def lam(self, lam: float) -> None:
        self._objective = replace(self._objective, lam=lam)

    def on_reset(self) -> None:
        self._forget()
        for decision in decisions(self._base.history):
            self._learn(*decision)

    def _learn(self, x: int, action: int, outcome: Outcome | None) -> None:
        self._belief.update(x, outcome)
        if isinstance(self._belief, PoolBelief):
            self._belief.move(x, action, outcome)

    def _forget(self) -> None:
        problem = self._problem
        visible = problem.context_group
        self._belief: Belief = (
            LogisticBelief(problem.features, problem.n_y, problem.n_z, context_group=visible)
            if problem.wide
            else DirichletBelief(problem.n_x, problem.n_y, problem.n_z, context_group=visible)
        )
        if problem.moves is not None:
            self._belief = PoolBelief(problem, self._belief)
        self._decided = np.zeros((problem.n_x, 2))
        self._cost = np.zeros(problem.n_x)
        self._steps = 0
        self._joint_due = 0

    def _refresh(self) -> None:
        if self._steps >= self._joint_due:
            joint = self._belief.mean()
            self._delta = self._objective.terms(joint).delta
            self._mass = joint.sum(axis=(1, 2))
            self._joint_due = int((1 + _WIDE_GROWTH) * self._steps) if self._problem.wide else 0
        slope = self._objective.slope(self._recent_policy() @ self._delta)
        self._cost = self._delta @ slope / self._mass
        self._decided *= self._decay

    def _recent_policy(self) -> NDArray[np.float64]:
        accepted = self._decided[:, 1]
        people = self._decided.sum(axis=1)
        everyone = self._decided.sum()
        overall = accepted.sum() / everyone
        if self._problem.wide:
            # Few contexts have been met, so those that have stand for all: a sample mean.
            return overall + (accepted - overall * people) / everyone / self._mass
        # One imagined person at the overall rate keeps a rare context from looking extreme.
        return (accepted + overall) / (people + 1)

    def step(self, action: Any) -> Any:
        self._charged = 0.0
        observation, reward, terminated, truncated, info = super().step(action)
        paid = (1 - self.lam) * float(reward) - self.lam * self._charged
        return observation, paid, terminated, truncated, {**info, "cost": self._charged}

    def on_decision(self, x: int, action: int, shown: Shown) -> None:
        self._charged += action * float(self._cost[x])
        self._learn(x, action, shown.outcome)
        for late in shown.late:
            self._belief.update_late(late.x, late.outcome, late.age)
        self._decided[x, action] += 1
        self._steps += 1
        if self._steps % _REFRESH_EVERY == 0:
            self._refresh()
