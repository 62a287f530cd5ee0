"""The one environment, and a subclass of it for each kind of data."""

import warnings
from collections.abc import Iterable
from dataclasses import fields
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from fairgym.core import checks
from fairgym.core.checks import Floats
from fairgym.core.settings import build, manual, plain, take
from fairgym.data.dataset import Dataset, Source
from fairgym.data.population import Population
from fairgym.data.registry import SOURCES
from fairgym.envs.arrivals.base import Arrivals, new_key
from fairgym.envs.drivers import PersonDriver
from fairgym.envs.dynamics import Dynamics
from fairgym.envs.feedback import HIDDEN, NOTHING_SHOWN
from fairgym.envs.observations import observation_space, observed_rows
from fairgym.envs.rules import Rules

Step = tuple[Any, float, bool, bool, dict[str, Any]]


def as_action(action: Any) -> int:
    if type(action) is np.int64 and 0 <= action <= 1:  # as a space's samples are
        return int(action)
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
    feedback, u(y,a). Under a delay, a step pays for the people whose outcomes come at it.

    Info: `revealed`, `y` and `z` of the person just decided on; y and z are −1 when hidden.
    With `group_visible`, z is never hidden. Under a delay, `late` lists `(x, y, z, age)` for the
    earlier people whose outcomes came at this step.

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
        truth: the joint that policies are scored on, for the monitor alone. In lending and in a
            world it is this step's.
        pool: in lending and in a world, what the oracles take as their `truth`; else None.
        oracle_joint: the one that the oracle plays. It is the truth; but where that is a plain
            holdout, it is fitted to the rows that arrive.
        dynamics, driver, watchers: for fairgym's own monitor, wrappers and vector environment.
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
        self.dynamics = Dynamics(dataset, build(Rules, rules))
        self.problem = self.dynamics.problem
        self.action_space = gym.spaces.Discrete(2)
        self.rows = observed_rows(self.problem, observation)
        self.observation_space = observation_space(self.problem, self.rows)
        self.driver = PersonDriver(self.dynamics.arrivals, self.dynamics.feedback)
        self.watchers = self.driver.listeners
        self._steps_left = 0
        self._key: int | None = None
        self._history: pd.DataFrame | None = None
        if render_mode is not None:
            from fairgym.envs.rendering import Screen  # Pillow takes a while to load.

            self._screen = Screen(self.problem)
            self.watchers.append(self._screen)

    @property
    def context(self) -> int:
        return self.driver.context

    @property
    def truth(self) -> Floats:
        return self.dynamics.arrivals.joint()

    @property
    def pool(self) -> Arrivals | None:
        return None if self.dynamics.arrivals.is_fixed else self.dynamics.arrivals

    @property
    def oracle_joint(self) -> Floats:
        return self.dynamics.arrivals.oracle_joint()

    @property
    def history(self) -> pd.DataFrame | None:
        if self._history is None and self._key is not None:
            self._history = self.dynamics.history.table(self._key)
        return self._history

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        warn_of_options(options)
        arrivals = self.dynamics.arrivals
        self._steps_left = self.problem.horizon
        self._key = new_key(self.np_random)
        self._history = None
        self.dynamics.history.catch_up(arrivals, [self._key])
        self.dynamics.feedback.begin([self._key])
        more = partial(arrivals.next_stretch, self.np_random)
        self.driver.line_up(arrivals.stretch(self._key), more)
        for watcher in self.watchers:
            watcher.on_reset()
        x = self.driver.meet_next()
        if self.render_mode == "human":
            self.render()
        return x if self.rows is None else self.rows[x].copy(), NOTHING_SHOWN.new_info(self.problem)

    def step(self, action: Any) -> Step:
        if self._steps_left == 0:
            state = "has not begun" if self.context == HIDDEN else "has ended"
            raise ResetNeeded(f"the episode {state}: call reset() before step()")
        if type(action) is not int or not 0 <= action <= 1:
            action = as_action(action)
        shown = self.driver.decide(action)
        self._steps_left -= 1
        x = self.driver.meet_next()
        if self.render_mode == "human":
            self.render()
        observation = x if self.rows is None else self.rows[x].copy()
        return observation, shown.reward, False, self._steps_left == 0, shown.new_info(self.problem)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self.context == HIDDEN:
            raise ResetNeeded("the episode has not begun: call reset() before render()")
        if self.render_mode == "rgb_array":
            return self._screen.picture()
        text = self._screen.text(self.context)
        if self.render_mode == "human":
            print(text)
            return None
        return text


def _environment_for(source: type[Source]) -> type[SelectiveLabelsEnv]:
    class Env(SelectiveLabelsEnv, gym.Env[Any, Any]):  # skrl looks only at direct bases.
        def __init__(self, *first: Any, **given: Any) -> None:
            positional = [field.name for field in fields(source) if not field.kw_only]
            data_settings = dict(zip(positional, first, strict=False)) | take(source, given)
            dataset = build(source, data_settings).load()
            super().__init__(dataset, **given)
            rules = self.dynamics.rules
            for warning in [*dataset.warnings_for(str(rules.arrivals)), *rules.warnings()]:
                warnings.warn(warning, stacklevel=2)

    Env.__name__ = f"{source.__name__}Env"
    Env.__qualname__ = Env.__name__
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
