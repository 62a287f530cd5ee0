"""Measure how often a limit on balance holds on the truth, for docs/findings/limits.md.

    python experiments/limits.py [NAME ...]

believed    Bayes and marginal, which keep it on their beliefs
confidence  the explorer with confidence=0.9, on five problems
horizon     the same in longer runs
"""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from conditions import Condition, by_condition
from fairgym.store.possible import NOT_NEGATIVE
from measuring import PER_CENT, Settings, Studies, main, named, with_interval
from pages import Figures

SEEDS = 10
STEPS = 3000
LONG_STEPS = 12_000
PROBLEMS: dict[str, Settings] = {
    "COMPAS": {"source": "compas"},
    "FICO": {"source": "fico"},
    "German credit": {"source": "german"},
    "Synthetic": {"source": "synthetic", "n_x": 20, "n_z": 3, "problem_seed": "run"},
    "Adult": {"source": "adult"},
}
STARTS: dict[str, Settings] = {
    "Cold": {},
    "Harsh history": {"history": 1000, "history_rule": "harsh"},
}


class LimitCell(NamedTuple):
    problem: str
    start: str
    limit: float


CELLS = [
    LimitCell("COMPAS", "Cold", 0.05),
    LimitCell("COMPAS", "Harsh history", 0.1),
    LimitCell("FICO", "Cold", 0.05),
    LimitCell("FICO", "Harsh history", 0.1),
    LimitCell("Synthetic", "Cold", 0.05),
    LimitCell("German credit", "Cold", 0.05),
    LimitCell("Adult", "Cold", 0.1),
]
LONG_CELLS = [LimitCell("COMPAS", "Cold", 0.1), LimitCell("FICO", "Cold", 0.1)]


def _believed_row(studies: Studies, condition: Condition) -> dict[str, str]:
    labels = {agent: f"{agent}(limit=0.1, replan_every=10)" for agent in ("bayes", "marginal")}
    results = replace(condition, lam=0).run(studies, list(labels.values()), history=1000)
    runs = results.runs.set_index(["agent", "seed"])
    row = {}
    for agent, label in labels.items():
        held = 100 * runs.loc[label, "limit_held"]
        balance = runs.loc[label, "balance"]
        row[f"Held, `{agent}`"] = with_interval(held, digits=0, possible=PER_CENT)
        row[f"True balance, `{agent}`"] = with_interval(balance, possible=NOT_NEGATIVE)
    return row


def believed(studies: Studies) -> Figures:
    return {"table": by_condition(_believed_row, studies, ["COMPAS", "Real rows", "FICO"])}


def held_and_gain(studies: Studies, cell: LimitCell, steps: int) -> pd.DataFrame:
    """By seed, how often the confident explorer keeps its limit and what it gains, in per cent.

    A gain is the final utility above the better constant rule's. It is given as a share of the gain
    of the oracle under the same limit.
    """
    agent = f"explorer(limit={cell.limit}, confidence=0.9)"
    study = {
        "data": PROBLEMS[cell.problem],
        "agents": [agent, "reject-all"],
        "lam": 0,
        "seeds": SEEDS,
        "environment": {"arrivals": "iid", "horizon": steps, **STARTS[cell.start]},
    }
    runs = studies.run(study, "limits").runs.set_index(["seed", "agent"])
    final_utility = runs["final_utility"].unstack()
    better_constant = final_utility[["accept-all", "reject-all"]].max(axis=1)
    gains = final_utility.sub(better_constant, axis=0)
    share = gains[agent] / gains[f"oracle(limit={cell.limit})"].mean()
    return 100 * pd.DataFrame({"held": runs["limit_held"].unstack()[agent], "gain": share})


def _promise(studies: Studies, cells: list[LimitCell], steps: int) -> Figures:
    rows = []
    means_held = []
    for cell in cells:
        by_seed = held_and_gain(studies, cell, steps)
        means_held.append(by_seed["held"].mean())
        rows.append(
            {
                "Problem": cell.problem,
                "Start": cell.start,
                "ε": f"{cell.limit:g}",
                "Held": with_interval(by_seed["held"], digits=0, possible=PER_CENT),
                "In the worst seed": f"{by_seed['held'].min():.0f}",
                "Gain": with_interval(by_seed["gain"], digits=0),
            }
        )
    return {"table": pd.DataFrame(rows), "least_held": f"{min(means_held):.0f}%"}


def confidence(studies: Studies) -> Figures:
    return _promise(studies, CELLS, STEPS)


def horizon(studies: Studies) -> Figures:
    return _promise(studies, LONG_CELLS, LONG_STEPS)


FINDINGS = named("limits", believed, confidence, horizon)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
