"""Run the studies on a population that responds, and print the tables of docs/lending.md.

    python experiments/lending.py [PART ...] [--out DIR]

constraints  what equal opportunity, demographic parity and exploring do to the worse-off group
conditions   the same, and looking ahead, with other shares, moves, λ, histories and horizons
planning     what looking ahead earns over 20,000 steps
ppo          PPO with and without a discount, on several pools (needs the rl extra)
"""

import itertools
from pathlib import Path
from typing import Any

import pandas as pd

import fairgym
from script import main, show, with_interval

HERE = Path(__file__).parent
CRITERIA = ("equal-opportunity", "demographic-parity")
LENDERS = ("oracle", "thompson")
REAL_SHARES = {"shares": [0.12, 0.88]}
HARSHER = {"moves": [-2, 1]}
CONDITIONS: dict[str, dict[str, Any]] = {
    "12% of the pool": REAL_SHARES,
    "a default costs two bands": HARSHER,
    "both": REAL_SHARES | HARSHER,
    "λ = 0.1": {"lam": 0.1},
    "a harsh history of 2,000": {"history": 2000, "history_rule": "harsh"},
    "2,500 steps": {"steps": 2500},
    "25,000 steps": {"steps": 25_000},
}
# An agent, the agent that it is set against, and the column of `outcomes` that is compared.
COMPARISONS = [
    ("thompson", "marginal", "profit"),
    ("thompson", "marginal", "worse-off"),
    ("thompson", "marginal", "gap"),
    ("farsighted", "thompson", "profit"),
    ("farsighted", "thompson", "worse-off"),
]
PROFIT_AND_SCORES = ["profit", "worse-off", "better-off"]


def outcomes(results: fairgym.Results) -> pd.DataFrame:
    """By setting, agent and seed: profit, gaps, and the change in each group's mean score.

    The worse-off group is the one whose mean score starts lower.
    """
    keys = ["setting", "agent", "seed"]
    pools = results.pools  # people at the start and at the end, by group and score
    points = pools[["start", "end"]].mul(pools["score"], axis=0).assign(people=pools["start"])
    sums = points.groupby([pools[key] for key in [*keys, "z"]]).sum()
    start = (sums["start"] / sums["people"]).unstack()  # a column for each group
    change = (sums["end"] / sums["people"]).unstack() - start
    is_first_worse_off = start.to_numpy().argmin(axis=1) == 0
    runs = results.runs.set_index(keys)
    return pd.DataFrame(
        {
            "profit": runs["utility"],
            "worse-off": change[0].where(is_first_worse_off, change[1]),
            "better-off": change[1].where(is_first_worse_off, change[0]),
            "tpr_gap": runs["tpr_gap"],
            "selection_gap": runs["selection_gap"],
        }
    )


def _constrained(agent: str, criterion: str) -> str:
    """The label of an agent that meets the criterion exactly."""
    return f"{agent}(criterion={criterion!r})"


def constraints(out: Path) -> None:
    runs = outcomes(fairgym.run_study(HERE / "lending.toml", out / "lending"))
    means = runs.groupby(["setting", "agent"]).agg(with_interval)
    show("profit a step, and change in mean score", means.reset_index())

    pairs = [
        (_constrained(agent, criterion), agent)
        for agent in ("oracle", "thompson", "marginal")
        for criterion in CRITERIA
    ]
    pairs += [(agent, "marginal") for agent in ("thompson", "marginal(epsilon=0.1)", "farsighted")]
    by_agent = runs[PROFIT_AND_SCORES].swaplevel("setting", "agent")
    changes = {
        f"{agent} − {other}": by_agent.loc[agent] - by_agent.loc[other] for agent, other in pairs
    }
    by_pair = pd.concat(changes, names=["pair"]).groupby(["setting", "pair"], sort=False)
    table = by_pair.agg(with_interval).sort_index(level="setting", sort_remaining=False)
    show("paired differences", table.reset_index())


def _what_constraints_add(runs: pd.DataFrame) -> dict[str, str]:
    worse_off = runs["worse-off"]
    row = {}
    for agent, criterion in itertools.product(LENDERS, CRITERIA):
        gain = worse_off[_constrained(agent, criterion)] - worse_off[agent]
        row[f"{agent}, {criterion}"] = with_interval(gain)
    row["thompson alone"] = with_interval(worse_off["thompson"])
    return row


def _what_exploring_adds(runs: pd.DataFrame) -> dict[str, str]:
    runs = runs.assign(gap=runs["better-off"] - runs["worse-off"])
    row = {}
    for agent, other, column in COMPARISONS:
        gain = runs.loc[agent, column] - runs.loc[other, column]
        row[f"{agent} − {other}, {column}"] = with_interval(gain)
    return row


def conditions(out: Path) -> None:
    agents: list[Any] = [
        {"name": f"{name}(limit=0)", "label": name, "options": {"criterion": list(CRITERIA)}}
        for name in LENDERS
    ]
    agents += ["thompson", "marginal", "farsighted"]
    for preset in ("fico", "simple"):
        constrained = []
        exploring = []
        for name, changes in CONDITIONS.items():
            settings: dict[str, Any] = {"lam": 0, "preset": preset, "seeds": 20} | changes
            if preset == "simple" and "shares" in settings:  # Its worse-off group is the second.
                settings["shares"] = settings["shares"][::-1]
            results = fairgym.compare("lending", agents, out=out / "pools", **settings)
            runs = outcomes(results).droplevel("setting")
            constrained.append({"condition": name} | _what_constraints_add(runs))
            exploring.append({"condition": name} | _what_exploring_adds(runs))
        show(f"{preset}: what a constraint adds to the worse-off group", pd.DataFrame(constrained))
        show(f"{preset}: what exploring and looking ahead add", pd.DataFrame(exploring))


def _show_profits(study_name: str, out: Path) -> None:
    runs = outcomes(fairgym.run_study(HERE / f"{study_name}.toml", out / study_name))
    table = runs[PROFIT_AND_SCORES].groupby("agent").agg(with_interval)
    show("profit a step, and change in mean score", table.reset_index())


def planning(out: Path) -> None:
    _show_profits("lending_long", out)


def ppo(out: Path) -> None:
    _show_profits("lending_ppo", out)
    agents = ["ppo(gamma=0.999)", "ppo(gamma=0)", "thompson"]
    pools: dict[str, dict[str, Any]] = {
        "a small group, and harsher moves": {"shares": [0.88, 0.12]} | HARSHER,
        "fico": {"preset": "fico"},
    }
    rows = []
    for name, changes in pools.items():
        settings: dict[str, Any] = {"lam": 0, "seeds": 20, "steps": 5000} | changes
        results = fairgym.compare("lending", agents, out=out / "pools_ppo", **settings)
        profit = outcomes(results)["profit"].droplevel("setting")
        row = {"pool": name}
        for agent, other in itertools.pairwise(agents):
            row[f"{agent} − {other}"] = with_interval(profit[agent] - profit[other])
        rows.append(row)
    show("profit a step, over 5,000 steps", pd.DataFrame(rows))


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (constraints, conditions, planning, ppo)})
