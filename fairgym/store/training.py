"""The training curve: an episode's log as one row."""

from array import array

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats
from fairgym.envs.metric_table import CURVES, DIAGNOSTIC, GAPS, LARGEST_GAP, largest_gap
from fairgym.store.run_file import Run


def scores_by_step(log: pd.DataFrame, criterion: str, metrics: list[str]) -> dict[str, Floats]:
    """The log's scores, and the study's own `metrics`. The first releases logged no gaps."""
    columns = {name: log[name].to_numpy() for name in [*CURVES, *metrics] if name in log}
    if GAPS.keys() <= columns.keys():
        columns[LARGEST_GAP] = largest_gap(columns, criterion)
    return {name: columns[name] for name in [*CURVES, *metrics] if name in columns}


def diagnostics_by_step(log: pd.DataFrame) -> dict[str, Floats]:
    return {name: log[name].to_numpy() for name in log.columns if name.startswith(DIAGNOSTIC)}


def episode_means(log: pd.DataFrame, criterion: str, metrics: list[str]) -> dict[str, float]:
    """A diagnostic's mean is over the steps that have it."""
    scores = scores_by_step(log, criterion, metrics)
    means = {name: float(by_step.mean()) for name, by_step in scores.items()}
    means["realised_utility"] = float(log["realised_utility"].to_numpy().mean())
    means["labels"] = float(log["revealed"].to_numpy().sum())
    for name, by_step in diagnostics_by_step(log).items():
        given = by_step[~np.isnan(by_step)]
        means[name] = float(given.mean()) if len(given) else np.nan
    return means


def means_by_episode(run: Run) -> dict[str, Floats]:
    """Of all a run's episodes. The last one's are from its log."""
    settings = run.about.settings
    last = episode_means(run.log, settings.scoring.criterion, list(settings.metrics))
    earlier = run.learned.earlier_episodes() if settings.schedule.episodes > 1 else {}
    absent = np.full(settings.schedule.episodes - 1, np.nan)
    return {name: np.append(earlier.get(name, absent), mean) for name, mean in last.items()}


class TrainingCurve:
    """Gathers episodes' means, at eight bytes a number. A diagnostic may first appear late."""

    def __init__(self) -> None:
        self._columns: dict[str, array[float]] = {}
        self._episodes = 0

    def add(self, means: dict[str, float]) -> None:
        for name, mean in means.items():
            if name not in self._columns:
                self._columns[name] = array("d", np.full(self._episodes, np.nan))
            self._columns[name].append(mean)
        self._episodes += 1

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({name: np.array(means) for name, means in self._columns.items()})
