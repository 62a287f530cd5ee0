"""From one stored run to what tables and figures need of it. Nothing here keeps any state."""

import hashlib
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats, Ints
from fairgym.envs.metric_table import CURVES, DIAGNOSTIC, LIMITED, SUMMARISED
from fairgym.envs.own_metrics import with_finals
from fairgym.plugins.agents import limits_of
from fairgym.store.lock_outs import LockOut, lock_out
from fairgym.store.records import About, Entry
from fairgym.store.run_file import Run
from fairgym.store.statistics import LOG_METRICS, ROUNDING
from fairgym.store.training import diagnostics_by_step, means_by_episode, scores_by_step

CURVE_POINTS = 100
FINAL_SHARE = 0.05
BELIEVED = ("t", "balance", "believed_balance", "believed_low", "believed_high")
_COURSE = ["x", "action", "utility", "balance"]  # Runs that agree in these are one run.


class Curves(NamedTuple):
    """A run over time. Each point is a mean over its steps."""

    steps: Ints  # where each point ends
    metrics: Floats  # [points, CURVES]; NaN for one that the run's release did not log
    by_group: dict[str, Floats]  # its arrivals' own measures, each [points, Z]
    believed: Floats  # [checks, BELIEVED]
    by_name: dict[str, Floats]  # the study's own metrics and the agent's diagnostics, each [points]
    episodes: Floats  # each point's mean episode, on a training curve
    training: dict[str, Floats]  # by measure; empty for a run of one episode


class ReducedRun(NamedTuple):
    entry: Entry
    about: About
    checksum: str
    metrics: dict[str, float]  # its columns in `Results.runs`
    refused: float  # the share of people
    course: bytes  # a hash of its people, decisions and scores
    lock_out: LockOut
    curves: Curves


def reduce_run(entry: Entry, run: Run) -> ReducedRun:
    log = run.log
    settings = run.about.settings
    by_step = scores_by_step(log, settings.scoring.criterion, list(settings.metrics))
    absent = np.full(len(log), np.nan)
    values = np.array([by_step.get(name, absent) for name in CURVES]).T
    return ReducedRun(
        entry=entry,
        about=run.about,
        checksum=run.checksum,
        metrics=_means(run, by_step) | _of_log(run.about) | _held(run),
        refused=1 - log["action"].mean(),
        course=hashlib.sha256(log[_COURSE].to_numpy(float).tobytes()).digest(),
        lock_out=lock_out(log),
        curves=_curves(run, values),
    )


def _means(run: Run, by_step: dict[str, Floats]) -> dict[str, float]:
    """Over all steps, and over the last."""
    steps = len(run.log)
    schedule = run.about.settings.schedule
    frozen = steps - schedule.learning_steps_in(schedule.episodes - 1, steps)
    last = min(max(round(FINAL_SHARE * steps), 1), frozen or steps)
    means: dict[str, float] = {"labels": int(run.log["revealed"].sum())}
    for name, values in by_step.items():
        means[name] = values.mean()
        means[f"final_{name}"] = values[-last:].mean()
    columns = *SUMMARISED, *with_finals(run.about.settings.metrics), *LIMITED.values()
    return {name: means[name] for name in columns if name in means}


def _of_log(about: About) -> dict[str, float]:
    if about.log is None:
        return {}
    return {name: getattr(about.log, name) for name in (*LOG_METRICS, "refused_odds")}


def _held(run: Run) -> dict[str, float]:
    """How often the truth was within each of the agent's limits, and its credible interval."""
    log = run.log
    options = run.about.settings.agent.options
    scoring = asdict(run.about.settings.scoring)
    limits_scored_balance = all(options.get(name, form) == form for name, form in scoring.items())
    shares = {}
    for name, most in limits_of(options).items():
        column = LIMITED[name]
        if column in log and (limits_scored_balance or name != "limit"):
            shares[f"{name}_held"] = float((log[column].to_numpy() <= most + ROUNDING).mean())

    balance = log["balance"].to_numpy()
    low = log["believed_low"].to_numpy()
    high = log["believed_high"].to_numpy()
    intervals = np.isfinite(low).sum()
    if intervals:
        is_within = (low - ROUNDING <= balance) & (balance <= high + ROUNDING)
        shares["interval_held"] = is_within.sum() / intervals
    return shares


def _edges(length: int) -> Ints:
    """Of a curve's points."""
    return np.linspace(0, length, min(CURVE_POINTS, length) + 1).round().astype(np.int64)


def _points_with_holes(values: Floats) -> Floats:
    """Each is a mean over the values that are no NaN."""
    starts = _edges(len(values))[:-1]
    counts = np.add.reduceat(np.isfinite(values).astype(float), starts)
    sums = np.add.reduceat(np.nan_to_num(values), starts)
    return np.asarray(sums / np.where(counts, counts, np.nan))


def _curves(run: Run, values: Floats) -> Curves:
    log = run.log
    edges = _edges(len(log))
    metrics = list(run.about.settings.metrics)
    by_name = {name: log[name].to_numpy() for name in metrics} | diagnostics_by_step(log)
    episodes = run.about.settings.schedule.episodes
    by_episode = means_by_episode(run) if episodes > 1 else {}

    def points(by_step: Floats) -> Floats:
        return np.asarray(np.add.reduceat(by_step, edges[:-1]) / np.diff(edges)[:, None])

    checked = np.flatnonzero(log["believed_balance"].notna())
    return Curves(
        steps=edges[1:],
        metrics=points(values),
        by_group={name: points(table) for name, table in _by_group(log, metrics).items()},
        believed=np.array([log[name].to_numpy()[checked] for name in BELIEVED]).T,
        by_name={name: _points_with_holes(by_step) for name, by_step in by_name.items()},
        episodes=_points_with_holes(np.arange(episodes, dtype=float)),
        training={name: _points_with_holes(means) for name, means in by_episode.items()},
    )


def _by_group(log: pd.DataFrame, metrics: list[str]) -> dict[str, Floats]:
    """The columns NAME_0, NAME_1 and so on, as one table [steps, Z] for each name."""
    columns: dict[str, list[str]] = {}
    for column in log.columns:
        name, _, group = column.rpartition("_")
        if group.isdecimal() and column not in metrics and not column.startswith(DIAGNOSTIC):
            columns.setdefault(name, []).append(column)
    return {name: log[names].to_numpy() for name, names in columns.items()}
