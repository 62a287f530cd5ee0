"""Figures with a row for each group, gap or feature level, and on it a dot for each agent."""

from typing import Any

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.envs.metric_table import GAPS
from fairgym.report.panel import Panel, dot
from fairgym.report.style import Axes, shorten

GAP_NAMES = ("selection rate", "true-positive rate", "false-positive rate")
MOST_LEVELS = 24


def _rows(
    ax: Axes, panel: Panel, names: list[str], values: list[Any]
) -> tuple[list[Any], list[Any]]:
    """The handles, and each agent's heights."""
    dots, places = [], []
    for i, (look, own) in enumerate(zip(panel.agents.values(), values, strict=True)):
        places.append(np.arange(len(names)) + 0.7 * ((i + 0.5) / len(values) - 0.5))
        dots += ax.plot(np.asarray(own), places[-1], **dot(look, 4.5))
    shaded = np.arange(0, len(names), 2)
    corners = shaded[:, None] + [-0.5, -0.5, 0.5, 0.5]
    ax.fill(np.tile([-9, 9, 9, -9], len(shaded)), corners.ravel(), color="#f1f1f1", zorder=0, lw=0)
    ax.set_yticks(range(len(names)), names, fontsize=8, parse_math=False)
    ax.set(xlim=(-0.04, 1.04), ylim=(len(names) - 0.5, -0.5))
    return dots, places


def _by_group(ax: Axes, panel: Panel, rows: pd.DataFrame, count: str, label: str) -> list[Any]:
    """`count` over people, seeds pooled."""
    order = panel.largest_groups().index
    sums = rows.groupby(["agent", "z"])[[count, "people"]].sum()
    rates = (sums[count] / sums["people"]).unstack().loc[list(panel.agents), order]
    names = rows.groupby("z")["group"].first()
    people = rows.groupby("z")["people"].sum() / len(panel.runs)
    ticks = [f"{shorten(names[z], 28)} ({people[z]:,.0f})" for z in order]
    ax.set_xlabel(label)
    return _rows(ax, panel, ticks, list(rates.to_numpy()))[0]


def acceptance(ax: Axes, panel: Panel) -> list[Any]:
    rows = panel.groups
    checks.one_of("outcome", panel.part, rows["y"].unique())
    label = f"share accepted, given y={panel.part}"
    return _by_group(ax, panel, rows[rows["y"] == panel.part], "accepted", label)


def labels(ax: Axes, panel: Panel) -> list[Any]:
    return _by_group(ax, panel, panel.groups, "labels", "labels per arrival")


def gaps(ax: Axes, panel: Panel) -> list[Any]:
    summary = panel.summary.set_index("agent").loc[list(panel.agents)]
    mean, low, high = (
        summary[[f"final_{gap}{end}" for gap in GAPS]].to_numpy(float)
        for end in ("", "_low", "_high")
    )
    dots, places = _rows(ax, panel, list(GAP_NAMES), list(mean))
    colours = np.repeat([look.color for look in panel.agents.values()], len(GAPS))
    ax.hlines(np.ravel(places), low.ravel(), high.ravel(), list(colours), linewidth=1)
    most = min(max(np.nanmax([mean, high]), 0.01), 1)
    ax.set(xlabel="final gap between groups (lower is fairer)", xlim=(-0.04 * most, 1.04 * most))
    return dots


def policy(ax: Axes, panel: Panel) -> list[Any]:
    """Where there are too many levels, the features that some agent's chances vary most by."""
    assert panel.lam is not None
    own = [panel.details.policies.get((panel.lam, agent), {}) for agent in panel.agents]
    levels = list(dict.fromkeys(level for each in own for level in each))
    sums = np.array([[each.get(level, [np.nan] * 2) for level in levels] for each in own])
    shares, chances = np.nan_to_num(sums[..., 0]), sums[..., 1] / sums[..., 0]
    feature = pd.factorize(pd.Series([name for name, _ in levels]))[0]
    overall = (np.nansum(sums[..., 1], axis=1) / shares.sum(axis=1).clip(1e-300))[:, None]
    varied = np.bincount(feature, np.nansum(shares * (chances - overall) ** 2, axis=0))
    order = np.argsort(-varied, kind="stable")
    chosen = order[np.bincount(feature)[order].cumsum() <= MOST_LEVELS]
    kept = np.flatnonzero(np.isin(feature, chosen))
    people = shares.sum(axis=0) / np.bincount(feature, shares.sum(axis=0))[feature]
    names = [
        f"{shorten(levels[i][0], 16)}: {shorten(levels[i][1], 18)} ({people[i]:.0%})" for i in kept
    ]
    ax.set_xlabel("final chance of acceptance")
    ax.hlines(np.flatnonzero(np.diff(feature[kept])) + 0.5, -9, 9, "#999999", linewidth=0.6)
    return _rows(ax, panel, names, list(chances[:, kept]))[0]
