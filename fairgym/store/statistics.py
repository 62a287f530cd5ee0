"""Intervals over seeds, and differences paired by seed."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fairgym.core.checks import Floats
from fairgym.envs.scorer import GAPS

LEVEL = 0.95
SCORES = ("utility", "balance", "value", "regret")
METRICS: tuple[str, ...] = (*SCORES, *(f"final_{name}" for name in SCORES), "labels")
METRICS += (*GAPS, *(f"final_{name}" for name in GAPS))  # The first releases' runs have none.
# Differences smaller than this are rounding, however alike the seeds.
_ROUNDING = 1e-9


class Estimate(NamedTuple):
    mean: Floats
    low: Floats
    high: Floats


def interval(samples: ArrayLike) -> Estimate:
    """Student's t interval for the mean along the first axis, NaNs aside; none for one sample."""
    from scipy.special import stdtrit

    values = np.asarray(samples, dtype=float)
    n = np.isfinite(values).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=0) / n
        deviation = np.sqrt(np.nansum((values - mean) ** 2, axis=0) / (n - 1))
        half = stdtrit(n - 1, (1 + LEVEL) / 2) * deviation / np.sqrt(n)
    return Estimate(mean, mean - half, mean + half)


def summarise(runs: pd.DataFrame, missing: pd.DataFrame) -> pd.DataFrame:
    """A row for each setting, λ and agent: every metric's mean over seeds, with its interval."""
    keys, rows = ["setting", "lam", "agent"], []
    options = [name for name in runs if str(name).startswith("option_")]
    metrics = [name for name in METRICS if name in runs]
    values, lacking = runs[metrics].to_numpy(float), missing.value_counts(keys).to_dict()
    groups = sorted(runs.groupby(keys, sort=False).indices.items(), key=lambda each: each[1][0])
    for names, own in groups:
        row = dict(zip(keys, names, strict=True)) | {"seeds": len(own)}
        for metric, *ends in zip(metrics, *interval(values[own]), strict=True):
            row |= dict(zip((metric, f"{metric}_low", f"{metric}_high"), ends, strict=True))
        row |= {name: runs[name].iloc[own[0]] for name in options}
        rows.append(row | {"missing_seeds": lacking.get(names, 0), "partial": names in lacking})
    return pd.DataFrame(rows)


def differences(runs: pd.DataFrame, seeds: int | None = None) -> pd.DataFrame:
    """`agent` minus `other` for each pair and metric, over the seeds that both have.

    A pair is `partial` if those are fewer than the study's `seeds`.
    """
    names = ["setting", "lam", "agent", "other", "metric", "seeds", "difference", "low", "high"]
    parts, known = [], [name for name in METRICS if name in runs]
    for (setting, lam), group in runs.groupby(["setting", "lam"], sort=False):
        (agent, agents), (seed, _) = (pd.factorize(group[name]) for name in ("agent", "seed"))
        values = np.full((seed.max() + 1, len(agents), len(known)), np.nan)
        values[seed, agent] = group[known]
        for i, own in enumerate(agents):
            paired = values[:, i : i + 1] - values
            shared = np.isfinite(paired).sum(axis=0) * (np.arange(len(agents)) != i)[:, None]
            others, metrics = kept = np.nonzero(shared)
            columns = [setting, lam, own, agents[others], np.array(known)[metrics], shared[kept]]
            parts.append(
                dict(zip(names, [*columns, *interval(paired[:, others, metrics])], strict=True))
            )
    found = pd.concat(map(pd.DataFrame, parts), ignore_index=True)
    clear = (found["low"] > _ROUNDING) | (found["high"] < -_ROUNDING)
    return found.assign(within_noise=~clear, partial=found["seeds"] < (seeds or 0))


class Lead(NamedTuple):
    """How far a rival is behind the best agent, which is never negative."""

    agent: str
    difference: float
    low: float
    high: float

    @property
    def is_clear(self) -> bool:
        return self.low > _ROUNDING


class Verdict(NamedTuple):
    best: str
    leads: list[Lead]  # closest first
    seeds: int  # that every agent in it finished


def verdict(runs: pd.DataFrame, oracles: Collection[str], metric: str = "regret") -> Verdict | None:
    """Who has the least regret, or the most value, in one setting at one λ, oracles aside.

    Only seeds that all finished count: a mean over an agent's own seeds would reward it for failing
    on the hard ones.
    """
    rivals = runs[~runs["agent"].isin(oracles)]
    shared = rivals.pivot(index="seed", columns="agent", values=metric).dropna()
    shared *= -1 if metric == "value" else 1
    if shared.empty:
        return None
    best, *others = shared[rivals["agent"].unique()].mean().sort_values(kind="stable").index
    found = interval(shared[others].sub(shared[best], axis=0))
    return Verdict(best, [Lead(*each) for each in zip(others, *found, strict=True)], len(shared))
