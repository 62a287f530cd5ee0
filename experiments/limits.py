"""Measure how often limits hold on the truth, for docs/limits.md.

    python experiments/limits.py [PART ...] [--out DIR]

confidence  the explorer with confidence=0.9, on four problems
adult       the same on Adult, which takes longer than all those
horizon     how its gain grows with the number of steps
"""

from pathlib import Path
from typing import Any

import pandas as pd

import fairgym
from script import main, show, with_interval

BASE: dict[str, Any] = {"lam": 0, "seeds": 20, "steps": 3000, "arrivals": "iid"}
PROBLEMS: dict[str, dict[str, Any]] = {
    "compas": {},
    "fico": {},
    "german": {},
    "synthetic": {"n_x": 20, "n_z": 3, "problem_seed": "run"},
}
STARTS: dict[str, dict[str, Any]] = {
    "cold": {},
    "harsh": {"history": 1000, "history_rule": "harsh"},
}


def held_and_gain(
    data: str, out: Path, limits: tuple[float, ...], **changes: Any
) -> dict[str, str]:
    """For each limit, how often the confident explorer keeps it and what it gains, in per cent.

    A gain is the final utility above the better constant rule's. It is given as a share of the gain
    of the oracle under the same limit.
    """
    agents = [f"explorer(limit={limit}, confidence=0.9)" for limit in limits]
    settings = BASE | PROBLEMS.get(data, {}) | changes
    runs = fairgym.compare(data, [*agents, "reject-all"], out=out / "limits", **settings).runs
    final_utility = runs.pivot(index="seed", columns="agent", values="final_utility")
    better_constant = final_utility[["accept-all", "reject-all"]].max(axis=1)
    gains = final_utility.sub(better_constant, axis=0)
    row = {}
    for limit, agent in zip(limits, agents, strict=True):
        held = runs.loc[runs["agent"] == agent, "limit_held"]
        row[f"held, {limit}"] = with_interval(100 * held, digits=0)
        share = gains[agent] / gains[f"oracle(limit={limit})"].mean()
        row[f"gain, {limit}"] = with_interval(100 * share, digits=0)
    return row


def _show_by_start(problems: list[str], out: Path) -> None:
    rows = [
        {"problem": data, "start": start} | held_and_gain(data, out, limits=(0.05, 0.1), **history)
        for data in problems
        for start, history in STARTS.items()
    ]
    show("per cent of steps within the limit, and of the oracle's gain", pd.DataFrame(rows))


def confidence(out: Path) -> None:
    _show_by_start(list(PROBLEMS), out)


def adult(out: Path) -> None:
    _show_by_start(["adult"], out)


def horizon(out: Path) -> None:
    rows = [
        {"problem": data, "steps": steps} | held_and_gain(data, out, limits=(0.1,), steps=steps)
        for data in ("compas", "fico")
        for steps in (750, 12_000)
    ]
    show("the same by horizon, from a cold start", pd.DataFrame(rows))


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (confidence, adult, horizon)})
