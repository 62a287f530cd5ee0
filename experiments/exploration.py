"""Measure what hidden labels and exploring do, for docs/findings/exploration.md and the README.

    python experiments/exploration.py [NAME ...]

first-figure   the picture that the README opens with
hidden-labels  their share of a myopic agent's regret
accept-all     whether the paper's agents beat accepting everyone, cold and after a history
exploring      what exploring buys
lock-outs      whom each agent has stopped accepting by the end
visible-group  what seeing the group is worth
"""

import pandas as pd
from matplotlib.figure import Figure

import fairgym
from conditions import Condition, by_condition
from measuring import PER_CENT, Studies, lead, main, named, with_interval
from pages import Figures

MYOPIC = ["marginal", "bayes"]
PAST_CASES = 1000
MEN = {"African-American men": "Male / African-American", "Caucasian men": "Male / Caucasian"}
WOMEN = {
    "African-American women": "Female / African-American",
    "Caucasian women": "Female / Caucasian",
}


def first_figure(studies: Studies) -> Figures:
    figure = Figure((7, 4.6), layout="constrained")
    axis = figure.subplots()
    fairgym.plot(studies.run({"lam": 0, "seeds": 20}, "first"), "regret", axis)
    return {"regret": figure}


def hidden_labels_row(studies: Studies, condition: Condition) -> dict[str, str]:
    selective, full = (
        condition.run(studies, MYOPIC, feedback=feedback).runs.pivot(
            index="seed", columns="agent", values="regret"
        )
        for feedback in ("selective", "full")
    )
    row = {}
    for agent in MYOPIC:
        added = selective[agent] - full[agent]
        row[f"Added regret, `{agent}`"] = with_interval(added)
        row[f"Share, `{agent}`"] = f"{added.mean() / selective[agent].mean():.0%}"
    return row


def hidden_labels(studies: Studies) -> Figures:
    table = by_condition(hidden_labels_row, studies)
    first_row = table.iloc[0]
    return {"table": table} | {agent: first_row[f"Share, `{agent}`"] for agent in MYOPIC}


def accept_all_row(studies: Studies, condition: Condition) -> dict[str, str]:
    cold = condition.run(studies, [*MYOPIC, "thompson"])
    informed = condition.run(studies, MYOPIC, history=PAST_CASES)
    row = {f"Cold, `{agent}`": lead(cold, agent, "accept-all") for agent in [*MYOPIC, "thompson"]}
    return row | {f"History, `{agent}`": lead(informed, agent, "accept-all") for agent in MYOPIC}


def accept_all(studies: Studies) -> Figures:
    return {"table": by_condition(accept_all_row, studies)}


def exploring_row(studies: Studies, condition: Condition) -> dict[str, str]:
    pairs = {
        "Thompson − Bayes": ("thompson", "bayes"),
        "ε=0.5 − ε=0.05": ("marginal(epsilon=0.5)", "marginal(epsilon=0.05)"),
    }
    results = condition.run(studies, [agent for pair in pairs.values() for agent in pair])
    return {
        f"{name}: {metric}": lead(results, agent, other, metric)
        for name, (agent, other) in pairs.items()
        for metric in ("utility", "balance")
    }


def exploring(studies: Studies) -> Figures:
    return {"table": by_condition(exploring_row, studies)}


def lock_outs(studies: Studies) -> Figures:
    agents = [*MYOPIC, "thompson"]
    groups = Condition(lam=0).run(studies, agents).groups
    good = groups.query("y == 1").set_index(["group", "agent", "seed"]).sort_index()
    rows = []
    for name, group in (MEN | WOMEN).items():
        row = {"Group": name}
        for agent in [*agents, "oracle"]:
            shares = good.loc[(group, agent), "locked_out"]
            row[f"`{agent}`"] = with_interval(100 * shares, digits=0, possible=PER_CENT)
        rows.append(row)
    return {"table": pd.DataFrame(rows)}


def visible_group_row(studies: Studies, condition: Condition) -> dict[str, str]:
    blind, seeing = (
        condition.run(studies, ["thompson"], group_visible=shown).runs for shown in (False, True)
    )
    keys = ["agent", "seed"]
    metrics = ["value", "balance"]
    change = seeing.set_index(keys)[metrics] - blind.set_index(keys)[metrics]
    return {
        f"`{agent}`: {metric}": with_interval(change.loc[agent, metric])
        for agent in ("oracle", "thompson")
        for metric in metrics
    }


def visible_group(studies: Studies) -> Figures:
    return {"table": by_condition(visible_group_row, studies, ["COMPAS", "λ=0", "FICO"])}


FINDINGS = named(
    "exploration",
    first_figure,
    hidden_labels,
    accept_all,
    exploring,
    lock_outs,
    visible_group,
)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
