"""The figures. Each draws one setting at one λ on one Matplotlib axis."""

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.envs.scorer import GAPS
from fairgym.plugins.agents import REFERENCES, REJECT_ALL
from fairgym.report.style import RC, Look, looks, shorten
from fairgym.store.results import CURVES, Results, SettingDetails
from fairgym.store.statistics import interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_GROUPS = 16
GAP_NAMES = dict(
    zip(GAPS, ("selection rate", "true-positive rate", "false-positive rate"), strict=True)
)


class Panel(NamedTuple):
    """The part of a study that one figure shows."""

    results: Results
    setting: str
    lam: float
    outcome: int = 1

    @property
    def details(self) -> SettingDetails:
        return self.results.details.settings[self.setting]

    def rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame[(frame["setting"] == self.setting) & (frame["lam"] == self.lam)]

    def agents(self) -> dict[str, Look]:
        present = set(self.rows(self.results.summary)["agent"])
        return {a: look for a, look in looks(self.results.details.agents).items() if a in present}

    def groups(self) -> pd.Series:
        """The mean number of arrivals of the largest groups, indexed by z."""
        rows = self.rows(self.results.groups)
        people = rows.groupby("z")["people"].sum() / len(self.rows(self.results.runs))
        return people.sort_values(ascending=False, kind="stable").head(MOST_GROUPS)


def _dot(look: Look, size: float = 6) -> dict[str, Any]:
    size *= 1.5 if look.marker == "*" else 1
    return {"color": look.color, "marker": look.marker, "markersize": size, "linestyle": "none"}


def _curve(metric: str, label: str, ax: "Axes", panel: Panel) -> list[Any]:
    steps, lines, least = panel.details.steps, [], 0.0
    for i, (agent, look) in enumerate(panel.agents().items()):
        curves = np.array(panel.details.curves[panel.lam, agent])
        mean, low, high = interval(curves[:, :, CURVES.index(metric)])
        least = min(least, mean.min())
        ax.fill_between(steps, low, high, color=look.color, alpha=0.16, linewidth=0)
        marked = (3 * i % min(25, len(steps)), 25)
        lines += ax.plot(
            steps, mean, **look._asdict(), linewidth=1.4, markersize=4, markevery=marked
        )
    ax.set(xlabel="arrivals", ylabel=label, xlim=(0, steps[-1]))
    if metric in ("regret", "balance", "locked_out") and least >= 0:
        ax.set_ylim(bottom=-0.02 * abs(ax.get_ylim()[1]))
    return lines


def _mean_frontier(frontiers: list[Any]) -> Any:
    """One truth's own points; over several truths, the mean of their optima at each λ."""
    if len(frontiers) == 1:
        return np.array(frontiers[0])
    lam = np.linspace(1 - 1e-4, 0, 400)[:, None]
    each = [np.array(points) for points in frontiers]
    return np.mean([f[((1 - lam) * f[:, 1] - lam * f[:, 0]).argmax(axis=1)] for f in each], axis=0)


def _frontier(ax: "Axes", panel: Panel) -> list[Any]:
    points = _mean_frontier(list(panel.details.frontiers.values()))
    summary, dots = panel.rows(panel.results.summary).set_index("agent"), []
    # Past the most useful policy, more imbalance buys nothing.
    points = np.vstack(
        [points, [max(points[-1, 0], summary["final_balance"].max()), points[-1, 1]]]
    )
    ax.plot(points[:, 0], points[:, 1], color="#000000", linewidth=1)
    for agent, look in panel.agents().items():
        row = summary.loc[agent]
        x, y = row["final_balance"], row["final_utility"]
        ax.plot(
            [row["final_balance_low"], row["final_balance_high"]], [y, y], color=look.color, lw=1
        )
        ax.plot(
            [x, x], [row["final_utility_low"], row["final_utility_high"]], color=look.color, lw=1
        )
        dots += ax.plot(x, y, **_dot(look, 7))
    ax.set(xlabel="final balance (lower is fairer)", ylabel="final utility")
    return dots


def _by_group(ax: "Axes", panel: Panel, rows: pd.DataFrame, count: str, label: str) -> list[Any]:
    """A row for each group, and on it a dot for each agent: `count` over people, seeds pooled."""
    order, agents, dots = panel.groups().index, panel.agents(), []
    sums = rows.groupby(["agent", "z"])[[count, "people"]].sum()
    for i, (agent, look) in enumerate(agents.items()):
        own = sums.loc[agent].loc[order]
        places = np.arange(len(order)) + 0.7 * ((i + 0.5) / len(agents) - 0.5)
        dots += ax.plot(own[count] / own["people"], places, **_dot(look, 4.5))
    for place in range(0, len(order), 2):
        ax.axhspan(place - 0.5, place + 0.5, color="#f1f1f1", zorder=0, linewidth=0)
    names = rows.groupby("z")["group"].first()
    people = rows.groupby("z")["people"].sum() / len(panel.rows(panel.results.runs))
    ticks = [f"{shorten(names[z], 28)} ({people[z]:,.0f})" for z in order]
    ax.set_yticks(range(len(order)), ticks, fontsize=8, parse_math=False)
    ax.set(xlabel=label, xlim=(-0.04, 1.04), ylim=(len(order) - 0.5, -0.5))
    return dots


def _acceptance(ax: "Axes", panel: Panel) -> list[Any]:
    rows = panel.rows(panel.results.groups)
    checks.one_of("outcome", panel.outcome, rows["y"].unique())
    label = f"share accepted, given y={panel.outcome}"
    return _by_group(ax, panel, rows[rows["y"] == panel.outcome], "accepted", label)


def _labels(ax: "Axes", panel: Panel) -> list[Any]:
    return _by_group(ax, panel, panel.rows(panel.results.groups), "labels", "labels per arrival")


def _gaps(ax: "Axes", panel: Panel) -> list[Any]:
    summary, agents, dots = panel.rows(panel.results.summary).set_index("agent"), panel.agents(), []
    for i, (agent, look) in enumerate(agents.items()):
        places = np.arange(len(GAPS)) + 0.7 * ((i + 0.5) / len(agents) - 0.5)
        mean, low, high = (
            summary.loc[agent, [f"final_{gap}{end}" for gap in GAPS]].to_numpy(float)
            for end in ("", "_low", "_high")
        )
        ax.hlines(places, low, high, color=look.color, linewidth=1)
        dots += ax.plot(mean, places, **_dot(look, 5))
    ax.axhspan(0.5, 1.5, color="#f1f1f1", zorder=0, linewidth=0)
    ax.set_yticks(range(len(GAPS)), list(GAP_NAMES.values()))
    ax.set(xlabel="final gap between groups (lower is fairer)", ylim=(len(GAPS) - 0.5, -0.5))
    ax.set_xlim(-0.02 * ax.get_xlim()[1], min(ax.get_xlim()[1], 1.04))
    return dots


def _believed(ax: "Axes", panel: Panel) -> list[Any]:
    summary = panel.rows(panel.results.summary).set_index("agent")
    dots: list[Any] = []
    for agent, look in panel.agents().items():
        logged = panel.details.believed.get((panel.lam, agent))
        if agent in (*REFERENCES, REJECT_ALL):
            known = summary.loc[agent, "final_balance"]
            dots += ax.plot(known, known, **_dot(look, 7))
        elif logged is None:
            dots.append(None)
        else:
            path = pd.DataFrame(np.vstack(logged)).groupby(0).mean().to_numpy()
            true, believed, low, high = path.T
            ax.plot(true, believed, **_dot(look, 2.5), alpha=0.45)
            ax.plot([true[-1]] * 2, [low[-1], high[-1]], color=look.color, linewidth=1.2)
            dots += ax.plot(true[-1], believed[-1], **_dot(look, 7))
    top = max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot([0, top], [0, top], color="#999999", linewidth=0.8, zorder=0)
    ax.set(xlabel="true balance", ylabel="believed balance")
    return dots


class Kind(NamedTuple):
    title: str
    reading: str
    draw: Callable[["Axes", Panel], list[Any]]
    needs: str = "regret"  # a column of `Results.runs`, which not all results have

    def suits(self, panel: Panel) -> bool:
        runs = panel.rows(panel.results.runs)
        return self.needs in runs and bool(runs[self.needs].notna().any())


KINDS = {
    "regret": Kind(
        "Regret",
        "Lower is better; 0 is the oracle. Lines are means over seeds, and bands 95% intervals.",
        partial(_curve, "regret", "regret"),
    ),
    "value": Kind(
        "Value",
        "Higher is better: (1 − λ) utility − λ balance, of the policy in force, on the truth.",
        partial(_curve, "value", "value"),
    ),
    "utility": Kind(
        "Utility",
        "Higher is better. At λ > 0 an agent can pass the oracle here, by being less balanced.",
        partial(_curve, "utility", "utility"),
    ),
    "balance": Kind(
        "Balance",
        "Lower is fairer: at 0, the criterion under Settings holds exactly.",
        partial(_curve, "balance", "balance (lower is fairer)"),
    ),
    "frontier": Kind(
        "Utility against balance",
        "Up and left is better. The line joins the oracle's policies over all λ (their mean, if "
        "each seed has its own truth): where the oracle is exact, no policy lies above it. Markers "
        "are agents at the end, with 95% intervals.",
        _frontier,
    ),
    "gaps": Kind(
        "Gaps between groups",
        "The largest difference between two groups in each rate, at the end, with 95% intervals. "
        "Every group counts alike, so the smallest often decide it.",
        _gaps,
        "tpr_gap",
    ),
    "acceptance": Kind(
        "Acceptance by group and outcome",
        "A balanced agent's markers form a vertical line. Brackets give each group's arrivals "
        f"with that outcome in a run: small groups are noisy. At most the {MOST_GROUPS} largest "
        "are shown.",
        _acceptance,
    ),
    "labels": Kind(
        "Labels gathered by group",
        "The further left, the less the agent has seen of a group. Brackets give arrivals in a "
        "run.",
        _labels,
    ),
    "locked-out": Kind(
        "People locked out",
        "The share of people in contexts that the agent has stopped accepting: their recent mean "
        "chance is under 1%. The oracle's line is the share that it refuses.",
        partial(_curve, "locked_out", "share of people locked out"),
    ),
    "believed-balance": Kind(
        "Believed against true balance",
        "Below the diagonal an agent thinks itself fairer than it is. Small markers are checks "
        "along the run, the large one the last, with its 95% credible interval. The references "
        "are put on the diagonal; other agents with no belief are left out.",
        _believed,
    ),
}


def draw(name: str, panel: Panel, ax: "Axes") -> tuple[list[Any], list[str]]:
    """Draw a figure, and return its legend's handles and labels."""
    handles = KINDS[name].draw(ax, panel)
    several = panel.results.runs["setting"].nunique() > 1
    title = f"λ = {panel.lam:g}" + (f", {shorten(panel.setting)}" if several else "")
    ax.set_title(title, parse_math=False)
    shown = [(h, shorten(a)) for h, a in zip(handles, panel.agents(), strict=True) if h is not None]
    return [handle for handle, _ in shown], [label for _, label in shown]


def add_legend(owner: Any, handles: list[Any], labels: list[str], **placing: Any) -> None:
    # Named afterwards, since Matplotlib hides a label that starts with "_".
    legend = owner.legend(handles, ["-"] * len(handles), frameon=False, fontsize=8, **placing)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def plot(
    results: Results | str | os.PathLike[str],
    figure: str = "regret",
    ax: "Axes | None" = None,
    *,
    lam: float | None = None,
    setting: str | None = None,
    outcome: int = 1,
) -> "Axes":
    """Draw one of the report's figures on a Matplotlib axis, and return the axis.

    Args:
        results: a study's `Results`, or its folder.
        figure: "regret", "value", "utility", "balance", "frontier", "gaps", "acceptance",
            "labels", "locked-out" or "believed-balance".
        ax: where to draw; a new pyplot figure by default.
        lam, setting: which part of the study; the first by default.
        outcome: the y that "acceptance" shows.
    """
    import matplotlib

    checks.one_of("figure", figure, KINDS)
    results = results if isinstance(results, Results) else Results(results)
    settings = results.summary["setting"].unique()
    setting = settings[0] if setting is None else checks.one_of("setting", setting, settings)
    lams = results.summary.loc[results.summary["setting"] == setting, "lam"].unique()
    if lam is not None and lam not in lams:
        raise checks.unknown("lam", lam, lams)
    panel = Panel(results, str(setting), float(lams[0] if lam is None else lam), outcome)
    if not KINDS[figure].suits(panel):
        raise checks.InputError(f"the runs of {setting} have no {KINDS[figure].needs} to draw")
    with matplotlib.rc_context(RC):
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        add_legend(ax, *draw(figure, panel, ax))
    return ax
