"""Wrappers that the environment itself informs, so that others between them cannot mislead."""

from typing import Any

import gymnasium as gym

from fairgym.core.checks import InputError


class Watcher(gym.Wrapper[Any, Any, Any, Any]):
    """Hears of each reset and decision that its own `reset` and `step` lead to."""

    sees_hidden = False  # whether it is told what the agent is not

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._base: Any = getattr(env, "unwrapped", None)
        if not hasattr(self._base, "watchers"):
            raise InputError(f"{type(self).__name__} wraps a single fairgym environment, not {env}")
        super().__init__(env)

    def on_reset(self) -> None:
        raise NotImplementedError

    def on_decision(self, x: int, cell: int, action: int) -> None:
        """`cell` is y·Z + z, or −1 if that is hidden from this watcher."""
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
            return self.env.step(action)
        finally:
            self._base.watchers.pop()
