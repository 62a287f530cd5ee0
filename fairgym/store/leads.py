"""Whether one agent's lead over another survives the chance in the runs and in the holdout."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats, Ints
from fairgym.envs.metric_table import RESAMPLED, SUMMARISED
from fairgym.envs.own_metrics import with_finals
from fairgym.store.statistics import ROUNDING, interval, unstuck_distance

FEWEST_RUNS = 6  # With five, equal agents fall the same way every time in one study of 16.
_FLIPS = 2048
_FLIP_LEVEL = 0.04
_NORMAL = 1.972  # Student's t for the 200 resamples of a holdout
# The metrics that depend on who arrives, such as labels. All others are scored on a holdout.
_OF_ARRIVALS = set(SUMMARISED) - set(with_finals([*RESAMPLED, "regret"]))
_RESAMPLED_AS = {"regret": "value", "final_regret": "final_value"}  # The oracle's part cancels.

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
    # Whether both never learn, and share one fixed holdout. Its chance then decides alone.
    is_between_rules: bool = False

    @property
    def margin(self) -> float:
        by_runs = 0.0 if self.is_between_rules else self.by_runs
        return float(np.hypot(by_runs, np.nan_to_num(self.by_holdout)))

    @property
    def obstacles(self) -> list[Obstacle]:
        size = abs(self.difference) - ROUNDING
        if size <= 0:
            return [Obstacle.TIE]
        obstacles = [] if self.is_between_rules else self._obstacles_in_runs(size)
        if np.isnan(self.by_holdout):
            obstacles.append(Obstacle.UNCHECKED)
        elif size <= self.by_holdout:
            obstacles.append(Obstacle.HOLDOUT)
        if not obstacles and size <= self.margin:
            obstacles.append(Obstacle.BOTH)
        return obstacles

    def _obstacles_in_runs(self, size: float) -> list[Obstacle]:
        if self.distinct < FEWEST_RUNS:
            return [Obstacle.REPEATS if self.distinct < self.seeds else Obstacle.FEW_SEEDS]
        return [Obstacle.RUNS] if size <= self.by_runs or not self.is_steady else []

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


class _BySeed(NamedTuple):
    """One agent's runs, with a row for each of its cell's seeds."""

    scores: Floats  # [seeds, metrics]
    run: Ints  # the same for seeds that repeat one run, and −1 where the seed is missing
    unseen: Floats  # as in `interval`
    never_learns: bool


class _Cell:
    """One setting at one λ."""

    def __init__(self, runs: pd.DataFrame, metrics: list[str], resamples: Resamples) -> None:
        self._metrics = metrics
        self._resamples = resamples
        self._agents = {}
        seeds = runs["seed"].unique()
        for agent, agent_runs in runs.groupby("agent", sort=False):
            by_seed = agent_runs.set_index("seed").reindex(seeds)
            self._agents[agent] = _BySeed(
                scores=by_seed[metrics].to_numpy(float),
                run=pd.factorize(by_seed["same_as_seed"])[0],
                unseen=unstuck_distance(agent_runs, runs, metrics),
                never_learns="never_learns" in runs and bool(agent_runs["never_learns"].all()),
            )

    def leads(self, agent: str, other: str) -> dict[str, Lead]:
        """By metric; none if the two share no seed."""
        first = self._agents[agent]
        second = self._agents[other]
        is_shared = (first.run >= 0) & (second.run >= 0)
        if not is_shared.any():
            return {}
        paired = (first.scores - second.scores)[is_shared]
        # Seeds at which both repeat an earlier run flip their signs together.
        pair, distinct_pairs = pd.factorize((first.run * len(first.run) + second.run)[is_shared])
        by_pair = np.zeros((len(distinct_pairs), len(self._metrics)))
        np.add.at(by_pair, pair, paired)
        steady = is_steady(by_pair)
        mean, _, high = interval(paired, np.hypot(first.unseen, second.unseen), len(by_pair))
        are_rules = first.never_learns and second.never_learns and bool(self._resamples)
        by_runs = np.nan_to_num(high - mean) if are_rules else high - mean
        return {
            metric: Lead(
                agent=other,
                difference=float(mean[column]),
                seeds=len(paired),
                distinct=len(by_pair),
                by_runs=float(by_runs[column]),
                by_holdout=self._by_holdout(agent, other, metric),
                is_steady=bool(steady[column]),
                is_between_rules=are_rules and metric not in _OF_ARRIVALS,
            )
            for column, metric in enumerate(self._metrics)
        }

    def _by_holdout(self, agent: str, other: str, metric: str) -> float:
        """From the root mean square change, so that balance's upward bias counts as noise too."""
        if not self._resamples or metric == "labels":
            return 0.0
        name = _RESAMPLED_AS.get(metric, metric)
        changes = self._resamples[agent].get(name, np.nan)
        other_changes = self._resamples[other].get(name, np.nan)
        squares = np.ravel(np.square(changes - other_changes))
        known = squares[~np.isnan(squares)]  # A user's metric may have no value on a resample.
        return _NORMAL * float(np.sqrt(known.mean())) if len(known) else np.nan


class _Difference(NamedTuple):
    """The columns of `differences` that follow the names."""

    seeds: int
    difference: float
    low: float
    high: float
    within_noise: bool
    partial: bool
    distinct_runs: int
    holdout_margin: float

    @classmethod
    def of(cls, lead: Lead, sign: int, planned_seeds: int) -> "_Difference":
        mean = sign * lead.difference + 0.0  # so that it is never −0
        return cls(
            seeds=lead.seeds,
            difference=mean,
            low=mean - lead.by_runs,
            high=mean + lead.by_runs,
            within_noise=not lead.is_clear,
            partial=lead.seeds < planned_seeds,
            distinct_runs=lead.distinct,
            holdout_margin=lead.by_holdout,
        )


def differences(
    runs: pd.DataFrame,
    seeds: int,
    resamples: Mapping[tuple[str, float], Resamples],
    own_columns: Sequence[str] = (),
) -> pd.DataFrame:
    """`agent` minus `other` for each pair and metric, over the seeds that both have.

    A pair is `partial` if those are fewer than the study's `seeds`. `own_columns` are those of the
    study's own metrics.
    """
    metrics = [name for name in (*SUMMARISED, *own_columns) if name in runs]
    rows = []
    for place, cell_runs in runs.groupby(["setting", "lam"], sort=False):
        cell = _Cell(cell_runs, metrics, resamples.get(place, {}))
        agents = cell_runs["agent"].unique()
        by_pair = {pair: cell.leads(*pair) for pair in itertools.combinations(agents, 2)}
        for agent, other in itertools.permutations(agents, 2):
            is_forward = (agent, other) in by_pair
            leads = by_pair[agent, other] if is_forward else by_pair[other, agent]
            for metric, lead in leads.items():
                difference = _Difference.of(lead, 1 if is_forward else -1, seeds)
                rows.append((*place, agent, other, metric, *difference))
    columns = ["setting", "lam", "agent", "other", "metric", *_Difference._fields]
    return pd.DataFrame(rows, columns=columns).dropna(subset="difference", ignore_index=True)


def verdict(
    runs: pd.DataFrame, oracles: Collection[str], resamples: Resamples, metric: str = "regret"
) -> Verdict | None:
    """Who has the least regret, or the most value, in one setting at one λ, oracles aside.

    Only seeds that all finished count: a mean over an agent's own seeds would reward it for failing
    on the hard ones.
    """
    rivals = runs[~runs["agent"].isin(oracles)]
    losses = rivals.pivot(index="seed", columns="agent", values=metric).dropna()
    if losses.empty:
        return None
    if metric == "value":
        losses = -losses
    best, *others = losses[rivals["agent"].unique()].mean().sort_values(kind="stable").index
    cell = _Cell(runs[runs["seed"].isin(losses.index)], [metric], resamples)
    leads = [cell.leads(best, other)[metric] for other in others]
    sizes = [lead._replace(difference=abs(lead.difference)) for lead in leads]
    return Verdict(best, sizes, len(losses))
