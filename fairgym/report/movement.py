"""How a truth moved: the measures, such as a share, that a run logs for each group at each step."""

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats
from fairgym.report.panel import Panel
from fairgym.store.details import SettingDetails
from fairgym.store.statistics import ROUNDING, interval

SHARE = "share"
FAVOURABLE_RATE = "favourable_rate"
LABELS = {SHARE: "share of applicants", FAVOURABLE_RATE: "favourable rate"}


def truth_moves(details: SettingDetails) -> bool:
    return details.ranked_by == "value" or details.world is not None


def is_world(panel: Panel) -> bool:
    return panel.details.world is not None


def runs_by_agent(panel: Panel, measure: str) -> dict[str, Floats]:
    """Each is [seeds, points, Z]. A rate is NaN while its group has nobody."""
    assert panel.lam is not None
    return {
        agent: np.array([run.by_group[measure] for run in panel.details.curves[panel.lam, agent]])
        for agent in panel.agents
    }


def mean_curves(panel: Panel, measure: str) -> Floats:
    """Over seeds: [agents, points, Z]."""
    return np.array([interval(runs).mean for runs in runs_by_agent(panel, measure).values()])


def spans(panel: Panel, measure: str) -> pd.Series:
    """By z, the range of its mean curves: the widest first, and then the largest group."""
    means = mean_curves(panel, measure)
    ranges = np.fmax.reduce(means, axis=(0, 1)) - np.fmin.reduce(means, axis=(0, 1))
    ranges = np.where(ranges > ROUNDING, ranges, 0)
    sizes = panel.groups.groupby("z")["share"].sum()
    largest_first = sizes.sort_values(ascending=False, kind="stable").index
    return pd.Series(ranges).loc[largest_first].sort_values(ascending=False, kind="stable")


def moved_groups(panel: Panel, measure: str) -> list[int]:
    """Those that moved the most are first."""
    return [int(z) for z, span in spans(panel, measure).items() if span > 0]
