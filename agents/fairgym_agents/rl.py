"""Unmodified Stable-Baselines3 learners, as agents that own their training loop."""

from abc import ABC, abstractmethod
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np

import fairgym
from fairgym.core.checks import Floats, missing_extra
from fairgym.options import flag, number, share, whole

WIDE_MEMORY = 100  # A wide table's penalty pools all contexts, so it needs few decisions.


class _Learner(ABC):
    """The network sees `problem.covariates`.

    Args:
        belief_features: add `fairgym.BeliefObservation`.
        penalty: at λ>0, add `fairgym.BalancePenalty`; without it, λ changes only the scoring.
        gamma: the discount. Arrivals are independent, so it matters only with `belief_features`.
        learning_rate: Adam's.
        p, weighted, criterion: the form of balance in the penalty.
    """

    observation = "covariates"

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        lam: float,
        rng: np.random.Generator,
        belief_features: bool = False,
        penalty: bool = True,
        gamma: float = 0.0,
        learning_rate: float = 1e-3,
        p: int = 1,
        weighted: bool = True,
        criterion: str = "equalised-odds",
    ) -> None:
        if find_spec("stable_baselines3") is None:
            raise missing_extra("this agent", "rl")
        self._problem = problem
        self._objective = fairgym.Objective(lam, p=p, weighted=weighted, criterion=criterion)
        self._belief_features = flag("belief_features", belief_features)
        self._penalty = flag("penalty", penalty)
        self._settings: dict[str, Any] = {
            "gamma": share("gamma", gamma),
            "learning_rate": number("learning_rate", learning_rate),
            "seed": int(rng.integers(2**31)),
            "device": "cpu",
        }
        self._beliefs: fairgym.BeliefObservation | None = None
        self._read_at, self._rows = -1, getattr(problem, self.observation)
        self._output = np.empty(0)
        self.model: Any = None

    @abstractmethod
    def _build(self, env: gym.Env[Any, Any]) -> Any:
        """The Stable-Baselines3 model."""

    @abstractmethod
    def _forward(self, observations: Any) -> Any:
        """One number for each row of a tensor of observations."""

    def learn(self, env: gym.Env[Any, Any], steps: int) -> None:
        import torch
        from stable_baselines3.common.logger import Logger

        objective = self._objective
        if self._penalty and objective.lam > 0:
            memory: dict[str, Any] = {"memory": WIDE_MEMORY} if self._problem.wide else {}
            form = objective.lam, objective.p, objective.weighted
            env = fairgym.BalancePenalty(env, *form, criterion=objective.criterion, **memory)
        if self._belief_features:
            env = self._beliefs = fairgym.BeliefObservation(env)
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # Results must not depend on the number of cores.
        try:
            self.model = self._build(env)
            self.model.set_logger(Logger(None, []))  # The default one makes a temporary folder.
            self.model.learn(steps)
        finally:
            torch.set_num_threads(threads)

    def _read(self) -> Floats:
        """`_forward` on every context, computed anew only when it can have changed."""
        import torch

        rows = self._rows if self._beliefs is None else self._beliefs.observations()
        if rows is not self._rows or self._read_at != self.model._n_updates:
            with torch.no_grad():
                self._output = self._forward(torch.tensor(rows)).double().numpy()
            self._read_at, self._rows = self.model._n_updates, rows
        return self._output


class PPO(_Learner):
    """Stable-Baselines3's PPO, updated every `n_steps` arrivals (needs the rl extra)."""

    def __init__(
        self, problem: fairgym.Problem, *, n_steps: int = 256, ent_coef: float = 0.0, **learner: Any
    ) -> None:
        super().__init__(problem, **learner)
        n_steps = whole("n_steps", n_steps, 2)
        self._settings |= {"n_steps": n_steps, "ent_coef": number("ent_coef", ent_coef)}
        self._settings["batch_size"] = n_steps if n_steps % 64 else 64

    def _build(self, env: gym.Env[Any, Any]) -> Any:
        import stable_baselines3

        return stable_baselines3.PPO("MlpPolicy", env, **self._settings)

    def _forward(self, observations: Any) -> Any:
        return self.model.policy.get_distribution(observations).distribution.probs[:, 1]

    def policy(self) -> Floats:
        return self._read()


class DQN(_Learner):
    """Stable-Baselines3's DQN, ε-greedy as it really acts (needs the rl extra)."""

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        exploration_fraction: float = 0.1,
        exploration_final_eps: float = 0.05,
        **learner: Any,
    ) -> None:
        super().__init__(problem, **learner)
        self._settings |= {
            "exploration_fraction": max(share("exploration_fraction", exploration_fraction), 1e-9),
            "exploration_final_eps": share("exploration_final_eps", exploration_final_eps),
            "buffer_size": min(problem.horizon + 1, 1_000_000),
            "target_update_interval": 250,
        }

    def _build(self, env: gym.Env[Any, Any]) -> Any:
        import stable_baselines3

        return stable_baselines3.DQN("MlpPolicy", env, **self._settings)

    def _forward(self, observations: Any) -> Any:
        return self.model.q_net(observations).argmax(dim=1)

    def policy(self) -> Floats:
        warming_up = self.model.num_timesteps < self.model.learning_starts
        epsilon = 1.0 if warming_up else float(self.model.exploration_rate)
        return (1 - epsilon) * self._read() + epsilon / 2
