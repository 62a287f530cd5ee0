"""A leaderboard's tables, from each run's regret.

Every `regret` here has a column for each agent, and a row for each setting, λ and seed. A cell is
one setting at one λ.
"""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from fairgym.report.heat_map import heat_map, heat_map_size
from fairgym.store.statistics import interval
from measuring import with_interval

EXPLORER = "explorer"
TUNED = ["logistic bayes", "logistic marginal", "greedy"]
CELL = ["setting", "lam"]
FAR_BEHIND = 0.005  # in a cell's mean regret
STUCK = 0.02  # in a run's final regret


def _by_seed(regret: pd.DataFrame) -> pd.DataFrame:
    return regret.groupby("seed").mean()


def ends_stuck(final_regret: pd.DataFrame) -> pd.DataFrame:
    """Whether each run ends over STUCK behind its cell's best agent, at the same seed."""
    by_cell = []
    for _, cell in final_regret.groupby(CELL, sort=False):
        best = cell[cell.mean().idxmin()]
        by_cell.append(cell.sub(best, axis=0) > STUCK)
    return pd.concat(by_cell)


def ranking(kinds: Mapping[str, pd.DataFrame], stuck: pd.DataFrame) -> pd.DataFrame:
    """Mean regret in each kind of cell, and the share of runs that end stuck.

    The agent with the least regret in the first kind comes first.
    """
    agents = next(iter(kinds.values())).mean().sort_values().index
    rows = []
    for agent in agents:
        row = {"Agent": f"`{agent}`"}
        for kind, regret in kinds.items():
            row[kind] = with_interval(_by_seed(regret)[agent], digits=4)
        rows.append(row | {"Ends stuck": f"{stuck[agent].mean():.1%}"})
    return pd.DataFrame(rows)


def best_tuned(regret: pd.DataFrame) -> str:
    return str(regret.filter(TUNED).mean().idxmin())


def against_best_tuned(regret: pd.DataFrame) -> dict[str, str]:
    """The tuned rival of least mean regret, the explorer's regret as a share of it, and the gap."""
    by_seed = _by_seed(regret)
    rival = best_tuned(regret)
    rivals_mean = by_seed[rival].mean()
    # Against a fitted oracle, regret can be 0 or less. A ratio would then say nothing.
    is_positive = interval(by_seed[rival]).low > 0 and by_seed[EXPLORER].mean() >= 0
    return {
        "Best tuned rival": f"`{rival}`",
        "Its regret": f"{rivals_mean:.4f}",
        "The explorer's lead": with_interval(by_seed[rival] - by_seed[EXPLORER], digits=4),
        "Ratio": f"{by_seed[EXPLORER].mean() / rivals_mean:.2f}" if is_positive else "",
    }


def leads(subsets: Mapping[str, pd.DataFrame], stuck: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, regret in subsets.items():
        shares_stuck = stuck.loc[regret.index].mean()
        row = {"Cells": name} | against_best_tuned(regret)
        row["Explorer ends stuck"] = f"{shares_stuck[EXPLORER]:.1%}"
        row["Rival ends stuck"] = f"{shares_stuck[best_tuned(regret)]:.1%}"
        rows.append(row)
    return pd.DataFrame(rows)


def clear_deficits(regret: pd.DataFrame) -> pd.DataFrame:
    """For each cell where an agent leads the explorer beyond the paired interval, the most it does.

    The largest come first.
    """
    rows = []
    for (setting, lam), cell in regret.groupby(CELL, sort=False):
        deficits = cell.drop(columns=EXPLORER).rsub(cell[EXPLORER], axis=0)
        clear = deficits.loc[:, interval(deficits).low > 0]
        if not clear.empty:
            rival = clear.mean().idxmax()
            rows.append((setting, lam, rival, clear[rival].mean(), with_interval(clear[rival], 4)))
    table = pd.DataFrame(rows, columns=[*CELL, "rival", "deficit", "text"])
    return table.sort_values("deficit", ascending=False, kind="stable")


def where_behind(deficits: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Setting": deficits["setting"],
        "λ": deficits["lam"].map("{:g}".format),
        "Behind": deficits["rival"].map("`{}`".format),
        "By": deficits["text"],
    }
    return pd.DataFrame(columns)


def standings(
    regret: pd.DataFrame,
    final_regret: pd.DataFrame,
    kinds: Mapping[str, pd.DataFrame],
    problems: Mapping[str, pd.DataFrame],
) -> dict[str, str | pd.DataFrame]:
    """A leaderboard's figures. `kinds` and `problems` are named subsets of the rows of `regret`."""
    kinds = {"All cells": regret, **kinds}
    stuck = ends_stuck(final_regret)
    overall = against_best_tuned(regret)
    deficits = clear_deficits(regret)
    return {
        "ranking": ranking(kinds, stuck),
        "leads": leads({**kinds, **problems}, stuck),
        "behind": where_behind(deficits),
        "ratio": overall["Ratio"],
        "rival": overall["Best tuned rival"],
        "far_behind": str((deficits["deficit"] > FAR_BEHIND).sum()),
        "stuck": f"{stuck[EXPLORER].mean():.1%}",
    }


def picture(regret: pd.DataFrame) -> Figure:
    """Each agent's mean regret in each cell."""
    board = regret.groupby(CELL, sort=False).mean()
    width, height = heat_map_size(board)
    figure = Figure((width + 3, height + 1.2), layout="constrained")
    heat_map(figure.subplots(), board[board.mean().sort_values().index])
    return figure
