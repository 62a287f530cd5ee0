"""Agents across all of a study's cells, a cell being one setting at one λ."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats
from fairgym.store.statistics import LEVEL

RESAMPLES = 1000
MEASURES = ("mean_regret", "worst_regret", "worst_gap", "mean_rank")
_MOST_AT_ONCE = 2_000_000


def regrets(runs: pd.DataFrame, oracles: Collection[str], by_value: Collection[str]) -> pd.Series:
    """By seed, setting, λ and agent, oracles aside.

    In the settings `by_value`, it is the value short of the better oracle's at that seed.
    """
    is_oracle, keys = runs["agent"].isin(oracles), ["seed", "setting", "lam"]
    best = runs["value"].where(is_oracle).groupby([runs[key] for key in keys]).transform("max")
    regret = runs["regret"].mask(runs["setting"].isin(by_value), best - runs["value"])
    return runs.assign(regret=regret)[~is_oracle].set_index([*keys, "agent"])["regret"]


def leaderboard(regret: pd.Series) -> pd.DataFrame:
    """A row for each agent that has runs in every cell, on the seeds that all of them finished.

    The intervals are the percentiles of a bootstrap that draws seeds whole, since a seed's runs
    share their random streams.
    """
    ends = [f"{name}{end}" for name in MEASURES for end in ("", "_low", "_high")]
    columns = ["agent", "seeds", "cells", *ends, "worst_setting", "worst_lam"]
    means = regret.groupby(["setting", "lam", "agent"], sort=False).mean().unstack(sort=False)
    cells, agents = means.index, means.dropna(axis=1).columns
    wanted = [(*cell, agent) for cell in cells for agent in agents]
    by_seed = regret.unstack("seed").reindex(wanted).dropna(axis=1).T if wanted else pd.DataFrame()
    if by_seed.empty:
        return pd.DataFrame(columns=columns)
    values, seeds = by_seed.to_numpy(), len(by_seed)
    shape = len(cells), len(agents)
    mean = values.mean(axis=0).reshape(shape)
    found, low, high = _measures(mean), *np.full((2, len(MEASURES), len(agents)), np.nan)
    if seeds > 1:
        weights = (
            np.random.default_rng(0).multinomial(seeds, [1 / seeds] * seeds, RESAMPLES) / seeds
        )
        parts = np.array_split(weights, min(1 + RESAMPLES * mean.size // _MOST_AT_ONCE, RESAMPLES))
        drawn = [_measures((part @ values).reshape(-1, *shape)) for part in parts]
        low, high = np.quantile(
            np.concatenate(drawn, axis=1), [(1 - LEVEL) / 2, (1 + LEVEL) / 2], 1
        )
    worst = cells[mean.argmax(axis=0)]
    numbers = np.stack([found, low, high], axis=1).reshape(len(ends), -1)
    content = [agents, seeds, len(cells), *numbers, *map(worst.get_level_values, range(2))]
    table = pd.DataFrame(dict(zip(columns, content, strict=True)))
    return table.sort_values("mean_regret", kind="stable", ignore_index=True)


def _measures(regret: Floats) -> Floats:
    """From [..., cells, agents] to [MEASURES, ..., agents]. Tied agents share their ranks."""
    flat = pd.DataFrame(regret.reshape(-1, regret.shape[-1]).round(9))
    ranks = flat.rank(axis=1).to_numpy().reshape(regret.shape)
    gaps = regret - regret.min(axis=-1, keepdims=True)
    return np.stack([regret.mean(-2), regret.max(-2), gaps.max(-2), ranks.mean(-2)])
