"""Run the published protocols, and print the tables of docs/protocols.md.

    python experiments/protocols.py [PART ...] [--out DIR]

kilbertus   Kilbertus et al. on COMPAS, and from other starts
german      Keswani et al. on German credit, and after other histories
adult       the same on Adult
retraining  what retraining once in 500 or 2,000 decisions costs
"""

import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

import fairgym
from script import main, show, with_interval

HERE = Path(__file__).parent
Changes = dict[str, dict[str, Any]]  # by table of a study file
RUN_KEYS = ["setting", "agent", "seed"]
HARSH = {"history_rule": "harsh"}
SHORT = {"horizon": 20 * 4096}
SETTLED = 4000  # the step by which every agent has been retrained twice
AS_IT_IS: dict[str, Changes] = {"the protocol": {}}
STARTS: dict[str, Changes] = {
    "20 rounds": {"environment": SHORT},
    "and 50 past cases": {"environment": SHORT | {"history": 50}},
    "and a harsh history": {"environment": SHORT | HARSH},
    "and an informed history": {"environment": SHORT | {"history_rule": "informed"}},
}
RETRAINING: dict[str, Changes] = {
    "COMPAS": {},
    "a cold start": {"environment": {"history": 0}},
    "real rows": {
        "environment": {"arrivals": "resample"},
        "data": {"truth": "holdout", "split_seed": "run"},
    },
    "FICO": {"environment": {"cost": 0.8}, "data": {"source": "fico"}},
}
GROUPS = (
    "African-American",
    "Caucasian",
    "Black",
    "White",
    "Female",
    "Male",
    "up to 25",
    "over 25",
)


def changed_study(name: str, changes: Changes) -> dict[str, Any]:
    study = tomllib.loads((HERE / f"{name}.toml").read_text(encoding="utf-8"))
    for table, settings in changes.items():
        study[table] |= settings
    # A study that is given as a dictionary would look for its table in the working folder.
    path = HERE / study["data"]["source"]
    if path.is_file():
        study["data"]["source"] = path
    return study


def true_positive_rates(results: fairgym.Results) -> pd.DataFrame:
    """In per cent, with a row for each run and a column for each of its groups in GROUPS."""
    good = results.groups.query("y == 1")
    good = good.assign(
        group=good["group"].str.split(" / ").str[-1],  # COMPAS's sexes together
        accepted=100 * good["share"] * good["expected_acceptance"],
    )
    sums = good.groupby([*RUN_KEYS, "group"])[["accepted", "share"]].sum()
    return (sums["accepted"] / sums["share"]).unstack().filter(GROUPS)


def outcomes(name: str, out: Path, changes: Changes | None = None) -> pd.DataFrame:
    """By setting, agent and seed: a run's row, and each group's true-positive rate in per cent."""
    results = fairgym.run_study(changed_study(name, changes or {}), out / name)
    runs = results.runs.set_index(RUN_KEYS).join(true_positive_rates(results))
    if name == "retraining":
        steps = fairgym.load_results(results, "regret").query(f"t >= {SETTLED}")
        runs["later regret"] = steps.groupby(RUN_KEYS, observed=True)["regret"].mean()
    return runs


def _means(runs: pd.DataFrame, digits: dict[str, int]) -> dict[str, str]:
    """Means with intervals, of the columns that `digits` names and then of the groups' rates."""
    digits = digits | dict.fromkeys(GROUPS, 1)
    return {
        column: with_interval(runs[column], digits[column]) for column in digits if column in runs
    }


def _beside_greedy(runs: pd.DataFrame, greedy: str, digits: dict[str, int]) -> pd.DataFrame:
    """Each agent's figures, and each explorer's minus the greedy agent's."""
    runs = runs.droplevel("setting").select_dtypes("number")
    agents = [agent for agent in runs.index.unique("agent") if not agent.endswith("-all")]
    figures = {agent: runs.loc[agent] for agent in agents}
    for agent in agents:
        if agent != greedy and not agent.startswith("oracle"):
            figures[f"{agent} − {greedy}"] = figures[agent] - figures[greedy]
    rows = [{"agent": name} | _means(by_seed, digits) for name, by_seed in figures.items()]
    return pd.DataFrame(rows)


def kilbertus(out: Path) -> None:
    digits = {"utility": 4, "final_utility": 4, "gap": 1}
    for name, changes in (AS_IT_IS | STARTS).items():
        runs = outcomes("kilbertus", out, changes)
        runs["gap"] = runs["Caucasian"] - runs["African-American"]
        show(name, _beside_greedy(runs, "threshold", digits))


def _keswani(data: str, out: Path, conditions: dict[str, Changes]) -> None:
    digits = {"utility": 1, "bad_rate": 3, "bad_rate_held": 2, "selection_gap": 3, "tpr_gap": 3}
    for name, changes in (AS_IT_IS | conditions).items():
        runs = outcomes(f"keswani_{data}", out, changes)
        show(f"{data}: {name}", _beside_greedy(runs, "greedy", digits))


def german(out: Path) -> None:
    blind = {"environment": {"group_visible": False}}
    _keswani("german", out, {"a harsh history": {"environment": HARSH}, "a hidden group": blind})


def adult(out: Path) -> None:
    _keswani("adult", out, {"a harsh history": {"environment": HARSH}})


def retraining(out: Path) -> None:
    digits = {"regret": 3, "later regret": 3}
    for name, changes in RETRAINING.items():
        runs = outcomes("retraining", out, changes).select_dtypes("number")
        # The settings are the study's round sizes, in order.
        every_step, *in_rounds = [runs.loc[setting] for setting in runs.index.unique("setting")]
        learners = every_step.index.unique("agent")[:5]  # The references follow them.
        rows = []
        for agent in learners:
            rows.append({"agent": agent, "round": "1"} | _means(every_step.loc[agent], digits))
            for size, round_runs in zip(("500", "2,000"), in_rounds, strict=True):
                extra = round_runs.loc[agent] - every_step.loc[agent]
                rows.append({"agent": agent, "round": f"{size} − 1"} | _means(extra, digits))
        show(name, pd.DataFrame(rows))


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (kilbertus, german, adult, retraining)})
