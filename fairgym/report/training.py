"""Figures of a measure that is given by its name: over episodes, or over the last one's steps."""

from typing import Any

import numpy as np

from fairgym.envs.metric_table import DIAGNOSTIC
from fairgym.report.curves import AgentCurves, draw_lines, range_of
from fairgym.report.panel import Panel, zoom
from fairgym.report.style import Axes, shorten
from fairgym.store.reduction import Curves

MOST_DIAGNOSTICS = 8  # that the report draws


def _runs(panel: Panel) -> dict[str, list[Curves]]:
    assert panel.lam is not None
    return {agent: panel.details.curves[panel.lam, agent] for agent in panel.agents}


def has_episodes(panel: Panel) -> bool:
    return panel.details.settings.schedule.episodes > 1


def own_metrics(panel: Panel) -> list[str]:
    return list(panel.details.settings.metrics)


def diagnostics(panel: Panel) -> list[str]:
    """The columns of all that any agent gave in the scored episode."""
    runs = [run for by_seed in _runs(panel).values() for run in by_seed]
    given = [
        name for run in runs for name, points in run.by_name.items() if np.isfinite(points).any()
    ]
    return [name for name in dict.fromkeys(given) if name.startswith(DIAGNOSTIC)]


def episode_measures(panel: Panel) -> list[str]:
    """All that have a training curve. The one that agents are ranked by is first."""
    names = [name for by_seed in _runs(panel).values() for run in by_seed for name in run.training]
    return list(dict.fromkeys([panel.details.ranked_by, *names]))


def main_episode_measures(panel: Panel) -> list[str]:
    """Those that the report draws."""
    of_agents = [name for name in episode_measures(panel) if name.startswith(DIAGNOSTIC)]
    return [panel.details.ranked_by, "balance", *own_metrics(panel), *of_agents[:MOST_DIAGNOSTICS]]


def main_diagnostics(panel: Panel) -> list[str]:
    return diagnostics(panel)[:MOST_DIAGNOSTICS]


def _draw(ax: Axes, panel: Panel, along: Any, curves: AgentCurves) -> list[Any]:
    lines = draw_lines(ax, panel, along, curves, range_of(panel, panel.measure))
    name = panel.measure
    if name.startswith(DIAGNOSTIC):
        label = f"agent's {name.removeprefix(DIAGNOSTIC)}"
    else:
        label = name if name in own_metrics(panel) else name.replace("_", " ")
    ax.set_ylabel(shorten(label, 36), parse_math=False)
    return lines


def over_steps(ax: Axes, panel: Panel) -> list[Any]:
    curves = {}
    for agent, runs in _runs(panel).items():
        by_seed = [run.by_name[panel.measure] for run in runs if panel.measure in run.by_name]
        if np.isfinite(by_seed).any():
            curves[agent] = np.array(by_seed)
    steps = panel.details.steps
    lines = _draw(ax, panel, steps, curves)
    ax.set_xlabel("arrivals in the last episode" if has_episodes(panel) else "arrivals")
    ax.set_xlim(0, steps[-1])
    return lines


def over_episodes(ax: Axes, panel: Panel) -> list[Any]:
    curves = {}
    for agent, runs in _runs(panel).items():
        by_seed = [run.training[panel.measure] for run in runs if panel.measure in run.training]
        if np.isfinite(by_seed).any():
            curves[agent] = np.array(by_seed)
    any_run = next(iter(_runs(panel).values()))[0]
    lines = _draw(ax, panel, any_run.episodes, curves)
    if panel.measure in ("regret", "value", "utility"):
        zoom(ax, {agent: runs.mean(axis=0) for agent, runs in curves.items()})
    ax.set_xlabel("episode")
    ax.locator_params("x", integer=True)
    return lines
