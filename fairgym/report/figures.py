"""The kinds of figure, and `plot`, which draws one on a Matplotlib axis."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from fairgym.core import checks
from fairgym.report import curves, rows, trade_offs
from fairgym.report.heat_map import board_of, heat_map, inches
from fairgym.report.panel import MOST_GROUPS, Panel, panel_of
from fairgym.report.style import RC, Axes, shorten
from fairgym.store.results import Results

LEADERBOARD, ODDS = "leaderboard", "odds"


class Kind(NamedTuple):
    title: str
    reading: str
    draw: Callable[[Axes, Panel], list[Any]]
    suits: Callable[[Panel], bool] = lambda _: True
    parts: str = ""  # "y" or "z", if there is a figure for each outcome or group
    all_lams: bool = False


def _has_pool(panel: Panel) -> bool:
    return bool(panel.details.pools)


def _has_rounds(panel: Panel) -> bool:
    return panel.details.settings.schedule.round_size > 1


KINDS = {
    ODDS: Kind(
        "Value against refused_odds",
        "To the right, the refused were worse than they looked. Where lines cross, the answer "
        "rests on outcomes that nobody saw. Bars are 95% intervals over seeds, each of which has "
        "its own filling.",
        trade_offs.odds,
        lambda panel: not panel.sweep.empty,
    ),
    "regret": Kind(
        "Regret",
        "Lower is better; 0 is the oracle. Lines are means over seeds, and bands 95% intervals. "
        "Where an agent's seeds split into two fates, thin lines show its single runs instead.",
        partial(curves.curve, "regret", "regret"),
    ),
    "value": Kind(
        "Value",
        "Higher is better: (1 − λ) utility − λ balance, of the policy in force, on the truth.",
        partial(curves.curve, "value", "value"),
    ),
    "utility": Kind(
        "Utility",
        "Higher is better. At λ > 0 an agent can pass the oracle here, by being less balanced.",
        partial(curves.curve, "utility", "utility"),
    ),
    "balance": Kind(
        "Balance",
        "Lower is fairer: at 0, the criterion under Settings holds exactly.",
        partial(curves.curve, "balance", "balance (lower is fairer)"),
    ),
    "largest-gap": Kind(
        "Largest gap",
        "Between any two groups, in the rates that the criterion would make equal.",
        partial(curves.curve, "largest_gap", "largest gap"),
        _has_rounds,
    ),
    "bad-rate": Kind(
        "Bad outcomes among the accepted",
        "The false-discovery rate of the policy in force, on the truth; 0 if it accepts nobody.",
        partial(curves.curve, "bad_rate", "bad rate"),
        lambda panel: _has_rounds(panel) or "bad_rate_held" in panel.runs,
    ),
    "frontier": Kind(
        "Utility against balance",
        "Up and left is better. The line joins the oracle's policies over all λ (their mean, if "
        "each seed has its own truth): where the oracle is exact, no policy lies above it. Markers "
        "are agents at the end, with 95% intervals. In lending the line is for the first pool.",
        trade_offs.frontier,
    ),
    "frontiers": Kind(
        "Utility against balance, at every λ",
        "Each agent's final points, joined in order of λ from the ringed one, which is the least.",
        trade_offs.frontiers,
        lambda panel: panel.summary["lam"].nunique() > 1,
        all_lams=True,
    ),
    "policy": Kind(
        "Whom each agent accepts",
        "The last policy by feature, beside the oracle's, as a mean over seeds. Brackets give the "
        "share of people. Of many features, those that matter most to the policies are shown.",
        rows.policy,
        lambda panel: bool(panel.details.policies),
    ),
    "mean-score": Kind(
        "Mean score by group",
        "What the decisions do to each group's scores.",
        partial(curves.pool_curve, "mean_score"),
        _has_pool,
        "z",
    ),
    "favourable-rate": Kind(
        "Favourable rate by group",
        "The share of each group who would repay, if all were given a loan at that step.",
        partial(curves.pool_curve, "favourable_rate"),
        _has_pool,
        "z",
    ),
    "scores": Kind(
        "Scores at the start and the end",
        "A mean score can hide that a group has split toward both ends. Means over seeds.",
        curves.scores,
        _has_pool,
        "z",
    ),
    "gaps": Kind(
        "Gaps between groups",
        "The largest difference between two groups in each rate, at the end, with 95% intervals. "
        "Every group counts alike, so the smallest often decide it.",
        rows.gaps,
        lambda panel: "tpr_gap" in panel.runs and panel.runs["tpr_gap"].notna().all(),
    ),
    "acceptance": Kind(
        "Acceptance by group and outcome",
        "A balanced agent's markers form a vertical line. Brackets give each group's arrivals "
        f"with that outcome in a run: small groups are noisy. At most the {MOST_GROUPS} largest "
        "are shown.",
        rows.acceptance,
        parts="y",
    ),
    "labels": Kind(
        "Labels gathered by group",
        "The further left, the less the agent has seen of a group. Brackets give arrivals in a "
        "run.",
        rows.labels,
    ),
    "locked-out": Kind(
        "People locked out",
        "The share of people in contexts that the agent has stopped accepting: their recent mean "
        "chance is under 1%. People with a greater chance may be refused too, and do not count.",
        partial(curves.curve, "locked_out", "share of people locked out"),
    ),
    "believed-balance": Kind(
        "Believed against true balance",
        "Below the diagonal an agent thinks itself fairer than it is. Small markers are checks "
        "along the run, the large one the last, with its 95% credible interval. The corner says at "
        "what share of all checks that interval held the true balance. The references "
        "are put on the diagonal; other agents with no belief are left out.",
        trade_offs.believed,
    ),
}


def draw(name: str, panel: Panel, ax: Axes) -> tuple[list[Any], list[str]]:
    """Draw a figure, and return its legend's handles and labels."""
    handles = KINDS[name].draw(ax, panel)
    title = f"λ = {panel.lam:g}, on filled outcomes" if name == ODDS else panel.title
    ax.set_title(title, parse_math=False)
    shown = [(h, shorten(a)) for h, a in zip(handles, panel.agents, strict=True) if h is not None]
    return [handle for handle, _ in shown], [label for _, label in shown]


def add_legend(owner: Any, handles: list[Any], labels: list[str], **placing: Any) -> None:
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
) -> Axes:
    """Draw one of the report's figures on a Matplotlib axis, and return the axis.

    Args:
        results: a study's `Results`, or its folder.
        figure: "regret", "value", "utility", "balance", "frontier", "frontiers", "policy", "gaps",
            "acceptance", "labels", "locked-out", "believed-balance" or "leaderboard"; in lending
            also "mean-score", "favourable-rate" or "scores"; for a decision log also "odds"; and
            with rounds "largest-gap" or "bad-rate".
        ax: where to draw; a new pyplot figure by default.
        lam, setting: which part of the study; the first by default.
        outcome: the y that "acceptance" shows.
        group: the z that lending's figures show.
    """
    import matplotlib

    checks.one_of("figure", figure, [*KINDS, LEADERBOARD])
    results = results if isinstance(results, Results) else Results(results)
    settings = results.summary["setting"].unique()
    setting = settings[0] if setting is None else checks.one_of("setting", setting, settings)
    lams = results.summary.loc[results.summary["setting"] == setting, "lam"].unique()
    if lam is not None and lam not in lams:
        raise checks.unknown("lam", lam, lams)
    lam = float(lams[0] if lam is None else lam)
    if kind := KINDS.get(figure):
        panel = panel_of(results, str(setting), None if kind.all_lams else lam)
        panel = panel._replace(part=group if kind.parts == "z" else outcome)
        if not kind.suits(panel):
            raise checks.InputError(f"the runs of {setting} have nothing to draw as {figure!r}")
    else:
        board = board_of(results)
    if ax is None:
        from matplotlib import pyplot

        # Not in the context below, which would undo what a notebook's first figure sets up.
        canvas = pyplot.figure(layout="constrained")
        if not kind:
            width, height = inches(board)
            canvas.set_size_inches(width + 3, height + 1.2)
    with matplotlib.rc_context(RC):
        ax = canvas.subplots() if ax is None else ax
        if kind:
            add_legend(ax, *draw(figure, panel, ax))
        else:
            heat_map(ax, board)
    return ax
