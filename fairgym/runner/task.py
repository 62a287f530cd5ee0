"""One run as a self-contained piece of work, for any process on any machine."""

import copy
import faulthandler
import importlib.metadata
import platform
import threading
import traceback
import warnings
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core.checks import InputError, Notice
from fairgym.core.fingerprint import fingerprint, left_out
from fairgym.core.frontier import frontier
from fairgym.core.functions import solve
from fairgym.core.settings import Options
from fairgym.core.threads import one_thread
from fairgym.data.population import Population, Split
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.envs.feedback import HIDDEN
from fairgym.envs.history import RULES
from fairgym.envs.scorer import Scorer
from fairgym.plugins.code import Code
from fairgym.plugins.libraries import own_digest
from fairgym.plugins.models import configured, unpacked
from fairgym.plugins.paths import Use, Watch, Watched
from fairgym.runner.by_feature import by_feature
from fairgym.runner.episode import Episode
from fairgym.runner.holdout_checks import check_holdout
from fairgym.runner.logged import by_decision, check_log, own_rates
from fairgym.store.folder import run_file_name
from fairgym.store.records import About, Failure, HoldoutChecks, Identity
from fairgym.store.run_file import encode_run
from fairgym.study.schedule import Schedule
from fairgym.version import __version__

_NUMERICAL = ("numpy", "scipy", "pandas", "numba", "gymnasium", "scikit-learn")
_OF_EXTRAS = ("fairlearn", "torch", "stable-baselines3")
# Agents may seed global generators, so runs must not share a process at the same time.
_one_at_a_time = threading.Lock()
_frontiers: dict[object, list[tuple[float, float]]] = {}
_fixed_rules: dict[object, HoldoutChecks | None] = {}


@dataclass(frozen=True)
class Task:
    """All that one run is handed. Every field names its file, unless it is opted out here."""

    settings: Identity
    is_oracle: bool
    is_log: bool  # whether it replays a log's own decisions
    is_light: bool  # whether its agent says that it loads nothing heavy, and steps quickly
    caps: tuple[tuple[str, float], ...]  # the dataset's
    watched: Watched  # A run records what these hold: see `runner.staleness`.
    data: Options = left_out("it is the study's wording for the dataset, whose hash counts")
    # Not by its own arrays: some are fitted, and so their last digits depend on the machine.
    population: Population = left_out("it is made from the dataset and the rules, which count")
    code: Code = left_out("its digest is in `settings`")

    @cached_property
    def key(self) -> str:
        return fingerprint(self)[:16]

    @property
    def file(self) -> str:
        run = self.settings
        return run_file_name(run.agent.name, run.lam, run.seed, self.key)

    @property
    def schedule(self) -> Schedule:
        """An oracle is the yardstick, so none binds it."""
        return Schedule() if self.is_oracle else self.settings.schedule

    def environment(self) -> SelectiveLabelsEnv:
        rules = asdict(self.settings.environment)
        population = self.population
        if self.is_log:
            population = by_decision(population)
            rules["history_rule"] = RULES[0]  # A history only has to use up its rows.
        env = SelectiveLabelsEnv(population, **rules)
        env.problem = replace(env.problem, **asdict(self.schedule))
        return env

    def build_agent(self, cls: type, env: SelectiveLabelsEnv, rng: np.random.Generator) -> Any:
        given = {"truth": env.dynamics.arrivals.for_oracle()} if self.is_oracle else {}
        options = unpacked(copy.deepcopy(self.settings.agent.options))
        return cls(env.problem, lam=self.settings.lam, rng=rng, **options, **given)


@cache
def versions() -> dict[str, str]:
    found = {"fairgym": __version__, "python": platform.python_version()}
    names = *_NUMERICAL, *_OF_EXTRAS
    installed = {name: list(importlib.metadata.distributions(name=name)) for name in names}
    return found | {name: each[0].version for name, each in installed.items() if each}


@cache
def build() -> str:
    """What two processes must share to give the same numbers from the same task."""
    python = ".".join(platform.python_version_tuple()[:2])
    return f"Python {python} and fairgym {__version__} (source {own_digest()[:8]})"


def execute(task: Task) -> bytes | Failure:
    """The run's file, or why there is none."""
    settings, episode = task.settings, None
    with _one_at_a_time, one_thread():
        try:
            if settings.source_sha256[:8] not in build():
                raise InputError(f"its worker has {build()}, which is not the study's source")
            watch = Watch(task.watched)
            with (
                configured(settings.agent.sklearn_config),
                task.code.opened() as (cls, late_sources),
            ):
                env = task.environment()
                begun = Episode(env, settings.lam, settings.seed, settings.scoring)
                with warnings.catch_warnings(action="ignore", category=Notice):  # The plan gave it.
                    agent = task.build_agent(cls, env, begun.streams.agent)
                episode = begun
                with one_thread():  # It may have loaded OpenMP.
                    episode.play(agent, task.schedule)
            about = _about(task, episode, late_sources, watch.uses())
            return encode_run(_steps(task, episode), about)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            step = episode.t if episode and episode.t < episode.problem.horizon else None
            return Failure(f"{type(error).__name__}: {error}", step, traceback.format_exc())


def execute_within(task: Task, seconds: float | None, trace: str) -> bytes | Failure:
    """`execute`; but once the time is up, write where it is to the file `trace`, and exit."""
    if seconds is None:
        return execute(task)
    warm_up()
    with open(trace, "w") as file:
        # Its timer needs no help from the interpreter, so it ends a call stuck in C too.
        faulthandler.dump_traceback_later(seconds, file=file, exit=True)
        try:
            return execute(task)
        finally:
            faulthandler.cancel_dump_traceback_later()


def timed_out(seconds: float | None, trace: Path) -> Failure | None:
    """After the death of a process in `execute_within`: its failure, if time was the cause."""
    where = trace.read_text(errors="replace") if trace.exists() else ""
    trace.unlink(missing_ok=True)
    return Failure(f"it timed out after {seconds:g} s", traceback=where) if where else None


@cache
def warm_up() -> None:
    """Load the kernels, or compile them and fill Numba's cache."""
    from fairgym.core import precompile

    solve(np.full((1, 2, 2), 0.25), 0.5)
    with one_thread():
        precompile.sampler()


def _steps(task: Task, episode: Episode) -> pd.DataFrame:
    steps, population = episode.log(), task.population
    if not task.is_log:
        return steps
    best = Scorer(population.truth, episode.monitor.objective, population).best
    return steps.assign(x=HIDDEN, regret=best - steps["value"], locked_out=np.nan)


def _checked(task: Task, episode: Episode) -> HoldoutChecks | None:
    """A rule that never changes, such as the oracle's, is checked once for all its seeds."""
    policies, objective = episode.sampled_policies(), episode.monitor.objective
    population = by_decision(task.population) if task.is_log else task.population
    if task.is_log or np.ptp(policies, axis=0).any():
        return check_holdout(population, objective, policies)
    key = task.settings.data_sha256, task.settings.environment, objective, fingerprint(policies[0])
    if key not in _fixed_rules:
        _fixed_rules[key] = check_holdout(population, objective, policies[:1])
    return _fixed_rules[key]


def _about(task: Task, episode: Episode, late_sources: dict[str, str], uses: list[Use]) -> About:
    settings, population, monitor = task.settings, task.population, episode.monitor
    problem = settings.data_sha256, settings.environment, settings.scoring
    if problem not in _frontiers:
        oracle = population.oracle().joint
        _frontiers[problem] = frontier(oracle, monitor.objective, population.truth)
    assert monitor.policy is not None
    policy, mass = monitor.policy, monitor.get_wrapper_attr("truth").sum(axis=(1, 2))
    groups = monitor.groups().drop(columns="episode")
    if task.is_log:
        (policy, mass), groups["locked_out"] = own_rates(population), np.nan
    return About(
        task.key,
        settings,
        task.data,
        versions(),
        groups,
        _frontiers[problem],
        population.oracle().models,
        late_sources,
        monitor.pool().drop(columns="episode"),
        by_feature(policy, mass, population, task.caps),
        population.origin.holdout.truth if isinstance(population.origin, Split) else "joint",
        _checked(task, episode),
        check_log(population, episode.problem.utility, None if task.is_log else policy),
        uses,
    )
