"""Confidence intervals over seeds, and the summary that they go into."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fairgym.core.checks import Floats
from fairgym.envs.metric_table import LIMITED, SUMMARISED
from fairgym.plugins.agents import ACCEPT_ALL, ORACLE

LEVEL = 0.95
LOG_METRICS = ("filled_share", "utility_worst", "utility_best")  # fields of `LogChecks`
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
        squares, cubes = (np.nansum((values - mean) ** power, axis=0) for power in (2, 3))
        skew = np.abs(cubes) * np.sqrt(n) / squares**1.5
        is_skewed = (n > 2) & (skew > 2 * np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3))))
        t, t_counted = (stdtrit(size - 1, (1 + LEVEL) / 2) for size in (n, counted))
        wider = 1 + np.where(is_skewed, 3 * skew * (2 * t**2 + 1) / (6 * np.sqrt(n)), 0) / t
        half = t_counted * np.sqrt((wider**2 * squares + np.square(unseen)) / (n - 1) / counted)
    return Estimate(mean, mean - half, mean + half)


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


def unstuck_distance(own: pd.DataFrame, cell: pd.DataFrame, metrics: list[str]) -> Floats:
    """For an agent that gets stuck, how far from its means a run like the oracle's would lie.

    A few seeds may all get stuck alike, and so show next to none of the spread that there is.
    """
    if own["agent"].iloc[0] == ACCEPT_ALL:  # It refuses nobody by design.
        return np.zeros(len(metrics))
    scores, oracle = own[metrics].to_numpy(float), cell.loc[cell["agent"] == ORACLE, metrics]
    distance = np.nan_to_num(oracle.mean().to_numpy(float) - scores.mean(axis=0))
    return np.asarray(distance * is_stuck(own["lock_out"], own["refused"], scores))


def summarise(runs: pd.DataFrame, missing: pd.DataFrame, exact: Collection[str]) -> pd.DataFrame:
    """A row for each setting, λ and agent: every metric's mean over seeds, with its interval.

    Seeds that all repeat one run give none, but for the `exact` agents, which learn nothing.
    """
    keys, rows = ["setting", "lam", "agent"], []
    options = [name for name in runs if str(name).startswith("option_") or name == "refused_odds"]
    metrics = [name for name in (*SUMMARISED, *LOG_METRICS) if name in runs]
    lacking = missing.value_counts(keys)
    for place, cell in runs.groupby(keys[:2], sort=False):
        for agent, own in cell.groupby("agent", sort=False):
            names, seeds, distinct = (*place, agent), len(own), own["same_as_seed"].nunique()
            counted = 1 if distinct == 1 and agent not in exact else seeds
            row = dict(zip(keys, names, strict=True)) | {"seeds": seeds}
            found = interval(own[metrics], unstuck_distance(own, cell, metrics), counted)
            for metric, *ends in zip(metrics, *found, strict=True):
                row |= dict(zip((metric, f"{metric}_low", f"{metric}_high"), ends, strict=True))
            row |= {name: own[name].mean() for name in HELD if name in own}
            row |= {name: own[name].iloc[0] for name in options}
            row |= {"missing_seeds": lacking.get(names, 0), "partial": names in lacking}
            locked = int(own["lock_out"].sum())
            low, high = share_interval(locked, seeds) if counted > 1 else (np.nan, np.nan)
            row |= {"lock_out": locked / seeds, "lock_out_low": low, "lock_out_high": high}
            rows.append(row | {"distinct_runs": distinct})
    return pd.DataFrame(rows)
