"""Print the mean regret at each point of the rivals' grids, on the tuning problems and seeds.

    python experiments/tuning.py [--out DIR]

The shipped suite has each rival at its best point.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

import fairgym
from contest import shipped_suite
from measuring import Studies
from public_tables import TUNING_TABLES, real_rows

TUNING_SEEDS = [100, 101, 102]
PLANNER = "(belief='logistic', replan_every=20)"
GRIDS: list[tuple[str, dict[str, list[float]]]] = [
    ("classifier", {"accept_first": [0, 10, 25, 50, 100, 200]}),
    ("classifier", {"epsilon": [0.02, 0.1], "accept_first": [0, 25, 100]}),
    ("classifier", {"squarecb": [3, 10, 30, 100], "accept_first": [0, 25]}),
    ("logistic", {"learning_rate": [1, 5, 20]}),
    ("marginal" + PLANNER, {"accept_first": [10, 25, 50, 100, 200]}),
    ("bayes" + PLANNER, {"accept_first": [10, 25, 50, 100]}),
    ("thompson" + PLANNER, {"accept_first": [0, 50, 100]}),
]


def mean_regrets(studies: Studies) -> pd.Series:
    study = shipped_suite()
    # Adult is left out: it would take as long as all the rest.
    simulated = [
        data for data in study["data"] if "label" not in data and data["source"] != "adult"
    ]
    study["data"] = simulated + real_rows(TUNING_TABLES, studies.out)
    study["agents"] = [{"name": name, "options": grid} for name, grid in GRIDS]
    board = studies.run(study | {"seeds": TUNING_SEEDS}, "tuning").leaderboard
    return board.set_index("agent")["mean_regret"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR")
    try:
        print(mean_regrets(Studies(parser.parse_args().out)).round(4).to_string())
    except (fairgym.InputError, fairgym.RunsFailed) as error:
        sys.exit(f"error: {error}")
