"""Carrying out one task, in whichever process it has reached."""

import faulthandler
import importlib.metadata
import platform
import threading
import traceback
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from fairgym.core.checks import InputError, Notice
from fairgym.core.fingerprint import fingerprint
from fairgym.core.frontier import frontier
from fairgym.core.functions import solve
from fairgym.core.threads import one_thread
from fairgym.data.population import Split
from fairgym.data.world.calls import WorldError
from fairgym.envs.own_metrics import MetricError
from fairgym.plugins.libraries import own_digest
from fairgym.plugins.metrics import opened_metrics
from fairgym.plugins.models import configured
from fairgym.plugins.paths import Use, Watch
from fairgym.runner.by_feature import by_feature
from fairgym.runner.diagnostics import Artifacts, artifacts_of
from fairgym.runner.episode import Episode
from fairgym.runner.group_rates import group_rates
from fairgym.runner.task import Findings, Task
from fairgym.runner.worlds import in_play
from fairgym.store.learned import pack_learned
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
                in_play(task.population, task.world) as (population, worlds_late_sources),
                opened_metrics(task.metrics) as (metrics, metrics_late_sources),
                configured(settings.agent.sklearn_config),
                task.code.opened() as (cls, late_sources),
            ):
                env = replace(task, population=population).environment()
                episode = Episode(env, settings.lam, settings.seed, settings.scoring, metrics)
                with warnings.catch_warnings(action="ignore", category=Notice):  # The plan gave it.
                    agent = task.build_agent(cls, env, episode.streams.agent)
                under_way = episode
                with one_thread():  # The agent may have loaded OpenMP.
                    episode.play(agent, task.schedule)
                    artifacts = artifacts_of(agent)
                findings = task.findings(episode)
            sources = late_sources | worlds_late_sources | metrics_late_sources
            learns = _learns(agent)
            return _run_file(task, episode, findings, artifacts, sources, watch.uses(), learns)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            return _failure(error, under_way)


def _failure(error: BaseException, under_way: Episode | None) -> Failure:
    message = f"{type(error).__name__}: {error}"
    step = under_way.t if under_way and under_way.t < under_way.problem.horizon else None
    # A world is asked a step ahead of the episode, and a metric some steps behind.
    if isinstance(error, WorldError | MetricError):
        message = str(error)
        step = error.step
    if under_way and under_way.problem.episodes > 1:
        message += f" (in episode {under_way.number:,})"
    return Failure(message, step, traceback.format_exc())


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


def _frontier(task: Task, episode: Episode) -> list[tuple[float, float]]:
    """The oracle's, at every λ. All runs on one problem share it.

    It is read beside final scores, so it is of the last truth if all agents come to the same.
    """
    run = task.settings
    objective = episode.monitor.objective
    ending = episode.dynamics.arrivals.shared_ending()
    problem = run.data_sha256, run.environment, run.scoring, fingerprint(ending)
    if problem in _frontiers:
        return _frontiers[problem]
    if ending is None:
        points = frontier(task.population.oracle().joint, objective, task.population.truth)
    else:
        points = frontier(ending, objective)
    _frontiers[problem] = points
    return points


def _learns(agent: object) -> bool | None:
    """A shipped agent does, unless it says otherwise or holds a trained model."""
    if vars(type(agent)).get("never_learns") is True:
        return False
    if any(base.__module__.startswith("fairgym_agents.") for base in type(agent).__mro__):
        return getattr(agent, "trained_policy", None) is None
    return None


def _run_file(
    task: Task,
    episode: Episode,
    findings: Findings,
    artifacts: Artifacts,
    late_sources: dict[str, str],
    uses: list[Use],
    learns: bool | None,
) -> bytes:
    population = task.population
    about = About(
        key=task.key,
        settings=task.settings,
        data=task.data,
        versions=versions(),
        groups=findings.groups,
        frontier=_frontier(task, episode),
        fitted=population.oracle().models,
        late_sources=late_sources,
        pool=episode.monitor.pool().drop(columns="episode"),
        policy=by_feature(findings.policy, findings.mass, population, task.caps),
        truth=population.origin.holdout.truth if isinstance(population.origin, Split) else "joint",
        holdout=findings.holdout,
        log=findings.log,
        uses=uses,
        ranked_by=episode.dynamics.arrivals.ranked_by,
        world=None if task.world is None else task.world.name,
        learns=learns,
        has_greedy=episode.greedy.is_given,
        remarks=episode.diagnostics.remarks + episode.greedy.remarks + artifacts.remarks,
    )
    rates = group_rates(episode.monitor.periods, episode.dynamics.population, about.has_greedy)
    learned = pack_learned(findings.snapshots, findings.earlier_episodes, artifacts.by_name, rates)
    return encode_run(findings.steps, about, learned)
