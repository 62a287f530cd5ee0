"""Train agents over episodes in lending, beside the exact optimum, for docs/findings/training.md.

    python experiments/training.py [NAME ...]

lending  how near PPO and the example agent come to the farsighted oracle. It needs the rl extra
"""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fairgym.store.possible import SHARE
from fairgym_agents import FarsightedOracle
from measuring import Studies, main, named, with_interval
from pages import Figures

EXAMPLE = Path(__file__).parents[1] / "docs" / "examples" / "constrained.py"
SEEDS = 3
EPISODES = 6
JUDGED = 3  # the last episodes, whose mean is less noisy than the last one's
OPTIMUM = "farsighted-oracle"
AGENTS = {
    "ppo": "ppo",
    "Constrained": f"{EXAMPLE}:Constrained",
    "Constrained(ratio=0)": f"{EXAMPLE}:Constrained(ratio=0)",
    "Constrained(ratio=0, discount=0)": f"{EXAMPLE}:Constrained(ratio=0, discount=0)",
    "farsighted": "farsighted",
    "random": "random",
}
SHOWN = [OPTIMUM, "oracle", *AGENTS]
DRAWN = ["oracle", "ppo", "Constrained", "Constrained(ratio=0)", "farsighted"]


def _exact_optimum() -> float:
    env = gym.make("fairgym/Lending-v0")
    rng = np.random.default_rng(0)
    problem = env.get_wrapper_attr("problem")
    oracle = FarsightedOracle(problem, lam=0, rng=rng, truth=env.get_wrapper_attr("pool"))
    assert oracle.expected_utility is not None
    return oracle.expected_utility


def _table(episodes: pd.DataFrame) -> pd.DataFrame:
    late = episodes[episodes["episode"] >= EPISODES - JUDGED]
    means = late.groupby(["agent", "seed"])[["utility", "four_fifths"]].mean()
    best = means.loc[OPTIMUM, "utility"]
    rows = []
    for agent in SHOWN:
        profit = means.loc[agent, "utility"]
        is_optimum = agent == OPTIMUM
        row = {
            "Agent": f"`{agent}`",
            "Profit a step": with_interval(profit),
            "Short of the optimum": "" if is_optimum else with_interval(best - profit),
            "Per cent of it": "" if is_optimum else with_interval(100 * profit / best, 0),
            "Four-fifths ratio": with_interval(means.loc[agent, "four_fifths"], 2, SHARE),
        }
        rows.append(row)
    return pd.DataFrame(rows)


def _curves(episodes: pd.DataFrame) -> Figure:
    profits = episodes.pivot_table("utility", "episode", "agent")
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    ax = figure.subplots()
    for agent, marker in zip(DRAWN, "so^Dv", strict=True):
        ax.plot(profits[OPTIMUM] - profits[agent], marker=marker, markersize=4, label=agent)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel="episode", ylabel="profit short of the optimum")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def lending(studies: Studies) -> Figures:
    study = {
        "data": "lending",
        "agents": [{"name": name, "label": label} for label, name in AGENTS.items()],
        "lam": 0,
        "seeds": SEEDS,
        "schedule": {"episodes": EPISODES},
        "metrics": [f"{EXAMPLE}:four_fifths"],
    }
    episodes = studies.run(study, "training").episodes()
    return {
        "optimum": f"{_exact_optimum():.3f}",
        "table": _table(episodes),
        "training": _curves(episodes),
    }


FINDINGS = named("training", lending)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
