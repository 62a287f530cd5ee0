"""The part of a study that one figure shows, small enough to send to another process."""

from typing import Any, NamedTuple

import pandas as pd

from fairgym.report.style import Look, looks, shorten
from fairgym.store.results import Results, SettingDetails

MOST_GROUPS = 16


class Panel(NamedTuple):
    """One setting, at one λ or at all."""

    title: str
    lam: float | None
    details: SettingDetails
    agents: dict[str, Look]
    runs: pd.DataFrame
    summary: pd.DataFrame
    groups: pd.DataFrame
    pools: pd.DataFrame
    part: int = 1  # the outcome or the group, for a figure that shows one

    def largest_groups(self) -> pd.Series:
        """Their mean number of arrivals, indexed by z."""
        people = self.groups.groupby("z")["people"].sum() / len(self.runs)
        return people.sort_values(ascending=False, kind="stable").head(MOST_GROUPS)


def panel_of(results: Results, setting: str, lam: float | None) -> Panel:
    def rows(frame: pd.DataFrame) -> pd.DataFrame:
        return frame[(frame["setting"] == setting) & (lam is None or frame["lam"] == lam)]

    runs, summary, groups, pools = map(
        rows, (results.runs, results.summary, results.groups, results.pools)
    )
    title = "every λ" if lam is None else f"λ = {lam:g}"
    title += f", {shorten(setting)}" if len(results.details.settings) > 1 else ""
    present = set(summary["agent"])
    agents = {a: look for a, look in looks(results.details.agents).items() if a in present}
    details = results.details.settings[setting].at(set(summary["lam"]))
    return Panel(title, lam, details, agents, runs, summary, groups, pools)


def dot(look: Look, size: float = 6) -> dict[str, Any]:
    size *= 1.5 if look.marker == "*" else 1
    return {"color": look.color, "marker": look.marker, "markersize": size, "linestyle": "none"}
