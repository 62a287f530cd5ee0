"""How often the printed intervals hold the truth, and how often equal agents are told apart.

    python experiments/intervals.py [PART ...] [--out DIR]

default  the default comparison
board    short runs on three problems, and their leaderboard

Each runs a pool of 200 seeds. Studies are drawn from it with replacement, and its means stand for
the truth. An agent's equal is the same agent on other seeds.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.checks import Floats, Ints
from fairgym.store.leads import Lead, is_steady
from fairgym.store.statistics import METRICS, ROUNDING, interval, is_stuck, share_interval
from script import main, show

POOL, STUDIES, SIZES = 200, 4000, (2, 3, 5, 6, 8, 20)
REFERENCES = ["accept-all", "reject-all", "oracle"]
BOARD = {
    "agents": ["bayes", "marginal", "thompson", "optimistic"],
    "data": ["compas", "fico", {"source": "synthetic", "problem_seed": "run"}],
    "environment": {"arrivals": "iid", "horizon": 300},
}


class Pool(NamedTuple):
    """One agent's runs in one setting at one λ, by seed."""

    scores: Floats  # [seeds, METRICS]
    oracle: Floats
    lock_outs: Floats
    refused: Floats

    def unstuck_distance(self, drawn: Ints) -> Floats:
        """`statistics.unstuck_distance`, for many studies [seeds, studies] at once."""
        distance = (self.oracle - self.scores)[drawn].mean(axis=0)
        return np.asarray(
            distance * is_stuck(self.lock_outs[drawn], self.refused[drawn], self.scores[drawn])
        )


def pools(runs: pd.DataFrame) -> Iterator[dict[str, Pool]]:
    for _, cell in runs.sort_values("seed", kind="stable").groupby(["setting", "lam"]):
        own, names = dict(iter(cell.groupby("agent"))), list(METRICS)
        oracle = own["oracle"][names].to_numpy(float)
        yield {
            agent: Pool(
                each[names].to_numpy(float),
                oracle,
                *each[["lock_out", "refused"]].to_numpy(float).T,
            )
            for agent, each in own.items()
            if agent not in REFERENCES
        }


def held(values: Floats, drawn: Ints, unseen: Floats | float = 0.0) -> Floats:
    """For each column of a pool, the share of printed intervals that hold its mean."""
    (_, low, high), truth = interval(values[drawn], unseen), values.mean(axis=0)
    is_printed = high - low > 2 * ROUNDING
    missed = (is_printed & ((truth < low) | (high < truth))).sum(axis=0)
    return np.asarray(1 - missed / is_printed.sum(axis=0).clip(1))


def coverage(cells: list[dict[str, Pool]], drawn: Ints) -> dict[str, Floats]:
    everyone = [pool for cell in cells for pool in cell.values()]
    pairs = [pair for cell in cells for pair in itertools.combinations(cell.values(), 2)]
    ends = np.array([share_interval(count, len(drawn)) for count in range(len(drawn) + 1)])
    shares = [
        (ends[p.lock_outs[drawn].sum(axis=0, dtype=int)], p.lock_outs.mean()) for p in everyone
    ]
    regret = np.mean([[p.scores[:, METRICS.index("regret")] for p in c.values()] for c in cells], 0)
    return {
        "summary": np.ravel([held(p.scores, drawn, p.unstuck_distance(drawn)) for p in everyone]),
        "differences": np.ravel(
            [
                held(
                    a.scores - b.scores,
                    drawn,
                    np.hypot(a.unstuck_distance(drawn), b.unstuck_distance(drawn)),
                )
                for a, b in pairs
            ]
        ),
        "lock-outs": np.array([((e[:, 0] <= p) & (p <= e[:, 1])).mean() for e, p in shares]),
        "leaderboard": held(regret.T, drawn),
    }


def false_leads(pool: Pool, ours: Ints, theirs: Ints) -> float:
    at, seeds = METRICS.index("regret"), len(ours)
    paired = pool.scores[ours, at] - pool.scores[theirs, at]
    mean, _, high = interval(
        paired, np.hypot(pool.unstuck_distance(ours), pool.unstuck_distance(theirs))[:, at]
    )
    found = zip(mean, high - mean, is_steady(paired), strict=True)
    return float(np.mean([Lead("", d, seeds, seeds, h, 0, s).is_clear for d, h, s in found]))


def measure(name: str, study: dict[str, Any], out: Path) -> None:
    cells = list(pools(fairgym.run_study(study | {"seeds": POOL}, out / f"pool_{name}").runs))
    rng, rows = np.random.default_rng(0), []
    for seeds in SIZES:
        ours, theirs = rng.integers(POOL, size=(2, seeds, STUDIES))
        row = {k: f"{v.mean():.1%} ({v.min():.1%})" for k, v in coverage(cells, ours).items()}
        wrong = [false_leads(pool, ours, theirs) for cell in cells for pool in cell.values()]
        rows.append(
            {"seeds": seeds, **row, "false leads": f"{np.mean(wrong):.1%} ({max(wrong):.1%})"}
        )
    show(f"{name}: the mean over figures, and the worst one", pd.DataFrame(rows))


def default(out: Path) -> None:
    measure("default", {}, out)


def board(out: Path) -> None:
    measure("board", BOARD, out)


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (default, board)})
