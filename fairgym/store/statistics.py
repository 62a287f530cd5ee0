"""Intervals over seeds, and differences paired by seed."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fairgym.core.checks import Floats
from fairgym.plugins.agents import ORACLE

LEVEL = 0.95
SCORES = ("utility", "balance", "value", "regret")
METRICS = (*SCORES, *(f"final_{name}" for name in SCORES), "labels")
# Differences smaller than this are rounding, however alike the seeds.
_ROUNDING = 1e-9


class Estimate(NamedTuple):
    mean: Floats
    low: Floats
    high: Floats


def interval(samples: ArrayLike) -> Estimate:
    """Student's t interval for the mean along the first axis; NaN ends for one sample."""
    from scipy import stats

    values = np.asarray(samples, dtype=float)
    mean, n = values.mean(axis=0), len(values)
    if n < 2:
        return Estimate(mean, mean * np.nan, mean * np.nan)
    half = stats.t.interval(LEVEL, n - 1)[1] * values.std(axis=0, ddof=1) / np.sqrt(n)
    return Estimate(mean, mean - half, mean + half)


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each setting, λ and agent: every metric's mean over seeds, with its interval."""
    keys, rows = ["setting", "lam", "agent"], []
    options = [name for name in runs if str(name).startswith("option_")]
    for names, group in runs.groupby(keys, sort=False):
        row = dict(zip(keys, names, strict=True)) | {"seeds": len(group)}
        for metric, *ends in zip(METRICS, *interval(group[list(METRICS)]), strict=True):
            row |= dict(zip((metric, f"{metric}_low", f"{metric}_high"), ends, strict=True))
        rows.append(row | {name: group[name].iloc[0] for name in options})
    return pd.DataFrame(rows)


def differences(runs: pd.DataFrame) -> pd.DataFrame:
    """`agent` minus `other` for each pair and metric, over the seeds that both have."""
    rows = []
    for (setting, lam), group in runs.groupby(["setting", "lam"], sort=False):
        by_agent = {
            agent: own.set_index("seed")[list(METRICS)]
            for agent, own in group.groupby("agent", sort=False)
        }
        for agent, own in by_agent.items():
            for other, theirs in by_agent.items():
                paired = (own - theirs).dropna()
                if agent == other or paired.empty:
                    continue
                pair = setting, lam, agent, other
                for metric, mean, low, high in zip(METRICS, *interval(paired), strict=True):
                    clear = low > _ROUNDING or high < -_ROUNDING
                    rows.append((*pair, metric, len(paired), mean, low, high, not clear))
    names = ["setting", "lam", "agent", "other", "metric", "seeds", "difference", "low", "high"]
    return pd.DataFrame(rows, columns=[*names, "within_noise"])


class Verdict(NamedTuple):
    """`leads` has a row for each rival, closest first: its regret minus the best agent's."""

    best: str
    leads: pd.DataFrame


def verdict(summary: pd.DataFrame, paired: pd.DataFrame) -> Verdict | None:
    """Who has the least mean regret, the oracle aside, in one setting at one λ."""
    ranked = summary[summary["agent"] != ORACLE].sort_values("regret", kind="stable")
    if ranked.empty:
        return None
    best = ranked["agent"].iloc[0]
    against = (paired["other"] == best) & (paired["metric"] == "regret")
    leads = paired[against & (paired["agent"] != ORACLE)]
    return Verdict(best, leads.sort_values("difference", kind="stable"))
