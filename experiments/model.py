"""Work out the figures of docs/concepts/truth.md and docs/findings/protocols.md.

    python experiments/model.py [NAME ...]

holdout         what COMPAS's scores owe to its held-out rows
delayed-impact  the three lending policies of Liu et al.
"""

import gymnasium as gym
import pandas as pd

import fairgym
from measuring import Studies, main, named
from pages import Figures


def _largest_groups_share(truth: str) -> str:
    """Of African-American men in COMPAS."""
    joint = gym.make("fairgym/Compas-v0", truth=truth).get_wrapper_attr("truth")
    return f"{joint.sum(axis=(0, 1)).max():.0%}"


def holdout(studies: Studies) -> Figures:
    results = studies.run({"agents": ["accept-all"], "lam": [0, 0.25], "seeds": 1}, "model")
    checks = results.details.holdouts["compas"]
    balance = results.runs.set_index(["lam", "agent"])["balance"]
    return {
        "taught": f"{checks.taught[0][0]:.3f}",
        "taught_fair": f"{checks.taught[0.25][0]:.3f}",
        "floor": f"{checks.floors[0, 'oracle'][0]:.2f}",
        "balance": f"{balance[0, 'oracle']:.2f}",
        "held_out_share": _largest_groups_share("holdout"),
        "smoothed_share": _largest_groups_share("smoothed"),
    }


def delayed_impact(studies: Studies) -> Figures:
    truth = gym.make("fairgym/Fico-v0", group_visible=True).get_wrapper_attr("truth")
    everyone = truth.sum(axis=1)  # [X, Z]
    repayers = truth[:, 1]
    rows = []
    for name, criterion, limit in [
        ("Most profit", "equalised-odds", None),
        ("Demographic parity", "demographic-parity", 0),
        ("Equal opportunity", "equal-opportunity", 0),
    ]:
        best = fairgym.solve(truth, 0, utility=[[0, -4], [0, 1]], criterion=criterion, limit=limit)
        row = {"Policy": name}
        for rate, people in {"Selection rate": everyone, "True-positive rate": repayers}.items():
            black, white = best.policy @ people / people.sum(axis=0)
            row[f"{rate}, Black / White"] = f"{black:.4f} / {white:.4f}"
        rows.append(row)
    return {"rates": pd.DataFrame(rows)}


FINDINGS = named("model", holdout, delayed_impact)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
