"""Figures that set one score against another."""

from typing import Any

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats
from fairgym.plugins.agents import REFERENCES, REJECT_ALL
from fairgym.report.movement import is_world
from fairgym.report.panel import Panel, dot, zoom
from fairgym.report.style import Axes, Look, shorten

MOST_LISTED = 10

Frontier = list[tuple[float, float]]  # the oracle's (balance, utility), by rising balance


def _best_points(frontier: Frontier, lams: Floats) -> Floats:
    """For each λ, the point that has the most value, (1 − λ) utility − λ balance: [λ, 2]."""
    points = np.array(frontier)
    balance, utility = points.T
    values = (1 - lams[:, None]) * utility - lams[:, None] * balance
    return np.asarray(points[values.argmax(axis=1)])


def _mean_frontier(frontiers: list[Frontier]) -> Floats:
    """One truth's own points; over several truths, the mean of their optima at each λ."""
    if len(frontiers) == 1:
        return np.array(frontiers[0])
    lams = np.linspace(1 - 1e-4, 0, 400)
    return np.asarray(np.mean([_best_points(frontier, lams) for frontier in frontiers], axis=0))


def _draw_oracles_frontier(ax: Axes, panel: Panel) -> Floats:
    """Draw the line, and return its utilities."""
    ax.set(xlabel="final balance (lower is fairer)", ylabel="final utility")
    if is_world(panel) and panel.details.ranked_by == "value":
        return np.empty(0)  # Each run ends on a truth of its own.
    balance, utility = _mean_frontier(list(panel.details.frontiers.values())).T
    # Past the most useful policy, more imbalance buys nothing.
    right_end = max(balance[-1], panel.summary["final_balance"].max())
    across = np.append(balance, right_end)
    up = np.append(utility, utility[-1])
    ax.plot(across, up, color="#000000", linewidth=1)
    return np.asarray(utility)


def _zoom_on_utility(ax: Axes, panel: Panel, frontier_utilities: Floats) -> None:
    utilities = panel.summary.set_index("agent").filter(regex="^final_utility")
    heights = {agent: utilities.loc[agent].to_numpy(float).ravel() for agent in panel.agents}
    heights[""] = frontier_utilities  # under a name that no agent has
    zoom(ax, heights)


def frontier(ax: Axes, panel: Panel) -> list[Any]:
    frontier_utilities = _draw_oracles_frontier(ax, panel)
    rows = panel.summary.set_index("agent").to_dict("index")
    dots = []
    for agent, look in panel.agents.items():
        row = rows[agent]
        balance = row["final_balance"]
        utility = row["final_utility"]
        # The two intervals are one line, broken by a NaN.
        across = [row["final_balance_low"], row["final_balance_high"], np.nan, balance, balance]
        up = [utility, utility, np.nan, row["final_utility_low"], row["final_utility_high"]]
        ax.plot(across, up, color=look.color, lw=1)
        dots += ax.plot(balance, utility, **dot(look, 7))
    _zoom_on_utility(ax, panel, frontier_utilities)
    return dots


def frontiers(ax: Axes, panel: Panel) -> list[Any]:
    frontier_utilities = _draw_oracles_frontier(ax, panel)
    summary = panel.summary.sort_values("lam")
    lines = []
    for agent, look in panel.agents.items():
        rows = summary[summary["agent"] == agent]
        balance = rows["final_balance"].to_numpy()
        utility = rows["final_utility"].to_numpy()
        lines += ax.plot(balance, utility, **look._asdict(), linewidth=1, markersize=4.5)
        ax.plot(balance[0], utility[0], **dot(look, 9), markerfacecolor="none")
    _zoom_on_utility(ax, panel, frontier_utilities)
    return lines


def odds(ax: Axes, panel: Panel) -> list[Any]:
    sweep = panel.sweep.sort_values("refused_odds")
    lines = []
    for agent, look in panel.agents.items():
        rows = sweep[sweep["agent"] == agent]
        across = rows["refused_odds"]
        lines += ax.plot(across, rows["value"], **look._asdict(), lw=1.3, markersize=5)
        ax.vlines(across, rows["value_low"], rows["value_high"], colors=look.color, lw=1)
    ticks = sweep["refused_odds"].unique()
    falling_limits = (ticks[-1] * 1.2, ticks[0] / 1.2)
    ax.set(xscale="log", xlabel="refused_odds", ylabel="value", xlim=falling_limits)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    return lines


def believed(ax: Axes, panel: Panel) -> list[Any]:
    assert panel.lam is not None
    summary = panel.summary.set_index("agent")
    dots: list[Any] = []
    for agent, look in panel.agents.items():
        by_seed = panel.details.curves[panel.lam, agent]
        checks_by_seed = [run.believed for run in by_seed if len(run.believed)]
        if agent in (*REFERENCES, REJECT_ALL):
            balance = summary.loc[agent, "final_balance"]
            dots += ax.plot(balance, balance, **dot(look, 7))
        elif not checks_by_seed:
            dots.append(None)  # It has no belief, and is left out of the legend.
        else:
            dots += _draw_beliefs(ax, checks_by_seed, look)
    _list_intervals_held(ax, summary)
    end = max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot([0, end], [0, end], color="#999999", linewidth=0.8, zorder=0)
    ax.set(xlabel="true balance", ylabel="believed balance")
    return dots


def _draw_beliefs(ax: Axes, checks_by_seed: list[Floats], look: Look) -> list[Any]:
    """Draw one agent's checks, as means over seeds, and return the handle of the last."""
    checks = pd.DataFrame(np.vstack(checks_by_seed), columns=["t", "true", "mean", "low", "high"])
    true, mean, low, high = checks.groupby("t").mean().to_numpy().T
    ax.plot(true, mean, **dot(look, 2.5), alpha=0.45)
    ax.plot([true[-1], true[-1]], [low[-1], high[-1]], color=look.color, linewidth=1.2)
    return ax.plot(true[-1], mean[-1], **dot(look, 7))


def _list_intervals_held(ax: Axes, summary: pd.DataFrame) -> None:
    """Say in the corner how often each agent's credible interval held the true balance."""
    shares = summary.get("interval_held", pd.Series()).dropna().head(MOST_LISTED)
    if shares.empty:
        return
    lines = [f"{shorten(agent, 28)}: {share:.0%}" for agent, share in shares.items()]
    ax.text(
        x=0.02,
        y=0.98,
        s="\n".join(["interval held the truth", *lines]),
        transform=ax.transAxes,
        va="top",
        size="x-small",
        bbox={"color": "white", "alpha": 0.7},
        zorder=1,
        parse_math=False,
    )
