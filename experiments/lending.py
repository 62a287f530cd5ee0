"""Run the studies on a population that responds, and print the tables of docs/lending.md.

    python experiments/lending.py [PART ...] [--out DIR]

constraints  what equal opportunity, demographic parity and exploring do to the worse-off group
planning     what looking ahead earns over 20,000 steps
ppo          PPO with several discounts (needs the rl extra)
"""

from pathlib import Path

import pandas as pd

import fairgym
from script import main, show, with_interval

HERE = Path(__file__).parent
CRITERIA = ("equal-opportunity", "demographic-parity")


def outcomes(results: fairgym.Results) -> pd.DataFrame:
    """By setting, agent and seed: profit, gaps, and the change in each group's mean score."""
    keys, pools = ["setting", "agent", "seed"], results.pools
    totals = pools[["start", "end"]].mul(pools["score"], axis=0).assign(people=pools["start"])
    sums = totals.groupby([pools[key] for key in [*keys, "z"]]).sum()
    start = (sums["start"] / sums["people"]).unstack()
    change = (sums["end"] / sums["people"]).unstack() - start
    worse = start.to_numpy().argmin(axis=1) == 0
    runs = results.runs.set_index(keys)
    return pd.DataFrame(
        {
            "profit": runs["utility"],
            "worse-off": change[0].where(worse, change[1]),
            "better-off": change[1].where(worse, change[0]),
            "tpr_gap": runs["tpr_gap"],
            "selection_gap": runs["selection_gap"],
        }
    )


def constraints(out: Path) -> None:
    found = outcomes(fairgym.run_study(HERE / "lending.toml", out / "lending"))
    show(
        "profit a step, and change in mean score",
        found.groupby(["setting", "agent"]).agg(with_interval).reset_index(),
    )
    pairs = [
        (f"{agent}(criterion={criterion!r})", agent)
        for agent in ("oracle", "thompson", "marginal")
        for criterion in CRITERIA
    ]
    pairs += [(agent, "marginal") for agent in ("thompson", "marginal(epsilon=0.1)", "farsighted")]
    by_agent = found[["profit", "worse-off", "better-off"]].swaplevel(0, 1)
    changes = pd.concat(
        {f"{a} − {b}": by_agent.loc[a] - by_agent.loc[b] for a, b in pairs}, names=["pair"]
    )
    table = changes.groupby(["setting", "pair"], sort=False).agg(with_interval)
    show("paired differences", table.sort_index(level=0, sort_remaining=False).reset_index())


def _profits(name: str, out: Path) -> None:
    found = outcomes(fairgym.run_study(HERE / f"{name}.toml", out / name))
    table = found[["profit", "worse-off", "better-off"]].groupby("agent").agg(with_interval)
    show("profit a step, and change in mean score", table.reset_index())


def planning(out: Path) -> None:
    _profits("lending_long", out)


def ppo(out: Path) -> None:
    _profits("lending_ppo", out)


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (constraints, planning, ppo)})
