"""Wrappers for learners. Both are built from contexts and revealed outcomes alone."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from fairgym.core import checks, metrics
from fairgym.core.agent import Outcome, Problem
from fairgym.core.beliefs import DirichletBelief
from fairgym.core.objective import Objective

_REFRESH_EVERY = 20


def revealed(info: dict[str, Any]) -> Outcome | None:
    return Outcome(info["y"], info["z"]) if info["revealed"] else None


def _problem(env: gym.Env[Any, Any]) -> Problem:
    problem = getattr(getattr(env, "unwrapped", None), "problem", None)
    if not isinstance(env, gym.Env) or not isinstance(problem, Problem):
        raise checks.InputError(f"this wrapper needs a single fairgym environment, not {env}")
    return problem


def _waiting(env: gym.Env[Any, Any]) -> int:
    return int(env.unwrapped.context)  # type: ignore[attr-defined]


class BeliefObservation(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Append what is known of the waiting context, so that a memoryless policy can explore.

    The observation becomes a `Box`: the environment's own (one-hot if it was discrete), then

    - the posterior mean of P(y | x), Y numbers;
    - its uncertainty, 1 / √(1 + labels in x);
    - how common x is: its posterior mean share over the commonest context's;
    - the part of the horizon that is left.

    The belief starts afresh with each episode.

    Args:
        env: a fairgym environment with its observations as they came.
        prior: every Dirichlet parameter.
    """

    def __init__(self, env: gym.Env[Any, Any], prior: float = 0.5) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, prior=prior)
        self._problem = problem = _problem(env)
        gym.Wrapper.__init__(self, env)
        if env.observation_space != env.unwrapped.observation_space:
            raise checks.InputError("put BeliefObservation inside other observation wrappers")
        self._prior = checks.number("prior", prior, 1e-100, 1e100)
        self._one_hot = isinstance(env.observation_space, gym.spaces.Discrete)
        width = gym.spaces.flatdim(env.observation_space) + problem.n_y + 3
        self.observation_space = gym.spaces.Box(0, 1, (width,), np.float32)
        self._forget()

    def _forget(self) -> None:
        self._arrivals = np.zeros(self._problem.n_x)
        self._labels = np.zeros((self._problem.n_x, self._problem.n_y))
        self._steps = 0

    def observations(self) -> NDArray[np.float32]:
        """Row x is the observation that context x would get now: what a policy [X] is read from."""
        return self._rows(np.arange(self._problem.n_x))

    def _rows(self, x: NDArray[np.intp]) -> NDArray[np.float32]:
        problem, labels = self._problem, self._labels[x]
        own = x[:, None] == np.arange(problem.n_x) if self._one_hot else problem.features[x]
        columns = [
            own,
            metrics.conditional(labels + self._prior, 1),
            1 / np.sqrt(1 + labels.sum(axis=1)),
            (self._arrivals[x] + self._prior) / (self._arrivals.max() + self._prior),
            np.full(len(x), 1 - self._steps / problem.horizon),
        ]
        return np.column_stack(columns).astype(np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        _, info = self.env.reset(seed=seed, options=options)
        self._forget()
        return self._rows(np.array([_waiting(self.env)]))[0], info

    def step(self, action: Any) -> Any:
        x = _waiting(self.env)
        _, reward, terminated, truncated, info = self.env.step(action)
        self._steps += 1
        self._arrivals[x] += 1
        if info["revealed"]:
            self._labels[x, info["y"]] += 1
        return self._rows(np.array([_waiting(self.env)]))[0], reward, terminated, truncated, info


class BalancePenalty(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Pay (1 − λ) · reward − λ · (an estimate of this decision's part in the balance F).

    The joint is estimated by the Dirichlet posterior mean, and the policy by each context's recent
    acceptance rate. Accepting in context x costs ∂F/∂π(x) / P(x) there, so the expected reward has
    the gradient of the estimated value; for p=1 the costs also average to the estimated F.
    Both estimates start afresh with each episode.

    Args:
        env: a fairgym environment.
        lam: the weight of balance.
        p, weighted: the form of balance, as in `fairgym.balance`.
        memory: about how many recent steps the acceptance rates are taken over.
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        lam: float,
        p: int = 1,
        weighted: bool = True,
        memory: int = 1000,
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self, lam=lam, p=p, weighted=weighted, memory=memory
        )
        self._problem = _problem(env)
        gym.Wrapper.__init__(self, env)
        self._objective = Objective(lam, p=p, weighted=weighted)
        self._decay = np.exp(-_REFRESH_EVERY / checks.whole("memory", memory, _REFRESH_EVERY))
        self._forget()

    def _forget(self) -> None:
        problem = self._problem
        self._belief = DirichletBelief(problem.n_x, problem.n_y, problem.n_z)
        self._decided = np.zeros((problem.n_x, 2))
        self._cost = np.zeros(problem.n_x)
        self._steps = 0

    def _refresh(self) -> None:
        # One imagined person at the overall rate keeps a rare context from looking extreme.
        overall = self._decided[:, 1].sum() / self._decided.sum()
        policy = (self._decided[:, 1] + overall) / (self._decided.sum(axis=1) + 1)
        joint = self._belief.mean()
        delta = self._objective.terms(joint).delta
        self._cost = delta @ self._objective.slope(policy @ delta) / joint.sum(axis=(1, 2))
        self._decided *= self._decay

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._forget()
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        x, lam = _waiting(self.env), self._objective.lam
        observation, reward, terminated, truncated, info = self.env.step(action)
        shaped = (1 - lam) * float(reward) - lam * int(action) * float(self._cost[x])
        self._belief.update(x, revealed(info))
        self._decided[x, int(action)] += 1
        self._steps += 1
        if self._steps % _REFRESH_EVERY == 0:
            self._refresh()
        return observation, shaped, terminated, truncated, info
