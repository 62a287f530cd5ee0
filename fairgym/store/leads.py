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
from fairgym.store.possible import ANY_VALUE, MetricScale, Range, ranges
from fairgym.store.statistics import ROUNDING, Estimate, Unseen, interval, unstuck_run, with_holdout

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
    REPEATS = auto()  # All the seeds gave one run.
    FEW_SEEDS = auto()
    RUNS = auto()
    HOLDOUT = auto()
    BOTH = auto()  # It would survive either chance alone.
    UNCHECKED = auto()  # The runs were stored without resamples of their holdout.


class Lead(NamedTuple):
    """One agent's mean minus another's, on the seeds that both have."""

    agent: str  # the other one
    over_seeds: Estimate  # with the 95% interval from the chance in the runs alone
    seeds: int
    distinct: int  # how many different pairs of runs the seeds gave
    by_holdout: float  # the half-width of a 95% interval from that chance alone
    is_steady: bool  # whether it passes the test of flipped signs
    # Whether both never learn, and share one fixed holdout. Its chance then decides alone.
    is_between_rules: bool = False
    possible: Range = ANY_VALUE

    @property
    def difference(self) -> float:
        return float(self.over_seeds.mean)

    @property
    def estimate(self) -> Estimate:
        """With the 95% interval from both kinds of chance."""
        mean = self.over_seeds.mean
        by_runs = Estimate(mean, mean, mean) if self.is_between_rules else self.over_seeds
        return with_holdout(by_runs, np.nan_to_num(self.by_holdout), self.possible)

    @property
    def by_runs(self) -> float:
        """How far the interval over seeds reaches on the side of zero."""
        return _towards_zero(self.over_seeds)

    @property
    def margin(self) -> float:
        """How far the interval from both kinds of chance reaches on the side of zero."""
        return _towards_zero(self.estimate)

    def negated(self) -> "Lead":
        mean, low, high = self.over_seeds
        # Subtracting from 0.0 never gives −0.0.
        over_seeds = Estimate(0.0 - mean, 0.0 - high, 0.0 - low)
        return self._replace(over_seeds=over_seeds, possible=Range(0, 0).minus(self.possible))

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
        if self.distinct == 1 and self.seeds > 1:
            return [Obstacle.REPEATS]
        if self.seeds < FEWEST_RUNS:
            return [Obstacle.FEW_SEEDS]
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


def _towards_zero(estimate: Estimate) -> float:
    mean, low, high = estimate
    return float(mean - low if mean > 0 else high - mean)


class _BySeed(NamedTuple):
    """One agent's runs, with a row for each of its cell's seeds."""

    scores: Floats  # [seeds, metrics]
    run: Ints  # the same for seeds that repeat one run, and −1 where the seed is missing
    unseen: Unseen
    possible: Range
    never_learns: bool


class Comparison:
    """The agents of one setting at one λ."""

    def __init__(
        self, runs: pd.DataFrame, metrics: list[str], resamples: Resamples, scale: MetricScale
    ) -> None:
        self._metrics = metrics
        self._resamples = resamples
        # With other held-out rows, not even a fixed rule's score or the oracle's is known.
        of_any_agent = {name: scale.range_of(name, runs["lam"].iloc[0]) for name in metrics}
        self._any_difference = {name: span.minus(span) for name, span in of_any_agent.items()}
        self._agents = {}
        seeds = runs["seed"].unique()
        for agent, agent_runs in runs.groupby("agent", sort=False):
            by_seed = agent_runs.set_index("seed").reindex(seeds)
            self._agents[agent] = _BySeed(
                scores=by_seed[metrics].to_numpy(float),
                run=pd.factorize(by_seed["same_as_seed"])[0],
                unseen=unstuck_run(agent_runs, runs, metrics),
                possible=ranges(scale, agent_runs, metrics),
                never_learns="never_learns" in runs and bool(agent_runs["never_learns"].all()),
            )

    def leads(self, agent: str, other: str) -> dict[str, Lead]:
        """By metric; none if the two share no seed."""
        if agent not in self._agents or other not in self._agents:
            return {}
        first = self._agents[agent]
        second = self._agents[other]
        is_shared = (first.run >= 0) & (second.run >= 0)
        if not is_shared.any():
            return {}
        paired = (first.scores - second.scores)[is_shared]
        distinct = len(set(zip(first.run[is_shared], second.run[is_shared], strict=True)))
        if distinct == 1:  # Nothing was left to chance, so the seeds count as one.
            paired = paired[:1]
        steady = is_steady(paired)
        possible = first.possible.minus(second.possible)
        mean, low, high = interval(paired, first.unseen.minus(second.unseen), possible)
        are_rules = first.never_learns and second.never_learns and bool(self._resamples)
        if are_rules:
            low = np.fmin(low, mean)
            high = np.fmax(high, mean)
        leads = {}
        for column, metric in enumerate(self._metrics):
            leads[metric] = Lead(
                agent=other,
                over_seeds=Estimate(mean[column] + 0.0, low[column], high[column]),
                seeds=int(is_shared.sum()),
                distinct=distinct,
                by_holdout=self._by_holdout(agent, other, metric),
                is_steady=bool(steady[column]),
                is_between_rules=are_rules and metric not in _OF_ARRIVALS,
                possible=self._any_difference[metric],
            )
        return leads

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
    def of(cls, lead: Lead, planned_seeds: int) -> "_Difference":
        return cls(
            seeds=lead.seeds,
            difference=lead.difference,
            low=float(lead.over_seeds.low),
            high=float(lead.over_seeds.high),
            within_noise=not lead.is_clear,
            partial=lead.seeds < planned_seeds,
            distinct_runs=lead.distinct,
            holdout_margin=lead.by_holdout,
        )


def differences(
    runs: pd.DataFrame,
    seeds: int,
    resamples: Mapping[tuple[str, float], Resamples],
    scales: Mapping[str, MetricScale],
    own_columns: Sequence[str] = (),
) -> pd.DataFrame:
    """`agent` minus `other` for each pair and metric, over the seeds that both have.

    A pair is `partial` if those are fewer than the study's `seeds`. `scales` are by setting, and
    `own_columns` are those of the study's own metrics.
    """
    metrics = [name for name in (*SUMMARISED, *own_columns) if name in runs]
    rows = []
    for (setting, lam), cell_runs in runs.groupby(["setting", "lam"], sort=False):
        cell = Comparison(cell_runs, metrics, resamples.get((setting, lam), {}), scales[setting])
        agents = cell_runs["agent"].unique()
        by_pair = {pair: cell.leads(*pair) for pair in itertools.combinations(agents, 2)}
        for agent, other in itertools.permutations(agents, 2):
            is_forward = (agent, other) in by_pair
            leads = by_pair[agent, other] if is_forward else by_pair[other, agent]
            for metric, lead in leads.items():
                difference = _Difference.of(lead if is_forward else lead.negated(), seeds)
                rows.append((setting, lam, agent, other, metric, *difference))
    columns = ["setting", "lam", "agent", "other", "metric", *_Difference._fields]
    return pd.DataFrame(rows, columns=columns).dropna(subset="difference", ignore_index=True)


def verdict(
    runs: pd.DataFrame,
    oracles: Collection[str],
    resamples: Resamples,
    scale: MetricScale,
    metric: str = "regret",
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
    cell = Comparison(runs[runs["seed"].isin(losses.index)], [metric], resamples, scale)
    leads = [cell.leads(best, other)[metric] for other in others]
    sizes = [lead.negated() if lead.difference < 0 else lead for lead in leads]
    return Verdict(best, sizes, len(losses))
