"""Many copies of an environment, stepped together as arrays. `gym.make_vec` builds it."""

from collections.abc import Sequence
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
from fairgym.envs.dynamics import HIDDEN
from fairgym.envs.env import ENVIRONMENTS, PlainSpec, SelectiveLabelsEnv, warn_of_options
from fairgym.envs.pool import LivePool

Array = NDArray[Any]
_WINDOW = 32  # steps laid out at once: few enough to stay in the processor's cache


class SelectiveLabelsVectorEnv(PlainSpec, VectorEnv[Array, Array, Array]):
    """Behaves as `SyncVectorEnv` over the scalar environment: copy i is seeded with seed + i.

    All copies have one horizon, so they end together.

    Args:
        max_episode_steps: truncates an episode before its horizon, as `TimeLimit` does.
        autoreset_mode: Gymnasium's; by default the step after the end resets.

    Attributes:
        history: a tuple of each copy's.
        truth: in lending, each copy's, shape [copies, X, Y, Z].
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
        self.problem, movement = env.problem, env.dynamics.movement
        if movement:
            checks.whole("the number of people in all copies", num_envs * movement.size, high=10**9)
        self._pool = LivePool(movement, self.num_envs) if movement else None
        limit = env.problem.horizon if max_episode_steps in (None, -1) else max_episode_steps
        self._length = min(checks.whole("max_episode_steps", limit), env.problem.horizon)
        name = getattr(autoreset_mode, "value", autoreset_mode)
        checks.one_of("autoreset_mode", name, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(name)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._dynamics = env.dynamics
        self._features = env.rows
        self.single_observation_space = env.observation_space
        self.single_action_space = env.action_space
        self.observation_space = batch_space(env.observation_space, num_envs)
        self.action_space = batch_space(env.action_space, num_envs)
        self._reward = self._dynamics.reward.ravel()
        self._shown_y = self._dynamics.shown_y.ravel()
        self._shown_z = self._dynamics.shown_z.ravel()
        self._true = np.ones(num_envs, dtype=bool)
        self._rngs: list[np.random.Generator] = []
        self._left = 0

    @property
    def truth(self) -> Floats:
        return self._pool.joint() if self._pool else self._dynamics.truth

    @property
    def history(self) -> tuple[pd.DataFrame, ...] | None:
        return tuple(map(self._dynamics.history, self._keys)) if self._rngs else None

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise checks.InputError('to reset only some copies, use vectorization_mode="sync"')
        warn_of_options([name for name in options or () if name != "reset_mask"])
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
            self._rngs[i] if each is None and self._rngs else seeding.np_random(each)[0]
            for i, each in enumerate(seeds)
        ]
        self._left = self._length
        self._keys = [self._dynamics.new_key(rng) for rng in self._rngs]
        self._people = self._stretches(self._keys)
        if self._pool:
            self._dynamics.restart(self._pool, self._keys)
        self._window: Array = np.empty((0, 0))  # contexts, or a pool's draws
        self._row = 0
        hidden = np.full(self.num_envs, HIDDEN)
        return self._next_people(), self._info(hidden, hidden.copy())

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if not self._rngs:
            raise ResetNeeded("the episode has not begun: call reset() before step()")
        never = np.zeros(self.num_envs, dtype=bool)
        if self._left == 0:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded("the episode has ended: call reset() before step()")
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), never, never.copy(), info
        actions = np.asarray(actions)
        if (
            actions.shape != never.shape
            or actions.dtype.kind not in "biu"
            or not 0 <= np.bitwise_or.reduce(actions) <= 1
        ):
            raise checks.InputError(
                f"actions must be {self.num_envs} integers, each 0 (reject) or 1 (accept), "
                f"not {actions!r}"
            )
        actions = actions.astype(np.int64, copy=False)
        entry = self._waiting + actions
        if self._pool:
            self._pool.move(actions)
        # The entries are known to be in range, and "clip" skips the check.
        info = self._info(
            self._shown_y.take(entry, mode="clip"), self._shown_z.take(entry, mode="clip")
        )
        rewards = self._reward.take(entry, mode="clip")
        self._left -= 1
        truncated = (never if self._left else self._true).copy()
        observations = self._next_people()
        if self._left == 0 and self.autoreset_mode is AutoresetMode.SAME_STEP:
            last = np.fromiter(observations, object, self.num_envs)
            final = {"final_obs": last, "final_info": info}
            observations, info = self.reset()
            info |= final | {f"_{name}": self._true.copy() for name in final}
        return observations, rewards, never, truncated, info

    def _info(self, y: Ints, z: Ints) -> dict[str, Any]:
        return {
            "revealed": y != HIDDEN,
            "_revealed": self._true.copy(),
            "y": y,
            "_y": self._true.copy(),
            "z": z,
            "_z": self._true.copy(),
        }

    def _next_people(self) -> Array:
        if self._row == len(self._window):
            self._lay_out()
        if self._pool:
            x, self._waiting = self._split(self._pool.meet(self._window[self._row]))
        else:
            x, self._waiting = self._window[self._row], self._entries[self._row]
        self._row += 1
        return x.copy() if self._features is None else self._features.take(x, axis=0)

    def _stretches(self, keys: list[int]) -> Array:
        """Each copy's next people, [copies, steps]; in replay, where all meet the same, one's."""
        first = self._dynamics.people(keys[0])
        keys = keys[: 1 if self._dynamics.rules.arrivals == "replay" else None]
        people = np.empty((len(keys), len(first)), float if self._pool else np.int32)
        people[0] = first
        for i, key in enumerate(keys[1:], 1):
            people[i] = self._dynamics.people(key)
        return people

    def _lay_out(self) -> None:
        """Split the next few steps' people into contexts and table entries, [steps, copies]."""
        if self._people.size == 0:
            self._people = self._stretches([self._dynamics.new_key(rng) for rng in self._rngs])
        cells, self._people = self._people[:, :_WINDOW].T.copy(), self._people[:, _WINDOW:]
        self._window, self._row = cells, 0
        if not self._pool:
            shape = len(cells), self.num_envs
            self._window, self._entries = (np.broadcast_to(a, shape) for a in self._split(cells))

    def _split(self, cells: Array) -> tuple[Ints, Ints]:
        """Contexts, and where the tables have each person's rejection."""
        n_yz = self.problem.n_y * self.problem.n_z
        x = cells // n_yz
        return x.astype(np.int64, copy=False), (2 * (cells - x * n_yz)).astype(np.int64, copy=False)


# CompasVectorEnv and so on. Saved specs and pickles find them here by name, and skrl looks only
# at their direct bases.
for _scalar in ENVIRONMENTS.values():
    _name = _scalar.__name__.replace("Env", "VectorEnv")
    globals()[_name] = type(_name, (SelectiveLabelsVectorEnv, VectorEnv), {"scalar": _scalar})
