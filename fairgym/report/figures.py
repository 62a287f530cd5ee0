"""The kinds of figure."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from fairgym.report import curves, effects, group_odds, rows, trade_offs, training
from fairgym.report.movement import FAVOURABLE_RATE, SHARE, is_world, truth_moves
from fairgym.report.panel import MOST_GROUPS, Panel
from fairgym.report.style import Axes, shorten

LEADERBOARD = "leaderboard"
ODDS = "odds"
EFFECTS = "effects"
GROUP_ODDS = "group-odds"
FRONTIER = "frontier"
_MOVING_FRONTIER = (
    "Here the population changes, and the line is for that of the last step. Where decisions "
    "change it, each run ends with its own population, and no line is a bound: a world then has "
    "no line, and lending's is for the start."
)
_LINES = (
    "Lines are means over seeds, and bands 95% confidence intervals. Where an agent's seeds fall "
    "into two clusters, thin lines show its single runs in place of a band."
)
_MOVES = (
    "A tick marks the start of the run, a marker its end, and a line the range in between, as a "
    f"mean over seeds. Groups that moved most come first, and at most {MOST_GROUPS} are shown."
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
    in_report: Callable[[Panel], bool] = lambda _: True  # `plot` draws any that suits


def _has_pool(panel: Panel) -> bool:
    return not panel.pools.empty


def _has_rounds(panel: Panel) -> bool:
    return panel.details.settings.schedule.round_size > 1


def _weighs_fairness(panel: Panel) -> bool:
    return bool(panel.lam)


def _only_on_request(_: Panel) -> bool:
    return False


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
            "rests on outcomes that nobody saw. Bars are 95% confidence intervals over seeds, each "
            "of which fills in the missing outcomes afresh."
        ),
        draw=trade_offs.odds,
        suits=lambda panel: not panel.sweep.empty,
    ),
    EFFECTS: FigureKind(
        title="What exploring does to each group",
        reading=(
            "The total is one agent minus the other, over the run, in percentage points. It has "
            "two parts. Exploring is the effect of the decisions that the agent makes in order to "
            "learn, and learning is the effect of what it has learned. The placebo accepts as many "
            "people, but changes decisions at random. Lines are 95% confidence intervals, which "
            f"cover a test set's noise too. At most the {effects.MOST_DRAWN} largest groups are "
            "shown."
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
            "means over seeds, and bands 95% confidence intervals. At one seed, all agents share "
            "their random draws, so curves rise and fall together. All else in this report is of "
            "the last episode."
        ),
        draw=training.over_episodes,
        suits=training.has_episodes,
        columns=training.episode_measures,
        reported=training.main_episode_measures,
    ),
    "regret": FigureKind(
        title="Regret",
        reading=f"Lower is better, and 0 is the oracle. {_LINES}",
        draw=partial(curves.curve, metric="regret", label="regret"),
        if_moving="It is against the best policy for that step's population, in the agent's run.",
        in_report=lambda panel: panel.details.ranked_by == "regret",
    ),
    "value": FigureKind(
        title="Value",
        reading=f"Higher is better: (1 − λ) utility − λ balance, of the policy in use. {_LINES}",
        draw=partial(curves.curve, metric="value", label="value"),
        in_report=lambda panel: truth_moves(panel.details),  # Else it is regret, upside down.
    ),
    "utility": FigureKind(
        title="Utility",
        reading="Higher is better. An agent can pass the oracle here, by being less fair.",
        draw=partial(curves.curve, metric="utility", label="utility"),
        if_moving="Where decisions change the population, it can also do so by changing that.",
        in_report=_weighs_fairness,  # Else it is value.
    ),
    "balance": FigureKind(
        title="Balance",
        reading="Lower is fairer: at 0, the fairness criterion under Settings holds exactly.",
        draw=partial(curves.curve, metric="balance", label="balance (lower is fairer)"),
    ),
    "metric": FigureKind(
        title="The study's own metrics",
        reading="Each is your function of the policy in use, and of the true joint at that step.",
        draw=training.over_steps,
        suits=lambda panel: bool(training.own_metrics(panel)),
        columns=training.own_metrics,
        reported=training.own_metrics,
    ),
    "diagnostic": FigureKind(
        title="Agents' diagnostics",
        reading=(
            "What each agent's own diagnostics() gave with the policy in use. At most "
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
        reading=("The false-discovery rate of the policy in use; 0 if it accepts nobody."),
        draw=partial(curves.curve, metric="bad_rate", label="bad rate"),
        suits=lambda panel: _has_rounds(panel) or "bad_rate_held" in panel.runs,
    ),
    FRONTIER: FigureKind(
        title="Utility against balance",
        reading=(
            "Up and left is better. The line joins the oracle's policies over all λ (their mean, "
            "if each seed has its own data). Where the oracle is exact, no policy lies above it. "
            "Markers are agents at the end, with 95% confidence intervals."
        ),
        draw=trade_offs.frontier,
        if_moving=_MOVING_FRONTIER,
    ),
    "frontiers": FigureKind(
        title="Utility against balance, at every λ",
        reading=(
            "Up and left is better. Each agent's final scores are joined in order of λ, and the "
            "least λ is ringed. The oracle's line is over all λ: where the oracle is exact, no "
            "policy lies above it."
        ),
        draw=trade_offs.frontiers,
        suits=lambda panel: panel.summary["lam"].nunique() > 1,
        all_lams=True,
        if_moving=_MOVING_FRONTIER,
    ),
    "policy": FigureKind(
        title="Whom each agent accepts",
        reading=(
            "The final policy by feature, beside the oracle's, as a mean over seeds. Brackets give "
            "the share of people. Of many features, those that matter most to the policies are "
            "shown."
        ),
        draw=rows.policy,
        suits=lambda panel: bool(panel.details.policies),
        if_moving=(
            "People are counted at the end of each run. So where decisions change the population, "
            "two agents with one policy can differ here, and brackets are a mean over the agents."
        ),
    ),
    "shares": FigureKind(
        title="How each group's share moved",
        reading=f"Its share of the applicants. {_MOVES}",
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
        reading=f"The share of its applicants who would have a good outcome. {_MOVES}",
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
            "The share of the group who would have a good outcome, such as repaying a loan, "
            "if all were accepted at that step. In a world, the groups in which it moved most are "
            "shown."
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
            "confidence intervals. Every group counts alike, so the smallest often decide it."
        ),
        draw=rows.gaps,
        suits=lambda panel: "tpr_gap" in panel.runs and panel.runs["tpr_gap"].notna().all(),
        in_report=_only_on_request,  # A table has them.
    ),
    "acceptance": FigureKind(
        title="Acceptance by group and outcome",
        reading=(
            "y=1 is the good outcome. A fair agent's markers form a vertical line. Brackets give "
            "each group's arrivals with that outcome in a run: small groups are noisy. At most the "
            f"{MOST_GROUPS} largest are shown."
        ),
        draw=rows.acceptance,
        has_groups=True,
        split_by="y",
        if_moving=(
            "Decisions are pooled over a run in which the population changes, so even an agent "
            "that is fair at every step can show a gap. Brackets are a mean over the agents."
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
        in_report=_only_on_request,  # Acceptance shows who is seen.
    ),
    "locked-out": FigureKind(
        title="People locked out",
        reading=(
            "The share of people whom the agent has stopped accepting: lately, someone with their "
            "features has had under a 1% chance. People with a greater chance may be refused too, "
            "and do not count."
        ),
        draw=partial(curves.curve, metric="locked_out", label="share of people locked out"),
        if_moving="Nor does anyone who has stopped applying, or has changed their features.",
        in_report=lambda panel: bool(panel.runs["lock_out"].any()),
    ),
    "believed-balance": FigureKind(
        title="Believed against true balance",
        reading=(
            "Below the diagonal an agent thinks itself fairer than it is. Small markers are "
            "checks along the run, the large one the last, with its 95% credible interval. The "
            "corner says at what share of all checks that interval held the true balance. The "
            "oracle and constant rules are put on the diagonal. Other agents with no belief are "
            "left out."
        ),
        draw=trade_offs.believed,
        in_report=_weighs_fairness,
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
