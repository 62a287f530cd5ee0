"""Many copies of an environment, stepped together as arrays. `gym.make_vec` builds it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.envs.arrivals.base import new_key
from fairgym.envs.drivers import ArrayDriver
from fairgym.envs.env import ENVIRONMENTS, PlainSpec, SelectiveLabelsEnv, warn_of_options
from fairgym.envs.feedback import HIDDEN

Array = NDArray[Any]
Seed = int | Sequence[int | None] | None


class SelectiveLabelsVectorEnv(PlainSpec, VectorEnv[Array, Array, Array]):
    """Behaves as `SyncVectorEnv` over the scalar environment: copy i is seeded with seed + i.

    All copies have one horizon, so they end together.

    Args:
        max_episode_steps: truncates an episode before its horizon, as `TimeLimit` does.
        autoreset_mode: Gymnasium's; by default the step after the end resets.

    Attributes:
        history: a tuple of each copy's.
        truth: in lending and in a world, each copy's, shape [copies, X, Y, Z].
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012
    scalar: type[SelectiveLabelsEnv]

    def __init__(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **settings: Any,
    ) -> None:
        if settings.get("render_mode") is not None:
            raise checks.InputError('to render, make the copies with vectorization_mode="sync"')
        self.num_envs = checks.whole("num_envs", num_envs)
        env = self.scalar(**settings)
        if env.problem.delay:
            raise checks.InputError('for a delay, make the copies with vectorization_mode="sync"')
        self.problem = env.problem
        self._feedback = env.dynamics.feedback
        self._arrivals = env.dynamics.arrivals.fresh(self.num_envs)
        self._history = env.dynamics.history
        self._driver = ArrayDriver(self._arrivals, self._feedback)
        limit = env.problem.horizon if max_episode_steps in (None, -1) else max_episode_steps
        self._length = min(checks.whole("max_episode_steps", limit), env.problem.horizon)
        name = getattr(autoreset_mode, "value", autoreset_mode)
        checks.one_of("autoreset_mode", name, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(name)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._rows = env.rows
        self.single_observation_space = env.observation_space
        self.single_action_space = env.action_space
        self.observation_space = batch_space(env.observation_space, num_envs)
        self.action_space = batch_space(env.action_space, num_envs)
        self._all = np.ones(num_envs, dtype=bool)
        self._none = np.zeros(num_envs, dtype=bool)
        self._rngs: list[np.random.Generator] = []
        self._steps_left = 0

    @property
    def truth(self) -> Floats:
        return self._arrivals.joint()

    @property
    def history(self) -> tuple[pd.DataFrame, ...] | None:
        return tuple(map(self._history.table, self._keys)) if self._rngs else None

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise checks.InputError('to reset only some copies, use vectorization_mode="sync"')
        warn_of_options([name for name in options or () if name != "reset_mask"])
        self._seed_copies(seed)
        self._steps_left = self._length
        self._keys = [new_key(rng) for rng in self._rngs]
        self._history.catch_up(self._arrivals, self._keys)
        self._feedback.begin(self._keys)
        more = partial(self._arrivals.next_stretches, self._rngs)
        self._driver.line_up(self._arrivals.stretches(self._keys), more)
        hidden = np.full(self.num_envs, HIDDEN)
        return self._meet_next(), self._info(hidden, hidden.copy())

    def _seed_copies(self, seed: Seed) -> None:
        """A copy that is given no seed goes on with its generator."""
        seeds: Sequence[int | None]
        if seed is None:
            seeds = [None] * self.num_envs
        elif isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        else:
            seeds = seed
        if len(seeds) != self.num_envs:
            raise checks.InputError(f"{self.num_envs} copies need as many seeds, not {len(seeds)}")
        self._rngs = [
            self._rngs[copy] if seed is None and self._rngs else seeding.np_random(seed)[0]
            for copy, seed in enumerate(seeds)
        ]

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if not self._rngs:
            raise ResetNeeded("the episode has not begun: call reset() before step()")
        terminated = self._none.copy()
        if self._steps_left == 0:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded("the episode has ended: call reset() before step()")
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), terminated, self._none.copy(), info
        shown = self._driver.decide(self._checked(actions))
        info = self._info(shown.y, shown.z)
        self._steps_left -= 1
        truncated = (self._none if self._steps_left else self._all).copy()
        observations = self._meet_next()
        if self._steps_left == 0 and self.autoreset_mode is AutoresetMode.SAME_STEP:
            last = np.fromiter(observations, object, self.num_envs)
            final = {"final_obs": last, "final_info": info}
            observations, info = self.reset()
            info |= final | {f"_{name}": self._all.copy() for name in final}
        return observations, shown.reward, terminated, truncated, info

    def _checked(self, given: Array) -> Ints:
        actions = np.asarray(given)
        if (
            actions.shape != self._all.shape
            or actions.dtype.kind not in "biu"
            or not 0 <= np.bitwise_or.reduce(actions) <= 1
        ):
            raise checks.InputError(
                f"actions must be {self.num_envs} integers, each 0 (reject) or 1 (accept), "
                f"not {actions!r}"
            )
        return actions.astype(np.int64, copy=False)

    def _info(self, y: Ints, z: Ints) -> dict[str, Any]:
        return {
            "revealed": y != HIDDEN,
            "_revealed": self._all.copy(),
            "y": y,
            "_y": self._all.copy(),
            "z": z,
            "_z": self._all.copy(),
        }

    def _meet_next(self) -> Array:
        """Return the next people's observations."""
        x = self._driver.meet_next()
        return x.copy() if self._rows is None else self._rows.take(x, axis=0)


# CompasVectorEnv and so on. Saved specs and pickles find them here by name, and skrl looks only
# at their direct bases.
for _scalar in ENVIRONMENTS.values():
    _name = _scalar.__name__.replace("Env", "VectorEnv")
    globals()[_name] = type(_name, (SelectiveLabelsVectorEnv, VectorEnv), {"scalar": _scalar})
