"""The figure of a log's own gap in true-positive rates, against two groups' odds."""

from typing import Any

import numpy as np

from fairgym.data.log.gaps import GroupRates
from fairgym.report.panel import Panel
from fairgym.report.style import Axes, shorten

_LEAST_SCALE = 0.01  # of the colours, so that a gap of next to nothing looks it


def _rates(panel: Panel) -> GroupRates | None:
    whole = panel.details.whole_log
    if whole is None or not whole.sums.rows[:, 0].any():
        return None
    return GroupRates(whole.sums, 1, whole.odds)


def has_gap(panel: Panel) -> bool:
    rates = _rates(panel)
    return rates is not None and rates.lead() is not None


def gap_by_odds(ax: Axes, panel: Panel) -> list[Any]:
    """It shows the two groups that the sentences name, and no agent."""
    from matplotlib.ticker import MaxNLocator

    rates = _rates(panel)
    assert rates is not None
    lead = rates.lead()
    assert lead is not None
    decades = rates.odds.decades()
    odds = 10**decades
    by_group = rates.at(decades)
    gap = by_group[lead.group] - by_group[lead.other][:, None]  # [the other's odds, the group's]
    scale = max(np.abs(gap).max(), _LEAST_SCALE)
    levels = np.asarray(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(-scale, scale)).round(9)
    ax.contourf(odds, odds, gap, levels, cmap="PuOr_r", vmin=-1.7 * scale, vmax=1.7 * scale)
    ax.set(xscale="log", yscale="log", xlim=(odds[0], odds[-1]), ylim=(odds[0], odds[-1]))
    crossed = levels[(gap.min() < levels) & (levels < gap.max())]
    if len(crossed):
        widths = np.where(crossed == 0, 1.8, 0.5)
        lines = ax.contour(odds, odds, gap, crossed, colors="k", linewidths=widths, linestyles="-")
        for label in ax.clabel(lines, fmt=_level_text, fontsize="small", inline=False):
            label.set_bbox({"facecolor": "white", "edgecolor": "none", "pad": 0.8})
    else:
        ax.text(
            0.5, 0.9, f"about {gap.mean():+.3f} throughout", ha="center", transform=ax.transAxes
        )
    ax.plot(odds, odds, color="#555555", linestyle="--", linewidth=0.8)

    group, other = (shorten(rates.groups[z], 24) for z in (lead.group, lead.other))
    ticks = np.geomspace(odds[0], odds[-1], 3)
    labels = [
        f"{float(f'{tick:.1g}' if place == 1 else tick):g}" for place, tick in enumerate(ticks)
    ]
    ticks = np.clip([float(label) for label in labels], odds[0], odds[-1])
    ax.set_xticks(ticks, labels)
    ax.set_yticks(ticks, labels)
    ax.minorticks_off()
    ax.set_xlabel(f"refused_odds of {group}", parse_math=False)
    ax.set_ylabel(f"refused_odds of {other}", parse_math=False)
    ax.set_title(f"The log's true-positive rate: {group} minus {other}", parse_math=False)
    return [None] * len(panel.agents)


def _level_text(level: float) -> str:
    return f"{level:+g}".replace("-", "−") if level else "no gap"
