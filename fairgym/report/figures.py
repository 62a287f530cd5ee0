"""The kinds of figure."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from fairgym.report import curves, effects, group_odds, rows, trade_offs, training
from fairgym.report.movement import FAVOURABLE_RATE, SHARE, is_world
from fairgym.report.panel import MOST_GROUPS, Panel
from fairgym.report.style import Axes, shorten

LEADERBOARD = "leaderboard"
ODDS = "odds"
EFFECTS = "effects"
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
    has_groups: bool = False  # whether it has a row for each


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
    EFFECTS: FigureKind(
        title="What exploring does to each group",
        reading=(
            "The total is one agent minus the other, over the run, in hundredths. Exploring is the "
            "agent minus what it would do with nothing more to learn, and learning is the rest. "
            "The placebo accepts as many at random, and learns nothing. Lines are 95% intervals, "
            "which cover the chance in a fixed holdout too. At most the "
            f"{effects.MOST_DRAWN} largest groups are shown."
        ),
        draw=effects.draw,
        suits=lambda panel: bool(effects.measures_to_draw(panel)),
        columns=effects.measures_to_draw,
        reported=lambda panel: effects.measures_to_draw(panel)[:1],
        has_groups=True,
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
        has_groups=True,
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
        has_groups=True,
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
        has_groups=True,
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
        has_groups=True,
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
    legend = owner.legend(handles, ["-"] * len(handles), frameon=False, **placing)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
