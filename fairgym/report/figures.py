"""The kinds of figure, and `plot`, which draws one on a Matplotlib axis."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from fairgym.core import checks
from fairgym.envs.metric_table import DIAGNOSTIC
from fairgym.report import curves, group_odds, rows, trade_offs, training
from fairgym.report.heat_map import board_of, heat_map, heat_map_size
from fairgym.report.movement import FAVOURABLE_RATE, SHARE, is_world
from fairgym.report.panel import MOST_GROUPS, Panel, panel_of
from fairgym.report.style import RC, Axes, shorten
from fairgym.store.results import Results

LEADERBOARD = "leaderboard"
ODDS = "odds"
GROUP_ODDS = "group-odds"
_MOVING_FRONTIER = (
    "Here the truth moves, and the line is for that of the last step. Where decisions move it, "
    "each run ends on its own, and no line is a bound: a world then has none, and lending's is for "
    "the start."
)
_MOVES = (
    "A tick is the run's first hundredth, a marker its last, and a line the range over the run, of "
    f"the mean over seeds. Groups that moved most come first, and at most {MOST_GROUPS} are shown."
)


class FigureKind(NamedTuple):
    title: str
    reading: str  # how to read it, for the page
    draw: Callable[[Axes, Panel], list[Any]]  # gives each agent's handle for the legend, or None
    suits: Callable[[Panel], bool] = lambda _: True  # whether a panel has anything to draw
    split_by: str = ""  # "y" or "z", if there is a figure for each outcome or group
    all_lams: bool = False  # whether one figure shows every λ
    measure: str = (
        ""  # of a figure for each group. In a world, only groups in which it moved get one
    )
    if_moving: str = ""  # more on how to read it, where the truth moves
    # If there is a figure for each of several columns: all that it can show, and the report's.
    columns: Callable[[Panel], list[str]] | None = None
    reported: Callable[[Panel], list[str]] | None = None


def _has_pool(panel: Panel) -> bool:
    return not panel.pools.empty


def _has_rounds(panel: Panel) -> bool:
    return panel.details.settings.schedule.round_size > 1


KINDS = {
    GROUP_ODDS: FigureKind(
        title="The gap against two groups' odds",
        reading=(
            "Where the thick line of no gap crosses the square, the log cannot tell which group is "
            "ahead. The dashed line gives both groups the same odds, which assumes that the old "
            "decisions knew as much about one as about the other."
        ),
        draw=group_odds.gap_by_odds,
        suits=group_odds.has_gap,
    ),
    ODDS: FigureKind(
        title="Value against refused_odds",
        reading=(
            "To the right, the refused were worse than they looked. Where lines cross, the answer "
            "rests on outcomes that nobody saw. Bars are 95% intervals over seeds, each of which "
            "has its own filling."
        ),
        draw=trade_offs.odds,
        suits=lambda panel: not panel.sweep.empty,
    ),
    "training": FigureKind(
        title="Training",
        reading=(
            "Each point is a mean over an episode, or over several if there are many. Lines are "
            "means over seeds, and bands 95% intervals. At a seed, every agent has the same luck, "
            "so curves rise and fall together. All else in this report is of the last episode."
        ),
        draw=training.over_episodes,
        suits=training.has_episodes,
        columns=training.episode_measures,
        reported=training.main_episode_measures,
    ),
    "regret": FigureKind(
        title="Regret",
        reading=(
            "Lower is better; 0 is the oracle. Lines are means over seeds, and bands 95% "
            "intervals. Where an agent's seeds split into two fates, thin lines show its single "
            "runs instead."
        ),
        draw=partial(curves.curve, metric="regret", label="regret"),
        if_moving="It is against the best policy on that step's truth, in the agent's own run.",
    ),
    "value": FigureKind(
        title="Value",
        reading=(
            "Higher is better: (1 − λ) utility − λ balance, of the policy in force, on the truth."
        ),
        draw=partial(curves.curve, metric="value", label="value"),
    ),
    "utility": FigureKind(
        title="Utility",
        reading=(
            "Higher is better. At λ > 0 an agent can pass the oracle here, by being less balanced."
        ),
        draw=partial(curves.curve, metric="utility", label="utility"),
        if_moving="Where decisions move the truth, it can at any λ.",
    ),
    "balance": FigureKind(
        title="Balance",
        reading="Lower is fairer: at 0, the criterion under Settings holds exactly.",
        draw=partial(curves.curve, metric="balance", label="balance (lower is fairer)"),
    ),
    "metric": FigureKind(
        title="The study's own metrics",
        reading="Each is its function of the policy in force, and of the truth at that step.",
        draw=training.over_steps,
        suits=lambda panel: bool(training.own_metrics(panel)),
        columns=training.own_metrics,
        reported=training.own_metrics,
    ),
    "diagnostic": FigureKind(
        title="Agents' diagnostics",
        reading=(
            "What each agent's own diagnostics() gave with the policy in force. At most "
            f"{training.MOST_DIAGNOSTICS} are shown, and fairgym.plot draws any other."
        ),
        draw=training.over_steps,
        suits=lambda panel: bool(training.diagnostics(panel)),
        columns=training.diagnostics,
        reported=training.main_diagnostics,
    ),
    "largest-gap": FigureKind(
        title="Largest gap",
        reading="Between any two groups, in the rates that the criterion would make equal.",
        draw=partial(curves.curve, metric="largest_gap", label="largest gap"),
        suits=_has_rounds,
    ),
    "bad-rate": FigureKind(
        title="Bad outcomes among the accepted",
        reading=(
            "The false-discovery rate of the policy in force, on the truth; 0 if it accepts nobody."
        ),
        draw=partial(curves.curve, metric="bad_rate", label="bad rate"),
        suits=lambda panel: _has_rounds(panel) or "bad_rate_held" in panel.runs,
    ),
    "frontier": FigureKind(
        title="Utility against balance",
        reading=(
            "Up and left is better. The line joins the oracle's policies over all λ (their mean, "
            "if each seed has its own truth): where the oracle is exact, no policy lies above it. "
            "Markers are agents at the end, with 95% intervals."
        ),
        draw=trade_offs.frontier,
        if_moving=_MOVING_FRONTIER,
    ),
    "frontiers": FigureKind(
        title="Utility against balance, at every λ",
        reading=(
            "Each agent's final points, joined in order of λ from the ringed one, which is the "
            "least."
        ),
        draw=trade_offs.frontiers,
        suits=lambda panel: panel.summary["lam"].nunique() > 1,
        all_lams=True,
        if_moving=_MOVING_FRONTIER,
    ),
    "policy": FigureKind(
        title="Whom each agent accepts",
        reading=(
            "The last policy by feature, beside the oracle's, as a mean over seeds. Brackets give "
            "the share of people. Of many features, those that matter most to the policies are "
            "shown."
        ),
        draw=rows.policy,
        suits=lambda panel: bool(panel.details.policies),
        if_moving=(
            "People are counted as each run's last truth has them. So where decisions move it, two "
            "agents with one policy can differ here, and brackets are a mean over the agents."
        ),
    ),
    "shares": FigureKind(
        title="How each group's share moved",
        reading=f"Its share of those who may come at a step. {_MOVES}",
        draw=partial(rows.moves, measure=SHARE),
        suits=is_world,
    ),
    "share": FigureKind(
        title="Share by group",
        reading="Over time, for the groups whose share moved most.",
        draw=partial(curves.group_curve, measure=SHARE),
        suits=is_world,
        split_by="z",
        measure=SHARE,
    ),
    "favourable-rates": FigureKind(
        title="How each group's favourable rate moved",
        reading=f"The share of its applicants who would have y=1 if accepted. {_MOVES}",
        draw=partial(rows.moves, measure=FAVOURABLE_RATE),
        suits=is_world,
    ),
    "mean-score": FigureKind(
        title="Mean score by group",
        reading="What the decisions do to each group's scores.",
        draw=partial(curves.group_curve, measure="mean_score"),
        suits=_has_pool,
        split_by="z",
    ),
    "favourable-rate": FigureKind(
        title="Favourable rate by group",
        reading=(
            "The share of the group who would have y=1, such as repaying a loan, if all were "
            "accepted at that step. In a world, the groups in which it moved most are shown."
        ),
        draw=partial(curves.group_curve, measure=FAVOURABLE_RATE),
        suits=lambda panel: _has_pool(panel) or is_world(panel),
        split_by="z",
        measure=FAVOURABLE_RATE,
    ),
    "scores": FigureKind(
        title="Scores at the start and the end",
        reading="A mean score can hide that a group has split toward both ends. Means over seeds.",
        draw=curves.scores,
        suits=_has_pool,
        split_by="z",
    ),
    "gaps": FigureKind(
        title="Gaps between groups",
        reading=(
            "The largest difference between two groups in each rate, at the end, with 95% "
            "intervals. Every group counts alike, so the smallest often decide it."
        ),
        draw=rows.gaps,
        suits=lambda panel: "tpr_gap" in panel.runs and panel.runs["tpr_gap"].notna().all(),
    ),
    "acceptance": FigureKind(
        title="Acceptance by group and outcome",
        reading=(
            "A balanced agent's markers form a vertical line. Brackets give each group's arrivals "
            f"with that outcome in a run: small groups are noisy. At most the {MOST_GROUPS} "
            "largest are shown."
        ),
        draw=rows.acceptance,
        split_by="y",
        if_moving=(
            "Decisions are pooled over a run in which the truth moves, so even an agent that is "
            "balanced at every step can show a gap. Brackets are a mean over the agents."
        ),
    ),
    "labels": FigureKind(
        title="Labels gathered by group",
        reading=(
            "The further left, the less the agent has seen of a group. Brackets give arrivals in "
            "a run."
        ),
        draw=rows.labels,
        if_moving="They are a mean over the agents.",
    ),
    "locked-out": FigureKind(
        title="People locked out",
        reading=(
            "The share of people in contexts that the agent has stopped accepting: their recent "
            "mean chance is under 1%. People with a greater chance may be refused too, and do not "
            "count."
        ),
        draw=partial(curves.curve, metric="locked_out", label="share of people locked out"),
        if_moving="Nor does anyone who has stopped applying, or has moved to an open context.",
    ),
    "believed-balance": FigureKind(
        title="Believed against true balance",
        reading=(
            "Below the diagonal an agent thinks itself fairer than it is. Small markers are "
            "checks along the run, the large one the last, with its 95% credible interval. The "
            "corner says at what share of all checks that interval held the true balance. The "
            "references are put on the diagonal; other agents with no belief are left out."
        ),
        draw=trade_offs.believed,
    ),
}


def draw(name: str, panel: Panel, ax: Axes) -> tuple[list[Any], list[str]]:
    """Draw a figure, and return its legend's handles and labels."""
    agents_handles = KINDS[name].draw(ax, panel)
    title = f"λ = {panel.lam:g}, on filled outcomes" if name == ODDS else panel.title
    if name != GROUP_ODDS:  # It has its own.
        ax.set_title(title, parse_math=False)
    handles = []
    labels = []
    for agent, handle in zip(panel.agents, agents_handles, strict=True):
        if handle is not None:
            handles.append(handle)
            labels.append(shorten(agent))
    return handles, labels


def add_legend(owner: Any, handles: list[Any], labels: list[str], **placing: Any) -> None:
    """Add a legend to a Matplotlib figure or axis."""
    # Named afterwards, since Matplotlib hides a label that starts with "_".
    legend = owner.legend(handles, ["-"] * len(handles), frameon=False, fontsize=8, **placing)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def plot(
    results: Results | str | os.PathLike[str],
    figure: str = "regret",
    ax: Axes | None = None,
    *,
    lam: float | None = None,
    setting: str | None = None,
    outcome: int = 1,
    group: int = 0,
    metric: str | None = None,
) -> Axes:
    """Draw one of the report's figures on a Matplotlib axis, and return the axis.

    Use it to restyle a figure, to put several side by side, or to draw one that a large study's
    report leaves out.

    Args:
        results: a study's `Results`, or its folder.
        figure: "regret", "value", "utility", "balance", "frontier", "frontiers", "policy", "gaps",
            "acceptance", "labels", "locked-out", "believed-balance" or "leaderboard"; in lending
            also "mean-score", "favourable-rate" or "scores"; in a world also "shares" and
            "favourable-rates", or for one group "share" and "favourable-rate"; for a decision log
            also "odds" or "group-odds"; and with rounds "largest-gap" or "bad-rate".
            With episodes, "training". Or one of the study's own metrics by its name, or a
            diagnostic as "agent_NAME".
        ax: where to draw; a new pyplot figure by default.
        lam, setting: which part of the study; the first by default.
        outcome: the y that "acceptance" shows.
        group: the z that a figure of one group shows.
        metric: the column of `Results.episodes` that "training" shows; by default the one that
            agents are ranked by. The figure "metric" shows the study's own of this name.

    Returns:
        The axis that was drawn on. Its `figure.savefig` writes the picture to a file.

    Raises:
        InputError: if the figure, setting, λ, outcome or group is unknown, or the runs have
            nothing to draw as that figure.

    Example:
        >>> import fairgym
        >>> from matplotlib.figure import Figure
        >>> results = fairgym.compare(
        ...     "synthetic", ["thompson"], lam=0.25, seeds=2, steps=20, jobs=1, progress=False
        ... )
        >>> ax = fairgym.plot(results, "balance", Figure().subplots())
        >>> ax.get_title(), ax.get_ylabel()
        ('λ = 0.25', 'balance (lower is fairer)')
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['thompson', 'accept-all', 'oracle']
        >>> ax.figure.savefig("balance.png")
    """
    if not isinstance(results, Results):
        results = Results(results)
    if figure not in (*KINDS, LEADERBOARD):
        metric = figure
        figure = _kind_of_column(results, figure)
    setting = _chosen_setting(results, setting)
    lam = _chosen_lam(results, setting, lam)
    if figure == LEADERBOARD:
        return _plot_leaderboard(results, ax)

    kind = KINDS[figure]
    panel = panel_of(results, setting, None if kind.all_lams else lam)
    panel = panel._replace(part=group if kind.split_by == "z" else outcome)
    if not kind.suits(panel):
        raise checks.InputError(f"the runs of {setting} have nothing to draw as {figure!r}")
    if kind.columns is not None:
        columns = kind.columns(panel)
        panel = panel._replace(measure=checks.one_of("metric", metric or columns[0], columns))
    elif metric is not None:
        raise checks.InputError(f'metric is for the figure "training", not {figure!r}')
    return _plot_panel(figure, panel, ax)


def _kind_of_column(results: Results, name: str) -> str:
    """The kind of figure that shows a metric or a diagnostic over the steps."""
    if isinstance(name, str) and name.startswith(DIAGNOSTIC):
        return "diagnostic"
    checks.one_of("figure", name, [*results.details.metrics, *KINDS, LEADERBOARD])
    return "metric"


def _chosen_setting(results: Results, setting: str | None) -> str:
    settings = results.summary["setting"].unique()
    if setting is None:
        return str(settings[0])
    return str(checks.one_of("setting", setting, settings))


def _chosen_lam(results: Results, setting: str, lam: float | None) -> float:
    lams = results.summary.loc[results.summary["setting"] == setting, "lam"].unique()
    if lam is None:
        return float(lams[0])
    if lam not in lams:
        raise checks.unknown("lam", lam, lams)
    return float(lam)


def _plot_panel(name: str, panel: Panel, ax: Axes | None) -> Axes:
    import matplotlib

    if ax is None:
        ax = _new_axis()
    with matplotlib.rc_context(RC):
        handles, labels = draw(name, panel, ax)
        if handles:
            add_legend(ax, handles, labels)
    return ax


def _plot_leaderboard(results: Results, ax: Axes | None) -> Axes:
    import matplotlib

    board = board_of(results)
    if ax is None:
        width, height = heat_map_size(board)
        ax = _new_axis(inches=(width + 3, height + 1.2))
    with matplotlib.rc_context(RC):
        heat_map(ax, board)
    return ax


def _new_axis(inches: tuple[float, float] | None = None) -> Axes:
    import matplotlib
    from matplotlib import pyplot

    # Not in the context below, which would undo what a notebook's first figure sets up.
    figure = pyplot.figure(layout="constrained")
    if inches is not None:
        figure.set_size_inches(inches)
    with matplotlib.rc_context(RC):
        return figure.subplots()
