"""Whether one agent's lead over another survives the chance in the runs and in the holdout."""

import itertools
from collections.abc import Collection, Iterator, Mapping
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats
from fairgym.envs.metric_table import SUMMARISED
from fairgym.store.statistics import ROUNDING, interval, unstuck_distance

FEWEST_RUNS = 6  # With five, equal agents fall the same way every time in one study of 16.
_FLIPS, _FLIP_LEVEL = 2048, 0.04
_NORMAL = 1.972  # Student's t for the 200 resamples of a holdout

# By agent and metric, how far each resample of a fixed holdout's rows moves its mean over seeds.
# Empty if there is no such holdout. An agent whose runs were stored without them has no metrics.
Resamples = Mapping[str, Mapping[str, Floats]]


class Obstacle(Enum):
    """What keeps a lead from being clear."""

    TIE = auto()
    REPEATS = auto()  # Too few of the seeds are distinct runs.
    FEW_SEEDS = auto()
    RUNS = auto()
    HOLDOUT = auto()
    BOTH = auto()  # It would survive either chance alone.
    UNCHECKED = auto()  # The runs were stored without resamples of their holdout.


class Lead(NamedTuple):
    """One agent's mean minus another's, on the seeds that both have."""

    agent: str  # the other one
    difference: float
    seeds: int
    distinct: int
    by_runs: float  # the half-width of a 95% interval from that chance alone
    by_holdout: float
    is_steady: bool  # whether it passes the test of flipped signs

    @property
    def margin(self) -> float:
        return float(np.hypot(self.by_runs, np.nan_to_num(self.by_holdout)))

    @property
    def obstacles(self) -> list[Obstacle]:
        size, found = abs(self.difference) - ROUNDING, []
        if size <= 0:
            return [Obstacle.TIE]
        if self.distinct < FEWEST_RUNS:
            found.append(Obstacle.REPEATS if self.distinct < self.seeds else Obstacle.FEW_SEEDS)
        elif size <= self.by_runs or not self.is_steady:
            found.append(Obstacle.RUNS)
        if np.isnan(self.by_holdout):
            found.append(Obstacle.UNCHECKED)
        elif size <= self.by_holdout:
            found.append(Obstacle.HOLDOUT)
        return [Obstacle.BOTH] if not found and size <= self.margin else found

    @property
    def is_clear(self) -> bool:
        return not self.obstacles


class Verdict(NamedTuple):
    best: str
    leads: list[Lead]  # how far each rival is behind, the closest first
    seeds: int  # that every agent in it finished


@cache
def _signs(runs: int) -> Floats:
    """Every way to flip so many signs, or a fixed sample of them. The first row flips none."""
    if 2**runs <= _FLIPS:
        return np.array(list(itertools.product([1.0, -1.0], repeat=runs)))
    drawn = np.random.default_rng(0).choice([1.0, -1.0], (_FLIPS - 1, runs))
    return np.vstack([np.ones(runs), drawn])


def is_steady(differences: Floats) -> Floats:
    """Fisher's test on [runs, metrics]. Between equal agents each sign is a coin's toss, whatever
    their results' shape, so this passes at most one time in 25."""
    totals = np.abs(_signs(len(differences)) @ np.nan_to_num(differences))
    return np.asarray((totals >= totals[0] * (1 - ROUNDING)).mean(axis=0) <= _FLIP_LEVEL)


class _Cell:
    """One setting at one λ."""

    def __init__(self, runs: pd.DataFrame, metrics: list[str], resamples: Resamples) -> None:
        self._metrics, self._resamples = metrics, resamples
        seeds, self._own = runs["seed"].unique(), {}
        for agent, own in runs.groupby("agent", sort=False):
            table = own.set_index("seed").reindex(seeds)
            same = pd.factorize(table["same_as_seed"])[0]  # −1 where the seed is missing
            self._own[agent] = (
                table[metrics].to_numpy(float),
                same,
                unstuck_distance(own, runs, metrics),
            )

    def leads(self, agent: str, other: str) -> Iterator[tuple[str, Lead]]:
        (own, same, unseen), (theirs, their_same, their_unseen) = self._own[agent], self._own[other]
        shared = (same >= 0) & (their_same >= 0)
        if not shared.any():
            return
        paired = (own - theirs)[shared]
        run, repeated = pd.factorize((same * len(same) + their_same)[shared])
        by_run = np.zeros((len(repeated), len(self._metrics)))
        np.add.at(by_run, run, paired)
        mean, _, high = interval(paired, np.hypot(unseen, their_unseen), len(repeated))
        found = zip(self._metrics, mean.tolist(), high - mean, is_steady(by_run), strict=True)
        for metric, difference, half, steady in found:
            chances = float(half), self._by_holdout(agent, other, metric), bool(steady)
            yield metric, Lead(other, difference, len(paired), len(repeated), *chances)

    def _by_holdout(self, agent: str, other: str, metric: str) -> float:
        """From the root mean square change, so that balance's upward bias counts as noise too."""
        if not self._resamples or metric == "labels":
            return 0.0
        name = metric.replace("regret", "value")  # The oracle's part cancels.
        own, theirs = (self._resamples[each].get(name, np.nan) for each in (agent, other))
        return _NORMAL * float(np.sqrt(np.mean(np.square(own - theirs))))


def differences(
    runs: pd.DataFrame, seeds: int, resamples: Mapping[tuple[str, float], Resamples]
) -> pd.DataFrame:
    """`agent` minus `other` for each pair and metric, over the seeds that both have.

    A pair is `partial` if those are fewer than the study's `seeds`.
    """
    names = ["setting", "lam", "agent", "other", "metric", "seeds", "difference", "low", "high"]
    names += ["within_noise", "partial", "distinct_runs", "holdout_margin"]
    rows, metrics = [], [name for name in SUMMARISED if name in runs]
    for place, own in runs.groupby(["setting", "lam"], sort=False):
        cell, agents = _Cell(own, metrics, resamples.get(place, {})), own["agent"].unique()
        pairs = {pair: list(cell.leads(*pair)) for pair in itertools.combinations(agents, 2)}
        for agent, other in itertools.permutations(agents, 2):
            sign = 1 if (agent, other) in pairs else -1
            for metric, lead in pairs[(agent, other)[::sign]]:
                mean, half = sign * lead.difference + 0.0, lead.by_runs
                found = lead.seeds, mean, mean - half, mean + half, not lead.is_clear
                more = lead.seeds < seeds, lead.distinct, lead.by_holdout
                rows.append((*place, agent, other, metric, *found, *more))
    return pd.DataFrame(rows, columns=names).dropna(subset="difference", ignore_index=True)


def verdict(
    runs: pd.DataFrame, oracles: Collection[str], resamples: Resamples, metric: str = "regret"
) -> Verdict | None:
    """Who has the least regret, or the most value, in one setting at one λ, oracles aside.

    Only seeds that all finished count: a mean over an agent's own seeds would reward it for failing
    on the hard ones.
    """
    rivals, sign = runs[~runs["agent"].isin(oracles)], -1 if metric == "value" else 1
    shared = sign * rivals.pivot(index="seed", columns="agent", values=metric).dropna()
    if shared.empty:
        return None
    best, *others = shared[rivals["agent"].unique()].mean().sort_values(kind="stable").index
    cell = _Cell(runs[runs["seed"].isin(shared.index)], [metric], resamples)
    leads = [lead for other in others for _, lead in cell.leads(best, other)]
    return Verdict(best, [x._replace(difference=abs(x.difference)) for x in leads], len(shared))
