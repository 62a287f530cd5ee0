"""Every agent's mean regret in every setting, at a glance."""

from typing import Any

import numpy as np
import pandas as pd

from fairgym.report.style import Axes, shorten
from fairgym.store.leaderboard import regrets
from fairgym.store.results import Results

MOST_CELLS, MOST_AGENTS = 80, 16
NEAREST, FARTHEST = 0.001, 0.3  # behind the best: the ends of the colours


def board_of(results: Results) -> pd.DataFrame:
    """A row for each setting and λ, and a column for each agent, the best first."""
    regret = regrets(results.runs, results.details.oracles, results.details.by_value())
    board = regret.groupby(["setting", "lam", "agent"], sort=False).mean().unstack(sort=False)
    order = dict.fromkeys([*results.leaderboard["agent"], *board])
    return board[list(order)[:MOST_AGENTS]].head(MOST_CELLS)


def inches(board: pd.DataFrame) -> tuple[float, float]:
    """The width and height at which the cells' numbers fit, without the labels."""
    return 0.42 * board.shape[1] + 0.1, 0.17 * len(board) + 0.1


def heat_map(ax: Axes, board: pd.DataFrame) -> None:
    values = board.to_numpy(float)
    behind = board.sub(board.min(axis=1), axis=0).to_numpy(float)
    shade = np.log(behind.clip(NEAREST, FARTHEST) / NEAREST) / np.log(FARTHEST / NEAREST)
    down, across = (np.arange(size + 1) - 0.5 for size in shade.shape)
    ax.pcolormesh(across, down, shade, cmap="Oranges", vmin=0, vmax=1.45, ec="white", lw=0.5)
    ax.set_ylim(down[-1], down[0])
    for row, column in zip(*np.nonzero(np.isfinite(values)), strict=True):
        box = {"fill": False, "pad": 1.2, "linewidth": 0.6} if behind[row, column] < 1e-9 else None
        text = f"{round(values[row, column], 3) + 0.0:.3f}"
        ax.text(column, row, text, ha="center", va="center", fontsize=7, bbox=box)
    names = [f"{shorten(setting, 40)}, λ={lam:g}" for setting, lam in board.index]
    ax.set_yticks(range(len(names)), names, fontsize=7, parse_math=False)
    agents = [shorten(agent, 26) for agent in board]
    slanted: dict[str, Any] = {"rotation": 35, "ha": "left", "rotation_mode": "anchor"}
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.set_xticks(range(len(agents)), agents, fontsize=8, parse_math=False, **slanted)
    ax.spines[:].set_visible(False)
