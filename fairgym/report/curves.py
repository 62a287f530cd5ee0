"""Figures over time, and of a pool's scores. Each returns a legend's handle for each agent."""

from typing import Any

import numpy as np

from fairgym.core import checks
from fairgym.core.checks import Floats
from fairgym.report.panel import Panel, zoom
from fairgym.report.style import Axes, shorten
from fairgym.store.results import CURVES, POOL_COLUMNS
from fairgym.store.statistics import interval

MOST_SINGLE_RUNS = 40


def has_two_fates(ends: Floats, scale: float) -> bool:
    """Whether one gap parts the runs' last values, wide beside each side's spread and `scale`."""
    if len(ends) < 4:
        return False
    ordered = np.sort(ends)
    at = int(np.diff(ordered).argmax()) + 1
    low, high = ordered[:at], ordered[at:]
    within = np.sqrt((len(low) * low.var() + len(high) * high.var()) / (len(ends) - 2))
    gap = high[0] - low[-1]  # The more of the figure it takes, the less sharp it need be.
    sharp = 3 if min(len(low), len(high)) > 1 else 6  # A lone run often strays by chance.
    return bool(gap > max(sharp * within, np.sqrt(0.7 * within * scale), 0.1 * scale, 1e-9))


def _split(by_agent: list[Floats]) -> list[bool]:
    """Whose runs [seeds, points] have two fates in their last quarter."""
    scale, last = float(np.ptp(np.concatenate(by_agent))), max(by_agent[0].shape[1] // 4, 1)
    return [has_two_fates(runs[:, -last:].mean(axis=1), scale) for runs in by_agent]


def _runs(panel: Panel, metric: str) -> list[Floats]:
    assert panel.lam is not None
    column = CURVES.index(metric)
    return [np.array(panel.details.curves[panel.lam, a])[:, :, column] for a in panel.agents]


def _over_time(ax: Axes, panel: Panel, by_agent: list[Floats], label: str) -> list[Any]:
    """Each agent's array is [seeds, points]."""
    steps, lines = panel.details.steps, []
    # Runs that part in utility are of two kinds, even where their values meet.
    is_split = np.logical_or(_split(by_agent), _split(_runs(panel, "utility")))
    for i, (look, runs) in enumerate(zip(panel.agents.values(), by_agent, strict=True)):
        mean, low, high = interval(runs)
        if is_split[i]:
            single = np.pad(runs[:MOST_SINGLE_RUNS], [(0, 0), (0, 1)], constant_values=np.nan)
            along = np.tile(np.append(steps, np.nan), len(single))
            ax.plot(along, single.ravel(), color=look.color, alpha=0.45, linewidth=0.5)
        else:
            ax.fill_between(steps, low, high, color=look.color, alpha=0.16, linewidth=0)
        marked = (3 * i % min(25, len(steps)), 25)
        lines += ax.plot(
            steps, mean, **look._asdict(), linewidth=1.4, markersize=4, markevery=marked
        )
    ax.set(xlabel="arrivals", xlim=(0, steps[-1]))
    ax.set_ylabel(label, parse_math=False)
    return lines


def curve(metric: str, label: str, ax: Axes, panel: Panel) -> list[Any]:
    runs = _runs(panel, metric)
    lines = _over_time(ax, panel, runs, label)
    if metric in ("regret", "value", "utility"):
        zoom(ax, dict(zip(panel.agents, (each.mean(axis=0) for each in runs), strict=True)))
    if metric in ("regret", "balance", "locked_out") and min(each.min() for each in runs) >= 0:
        ax.set_ylim(bottom=-0.02 * abs(ax.get_ylim()[1]))
    return lines


def _group_name(panel: Panel) -> str:
    names = panel.groups.groupby("z")["group"].first()
    return shorten(names[checks.one_of("group", panel.part, names.index)], 24)


def pool_curve(metric: str, ax: Axes, panel: Panel) -> list[Any]:
    assert panel.lam is not None
    pools, column = panel.details.pools, POOL_COLUMNS.index(metric)
    runs = [np.array(pools[panel.lam, agent])[..., column, panel.part] for agent in panel.agents]
    label = f"{metric.replace('_', ' ')} of {_group_name(panel)}"
    return _over_time(ax, panel, runs, label)


def scores(ax: Axes, panel: Panel) -> list[Any]:
    ax.set_ylabel(f"people of {_group_name(panel)}", parse_math=False)
    rows, lines = panel.pools[panel.pools["z"] == panel.part], []
    start = rows.groupby("score")["start"].mean()
    ax.bar(start.index, start, color="#dddddd", zorder=0)
    ends = rows.groupby(["agent", "score"])["end"].mean()
    for agent, look in panel.agents.items():
        lines += ax.plot(ends[agent], **look._asdict(), linewidth=1.1, markersize=4)
    ax.set_xlabel("score (bars: at the start; lines: at the end)")
    ax.locator_params("x", integer=True)
    return lines
