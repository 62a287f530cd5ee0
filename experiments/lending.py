"""Measure what lenders do to a population that responds, for docs/findings/lending.md.

    python experiments/lending.py [NAME ...]

constraints    what two constraints, and exploring, do to profit and to each group's scores
looking-ahead  what a lender earns by allowing for how its loans move people
"""

import itertools

import pandas as pd

import fairgym
from measuring import Settings, Studies, main, named, with_interval
from pages import Figures

SEEDS = 10
STEPS = 5000
CRITERIA = {"Equal opportunity": "equal-opportunity", "Demographic parity": "demographic-parity"}
LENDERS = ("oracle", "thompson")
POOLS: dict[str, Settings] = {
    "`fico`": {"preset": "fico"},
    "`fico`, `shares=[0.12, 0.88]`": {"preset": "fico", "shares": [0.12, 0.88]},
    "`simple`, `moves=[-2, 1]`": {"preset": "simple", "moves": [-2, 1]},
}


def outcomes(results: fairgym.Results) -> pd.DataFrame:
    """By agent and seed: profit, and the change in each group's mean score.

    The worse-off group is the one whose mean score starts lower.
    """
    keys = ["agent", "seed"]
    pools = results.pools  # people at the start and at the end, by group and score
    points = pools[["start", "end"]].mul(pools["score"], axis=0).assign(people=pools["start"])
    sums = points.groupby([pools[key] for key in [*keys, "z"]]).sum()
    start = (sums["start"] / sums["people"]).unstack()  # a column for each group
    change = (sums["end"] / sums["people"]).unstack() - start
    is_first_worse_off = start.to_numpy().argmin(axis=1) == 0
    runs = results.runs.set_index(keys)
    return pd.DataFrame(
        {
            "Profit a step": runs["utility"],
            "Worse-off group": change[0].where(is_first_worse_off, change[1]),
            "Better-off group": change[1].where(is_first_worse_off, change[0]),
        }
    )


def _lend(studies: Studies, pool: Settings, agents: list[str]) -> pd.DataFrame:
    study = {
        "data": {"source": "lending", **pool},
        "agents": agents,
        "lam": 0,
        "seeds": SEEDS,
        "environment": {"horizon": STEPS},
    }
    return outcomes(studies.run(study, "lending"))


def _constrained(agent: str, criterion: str) -> str:
    """An agent that meets the criterion exactly."""
    return f"{agent}(limit=0, criterion={criterion!r})"


def _change(runs: pd.DataFrame, agent: str, other: str) -> dict[str, str]:
    change = runs.loc[agent] - runs.loc[other]
    return {column: with_interval(change[column]) for column in change}


def constraints(studies: Studies) -> Figures:
    pairs = itertools.product(LENDERS, CRITERIA.values())
    agents = ["thompson", "marginal", *itertools.starmap(_constrained, pairs)]
    constrained = []
    exploring = []
    for pool, settings in POOLS.items():
        runs = _lend(studies, settings, agents)
        for (name, criterion), agent in itertools.product(CRITERIA.items(), LENDERS):
            row = {"Pool": pool, "Constraint": name, "Agent": f"`{agent}`"}
            constrained.append(row | _change(runs, _constrained(agent, criterion), agent))
        exploring.append({"Pool": pool} | _change(runs, "thompson", "marginal"))
    return {"table": pd.DataFrame(constrained), "exploring": pd.DataFrame(exploring)}


def looking_ahead(studies: Studies) -> Figures:
    rows = []
    for preset in ("simple", "fico"):
        runs = _lend(studies, {"preset": preset}, ["farsighted", "thompson"])
        for agent, myopic in {"farsighted-oracle": "oracle", "farsighted": "thompson"}.items():
            row = {"Pool": f"`{preset}`", "Agents": f"`{agent}` − `{myopic}`"}
            rows.append(row | _change(runs, agent, myopic))
    return {"table": pd.DataFrame(rows)}


FINDINGS = named("lending", constraints, looking_ahead)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
