"""Run the protocol of Kilbertus et al., for docs/findings/protocols.md.

python experiments/protocols.py
"""

import tomllib
from pathlib import Path

import pandas as pd

import fairgym
from measuring import Studies, main, named, with_interval
from pages import Figures

HERE = Path(__file__).parent
SEEDS = 10
RACES = ["African-American", "Caucasian"]


def true_positive_rates(results: fairgym.Results) -> pd.DataFrame:
    """In per cent, with a row for each agent and seed, and a column for each group."""
    good = results.groups.query("y == 1").set_index(["agent", "seed", "group"])
    return 100 * good["expected_acceptance"].unstack()


def kilbertus(studies: Studies) -> Figures:
    study = tomllib.loads((HERE / "kilbertus.toml").read_text(encoding="utf-8"))
    study["data"]["source"] = (HERE / study["data"]["source"]).resolve()
    threshold_and_logistic = study["agents"][:2]
    results = studies.run(study | {"agents": threshold_and_logistic, "seeds": SEEDS}, "kilbertus")
    chances = true_positive_rates(results)[RACES]
    runs = chances.add_suffix(" chance")
    runs["Gap"] = chances["Caucasian"] - chances["African-American"]
    runs["utility"] = results.runs.set_index(["agent", "seed"])["utility"]

    by_row = {f"`{agent}`": runs.loc[agent] for agent in ("oracle", "threshold", "logistic")}
    by_row["`logistic` − `threshold`"] = runs.loc["logistic"] - runs.loc["threshold"]
    rows = []
    for name, by_split in by_row.items():
        row = {"Agent": name, "Utility": with_interval(by_split["utility"], digits=4)}
        for column, points in by_split.drop(columns="utility").items():
            row[column] = with_interval(points, digits=1)
        rows.append(row)
    return {"table": pd.DataFrame(rows)}


FINDINGS = named("protocols", kilbertus)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
