"""`check_agent`: tell an agent's author what is wrong before a study does."""

import inspect
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd

from fairgym.core.checks import InputError
from fairgym.core.settings import Options
from fairgym.data.population import Population
from fairgym.data.synthetic import Synthetic
from fairgym.data.table.source import as_frame
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.envs.rules import Rules
from fairgym.plugins import agents
from fairgym.plugins.code import Code
from fairgym.plugins.models import unpacked, with_own_model
from fairgym.plugins.worlds import WorldCode
from fairgym.runner.diagnostics import artifacts_of
from fairgym.runner.episode import Episode
from fairgym.runner.local import generators_kept
from fairgym.runner.stages import Stages
from fairgym.runner.telling import hears_late
from fairgym.runner.worlds import in_play
from fairgym.study.schedule import Schedule
from fairgym.study.spec import parse_study


class _Trial(NamedTuple):
    rules: Rules
    population: Population
    lam: float
    world: WorldCode | None = None
    schedule: Schedule = Schedule()

    def in_words(self) -> str:
        contexts = len(self.population.truth)
        words = f"lam={self.lam}, {contexts:,} contexts, {self.rules.feedback} feedback"
        if self.rules.delay:
            words += f", a delay of {self.rules.delay}"
        if self.schedule.episodes > 1:
            words += f", {self.schedule.episodes} episodes"
        return f"{words}, after a history" if self.rules.history else words


def _synthetic(lam: float, rules: Rules, **data: Any) -> _Trial:
    return _Trial(*rules.on(Synthetic(**data).load()), lam)


def _usual_trials(cls: type) -> list[_Trial]:
    """The usual case, an odd shape with all revealed, and known models."""
    trials = [
        _synthetic(0.25, Rules(horizon=150), n_x=7, n_z=3),
        _synthetic(0.0, Rules(horizon=40), n_x=5),
        _synthetic(1.0, Rules(feedback="full", horizon=40), n_x=3, n_z=4),
        _synthetic(0.5, Rules(horizon=6), n_x=2, models=3),
    ]
    if agents.has_start(cls):
        trials.append(_synthetic(0.25, Rules(horizon=20, history=30, history_rule="harsh"), n_x=4))
    if hears_late(cls):
        trials.append(_synthetic(0.0, Rules(horizon=30, delay=6, bad_delay=3), n_x=4))
    return trials


def _trials_on(data: Any) -> list[_Trial]:
    """At λ=0 and at another, since an agent may decline either."""
    if isinstance(data, gym.Env):
        base = data.unwrapped
        if not isinstance(base, SelectiveLabelsEnv):
            raise InputError(f"check_agent takes a fairgym environment, not {data}")
        trial = _Trial(base.dynamics.rules, base.dynamics.population, 0.0)
    else:
        if isinstance(as_frame(data), pd.DataFrame):
            raise InputError(
                "check_agent's keywords are the agent's, so give a table with its options as "
                'gym.make("fairgym/Table-v0", data=table, outcome=..., sensitive=...)'
            )
        setting = parse_study({"data": data}, Path()).settings()[0]
        (stage,) = Stages(say=lambda _: None).of(setting, seeds=[0])
        trial = _Trial(stage.rules, stage.population, 0.0, stage.world)
    return [trial, trial._replace(lam=0.25)]


def check_agent(agent: type | str, *data: Any, **options: Any) -> None:
    """Run an agent twice on a few small problems, and raise InputError if anything is wrong.

    It must not raise; every policy must have shape [X], lie in [0, 1] and hold no NaN; and the same
    `rng` must give the same run. An agent may decline some of the problems, though not all, by
    raising InputError when it is built. Its `new_episode`, `diagnostics` and `artifacts` are tried
    too, if it has them.

    Args:
        agent: a class, or anything that `--agent` takes.
        data: one problem to try it on instead, for an agent that fits only that. It is given by
            position, since every keyword is the agent's. It may be a built-in name, a world, a
            study's [data] table as a dictionary, or a fairgym environment.
        options: passed to its constructor.

    Raises:
        InputError: with what is wrong, and on which problem.

    Example:
        >>> import fairgym
        >>> class TooKeen:
        ...     def __init__(self, problem, *, lam, rng):
        ...         self.chances = [1.5] * problem.n_x
        ...     def policy(self):
        ...         return self.chances
        ...     def observe(self, x, action, outcome):
        ...         pass
        >>> fairgym.check_agent("random")
        >>> fairgym.check_agent("random", {"source": "lending", "environment": {"horizon": 50}})
        >>> try:
        ...     fairgym.check_agent(TooKeen)
        ... except fairgym.InputError as error:
        ...     print(error)
        TooKeen fails at step 0 (lam=0.25, 7 contexts, selective feedback): ...1.5...
    """
    if not isinstance(agent, type | str):
        raise InputError("check_agent takes an agent's class, not an instance")
    if len(data) > 1:
        raise InputError("check_agent takes one problem, and the agent's options as keywords")
    spec = agents.parse_agent(agent) if isinstance(agent, str) else agents.AgentSpec(agent)
    spec = agents.AgentSpec(spec.target, {**spec.options, **options})
    name = spec.short_name()
    loaded = agents.load_agent(spec.target, Path())
    complete = agents.complete_options(spec, loaded.cls, {})
    given = unpacked(with_own_model(agents.AgentSpec(spec.target).text(), complete, Path()))
    is_oracle = spec.target in agents.ORACLES
    has_data = any(problem is not None for problem in data)
    remarks: list[str] = []
    with generators_kept():
        trials = _trials_on(data[0]) if has_data else _usual_trials(loaded.cls)
        if inspect.isfunction(getattr(loaded.cls, "new_episode", None)):
            trials[1] = trials[1]._replace(schedule=Schedule(episodes=2))
        declined = [_check(loaded.code, name, given, is_oracle, trial, remarks) for trial in trials]
    if all(declined):
        hint = (
            "" if has_data else ' To try it on other data, pass that: check_agent(..., "lending").'
        )
        raise InputError(f"{name} cannot be built: {str(declined[0]).rstrip('.')}.{hint}")
    for remark in dict.fromkeys(remarks):
        warnings.warn(f"{name}: {remark}", stacklevel=2)


def _check(
    code: Code, name: str, options: Options, is_oracle: bool, trial: _Trial, remarks: list[str]
) -> InputError | None:
    """Two runs on one problem, each opened as a study's is. Returns why it declined, if it did.

    What a study would only warn of is added to `remarks`.
    """
    lam = trial.lam
    where = trial.in_words()
    logs = []
    for _run in range(2):
        with in_play(trial.population, trial.world) as (population, _), code.opened() as (cls, _):
            env = SelectiveLabelsEnv(population, **asdict(trial.rules))
            env.problem = replace(env.problem, **asdict(trial.schedule))
            episode = Episode(env, lam, seed=0)
            truth = {"truth": env.dynamics.arrivals.for_oracle()} if is_oracle else {}
            try:
                built = cls(env.problem, lam=lam, rng=episode.streams.agent, **options, **truth)
            except InputError as error:
                return error
            except Exception as error:
                raise InputError(f"{name} cannot be built ({where}): {error!r}") from error
            try:
                episode.play(built, trial.schedule)
                remarks += episode.diagnostics.remarks + artifacts_of(built).remarks
            except Exception as error:
                fault = error if isinstance(error, InputError) else repr(error)
                raise InputError(f"{name} fails at step {episode.t} ({where}): {fault}") from error
        logs.append(episode.log()[["action", "utility", "balance", "entropy"]].to_numpy())
    if not np.array_equal(*logs):
        step = int(np.argmax((logs[0] != logs[1]).any(axis=1)))
        raise InputError(
            f"{name} is not reproducible from its rng: two runs with one seed part at step "
            f"{step} ({where}). Draw only from the rng given."
        )
    return None
