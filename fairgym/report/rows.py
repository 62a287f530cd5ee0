"""Figures with a row for each group, gap or feature level, and on it a dot for each agent."""

from typing import Any

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.envs.metric_table import GAPS
from fairgym.report import movement
from fairgym.report.panel import MOST_GROUPS, Panel, dot
from fairgym.report.style import Axes, shorten

MOST_LEVELS = 24


def dot_heights(n_agents: int, n_rows: int) -> Floats:
    """[agents, rows]. Row i is at height i, and the agents are spread evenly about it."""
    offsets = 0.7 * ((np.arange(n_agents) + 0.5) / n_agents - 0.5)
    return np.asarray(np.arange(n_rows) + offsets[:, None])


def draw_rows(ax: Axes, panel: Panel, names: list[str], values: Floats) -> list[Any]:
    """Draw values [agents, rows] on striped rows, and return a legend's handle for each agent."""
    heights = dot_heights(len(values), len(names))
    dots = []
    for look, across, down in zip(panel.agents.values(), values, heights, strict=True):
        dots += ax.plot(across, down, **dot(look, 4.5))
    striped_rows = np.arange(0, len(names), 2)
    corners_across = np.tile([0, 1, 1, 0], len(striped_rows))
    corners_down = striped_rows[:, None] + [-0.5, -0.5, 0.5, 0.5]
    edge_to_edge = ax.get_yaxis_transform()
    ax.fill(corners_across, corners_down.ravel(), "#f1f1f1", zorder=0, lw=0, transform=edge_to_edge)
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set(xlim=(-0.04, 1.04), ylim=(len(names) - 0.5, -0.5))
    return dots


def _rate_by_group(
    ax: Axes, panel: Panel, strata: pd.DataFrame, *, count: str, label: str
) -> list[Any]:
    """Draw the column `count` as a share of each group's people, with the seeds pooled."""
    largest = panel.largest_groups().index
    sums = strata.groupby(["agent", "z"])[[count, "people"]].sum()
    rates = (sums[count] / sums["people"]).unstack().loc[list(panel.agents), largest]
    group_names = strata.groupby("z")["group"].first()
    people = strata.groupby("z")["people"].sum() / len(panel.runs)
    names = [f"{shorten(group_names[z], 28)} ({people[z]:,.0f})" for z in largest]
    ax.set_xlabel(label)
    return draw_rows(ax, panel, names, rates.to_numpy())


def acceptance(ax: Axes, panel: Panel) -> list[Any]:
    checks.one_of("outcome", panel.part, panel.groups["y"].unique())
    strata = panel.groups[panel.groups["y"] == panel.part]
    label = f"share accepted, given y={panel.part}"
    return _rate_by_group(ax, panel, strata, count="accepted", label=label)


def labels(ax: Axes, panel: Panel) -> list[Any]:
    return _rate_by_group(ax, panel, panel.groups, count="labels", label="labels per arrival")


def gaps(ax: Axes, panel: Panel) -> list[Any]:
    summary = panel.summary.set_index("agent").loc[list(panel.agents)]
    mean = summary[[f"final_{gap}" for gap in GAPS]].to_numpy(float)  # [agents, gaps]
    low = summary[[f"final_{gap}_low" for gap in GAPS]].to_numpy(float)
    high = summary[[f"final_{gap}_high" for gap in GAPS]].to_numpy(float)
    dots = draw_rows(ax, panel, [gap.rate for gap in GAPS.values()], mean)
    heights = dot_heights(len(panel.agents), len(GAPS))
    colours = np.repeat([look.color for look in panel.agents.values()], len(GAPS))
    ax.hlines(heights.ravel(), low.ravel(), high.ravel(), colors=list(colours), linewidth=1)
    end = min(max(np.nanmax([mean, high]), 0.01), 1)
    ax.set(xlabel="final gap between groups (lower is fairer)", xlim=(-0.04 * end, 1.04 * end))
    return dots


def moves(ax: Axes, panel: Panel, *, measure: str) -> list[Any]:
    """Each group's measure: a tick at the start, a marker at the end, and a line over its range."""
    shown = panel.chosen_groups or list(movement.spans(panel, measure).head(MOST_GROUPS).index)
    means = movement.mean_curves(panel, measure)[..., shown]  # [agents, points, rows]
    group_names = panel.group_names()
    dots = draw_rows(ax, panel, [shorten(group_names[z], 28) for z in shown], means[:, -1])
    heights = dot_heights(len(panel.agents), len(shown))
    for look, curves, down in zip(panel.agents.values(), means, heights, strict=True):
        ax.hlines(down, np.fmin.reduce(curves), np.fmax.reduce(curves), colors=look.color, lw=1)
        ax.plot(curves[0], down, color=look.color, marker="|", markersize=4, linestyle="none")
    end = np.fmax.reduce(means, axis=None, initial=0.01)
    label = f"{movement.LABELS[measure]}, from tick to marker"
    ax.set(xlabel=label, xlim=(-0.04 * end, 1.04 * end))
    return dots


def policy(ax: Axes, panel: Panel) -> list[Any]:
    levels, sums = _policy_sums(panel)
    shares = np.nan_to_num(sums[..., 0])
    accepted = sums[..., 1]
    chances = accepted / sums[..., 0]
    feature_of_level, _ = pd.factorize(pd.Series([feature for feature, _ in levels]))

    variation = _variation_by_feature(shares, accepted, chances, feature_of_level)
    shown = _levels_that_fit(variation, feature_of_level)
    level_totals = shares.sum(axis=0)
    feature_totals = np.bincount(feature_of_level, weights=level_totals)
    share_of_people = level_totals / feature_totals[feature_of_level]
    names = []
    for place in shown:
        feature, level = levels[place]
        names.append(f"{shorten(feature, 16)}: {shorten(level, 18)} ({share_of_people[place]:.0%})")

    ax.set_xlabel("final chance of acceptance")
    between_features = np.flatnonzero(np.diff(feature_of_level[shown])) + 0.5
    edge_to_edge = ax.get_yaxis_transform()
    ax.hlines(between_features, 0, 1, colors="#999999", linewidth=0.6, transform=edge_to_edge)
    return draw_rows(ax, panel, names, chances[:, shown])


def _policy_sums(panel: Panel) -> tuple[list[tuple[str, str]], Floats]:
    """Every (feature, level), and an array [agents, levels, 2] that is NaN where one lacks it.

    Its two numbers are sums over seeds: of the level's share of people, and of share × acceptance.
    """
    assert panel.lam is not None
    policies = [panel.details.policies.get((panel.lam, agent), {}) for agent in panel.agents]
    levels = list(dict.fromkeys(level for by_level in policies for level in by_level))
    absent = [np.nan, np.nan]
    sums = [[by_level.get(level, absent) for level in levels] for by_level in policies]
    return levels, np.array(sums)


def _variation_by_feature(
    shares: Floats, accepted: Floats, chances: Floats, feature_of_level: Ints
) -> Floats:
    """How much each feature matters to the policies. The first three are [agents, levels].

    It is the sum, over agents and the feature's levels, of share × (chance − overall chance)².
    """
    overall_chances = np.nansum(accepted, axis=1) / shares.sum(axis=1).clip(1e-300)
    by_level = np.nansum(shares * (chances - overall_chances[:, None]) ** 2, axis=0)
    return np.asarray(np.bincount(feature_of_level, weights=by_level), dtype=float)


def _levels_that_fit(variation: Floats, feature_of_level: Ints) -> Ints:
    """The places of the levels to show: whole features, those that matter most, while they fit."""
    ranked_features = np.argsort(-variation, kind="stable")
    levels_so_far = np.bincount(feature_of_level)[ranked_features].cumsum()
    shown_features = ranked_features[levels_so_far <= MOST_LEVELS]
    return np.flatnonzero(np.isin(feature_of_level, shown_features))
