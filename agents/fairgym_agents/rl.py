"""Unmodified Stable-Baselines3 learners, as agents that own their training loop."""

import io
from abc import ABC, abstractmethod
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np

import fairgym
from fairgym.core.checks import Floats, missing_extra
from fairgym.options import flag, number, share, whole

WIDE_MEMORY = 100  # A wide table's penalty pools all contexts, so it needs few decisions.


class _DeepLearner(ABC):
    """What `PPO` and `DQN` share. The network sees `problem.covariates`.

    Args:
        problem: what is known before the first arrival.
        lam: the weight of balance, in [0, 1].
        rng: gives the learner's seed.
        belief_features: add `fairgym.BeliefObservation`.
        penalty: at λ>0, add `fairgym.BalancePenalty`; without it, λ changes only the scoring.
        gamma: the discount. It matters only where a decision changes what is seen later: in
            lending, in a world, or with `belief_features`.
        learning_rate: Adam's.
        p, weighted, criterion: the form of balance in the penalty.
        keep_model: keep the trained model with the run, as the artifact "model.zip".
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
        keep_model: bool = False,
    ) -> None:
        if problem.delay:
            raise fairgym.InputError(
                "ppo and dqn take no delay, since they would credit a reward to the wrong person"
            )
        if find_spec("stable_baselines3") is None:
            raise missing_extra("this agent", "rl")
        self._problem = problem
        self._objective = fairgym.Objective(lam, p=p, weighted=weighted, criterion=criterion)
        self._belief_features = flag("belief_features", belief_features)
        self._penalty = flag("penalty", penalty)
        self._keep_model = flag("keep_model", keep_model)
        self._diagnostics: dict[str, float] = {}
        self._settings: dict[str, Any] = {
            "gamma": share("gamma", gamma),
            "learning_rate": number("learning_rate", learning_rate),
            "seed": int(rng.integers(2**31)),
            "device": "cpu",
        }
        self._beliefs: fairgym.BeliefObservation | None = None
        # The network's last output, with the rows and the count of updates that it is for.
        self._output = np.empty(0)
        self._rows = getattr(problem, self.observation)
        self._n_updates = -1
        self.model: Any = None

    @abstractmethod
    def _build(self, env: gym.Env[Any, Any]) -> Any:
        """Build the Stable-Baselines3 model."""

    @abstractmethod
    def _forward(self, observations: Any) -> Any:
        """One number for each row of a tensor of observations."""

    def learn(self, env: gym.Env[Any, Any], steps: int) -> None:
        import torch
        from stable_baselines3.common.logger import Logger

        env = self._wrapped(env)
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # Results must not depend on the number of cores.
        try:
            self.model = self._build(env)
            self.model.set_logger(Logger(None, []))  # The default one makes a temporary folder.
            self.model.learn(steps)
        finally:
            torch.set_num_threads(threads)

    def diagnostics(self) -> dict[str, float]:
        """The loss at the last update, once there has been one."""
        loss = self.model.logger.name_to_value.get("train/loss")  # until the logger is next dumped
        if loss is not None and np.isfinite(loss):
            self._diagnostics = {"loss": loss}
        return self._diagnostics

    def artifacts(self) -> dict[str, bytes]:
        """With `keep_model`, the file that Stable-Baselines3's `load` reads."""
        if not self._keep_model:
            return {}
        file = io.BytesIO()
        self.model.save(file)
        return {"model.zip": file.getvalue()}

    def _wrapped(self, env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
        objective = self._objective
        if self._penalty and objective.lam > 0:
            memory: dict[str, Any] = {"memory": WIDE_MEMORY} if self._problem.wide else {}
            env = fairgym.BalancePenalty(
                env,
                lam=objective.lam,
                p=objective.p,
                weighted=objective.weighted,
                criterion=objective.criterion,
                **memory,
            )
        if self._belief_features:
            self._beliefs = fairgym.BeliefObservation(env)
            return self._beliefs
        return env

    def _network_output(self) -> Floats:
        """`_forward` on every context, computed anew only when it can have changed."""
        import torch

        rows = self._rows if self._beliefs is None else self._beliefs.observations()
        if rows is not self._rows or self._n_updates != self.model._n_updates:
            with torch.no_grad():
                self._output = self._forward(torch.tensor(rows)).double().numpy()
            self._rows = rows
            self._n_updates = self.model._n_updates
        return self._output


class PPO(_DeepLearner):
    """Stable-Baselines3's PPO, updated every `n_steps` arrivals (needs the rl extra).

    Args:
        problem: what is known before the first arrival.
        n_steps: arrivals between updates.
        ent_coef: the weight of the policy's entropy in the loss.
        **learner: `lam`, `rng`, and the options that it shares with `DQN`: `belief_features`,
            `penalty`, `gamma`, `learning_rate`, `p`, `weighted`, `criterion` and `keep_model`.

    Example:
        Context 0 is mostly bad and context 1 mostly good, and it learns to tell them apart.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym_agents import PPO
        >>> joint = np.array([[[0.24, 0.24], [0.01, 0.01]], [[0.01, 0.01], [0.24, 0.24]]])
        >>> env = gym.make("fairgym/Synthetic-v0", joint=joint, observation="covariates")
        >>> _ = env.reset(seed=0)
        >>> agent = PPO(env.unwrapped.problem, lam=0, rng=np.random.default_rng(0), n_steps=64)
        >>> agent.learn(env, steps=256)
        >>> (agent.policy() > 0.5).tolist()
        [False, True]
    """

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
        return self._network_output()

    def greedy_policy(self) -> Floats:
        """Its likelier action; but at λ>0 its policy, since chance may serve balance there."""
        chances = self._network_output()
        return chances if self._objective.lam else np.asarray(chances > 0.5, dtype=float)


class DQN(_DeepLearner):
    """Stable-Baselines3's DQN, ε-greedy as it really acts (needs the rl extra).

    Args:
        problem: what is known before the first arrival.
        exploration_fraction: the share of the run over which ε falls from 1.
        exploration_final_eps: the ε that it falls to.
        **learner: `lam`, `rng`, and the options that it shares with `PPO`: `belief_features`,
            `penalty`, `gamma`, `learning_rate`, `p`, `weighted`, `criterion` and `keep_model`.

    Example:
        Context 0 is mostly bad and context 1 mostly good, and it learns to tell them apart.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym_agents import DQN
        >>> joint = np.array([[[0.24, 0.24], [0.01, 0.01]], [[0.01, 0.01], [0.24, 0.24]]])
        >>> env = gym.make("fairgym/Synthetic-v0", joint=joint, observation="covariates")
        >>> _ = env.reset(seed=0)
        >>> agent = DQN(env.unwrapped.problem, lam=0, rng=np.random.default_rng(0))
        >>> agent.learn(env, steps=500)
        >>> (agent.policy() > 0.5).tolist()
        [False, True]
    """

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
        return (1 - epsilon) * self._network_output() + epsilon / 2

    def greedy_policy(self) -> Floats:
        """The action that it values more, with no ε."""
        return self._network_output()
