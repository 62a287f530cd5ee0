"""Confidence intervals over seeds, and the summary that they go into."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fairgym.core.checks import Floats, Ints
from fairgym.core.settings import Options
from fairgym.envs.metric_table import LIMITED, SUMMARISED
from fairgym.plugins.agents import ACCEPT_ALL, ORACLE
from fairgym.store.possible import ANY_VALUE, MetricScale, Range, ranges

LEVEL = 0.95
LOG_METRICS = ("filled_share", "utility_worst", "utility_best")  # fields of `LogChecks`
# Of a run's last policy on a log, once the study's odds are known: see `store.log_gaps`.
LOG_RANGES = (
    *(
        f"{gap}_{end}"
        for gap in ("tpr_gap", "fpr_gap")
        for end in ("least", "most", "best", "worst")
    ),
    "utility_over_log_worst",
    "utility_over_log_best",
)
HELD = (*(f"{name}_held" for name in LIMITED), "interval_held")  # shares of steps, and of checks
ROUNDING = 1e-9  # Smaller differences are no differences, however alike the seeds.
_SLACK = 1e-6  # by which the solver's tolerance lets a regret be negative
_SKEW_FACTOR = 3.5  # times Johnson's correction, since few samples understate a skew
_SKEW_RAMP = (1.5, 2.5)  # in standard errors: where the correction begins, and where it is whole


class Estimate(NamedTuple):
    mean: Floats
    low: Floats
    high: Floats


class Unseen(NamedTuple):
    """How far below their mean, and how far above it, a run that the seeds missed could lie."""

    below: ArrayLike = 0.0
    above: ArrayLike = 0.0

    @classmethod
    def towards(cls, distance: Floats) -> "Unseen":
        return cls(below=np.maximum(-distance, 0), above=np.maximum(distance, 0))

    def minus(self, other: "Unseen") -> "Unseen":
        """Of one agent's score less another's."""
        return Unseen(np.hypot(self.below, other.above), np.hypot(self.above, other.below))


NONE_UNSEEN = Unseen()


def interval(
    samples: ArrayLike,
    unseen: Unseen = NONE_UNSEEN,
    possible: Range = ANY_VALUE,
    *,
    is_band: bool = False,
) -> Estimate:
    """Student's t interval for the mean along the first axis, NaNs aside; none for one sample.

    Where the samples are skewed, it is wider on the side of their long tail.

    Args:
        unseen: one more sample, which adds to the spread on its own side.
        possible: the values that a sample can take. An end that a sample passes is ignored.
        is_band: the samples are curves, [seeds, points]. The widening is then smoothed over time.
    """
    from scipy.special import stdtrit

    values = np.asarray(samples, dtype=float)
    n = np.isfinite(values).sum(axis=0)
    t = stdtrit(n - 1, (1 + LEVEL) / 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=0) / n
        squares = np.nansum((values - mean) ** 2, axis=0)
        cubes = np.nansum((values - mean) ** 3, axis=0)
        skew = np.nan_to_num(cubes * np.sqrt(n) / squares**1.5)

        def reach(skew_that_way: Floats, unseen_distance: ArrayLike) -> Floats:
            wider = _widening(skew_that_way, n, t)
            if is_band:
                wider = _smoothed(np.nan_to_num(wider, nan=1))
            variance = (wider**2 * squares + np.square(unseen_distance)) / (n - 1)
            return np.asarray(t * np.sqrt(variance / n))

        low = mean - reach(-skew, unseen.below)
        high = mean + reach(skew, unseen.above)
    least = np.where((values + _SLACK < possible.least).any(axis=0), -np.inf, possible.least)
    most = np.where((values - _SLACK > possible.most).any(axis=0), np.inf, possible.most)
    return within(Estimate(mean, low, high), Range(least, most))


def within(estimate: Estimate, possible: Range) -> Estimate:
    """Cut off the part of an interval that is not possible. It still holds the mean."""
    low = np.maximum(estimate.low, np.minimum(possible.least, estimate.mean))
    high = np.minimum(estimate.high, np.maximum(possible.most, estimate.mean))
    return Estimate(estimate.mean, low, high)


def with_holdout(by_runs: Estimate, by_holdout: ArrayLike, possible: Range) -> Estimate:
    """The interval that also covers the chance in who was held out, from that one's half-width."""
    mean, low, high = by_runs
    below = np.hypot(mean - low, by_holdout)
    above = np.hypot(high - mean, by_holdout)
    return within(Estimate(mean, mean - below, mean + above), possible)


def _widening(skew: Floats, n: Ints, t: Floats) -> Floats:
    """The upper end's factor, from Johnson's correction to t: skew · (2t² + 1) / (6√n).

    It comes in gradually, as the skew passes what normal samples show.
    """
    standard_error = np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))
    weight = np.where(n > 2, np.interp(skew / standard_error, _SKEW_RAMP, (0, 1)), 0)
    correction = skew * (2 * t**2 + 1) / (6 * np.sqrt(n))
    return np.asarray(1 + weight * _SKEW_FACTOR * correction / t)


def _smoothed(factors: Floats) -> Floats:
    """Each point's mean with those up to a quarter of the curve away, the nearest counting most.

    The skew of a few seeds swings from one point to the next, and a band would jump with it.
    """
    points = np.arange(len(factors))
    weights = np.maximum(1 - np.abs(points[:, None] - points) / (len(factors) / 4), 0)
    return np.asarray(weights @ factors / weights.sum(axis=1))


def share_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval for a binomial share."""
    from scipy.special import betaincinv

    low = betaincinv(count, total - count + 1, (1 - LEVEL) / 2) if count else 0.0
    high = betaincinv(count + 1, total - count, (1 + LEVEL) / 2) if count < total else 1.0
    return float(low), float(high)


def missable(seeds: int) -> float:
    """The largest share of runs that so many seeds miss altogether one time in twenty."""
    return float(1 - (1 - LEVEL) ** (1 / seeds))


def is_stuck(lock_outs: ArrayLike, refused: ArrayLike, scores: Floats) -> NDArray[np.bool_]:
    """Whether some seed locks out, or refuses nobody where the seeds differ. Axis 0 is of seeds.

    An agent that refuses everyone at every seed is reject-all by another name, and as certain.
    """
    refuses_everyone = np.all(np.equal(refused, 1), axis=0)
    locks_out = np.any(lock_outs, axis=0) & ~refuses_everyone
    refuses_nobody = np.any(np.equal(refused, 0), axis=0)
    differ = np.ptp(scores, axis=0) > ROUNDING
    return np.asarray(locks_out[..., None] | refuses_nobody[..., None] & differ)


def unstuck_run(agent_runs: pd.DataFrame, cell: pd.DataFrame, metrics: list[str]) -> Unseen:
    """For an agent that gets stuck, how far from its means a run like the oracle's would lie.

    A few seeds may all get stuck alike, and so show next to none of the spread that there is.
    `cell` has every agent's runs in that setting at that λ.
    """
    if agent_runs["agent"].iloc[0] == ACCEPT_ALL:  # It refuses nobody by design.
        return NONE_UNSEEN
    scores = agent_runs[metrics].to_numpy(float)
    oracles = cell.loc[cell["agent"] == ORACLE, metrics].mean().to_numpy(float)
    distance = np.nan_to_num(oracles - scores.mean(axis=0))
    stuck = is_stuck(agent_runs["lock_out"], agent_runs["refused"], scores)
    return Unseen.towards(distance * stuck)


def summarise(
    runs: pd.DataFrame,
    missing: pd.DataFrame,
    exact: Collection[str],
    scales: Mapping[str, MetricScale],
    own_columns: Sequence[str] = (),
) -> pd.DataFrame:
    """A row for each setting, λ and agent: every metric's mean over seeds, with its interval.

    Seeds that all repeat one run give none, but for the `exact` agents, which learn nothing.
    `scales` are by setting, and `own_columns` are those of the study's own metrics.
    """
    estimated = *SUMMARISED, *own_columns, *LOG_METRICS, *LOG_RANGES
    metrics = [name for name in estimated if name in runs]
    options = [name for name in runs if str(name).startswith("option_") or name == "refused_odds"]
    lacking = missing.value_counts(["setting", "lam", "agent"])
    rows = []
    for (setting, lam), cell in runs.groupby(["setting", "lam"], sort=False):
        for agent, agent_runs in cell.groupby("agent", sort=False):
            distinct = agent_runs["same_as_seed"].nunique()
            is_one_run = len(agent_runs) == 1 or (distinct == 1 and agent not in exact)
            row = {
                "setting": setting,
                "lam": lam,
                "agent": agent,
                "seeds": len(agent_runs),
                **_estimates(agent_runs, cell, metrics, scales[setting], is_one_run),
                **{name: agent_runs[name].mean() for name in HELD if name in runs},
                **{name: agent_runs[name].iloc[0] for name in options},
                "missing_seeds": lacking.get((setting, lam, agent), 0),
                "partial": (setting, lam, agent) in lacking,
                **_lock_out_share(agent_runs, is_one_run),
                "distinct_runs": distinct,
            }
            rows.append(row)
    return pd.DataFrame(rows)


def _with_ends(name: str, mean: float, low: float, high: float) -> Options:
    return {name: mean, f"{name}_low": low, f"{name}_high": high}


def _estimates(
    agent_runs: pd.DataFrame,
    cell: pd.DataFrame,
    metrics: list[str],
    scale: MetricScale,
    is_one_run: bool,
) -> Options:
    means, lows, highs = interval(
        agent_runs[metrics],
        unstuck_run(agent_runs, cell, metrics),
        ranges(scale, agent_runs, metrics),
    )
    if is_one_run:
        lows = np.full(len(metrics), np.nan)
        highs = np.full(len(metrics), np.nan)
    columns: dict[str, float] = {}
    for metric, mean, low, high in zip(metrics, means, lows, highs, strict=True):
        columns |= _with_ends(metric, mean, low, high)
    return columns


def _lock_out_share(agent_runs: pd.DataFrame, is_one_run: bool) -> Options:
    locked = int(agent_runs["lock_out"].sum())
    low, high = (np.nan, np.nan) if is_one_run else share_interval(locked, len(agent_runs))
    return _with_ends("lock_out", locked / len(agent_runs), low, high)
