"""Print agents' regret on a seeded family of made-up tables, on which to tune the explorer.

    python experiments/made_up.py [AGENT ...] [--tables N] [--out DIR] [--jobs N]

The tables are narrow and wide, with 10% to 90% of good outcomes and with weak and strong signals,
smooth or lumpy. Half start cold, and half after a harsh history.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

import fairgym
from fairgym.core.checks import Floats
from measuring import Settings, Studies

AGENTS = ["explorer", "marginal(belief='logistic', accept_first=100, replan_every=20)"]
STUCK = 0.02  # the last policy's regret


def _standardised(values: Floats) -> Floats:
    return (values - values.mean()) / values.std()


def _features(rng: np.random.Generator, is_wide: bool) -> Floats:
    """Correlated normal columns; in a narrow table, cut into a few levels each."""
    n_rows = 2500 if is_wide else 10_000
    n_columns = rng.integers(4, 21) if is_wide else rng.integers(2, 5)
    common = rng.uniform(0, 1) * rng.standard_normal((n_rows, 1))
    columns = common + rng.standard_normal((n_rows, n_columns))
    if is_wide:
        return columns.round(3)
    n_levels = rng.integers(2, 5, n_columns)
    return np.floor(expit(1.5 * columns) * n_levels)


def _signal(rng: np.random.Generator, features: Floats) -> Floats:
    """A line in the features, with waves across them in half of the tables."""
    standard = np.apply_along_axis(_standardised, 0, features)
    n_columns = features.shape[1]
    line = _standardised(standard @ rng.laplace(size=n_columns))
    directions = rng.standard_normal((n_columns, 6)) * (rng.random((n_columns, 6)) < 2 / n_columns)
    waves = np.sin(1.5 * standard @ directions + rng.uniform(0, 2 * np.pi, 6)).sum(axis=1)
    return _standardised(line + rng.choice([0, 0.8]) * waves)


def table(number: int, is_wide: bool, folder: Path) -> Settings:
    """Save the family's table of this number, and return it as a study's data."""
    rng = np.random.default_rng([number, is_wide])
    features = _features(rng, is_wide)
    strength = np.exp(rng.uniform(np.log(0.3), np.log(6 if is_wide else 2.5)))
    logits = strength * _signal(rng, features)
    base_rate = rng.uniform(0.1, 0.9)
    intercept = brentq(lambda shift: expit(logits + shift).mean() - base_rate, -30, 30)
    rows = pd.DataFrame(features).add_prefix("feature ")
    rows["good"] = rng.binomial(1, expit(logits + intercept))
    rows["group"] = rng.binomial(1, expit(_standardised(features[:, 0])))
    path = folder / f"{number}.csv"
    rows.to_csv(path, index=False)
    environment: Settings = {"arrivals": "resample" if is_wide else "iid", "horizon": 2000}
    if number % 2:
        environment |= {"history": 500, "history_rule": "harsh"}
    return {
        "label": f"{'wide' if is_wide else 'narrow'} {number}",
        "source": path,
        "outcome": "good",
        "favourable": 1,
        "sensitive": "group",
        "wide": is_wide,
        "environment": environment,
    }


def regrets(studies: Studies, agents: list[str], n_tables: int) -> pd.DataFrame:
    """A third of the tables are wide."""
    folder = studies.out / "made-up tables"
    folder.mkdir(parents=True, exist_ok=True)
    data = [table(number, is_wide=number % 3 == 0, folder=folder) for number in range(n_tables)]
    study = {"data": data, "agents": agents, "lam": [0, 0.25], "seeds": 1}
    runs = studies.run(study, "made-up").runs
    runs["kind"] = runs["setting"].str.split().str[0]
    runs["stuck"] = runs["final_regret"] > STUCK
    return runs.groupby(["kind", "lam", "agent"])[["regret", "final_regret", "stuck"]].mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("agents", nargs="*", default=AGENTS, metavar="AGENT")
    parser.add_argument("--tables", type=int, default=300, metavar="N")
    parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR")
    parser.add_argument("--jobs", type=int, metavar="N")
    args = parser.parse_args()
    try:
        print(regrets(Studies(args.out, args.jobs), args.agents, args.tables).round(4).to_string())
    except (fairgym.InputError, fairgym.RunsFailed) as error:
        sys.exit(f"error: {error}")
