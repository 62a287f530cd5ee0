"""How often the printed intervals hold the truth, and how often equal agents are told apart.

    python experiments/intervals.py [NAME ...]

coverage  Studies are drawn with replacement from a pool of seeds, whose means stand for the truth.
          An agent's equal is the same agent on other seeds.
splits    whether another split of one table can turn a clear lead round
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats, Ints
from fairgym.envs.metric_table import SUMMARISED
from fairgym.store.leads import Lead, is_steady
from fairgym.store.statistics import (
    NONE_UNSEEN,
    ROUNDING,
    Estimate,
    Unseen,
    interval,
    is_stuck,
    share_interval,
)
from measuring import Studies, main, named
from pages import Figures

POOL_SEEDS = 100
STUDIES = 4000  # drawn from the pool, of each size
STUDY_SIZES = (2, 5, 10, 20)  # in seeds
REGRET = SUMMARISED.index("regret")
REFERENCES = ["accept-all", "reject-all", "oracle"]
BOARD = {
    "agents": ["bayes", "marginal", "thompson", "optimistic"],
    "data": ["compas", "fico", {"source": "synthetic", "problem_seed": "run"}],
    "environment": {"arrivals": "iid", "horizon": 300},
}
SPLITS = {
    "agents": ["bayes", "marginal", "thompson"],
    "data": {"source": "compas", "split_seed": list(range(10))},
    "lam": [0, 0.25],
    "seeds": 20,
    "environment": {"horizon": 1000},
}


class SeedPool(NamedTuple):
    """One agent's runs in one setting at one λ, by seed.

    Studies are drawn from it as an array of its seeds, `drawn`, with a column for each study.
    """

    scores: Floats  # [seeds, SUMMARISED]
    oracle: Floats  # the oracle's scores on the same seeds
    lock_outs: Floats  # [seeds], 1 where the run locked people out
    refused: Floats  # [seeds]

    def unstuck_run(self, drawn: Ints) -> Unseen:
        """`statistics.unstuck_run` of every drawn study at once, as [studies, SUMMARISED]."""
        distance = (self.oracle - self.scores)[drawn].mean(axis=0)
        stuck = is_stuck(self.lock_outs[drawn], self.refused[drawn], self.scores[drawn])
        return Unseen.towards(distance * stuck)


Cell = dict[str, SeedPool]  # each learner's pool, in one setting at one λ


def pools(runs: pd.DataFrame) -> Iterator[Cell]:
    metrics = list(SUMMARISED)
    for _, cell_runs in runs.sort_values("seed", kind="stable").groupby(["setting", "lam"]):
        oracle = cell_runs.loc[cell_runs["agent"] == "oracle", metrics].to_numpy(float)
        cell = {}
        for agent, agent_runs in cell_runs.groupby("agent"):
            if agent not in REFERENCES:
                cell[agent] = SeedPool(
                    scores=agent_runs[metrics].to_numpy(float),
                    oracle=oracle,
                    lock_outs=agent_runs["lock_out"].to_numpy(float),
                    refused=agent_runs["refused"].to_numpy(float),
                )
        yield cell


def held(values: Floats, drawn: Ints, unseen: Unseen = NONE_UNSEEN) -> Floats:
    """For each column of a pool's values, the share of printed intervals that hold its mean."""
    _, low, high = interval(values[drawn], unseen)
    truth = values.mean(axis=0)
    is_printed = high - low > 2 * ROUNDING
    missed = (is_printed & ((truth < low) | (high < truth))).sum(axis=0)
    return np.asarray(1 - missed / is_printed.sum(axis=0).clip(1))


def _differences_held(first: SeedPool, second: SeedPool, drawn: Ints) -> Floats:
    unseen = first.unstuck_run(drawn).minus(second.unstuck_run(drawn))
    return held(first.scores - second.scores, drawn, unseen)


def _lock_outs_held(pool: SeedPool, drawn: Ints) -> float:
    """The share of studies whose interval for the chance of a lock-out holds the pool's."""
    seeds = len(drawn)
    ends_by_count = np.array([share_interval(count, seeds) for count in range(seeds + 1)])
    counts = pool.lock_outs[drawn].sum(axis=0, dtype=int)
    low, high = ends_by_count[counts].T
    truth = pool.lock_outs.mean()
    return float(((low <= truth) & (truth <= high)).mean())


def _leaderboard_regret(cells: list[Cell]) -> Floats:
    """Each agent's mean regret over the cells, as [seeds, agents]."""
    by_cell = [[pool.scores[:, REGRET] for pool in cell.values()] for cell in cells]
    return np.mean(by_cell, axis=0).T


def shares_held(cells: list[Cell], drawn: Ints) -> dict[str, Floats]:
    """By kind of printed figure, how often the interval of each such figure holds the truth."""
    all_pools = [pool for cell in cells for pool in cell.values()]
    pairs = [pair for cell in cells for pair in itertools.combinations(cell.values(), 2)]
    summary = [held(pool.scores, drawn, pool.unstuck_run(drawn)) for pool in all_pools]
    differences = [_differences_held(first, second, drawn) for first, second in pairs]
    return {
        "Summary": np.ravel(summary),
        "Differences": np.ravel(differences),
        "Lock-outs": np.array([_lock_outs_held(pool, drawn) for pool in all_pools]),
        "Leaderboard": held(_leaderboard_regret(cells), drawn),
    }


def false_leads(pool: SeedPool, drawn: Ints, drawn_again: Ints) -> float:
    """The share of studies in which an agent clearly leads or trails itself on other seeds."""
    seeds = len(drawn)
    paired = pool.scores[drawn] - pool.scores[drawn_again]
    unseen = pool.unstuck_run(drawn).minus(pool.unstuck_run(drawn_again))
    by_study = np.array(interval(paired, unseen))[..., REGRET].T
    leads = [
        Lead(
            agent="",
            over_seeds=Estimate(*ends),
            seeds=seeds,
            distinct=seeds,
            by_holdout=0,
            is_steady=steady,
        )
        for ends, steady in zip(by_study, is_steady(paired[..., REGRET]), strict=True)
    ]
    return float(np.mean([lead.is_clear for lead in leads]))


def coverage(studies: Studies) -> Figures:
    cells = list(pools(studies.run(BOARD | {"seeds": POOL_SEEDS}, "intervals").runs))
    rng = np.random.default_rng(0)
    rows = []
    for seeds in STUDY_SIZES:
        drawn, drawn_again = rng.integers(POOL_SEEDS, size=(2, seeds, STUDIES))
        row = {"Seeds": str(seeds)}
        for kind, shares in shares_held(cells, drawn).items():
            row[kind] = f"{shares.mean():.1%} ({shares.min():.1%})"
        wrong = [false_leads(pool, drawn, drawn_again) for cell in cells for pool in cell.values()]
        row["False leads"] = f"{np.mean(wrong):.1%} ({max(wrong):.1%})"
        rows.append(row)
    return {"table": pd.DataFrame(rows)}


def splits(studies: Studies) -> Figures:
    pairs = studies.run(SPLITS, "splits").differences.query("metric == 'regret'")
    pairs = pairs[(pairs["agent"] != "oracle") & (pairs["other"] != "oracle")]
    pairs = pairs.assign(is_ahead=pairs["difference"] < 0)
    pairs = pairs.assign(is_clearly_ahead=pairs["is_ahead"] & ~pairs["within_noise"])
    rows = []
    for lam, at_lam in pairs.groupby("lam"):
        row = {"λ": f"{lam:g}"}
        for column, flag in {"Ahead": "is_ahead", "Clearly ahead": "is_clearly_ahead"}.items():
            beats_all = at_lam.groupby(["agent", "setting"])[flag].all()
            wins = beats_all.groupby("agent").sum()
            winners = [f"`{agent}` {count}" for agent, count in wins.items() if count]
            row[f"{column} of all"] = ", ".join(winners) or "none"
            in_some_split = at_lam.groupby(["agent", "other"])[flag].any().unstack(fill_value=False)
            both_ways = (in_some_split & in_some_split.T).to_numpy().sum() // 2
            row[f"Pairs with each {column.lower()} in some split"] = str(both_ways)
        rows.append(row)
    return {"table": pd.DataFrame(rows)}


FINDINGS = named("intervals", coverage, splits)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
