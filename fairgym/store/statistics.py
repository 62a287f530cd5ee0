"""Confidence intervals over seeds, and the summary that they go into."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fairgym.core.checks import Floats, Ints
from fairgym.core.settings import Options
from fairgym.envs.metric_table import LIMITED, SUMMARISED
from fairgym.plugins.agents import ACCEPT_ALL, ORACLE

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


class Estimate(NamedTuple):
    mean: Floats
    low: Floats
    high: Floats


def interval(samples: ArrayLike, unseen: ArrayLike = 0.0, distinct: int | None = None) -> Estimate:
    """Student's t interval for the mean along the first axis, NaNs aside; none for one sample.

    Where the samples are plainly skewed, it is wider by thrice Johnson's correction, since
    few samples understate a skew.

    Args:
        unseen: how far from the mean one more sample could lie. It adds to the spread.
        distinct: how many samples count, if some are copies.
    """
    from scipy.special import stdtrit

    values = np.asarray(samples, dtype=float)
    n = np.isfinite(values).sum(axis=0)
    counted = n if distinct is None else np.minimum(n, distinct)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=0) / n
        squares = np.nansum((values - mean) ** 2, axis=0)
        cubes = np.nansum((values - mean) ** 3, axis=0)
        skew = np.abs(cubes) * np.sqrt(n) / squares**1.5
        wider = _widening(skew, n, stdtrit(n - 1, (1 + LEVEL) / 2))
        variance = (wider**2 * squares + np.square(unseen)) / (n - 1)
        half = stdtrit(counted - 1, (1 + LEVEL) / 2) * np.sqrt(variance / counted)
    return Estimate(mean, mean - half, mean + half)


def _widening(skew: Floats, n: Ints, t: Floats) -> Floats:
    """1 + 3c / t, where Johnson's correction is c = skew · (2t² + 1) / (6√n).

    It is 1 unless the skew is over twice its standard error in normal samples.
    """
    is_skewed = (n > 2) & (skew > 2 * np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3))))
    return 1 + np.where(is_skewed, 3 * skew * (2 * t**2 + 1) / (6 * np.sqrt(n)), 0) / t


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
    """Whether some seed locks out, or refuses nobody where the seeds differ. Axis 0 is of seeds."""
    refuses_nobody = np.any(np.equal(refused, 0), axis=0)[..., None]
    differ = np.ptp(scores, axis=0) > ROUNDING
    return np.any(lock_outs, axis=0)[..., None] | refuses_nobody & differ


def unstuck_distance(agent_runs: pd.DataFrame, cell: pd.DataFrame, metrics: list[str]) -> Floats:
    """For an agent that gets stuck, how far from its means a run like the oracle's would lie.

    A few seeds may all get stuck alike, and so show next to none of the spread that there is.
    `cell` has every agent's runs in that setting at that λ.
    """
    if agent_runs["agent"].iloc[0] == ACCEPT_ALL:  # It refuses nobody by design.
        return np.zeros(len(metrics))
    scores = agent_runs[metrics].to_numpy(float)
    oracles = cell.loc[cell["agent"] == ORACLE, metrics].mean().to_numpy(float)
    distance = np.nan_to_num(oracles - scores.mean(axis=0))
    return np.asarray(distance * is_stuck(agent_runs["lock_out"], agent_runs["refused"], scores))


def summarise(
    runs: pd.DataFrame,
    missing: pd.DataFrame,
    exact: Collection[str],
    own_columns: Sequence[str] = (),
) -> pd.DataFrame:
    """A row for each setting, λ and agent: every metric's mean over seeds, with its interval.

    Seeds that all repeat one run give none, but for the `exact` agents, which learn nothing.
    `own_columns` are those of the study's own metrics.
    """
    estimated = *SUMMARISED, *own_columns, *LOG_METRICS, *LOG_RANGES
    metrics = [name for name in estimated if name in runs]
    options = [name for name in runs if str(name).startswith("option_") or name == "refused_odds"]
    lacking = missing.value_counts(["setting", "lam", "agent"])
    rows = []
    for (setting, lam), cell in runs.groupby(["setting", "lam"], sort=False):
        for agent, agent_runs in cell.groupby("agent", sort=False):
            distinct = agent_runs["same_as_seed"].nunique()
            counted = 1 if distinct == 1 and agent not in exact else len(agent_runs)
            row = {
                "setting": setting,
                "lam": lam,
                "agent": agent,
                "seeds": len(agent_runs),
                **_estimates(agent_runs, cell, metrics, counted),
                **{name: agent_runs[name].mean() for name in HELD if name in runs},
                **{name: agent_runs[name].iloc[0] for name in options},
                "missing_seeds": lacking.get((setting, lam, agent), 0),
                "partial": (setting, lam, agent) in lacking,
                **_lock_out_share(agent_runs, counted),
                "distinct_runs": distinct,
            }
            rows.append(row)
    return pd.DataFrame(rows)


def _with_ends(name: str, mean: float, low: float, high: float) -> Options:
    return {name: mean, f"{name}_low": low, f"{name}_high": high}


def _estimates(
    agent_runs: pd.DataFrame, cell: pd.DataFrame, metrics: list[str], counted: int
) -> Options:
    estimate = interval(agent_runs[metrics], unstuck_distance(agent_runs, cell, metrics), counted)
    columns: dict[str, float] = {}
    for metric, mean, low, high in zip(metrics, *estimate, strict=True):
        columns |= _with_ends(metric, mean, low, high)
    return columns


def _lock_out_share(agent_runs: pd.DataFrame, counted: int) -> Options:
    locked = int(agent_runs["lock_out"].sum())
    low, high = share_interval(locked, len(agent_runs)) if counted > 1 else (np.nan, np.nan)
    return _with_ends("lock_out", locked / len(agent_runs), low, high)
