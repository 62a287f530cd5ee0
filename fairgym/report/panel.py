"""The part of a study that one figure shows, small enough to send to another process."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats
from fairgym.plugins.agents import ACCEPT_ALL, REJECT_ALL
from fairgym.report.style import Axes, Look, looks, shorten
from fairgym.store.details import SettingDetails
from fairgym.store.results import Results

MOST_GROUPS = 16


class Panel(NamedTuple):
    """The results of one setting, at one λ, or at every λ if `lam` is None."""

    title: str
    lam: float | None
    details: SettingDetails
    agents: dict[str, Look]
    runs: pd.DataFrame
    summary: pd.DataFrame
    groups: pd.DataFrame
    pools: pd.DataFrame
    sweep: pd.DataFrame  # for a log, the summary at all its values of refused_odds
    part: int = 1  # the outcome or the group, for a figure that shows one
    measure: str = ""  # the column, for a figure that can show any of several
    chosen_groups: list[int] | None = None  # by z, if the user has picked them
    effects: Any = None  # `effects.Effects`, for their figure

    def group_names(self) -> pd.Series:
        """Indexed by z."""
        return self.groups.groupby("z")["group"].first()

    def largest_groups(self) -> pd.Series:
        """The mean number of arrivals in a run for the largest groups, indexed by z."""
        people = self.groups.groupby("z")["people"].sum() / len(self.runs)
        if self.chosen_groups is not None:
            return people[self.chosen_groups]
        return people.sort_values(ascending=False, kind="stable").head(MOST_GROUPS)


def rows_at(table: pd.DataFrame, setting: str, lam: float | None) -> pd.DataFrame:
    """A table's rows for one setting, at one λ, or at every λ if `lam` is None."""
    is_wanted = table["setting"] == setting
    if lam is not None:
        is_wanted &= table["lam"] == lam
    return table[is_wanted]


def panel_of(results: Results, setting: str, lam: float | None) -> Panel:
    title = "every λ" if lam is None else f"λ = {lam:g}"
    if len(results.details.settings) > 1:
        title += f", {shorten(setting)}"
    summary = rows_at(results.summary, setting, lam)
    present = set(summary["agent"])
    all_looks = looks(results.details.agents)
    return Panel(
        title=title,
        lam=lam,
        details=results.details.settings[setting].at(set(summary["lam"])),
        agents={agent: look for agent, look in all_looks.items() if agent in present},
        runs=rows_at(results.runs, setting, lam),
        summary=summary,
        groups=rows_at(results.groups, setting, lam),
        pools=rows_at(results.pools, setting, lam),
        sweep=_summary_across_odds(results, setting, lam),
    )


def _summary_across_odds(results: Results, setting: str, lam: float | None) -> pd.DataFrame:
    """The rows of the settings that differ from this one only in refused_odds; none if no log."""
    siblings: list[str] = []
    for settings_by_odds in results.details.sweeps().values():
        if setting in settings_by_odds.values():
            siblings = list(settings_by_odds.values())
    summary = results.summary
    return summary[summary["setting"].isin(siblings) & (summary["lam"] == lam)]


def dot(look: Look, size: float = 6) -> dict[str, Any]:
    """Matplotlib's keywords for an agent's marker, with no line."""
    if look.marker == "*":
        size *= 1.5  # A star looks smaller than other markers.
    return {"color": look.color, "marker": look.marker, "markersize": size, "linestyle": "none"}


def zoom(ax: Axes, heights: dict[str, Floats]) -> None:
    """Leave a constant rule off the y-axis, and say so, if all else would get under half of it."""
    if len(heights) < 2:
        return
    for rule in (ACCEPT_ALL, REJECT_ALL):
        if rule in heights:
            _leave_out_if_far(ax, rule, heights)


def _leave_out_if_far(ax: Axes, rule: str, heights: dict[str, Floats]) -> None:
    others = np.concatenate([heights[agent] for agent in heights if agent != rule])
    low = np.nanmin(others)
    high = np.nanmax(others)
    span = high - low
    gap_above = np.nanmin(heights[rule]) - high
    gap_below = low - np.nanmax(heights[rule])
    is_far = max(gap_above, gap_below) > span > 1e-3
    if not is_far:
        return
    padding = 0.12 * span
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, low - padding), min(top, high + padding))

    note = f"{rule} is off the scale, at {np.nanmean(heights[rule]):.2f}".replace(" -", " −")
    is_above = gap_above > 0
    ax.text(
        x=1,
        y=0.99 if is_above else 0.01,
        s=note,
        ha="right",
        va="top" if is_above else "bottom",
        color="#555555",
        transform=ax.transAxes,
        size="small",
    )
