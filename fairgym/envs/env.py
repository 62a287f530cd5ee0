"""The one environment, and a subclass of it for each kind of data."""

import warnings
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.settings import build, manual, plain, take
from fairgym.data.dataset import Dataset, Source
from fairgym.data.population import Population
from fairgym.data.registry import SOURCES
from fairgym.envs.dynamics import HIDDEN, Dynamics, observation_space, observed_rows
from fairgym.envs.pool import LivePool
from fairgym.envs.rules import Rules
from fairgym.envs.watcher import Watcher

Step = tuple[Any, float, bool, bool, dict[str, Any]]
NOTHING_REVEALED = {"revealed": False, "y": HIDDEN, "z": HIDDEN}


def as_action(action: Any) -> int:
    array = np.asarray(action)
    if array.shape != () or array.dtype.kind not in "biu" or array not in (0, 1):
        raise checks.InputError(f"an action must be 0 (reject) or 1 (accept), not {action!r}")
    return int(array)


def warn_of_options(names: Iterable[str] | None) -> None:
    if names:
        warnings.warn(
            f"reset takes no options, and ignores {checks.listing(names)}. Settings are keywords "
            "of gym.make, so make another environment to change one.",
            stacklevel=3,
        )


class PlainSpec:
    """Makes the keywords' arrays and paths lists and text, so that a spec can be saved as JSON."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        if spec is not None:
            spec.kwargs = plain(spec.kwargs)


class SelectiveLabelsEnv(PlainSpec, gym.Env[Any, Any]):
    """People arrive one by one, and only those accepted show their outcome and group.

    Observation: the context x of the person waiting, `Discrete(X)`; with
    `observation="features"` or `"covariates"`, its row of that array of `problem`, as a `Box`.

    Action: 0 rejects and 1 accepts.

    Reward: with selective feedback, u(y,1) − u(y,0) on acceptance and 0 on rejection; with full
    feedback, u(y,a).

    Info: `revealed`, `y` and `z` of the person just decided on; y and z are −1 when hidden.
    With `group_visible`, z is never hidden.

    Episode end: truncation after `horizon` decisions. It never terminates.

    Args:
        observation: "discrete", "features" or "covariates".
        render_mode: "ansi" returns text and "human" prints it; "rgb_array" draws the decisions so
            far, by group.
        rules: the fields of `Rules`, which each id's own docstring lists.

    Attributes:
        problem: what an agent may know.
        context: the context of the person waiting.
        history: after `reset`, a row for each person decided before step 0: `x`, `action`,
            `propensity` (the chance that they had), and `y` and `z`, which are −1 when hidden.
        truth: the joint that policies are scored on, for the monitor alone. In lending it is the
            pool's at this step.
        pool: in lending, what the oracles take as their `truth`; else None.
        oracle_joint: the one that the oracle plays. It is the truth; but where that is a plain
            holdout, it is fitted to the rows that arrive.
        dynamics, watchers: for fairgym's own monitor, wrappers and vector environment.
    """

    metadata = {"render_modes": ["ansi", "human", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        dataset: Dataset | Population,
        *,
        observation: str = "discrete",
        render_mode: str | None = None,
        **rules: Any,
    ) -> None:
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.dynamics = dynamics = Dynamics(dataset, build(Rules, rules))
        self.problem = dynamics.problem
        self.pool = LivePool(dynamics.movement) if dynamics.movement else None
        self.action_space = gym.spaces.Discrete(2)
        self.rows = observed_rows(self.problem, observation)
        self.observation_space = observation_space(self.problem, self.rows)
        # Python lists index several times faster than arrays.
        self._reward = dynamics.reward.tolist()
        self._shown_y, self._shown_z = dynamics.shown_y.tolist(), dynamics.shown_z.tolist()
        self._tally = (
            np.zeros((2, *self.truth.shape[1:]), int) if render_mode == "rgb_array" else None
        )
        self.watchers: list[Watcher] = []
        self._left = 0
        self._queue: list[Any] = []
        self._key: int | None = None
        self._history: pd.DataFrame | None = None
        self._decided: tuple[int, int, int] | None = None  # x, y·Z + z, action
        self.context = self._hidden = HIDDEN

    @property
    def truth(self) -> Floats:
        return self.pool.joint() if self.pool else self.dynamics.truth

    @property
    def oracle_joint(self) -> Floats:
        return self.truth if self.pool else self.dynamics.population.oracle().joint.copy()

    @property
    def history(self) -> pd.DataFrame | None:
        if self._history is None and self._key is not None:
            self._history = self.dynamics.history(self._key)
        return self._history

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        warn_of_options(options)
        self._left, self._decided = self.problem.horizon, None
        self._key, self._history = self.dynamics.new_key(self.np_random), None
        self._queue = self.dynamics.people(self._key)[::-1].tolist()
        if self.pool:
            self.dynamics.restart(self.pool, [self._key])
        if self._tally is not None:
            self._tally[:] = 0
        for watcher in self.watchers:
            watcher.on_reset()
        return self._next_person(), dict(NOTHING_REVEALED)

    def step(self, action: Any) -> Step:
        if self._left == 0:
            state = "has not begun" if self.context == HIDDEN else "has ended"
            raise ResetNeeded(f"the episode {state}: call reset() before step()")
        if type(action) not in (int, np.int64) or not 0 <= action <= 1:
            action = as_action(action)
        hidden = self._hidden
        self._decided = self.context, hidden, action
        self._left -= 1
        y = self._shown_y[hidden][action]
        info = {"revealed": y != HIDDEN, "y": y, "z": self._shown_z[hidden][action]}
        for watcher in self.watchers:
            told = watcher.sees_hidden or y != HIDDEN
            watcher.on_decision(self.context, hidden if told else HIDDEN, action)
        if self._tally is not None and info["z"] != HIDDEN:
            self._tally[action, max(y, 0), info["z"]] += 1
        if self.pool:
            self.pool.move(action)
        return self._next_person(), self._reward[hidden][action], False, self._left == 0, info

    def pass_over(self, number: int) -> Ints:
        """For a study's runner, which decides a round at once: its people, as cells."""
        cells = [self.context * len(self._reward) + self._hidden]
        while (lacking := number + 1 - len(cells)) > 0:
            self._queue = self._queue or self._more_people()
            cells += self._queue[: -lacking - 1 : -1]
            del self._queue[-lacking:]
        self.context, self._hidden = divmod(cells.pop(), len(self._reward))
        self._left -= number
        return np.array(cells)

    def _more_people(self) -> list[Any]:
        return list(self.dynamics.people(self.dynamics.new_key(self.np_random))[::-1].tolist())

    def _next_person(self) -> Any:
        self._queue = self._queue or self._more_people()
        cell = self.pool.meet(self._queue.pop()) if self.pool else self._queue.pop()
        self.context, self._hidden = divmod(cell, len(self._reward))
        if self.render_mode == "human":
            self.render()
        return self.context if self.rows is None else self.rows[self.context].copy()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self.context == HIDDEN:
            raise ResetNeeded("the episode has not begun: call reset() before render()")
        if self._tally is not None:
            from fairgym.envs.frame import draw_frame

            unseen = self.problem.horizon - self._left - int(self._tally.sum())
            return draw_frame(self.problem, self._tally, unseen)
        lines = [f"{self.problem.horizon - self._left} of {self.problem.horizon} decided"]
        if self._decided is not None:
            x, hidden, action = self._decided
            y, z = self._shown_y[hidden][action], self._shown_z[hidden][action]
            seen = "outcome hidden" if y == HIDDEN else f"y={y}, {self.problem.groups[z]}"
            lines.append(f"last: context {x} {'accepted' if action else 'rejected'}, {seen}")
        if self._left:
            values = self.problem.contexts.iloc[self.context].items()
            described = ", ".join(f"{name}={value}" for name, value in values)
            lines.append(f"next: context {self.context} ({described})")
        text = "\n".join(lines) + "\n"
        if self.render_mode == "human":
            print(text)
            return None
        return text


def _environment_for(source: type[Source]) -> type[SelectiveLabelsEnv]:
    class Env(SelectiveLabelsEnv, gym.Env[Any, Any]):  # skrl looks only at direct bases.
        def __init__(self, *first: Any, **given: Any) -> None:
            own = dict(zip((f.name for f in fields(source) if not f.kw_only), first, strict=False))
            dataset = build(source, own | take(source, given)).load()
            super().__init__(dataset, **given)
            rules = self.dynamics.rules
            for warning in [*dataset.warnings_for(str(rules.arrivals)), *rules.warnings()]:
                warnings.warn(warning, stacklevel=2)

    Env.__name__ = Env.__qualname__ = f"{source.__name__}Env"
    Env.__doc__ = f"{source.__doc__} See `SelectiveLabelsEnv`.\n\n{manual(source, Rules)}"
    return Env


# CompasEnv, TableEnv and so on. Saved specs and pickles find them here by name.
ENVIRONMENTS = {env.__name__: env for env in map(_environment_for, SOURCES)}
globals().update(ENVIRONMENTS)


def register() -> None:
    for name in (source.__name__ for source in SOURCES):
        gym.register(
            f"fairgym/{name}-v0",
            entry_point=f"{__name__}:{name}Env",
            vector_entry_point=f"fairgym.envs.vector:{name}VectorEnv",
            order_enforce=False,  # The environments check this themselves, at no cost per step.
        )
