"""Agents across all of a study's cells, a cell being one setting at one λ."""

from collections.abc import Collection

import pandas as pd

from fairgym.store.possible import ANY_VALUE, Range
from fairgym.store.statistics import interval

MEASURES = ("mean_regret", "worst_regret", "worst_gap", "mean_rank")


def regrets(runs: pd.DataFrame, oracles: Collection[str], by_value: Collection[str]) -> pd.Series:
    """By seed, setting, λ and agent, oracles aside.

    In the settings `by_value`, it is the value short of the better oracle's at that seed.
    """
    keys = ["seed", "setting", "lam"]
    is_oracle = runs["agent"].isin(oracles)
    best = runs["value"].where(is_oracle).groupby([runs[key] for key in keys]).transform("max")
    regret = runs["regret"].mask(runs["setting"].isin(by_value), best - runs["value"])
    return runs.assign(regret=regret)[~is_oracle].set_index([*keys, "agent"])["regret"]


def leaderboard(regret: pd.Series, possible: Range = ANY_VALUE) -> pd.DataFrame:
    """A row for each agent that has runs in every cell, on the seeds that all of them finished.

    The mean's interval is over whole seeds, since a seed's runs share their random streams. The
    other measures' are left blank: a maximum's or a rank's would seldom hold what it claims to.
    """
    ends = [f"{name}{end}" for name in MEASURES for end in ("", "_low", "_high")]
    columns = ["agent", "seeds", "cells", *ends, "worst_setting", "worst_lam"]
    by_cell = regret.groupby(["setting", "lam", "agent"], sort=False).mean().unstack(sort=False)
    cells = by_cell.index
    agents = by_cell.dropna(axis=1).columns
    wanted = [(*cell, agent) for cell in cells for agent in agents]
    by_seed = regret.unstack("seed").reindex(wanted).dropna(axis=1).T if wanted else pd.DataFrame()
    if by_seed.empty:
        return pd.DataFrame(columns=columns)
    means = pd.DataFrame(by_seed.mean().to_numpy().reshape(len(cells), len(agents)))
    over_cells = by_seed.to_numpy().reshape(len(by_seed), *means.shape).mean(axis=1)
    overall = interval(over_cells, possible=possible)
    worst = cells[means.idxmax()]
    board = {
        "agent": agents,
        "seeds": len(by_seed),
        "cells": len(cells),
        "mean_regret": overall.mean,
        "mean_regret_low": overall.low,
        "mean_regret_high": overall.high,
        "worst_regret": means.max(),
        "worst_gap": means.sub(means.min(axis=1), axis=0).max(),
        "mean_rank": means.round(9).rank(axis=1).mean(),  # Tied agents share their ranks.
        "worst_setting": worst.get_level_values(0),
        "worst_lam": worst.get_level_values(1),
    }
    table = pd.DataFrame(board).reindex(columns=columns)
    return table.sort_values("mean_regret", kind="stable", ignore_index=True)
