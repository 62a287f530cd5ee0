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


def outcomes(name: str, out: Path, changes: Changes | None = None) -> pd.DataFrame:
    """By setting, agent and seed: a run's row, and each group's true-positive rate in per cent."""
    study = tomllib.loads((HERE / f"{name}.toml").read_text(encoding="utf-8"))
    for table, own in (changes or {}).items():
        study[table] |= own
    if (path := HERE / study["data"]["source"]).is_file():
        study["data"]["source"] = path
    results, keys = fairgym.run_study(study, out / name), ["setting", "agent", "seed"]
    good = results.groups.query("y == 1")
    good = good.assign(
        group=good["group"].str.split(" / ").str[-1],  # COMPAS's sexes together
        accepted=100 * good["share"] * good["expected_acceptance"],
    )
    sums = good.groupby([*keys, "group"])[["accepted", "share"]].sum()
    chances = (sums["accepted"] / sums["share"]).unstack().filter(GROUPS)
    runs = results.runs.set_index(keys).join(chances)
    if name == "retraining":
        steps = fairgym.load_results(results, "regret").query(f"t >= {SETTLED}")
        runs["later regret"] = steps.groupby(keys, observed=True)["regret"].mean()
    return runs


def _cells(runs: pd.DataFrame, digits: dict[str, int]) -> dict[str, str]:
    digits = digits | dict.fromkeys(GROUPS, 1)
    return {name: with_interval(runs[name], n) for name, n in digits.items() if name in runs}


def _beside(found: pd.DataFrame, greedy: str, digits: dict[str, int]) -> pd.DataFrame:
    """Each agent's figures, and each explorer's minus the greedy agent's."""
    runs = found.droplevel("setting").select_dtypes("number")
    agents = [a for a in runs.index.unique("agent") if not a.endswith("-all")]
    rows = {agent: runs.loc[agent] for agent in agents}
    others = (a for a in agents if a != greedy and not a.startswith("oracle"))
    rows |= {f"{agent} − {greedy}": rows[agent] - rows[greedy] for agent in others}
    return pd.DataFrame([{"agent": name} | _cells(own, digits) for name, own in rows.items()])


def kilbertus(out: Path) -> None:
    for name, changes in (AS_IT_IS | STARTS).items():
        found = outcomes("kilbertus", out, changes)
        found["gap"] = found["Caucasian"] - found["African-American"]
        show(name, _beside(found, "threshold", {"utility": 4, "final_utility": 4, "gap": 1}))


def _keswani(data: str, out: Path, conditions: dict[str, Changes]) -> None:
    digits = {"utility": 1, "bad_rate": 3, "bad_rate_held": 2, "selection_gap": 3, "tpr_gap": 3}
    for name, changes in (AS_IT_IS | conditions).items():
        show(
            f"{data}: {name}", _beside(outcomes(f"keswani_{data}", out, changes), "greedy", digits)
        )


def german(out: Path) -> None:
    blind = {"environment": {"group_visible": False}}
    _keswani("german", out, {"a harsh history": {"environment": HARSH}, "a hidden group": blind})


def adult(out: Path) -> None:
    _keswani("adult", out, {"a harsh history": {"environment": HARSH}})


def retraining(out: Path) -> None:
    for name, changes in RETRAINING.items():
        found, rows = outcomes("retraining", out, changes).select_dtypes("number"), []
        each, *rounds = (found.loc[setting] for setting in found.index.unique("setting"))
        digits = {"regret": 3, "later regret": 3}
        for agent in each.index.unique("agent")[:5]:
            rows.append({"agent": agent, "round": "1"} | _cells(each.loc[agent], digits))
            for size, own in zip(("500", "2,000"), rounds, strict=True):
                more = _cells(own.loc[agent] - each.loc[agent], digits)
                rows.append({"agent": agent, "round": f"{size} − 1"} | more)
        show(name, pd.DataFrame(rows))


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (kilbertus, german, adult, retraining)})
