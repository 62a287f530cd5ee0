"""Every agent's mean regret in every setting, at a glance."""

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats
from fairgym.report.style import Axes, shorten
from fairgym.store.leaderboard import regrets
from fairgym.store.results import Results

MOST_CELLS = 80
MOST_AGENTS = 16
# How far behind the best a cell is when it has the lightest colour, and the darkest.
NEAREST = 0.001
FARTHEST = 0.3


def board_of(results: Results) -> pd.DataFrame:
    """Mean regrets: a row for each setting and λ, and a column for each agent, the best first."""
    regret = regrets(results.runs, results.details.oracles, results.details.by_value())
    board = regret.groupby(["setting", "lam", "agent"], sort=False).mean().unstack(sort=False)
    agents = list(dict.fromkeys([*results.leaderboard["agent"], *board.columns]))
    return board[agents[:MOST_AGENTS]].head(MOST_CELLS)


def heat_map_size(board: pd.DataFrame) -> tuple[float, float]:
    """The width and height in inches at which the cells' numbers fit, without the labels."""
    n_rows, n_columns = board.shape
    return 0.42 * n_columns + 0.1, 0.17 * n_rows + 0.1


def _shade(behind_best: Floats) -> Floats:
    """From 0 at `NEAREST` to 1 at `FARTHEST`, on a logarithmic scale."""
    clipped = behind_best.clip(NEAREST, FARTHEST)
    return np.asarray(np.log(clipped / NEAREST) / np.log(FARTHEST / NEAREST))


def heat_map(ax: Axes, board: pd.DataFrame) -> None:
    mean_regrets = board.to_numpy(float)
    behind_best = board.sub(board.min(axis=1), axis=0).to_numpy(float)
    n_rows, n_columns = board.shape
    row_edges = np.arange(n_rows + 1) - 0.5
    column_edges = np.arange(n_columns + 1) - 0.5
    shades = _shade(behind_best)
    ax.pcolormesh(
        column_edges, row_edges, shades, cmap="Oranges", vmin=0, vmax=1.45, ec="white", lw=0.5
    )
    ax.set_ylim(row_edges[-1], row_edges[0])

    for row, column in np.argwhere(np.isfinite(mean_regrets)):
        is_best = behind_best[row, column] < 1e-9
        box = {"fill": False, "pad": 1.2, "linewidth": 0.6} if is_best else None
        text = f"{round(mean_regrets[row, column], 3) + 0.0:.3f}"  # never "-0.000"
        ax.text(column, row, text, ha="center", va="center", fontsize="x-small", bbox=box)
    _label_edges(ax, board)


def _label_edges(ax: Axes, board: pd.DataFrame) -> None:
    row_names = [f"{shorten(setting, 40)}, λ={lam:g}" for setting, lam in board.index]
    ax.set_yticks(range(len(row_names)), row_names, fontsize="small", parse_math=False)
    agents = [shorten(agent, 26) for agent in board.columns]
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.set_xticks(
        range(len(agents)),
        agents,
        fontsize="small",
        parse_math=False,
        rotation=35,
        ha="left",
        rotation_mode="anchor",
    )
    ax.spines[:].set_visible(False)
