"""Carrying out one task, in whichever process it has reached."""

import faulthandler
import importlib.metadata
import platform
import threading
import traceback
import warnings
from functools import cache
from pathlib import Path

import numpy as np

from fairgym.core.checks import InputError, Notice
from fairgym.core.frontier import frontier
from fairgym.core.functions import solve
from fairgym.core.objective import Objective
from fairgym.core.threads import one_thread
from fairgym.data.population import Split
from fairgym.plugins.libraries import own_digest
from fairgym.plugins.models import configured
from fairgym.plugins.paths import Use, Watch
from fairgym.runner.by_feature import by_feature
from fairgym.runner.episode import Episode
from fairgym.runner.task import Task
from fairgym.store.records import About, Failure
from fairgym.store.run_file import encode_run
from fairgym.version import __version__

_NUMERICAL = ("numpy", "scipy", "pandas", "numba", "gymnasium", "scikit-learn")
_OF_EXTRAS = ("fairlearn", "torch", "stable-baselines3")
# Agents may seed global generators, so runs must not share a process at the same time.
_one_at_a_time = threading.Lock()
_frontiers: dict[object, list[tuple[float, float]]] = {}


@cache
def versions() -> dict[str, str]:
    by_package = {"fairgym": __version__, "python": platform.python_version()}
    for name in (*_NUMERICAL, *_OF_EXTRAS):
        installed = list(importlib.metadata.distributions(name=name))
        if installed:
            by_package[name] = installed[0].version
    return by_package


@cache
def build() -> str:
    """What two processes must share to give the same numbers from the same task."""
    python = ".".join(platform.python_version_tuple()[:2])
    return f"Python {python} and fairgym {__version__} (source {own_digest()[:8]})"


def execute(task: Task) -> bytes | Failure:
    """The run's file, or why there is none."""
    settings = task.settings
    under_way = None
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
                episode = Episode(env, settings.lam, settings.seed, settings.scoring)
                with warnings.catch_warnings(action="ignore", category=Notice):  # The plan gave it.
                    agent = task.build_agent(cls, env, episode.streams.agent)
                under_way = episode
                with one_thread():  # The agent may have loaded OpenMP.
                    episode.play(agent, task.schedule)
            return _run_file(task, episode, late_sources, watch.uses())
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            step = under_way.t if under_way and under_way.t < under_way.problem.horizon else None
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


def _frontier(task: Task, objective: Objective) -> list[tuple[float, float]]:
    """The oracle's, at every λ. All runs on one problem share it."""
    problem = task.settings.data_sha256, task.settings.environment, task.settings.scoring
    if problem not in _frontiers:
        population = task.population
        _frontiers[problem] = frontier(population.oracle().joint, objective, population.truth)
    return _frontiers[problem]


def _run_file(task: Task, episode: Episode, late_sources: dict[str, str], uses: list[Use]) -> bytes:
    population = task.population
    findings = task.findings(episode)
    about = About(
        key=task.key,
        settings=task.settings,
        data=task.data,
        versions=versions(),
        groups=findings.groups,
        frontier=_frontier(task, episode.monitor.objective),
        fitted=population.oracle().models,
        late_sources=late_sources,
        pool=episode.monitor.pool().drop(columns="episode"),
        policy=by_feature(findings.policy, findings.mass, population, task.caps),
        truth=population.origin.holdout.truth if isinstance(population.origin, Split) else "joint",
        holdout=findings.holdout,
        log=findings.log,
        uses=uses,
        ranked_by=episode.dynamics.arrivals.ranked_by,
    )
    return encode_run(findings.steps, about)
