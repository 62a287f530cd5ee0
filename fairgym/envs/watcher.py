"""Wrappers that the environment itself informs, so that others between them cannot mislead."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from fairgym.core.checks import InputError, listing
from fairgym.envs.feedback import HIDDEN, Shown

# Gymnasium's own, which hand each decision on as it is.
_HARMLESS = (
    gym.wrappers.OrderEnforcing,
    gym.wrappers.PassiveEnvChecker,
    gym.wrappers.RecordEpisodeStatistics,
    gym.wrappers.TimeLimit,
)


class Watcher(gym.Wrapper[Any, Any, Any, Any]):
    """Hears of each reset and decision that its own `reset` and `step` lead to."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._base: Any = getattr(env, "unwrapped", None)
        if not hasattr(self._base, "watchers"):
            name = type(self).__name__
            raise InputError(
                f"{name} wraps a single fairgym environment, not {env}. To wrap each copy of a "
                f'vector one, give gym.make_vec vectorization_mode="sync" and {name} in wrappers.'
            )
        super().__init__(env)
        self._suspects = _foreign_wrappers(env)

    def on_reset(self) -> None:
        raise NotImplementedError

    def on_decision(self, x: int, action: int, shown: Shown) -> None:
        raise NotImplementedError

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._base.watchers.append(self)
        try:
            return self.env.reset(seed=seed, options=options)
        finally:
            self._base.watchers.pop()

    def step(self, action: Any) -> Any:
        self._base.watchers.append(self)
        try:
            return self._checked_step(action) if self._suspects else self.env.step(action)
        finally:
            self._base.watchers.pop()

    def _checked_step(self, action: Any) -> Any:
        """Warns, once, if a wrapper in between tells the agent of another world than this one."""
        witness = _Witness()
        self._base.watchers.append(witness)
        try:
            result = self.env.step(action)
        finally:
            self._base.watchers.pop()
        observation, *_, info = result
        change = witness.change(self.env, observation, info)
        if change is not None:
            warnings.warn(
                f"{listing(self._suspects)} changes {change}, but {type(self).__name__} goes by "
                "the environment underneath, and takes no notice of that. Use the settings delay, "
                "bad_delay and label_noise instead, or write the change as a world: see "
                "docs/environments/worlds.md.",
                stacklevel=3,
            )
            self._suspects = []
        return result


def _foreign_wrappers(env: gym.Env[Any, Any]) -> list[str]:
    names = []
    while isinstance(env, gym.Wrapper):
        if type(env) not in _HARMLESS and not isinstance(env, Watcher):
            names.append(type(env).__name__)
        env = env.env
    return names


class _Witness:
    """What really happened in one call of `step`, as far as an agent may know it."""

    def __init__(self) -> None:
        self._shown: Shown | None = None  # by the last decision, unless a reset came after it

    def on_reset(self) -> None:
        self._shown = None

    def on_decision(self, x: int, action: int, shown: Shown) -> None:
        self._shown = shown

    def change(self, env: Any, observation: Any, info: dict[str, Any]) -> str | None:
        """In words, what `env` altered. With another space, it only encodes things its own way."""
        if self._shown is None:
            return None
        if self._shown.y == HIDDEN:
            is_as_shown = info.get("y", HIDDEN) == HIDDEN
        else:
            is_as_shown = (info.get("y"), info.get("z")) == (self._shown.y, self._shown.z)
        if not is_as_shown:
            return "the outcome or group that is revealed"
        base = env.unwrapped
        real_observation = base.context if base.rows is None else base.rows[base.context]
        is_comparable = env.observation_space == base.observation_space
        if is_comparable and not np.array_equal(observation, real_observation):
            return "the context that is observed"
        return None
