"""Figures over time, and of a pool's scores. Each returns a legend's handle for each agent."""

from typing import Any

import numpy as np

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.envs.metric_table import CURVES
from fairgym.report.movement import LABELS, runs_by_agent
from fairgym.report.panel import Panel, zoom
from fairgym.report.style import LINE_WIDTH, Axes, shorten
from fairgym.store.possible import ANY_VALUE, SHARE, Range
from fairgym.store.statistics import interval

MOST_SINGLE_RUNS = 40
_POINTS_PER_MARKER = 25
_LEAST_SPAN = 0.01  # of the y-axis, so that a group's flat curve does not show its rounding

AgentCurves = dict[str, Floats]  # by agent: [seeds, points]


def has_two_fates(ends: Floats, scale: float) -> bool:
    """Whether the runs' last values form two clusters, which a mean and a band would hide.

    The values are split at their widest gap. That gap must be wide beside both the spread within
    the two clusters and `scale`, which is the range of the whole figure.
    """
    if len(ends) < 4:
        return False
    ordered = np.sort(ends)
    split = int(np.diff(ordered).argmax()) + 1
    low = ordered[:split]
    high = ordered[split:]
    gap = high[0] - low[-1]
    spread = np.sqrt((len(low) * low.var() + len(high) * high.var()) / (len(ends) - 2))
    has_lone_run = min(len(low), len(high)) == 1
    sharpness = 6 if has_lone_run else 3  # A lone run often strays by chance.
    # The more of the figure the gap takes, the less sharp it need be.
    least_gap = max(sharpness * spread, np.sqrt(0.7 * spread * scale), 0.1 * scale, 1e-9)
    return bool(gap > least_gap)


def _agents_with_two_fates(curves: AgentCurves) -> set[str]:
    """Runs are judged by their mean over the last quarter of the points."""
    all_runs = np.concatenate(list(curves.values()))
    scale = float(np.ptp(all_runs))
    last_quarter = max(all_runs.shape[1] // 4, 1)
    return {
        agent
        for agent, runs in curves.items()
        if has_two_fates(runs[:, -last_quarter:].mean(axis=1), scale)
    }


def _curves_of(panel: Panel, metric: str) -> AgentCurves:
    assert panel.lam is not None
    column = CURVES.index(metric)
    curves = {}
    for agent in panel.agents:
        by_seed = panel.details.curves[panel.lam, agent]
        curves[agent] = np.array([run.metrics for run in by_seed])[:, :, column]
    return curves


def range_of(panel: Panel, metric: str) -> Range:
    assert panel.lam is not None
    return panel.details.scale.range_of(metric, panel.lam)


def _draw_single_runs(ax: Axes, steps: Ints, runs: Floats, color: str) -> None:
    """They are one Matplotlib line, broken by a NaN after each run."""
    heights = np.pad(runs[:MOST_SINGLE_RUNS], [(0, 0), (0, 1)], constant_values=np.nan)
    along = np.tile(np.append(steps, np.nan), len(heights))
    ax.plot(along, heights.ravel(), color=color, alpha=0.45, linewidth=0.5)


def draw_lines(
    ax: Axes, panel: Panel, steps: Any, curves: AgentCurves, possible: Range
) -> list[Any]:
    """Each agent's mean, with its band or its single runs. One that has no curve gets no line."""
    split_agents = _agents_with_two_fates(curves)
    # Runs that part in utility are of two kinds, even where their values meet.
    split_agents |= _agents_with_two_fates(_curves_of(panel, "utility"))
    lines: list[Any] = []
    spacing = _POINTS_PER_MARKER if len(steps) > _POINTS_PER_MARKER else 1
    for place, (agent, look) in enumerate(panel.agents.items()):
        if agent not in curves:
            lines.append(None)
            continue
        mean, low, high = interval(curves[agent], possible=possible, is_band=True)
        if agent in split_agents:
            _draw_single_runs(ax, steps, curves[agent], look.color)
        else:
            ax.fill_between(steps, low, high, color=look.color, alpha=0.16, linewidth=0)
        # Markers are staggered, so that those of equal curves can all be seen.
        first_marker = 3 * place % spacing
        marked = (first_marker, spacing)
        lines += ax.plot(
            steps, mean, **look._asdict(), linewidth=LINE_WIDTH, markersize=4, markevery=marked
        )
    return lines


def _draw_over_time(
    ax: Axes, panel: Panel, curves: AgentCurves, possible: Range, label: str
) -> list[Any]:
    steps = panel.details.steps
    lines = draw_lines(ax, panel, steps, curves, possible)
    ax.set(xlabel="arrivals", xlim=(0, steps[-1]))
    ax.set_ylabel(label, parse_math=False)
    return lines


def curve(ax: Axes, panel: Panel, *, metric: str, label: str) -> list[Any]:
    curves = _curves_of(panel, metric)
    lines = _draw_over_time(ax, panel, curves, range_of(panel, metric), label)
    if metric in ("regret", "value", "utility"):
        zoom(ax, {agent: runs.mean(axis=0) for agent, runs in curves.items()})
    if metric in ("regret", "balance", "locked_out"):
        lowest = min(runs.min() for runs in curves.values())
        if lowest >= 0:
            _, top = ax.get_ylim()
            ax.set_ylim(bottom=-0.02 * abs(top))
    return lines


def _group_name(panel: Panel) -> str:
    names = panel.group_names()
    z = checks.one_of("group", panel.part, names.index)
    return shorten(names[z], 24)


def group_curve(ax: Axes, panel: Panel, *, measure: str) -> list[Any]:
    label = f"{measure.replace('_', ' ')} of {_group_name(panel)}"
    curves = {agent: runs[..., panel.part] for agent, runs in runs_by_agent(panel, measure).items()}
    possible = SHARE if measure in LABELS else ANY_VALUE
    lines = _draw_over_time(ax, panel, curves, possible, label)
    ax.yaxis.label.set_fontsize("small")  # so that a long name fits
    bottom, top = ax.get_ylim()
    if top - bottom < _LEAST_SPAN:
        middle = (bottom + top) / 2
        ax.set_ylim(middle - _LEAST_SPAN / 2, middle + _LEAST_SPAN / 2)
    return lines


def scores(ax: Axes, panel: Panel) -> list[Any]:
    ax.set_ylabel(f"people of {_group_name(panel)}", parse_math=False)
    group_pools = panel.pools[panel.pools["z"] == panel.part]
    start = group_pools.groupby("score")["start"].mean()
    ax.bar(start.index, start, color="#dddddd", zorder=0)
    ends = group_pools.groupby(["agent", "score"])["end"].mean()
    lines = []
    for agent, look in panel.agents.items():
        lines += ax.plot(ends[agent], **look._asdict(), linewidth=1.1, markersize=4)
    ax.set_xlabel("score (bars: at the start; lines: at the end)")
    ax.locator_params("x", integer=True)
    return lines
