"""Who gained from an agent's exploring, and who paid: the sentences, the table and the figure."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.report.panel import Panel
from fairgym.report.rows import dot_heights, draw_rows
from fairgym.report.style import Axes, Look, shorten
from fairgym.report.wording import Statement, counted, joined
from fairgym.store.details import Details
from fairgym.store.effect_parts import BEYOND_PLACEBO, MEASURES, PARTS
from fairgym.store.effects import (
    FEWEST_ROWS,
    WHOLE_RUN,
    Pair,
    PairedRuns,
    effects_table,
    paired_runs,
)
from fairgym.store.leads import FEWEST_RUNS
from fairgym.store.records import AgentIdentity
from fairgym.store.statistics import ROUNDING, Estimate, with_holdout

MOST_DRAWN = 8  # groups
MOST_NAMED = 3
_NOBODY = "no group"
_MYOPIC = ("marginal", "bayes", "classifier", "reduction")  # the likeliest baseline first
_EXPLORING_OPTIONS = ("epsilon", "squarecb", "accept_first")
_LOOKS = {
    "total": Look(color="#000000", marker="o", linestyle="-"),
    "exploring": Look(color="#D55E00", marker="<", linestyle="-"),
    "learning": Look(color="#0072B2", marker=">", linestyle="-"),
    "placebo": Look(color="#888888", marker="s", linestyle="-"),
}
_NAMES = {"tpr": "true-positive rate", "fpr": "false-positive rate", "utility": "utility"}


def _is_myopic(agent: AgentIdentity) -> bool:
    return agent.name in _MYOPIC and not any(map(agent.options.get, _EXPLORING_OPTIONS))


def usual_pair(details: Details) -> Pair | None:
    """The study's first agent that explores, and a myopic one; None if it lacks either."""
    learners = {label: details.players[label] for label in details.with_greedy}
    myopic = [label for label, agent in learners.items() if _is_myopic(agent)]
    exploring = [label for label in learners if label not in myopic]
    if not myopic or not exploring:
        return None
    return Pair(exploring[0], min(myopic, key=lambda label: _MYOPIC.index(learners[label].name)))


def _across_odds(cells: list[PairedRuns], against: str | None) -> pd.DataFrame:
    """The whole run's rows, by group, part and measure, in points.

    `least` and `most` are the mean's range over a log's odds. `low` and `high` cover that, and
    the chance in both the runs and the holdout.
    """
    table = pd.concat([effects_table(runs, against) for runs in cells])
    table = table[table["period"] == WHOLE_RUN]
    by_runs = Estimate(*table[["mean", "low", "high"]].to_numpy().T)
    possible = cells[0].possible(is_between_groups=against is not None)
    places = table["measure"].map(MEASURES.index).to_numpy(int)
    _, low, high = with_holdout(by_runs, table["holdout_margin"].to_numpy(), possible.at(places))
    table = table.assign(low=low, high=high)
    rows = table.groupby(["part", "measure", "group"], sort=False).agg(
        mean=("mean", "median"),
        least=("mean", "min"),
        most=("mean", "max"),
        low=("low", "min"),
        high=("high", "max"),
        seeds=("seeds", "min"),
        too_small=("too_small", "any"),
    )
    rows[["mean", "least", "most", "low", "high"]] *= 100
    is_sure = (rows["seeds"] >= FEWEST_RUNS) & ~rows["too_small"]
    rows["sign"] = is_sure * ((rows["low"] > ROUNDING).astype(int) - (rows["high"] < -ROUNDING))
    return rows.sort_index()


class Effects(NamedTuple):
    """One agent's in place of another, in one setting at one λ; on a log, at all its odds."""

    pair: Pair
    groups: list[str]  # the largest first
    rows: pd.DataFrame  # from `_across_odds`
    against: str  # the largest group, unless another was asked for
    gaps: pd.DataFrame  # the same as `rows`, against that
    is_log: bool

    def of(self, part: str, measure: str) -> pd.DataFrame:
        return self.rows.loc[part, measure].loc[self.groups]

    def parts(self) -> list[str]:
        return [part for part in PARTS if part in self.rows.index]

    def measured(self, measure: str = "utility") -> list[str]:
        return list(self.of("total", measure).query("not too_small").index)


def effects_in(
    details: Details, pair: Pair, setting: str, lam: float, against: str | None = None
) -> Effects | None:
    sweeps = [list(by_odds.values()) for by_odds in details.sweeps().values()]
    siblings = next((settings for settings in sweeps if setting in settings), [setting])
    cells = list(filter(None, (paired_runs(details, pair, name, lam) for name in siblings)))
    if not cells:
        return None
    sizes = sum(baseline.rates.mass.sum(axis=(0, 1)) for _, baseline in cells[0].by_seed)
    groups = [cells[0].groups[z] for z in np.argsort(-np.asarray(sizes), kind="stable")]
    return Effects(
        pair=pair,
        groups=groups,
        rows=_across_odds(cells, None),
        against=against or groups[0],
        gaps=_across_odds(cells, against or groups[0]),
        is_log=len(siblings) > 1,
    )


def usual_effects(details: Details, setting: str, lam: float) -> Effects | None:
    """Of `usual_pair`, if the study has one. A log's are given at its first setting alone."""
    pair = usual_pair(details)
    if pair is None or setting in details.later_odds():
        return None
    return effects_in(details, pair, setting, lam)


def _signed(points: float) -> str:
    return f"{round(points, 1) + 0.0:+.1f}".replace("-", "−")


def _amount(row: Any) -> str:
    least = _signed(row["least"])
    most = _signed(row["most"])
    return least if least == most else f"{least} to {most}"


def _whom(effects: Effects, part: str, measure: str, sign: int) -> str:
    """The groups in which that clearly goes this way, with the amounts."""
    rows = effects.of(part, measure)
    rows = rows[rows["sign"] == sign]
    named = [f"{group} ({_amount(row)})" for group, row in rows.iterrows()]
    return joined(named, MOST_NAMED) or _NOBODY


def who_gains(effects: Effects) -> list[Statement]:
    """In brief, with `sentences` for its details. With too few seeds, nothing is said."""
    if effects.rows["seeds"].max() < FEWEST_RUNS:
        return []
    agent, baseline = effects.pair
    subject = f"Exploring ({agent} against {baseline})"
    gains = _changes_in_brief(effects, 1)
    losses = _changes_in_brief(effects, -1)
    if not effects.measured():
        text = "No group is large enough to measure who gains from exploring."
        return [Statement(text, small_groups(effects))]
    if gains and losses:
        text = f"{subject} clearly raises {gains}. It clearly lowers {losses}."
    elif gains:
        text = f"{subject} clearly raises {gains}. No group clearly loses."
    elif losses:
        text = f"{subject} clearly lowers {losses}. No group clearly gains."
    else:
        text = f"{subject} has no clear effect on any group's true-positive rate or utility."
    if gains:
        text += f" {_placebo_in_brief(effects)}"
    return [Statement(text, [*sentences(effects), *small_groups(effects)])]


def _placebo_in_brief(effects: Effects) -> str:
    """Accepting more people raises their rates even if nothing is learned."""
    signs = effects.of(BEYOND_PLACEBO, "utility")["sign"]
    n_higher = int((signs > 0).sum())
    n_lower = int((signs < 0).sum())
    higher = counted(n_higher, "group", "groups") if n_higher else _NOBODY
    sentence = f"Against accepting as many at random, utility is clearly higher in {higher}"
    if n_lower:
        sentence += f", and lower in {n_lower}"
    return f"{sentence}."


def _changes_in_brief(effects: Effects, sign: int) -> str:
    """As in "the true-positive rate in A (+5.0 points), and utility in 2 groups"."""
    clauses: list[str] = []
    for measure, name in (("tpr", "the true-positive rate"), ("utility", "utility")):
        rows = effects.of("total", measure)
        rows = rows[rows["sign"] == sign]
        if rows.empty:
            continue
        named = {group: f"{group} ({_amount(row)} points)" for group, row in rows.iterrows()}
        n_measured = len(effects.measured(measure))
        if clauses:
            whom = f"{len(rows)} groups" if len(rows) > 1 else rows.index[0]
        elif len(rows) > 2:
            kind = "groups" if n_measured == len(effects.groups) else "measurable groups"
            most_changed = named[rows["mean"].abs().idxmax()]
            whom = f"{len(rows)} of {n_measured} {kind}, most for {most_changed}"
        else:
            whom = joined(list(named.values()))
        clauses.append(f"{name} in {whom}")
    return ", and ".join(clauses)


def _moved(effects: Effects, sign: int) -> str:
    """Whose true-positive rate and utility clearly go this way in total."""
    direction = "higher" if sign > 0 else "lower"
    by_rate, by_utility = (_whom(effects, "total", name, sign) for name in ("tpr", "utility"))
    if by_rate == by_utility == _NOBODY:
        return f"no group's true-positive rate or utility is clearly {direction}"
    return (
        f"the true-positive rate is clearly {direction} in {by_rate}, and utility in {by_utility}"
    )


def _gained(effects: Effects) -> str:
    agent, baseline = effects.pair
    scope = ", and at every value of refused_odds" if effects.is_log else ""
    condition = f"with {agent} in place of {baseline}{scope}"
    return f"Who gained, in percentage points: {condition}, {_moved(effects, 1)}."


def _paid(effects: Effects) -> str:
    sentence = f"Who paid: {_moved(effects, -1)}"
    whom = _NOBODY
    if "exploring" in effects.parts():
        whom = _whom(effects, "exploring", "utility", -1)
    if whom == _NOBODY:
        return f"{sentence}."
    return f"{sentence}. The exploring decisions themselves cost utility in {whom}."


def _beyond_placebo(effects: Effects) -> str:
    agent, baseline = effects.pair
    sentence = (
        f"Against a placebo, which overturns {baseline}'s decisions at random until it accepts as "
        f"many people as {agent}, utility is clearly higher in "
        f"{_whom(effects, BEYOND_PLACEBO, 'utility', 1)}"
    )
    if (effects.of(BEYOND_PLACEBO, "utility")["sign"] < 0).any():
        sentence += f", and lower in {_whom(effects, BEYOND_PLACEBO, 'utility', -1)}"
    if len(effects.groups) < 2:
        return f"{sentence}."
    other = next(group for group in effects.groups if group != effects.against)
    total, placebo, beyond = (
        effects.gaps.loc[part, "utility", other] for part in ("total", "placebo", BEYOND_PLACEBO)
    )
    if not total["sign"]:
        return f"{sentence}."
    verdict = "goes" if beyond["sign"] == total["sign"] else "does not go"
    return (
        f"{sentence}. The change in utility for {other}, minus that for {effects.against}, is "
        f"{_amount(total)}. That {verdict} clearly beyond the {_amount(placebo)} that the placebo "
        "gives through base rates alone."
    )


def sentences(effects: Effects) -> list[str]:
    seeds = int(effects.rows["seeds"].max())
    if seeds < FEWEST_RUNS:
        return [f"No effect is called clear with under {FEWEST_RUNS} seeds, and this has {seeds}."]
    return [_gained(effects), _paid(effects), _beyond_placebo(effects)]


def small_groups(effects: Effects) -> list[str]:
    """A sentence that names those too small to measure, if there are any."""
    is_small = effects.rows.loc["total", "too_small"].groupby("group").any()
    names = [group for group in effects.groups if is_small[group]]
    if not names:
        return []
    return [
        f"Too small to measure some rate, with under {FEWEST_ROWS} scored people of an outcome: "
        f"{checks.listing(names, 12)}."
    ]


def _estimate(row: Any) -> str:
    if row["too_small"]:
        return "too small"
    above = row["high"] - row["most"]
    below = row["least"] - row["low"]
    if np.isnan(above):
        return _amount(row)
    if round(above, 1) == round(below, 1):
        return f"{_amount(row)} ±{above:.1f}"
    return f"{_amount(row)} [{_signed(row['low'])}, {_signed(row['high'])}]"


def group_table(effects: Effects, group: str, against: str | None) -> Iterator[list[str]]:
    """The headings, and then the group's parts over the whole run."""
    rows = effects.rows if against is None else effects.gaps
    yield ["part", *MEASURES]
    for part in effects.parts():
        yield [part, *(_estimate(rows.loc[part, measure, group]) for measure in MEASURES)]


def with_effects(panel: Panel, effects: Effects) -> Panel:
    """The panel of the figure. The parts take the agents' places in it."""
    title = f"{shorten(effects.pair.agent, 24)} − {shorten(effects.pair.baseline, 24)}"
    where = f"λ = {panel.lam:g}, across the odds" if effects.is_log else panel.title
    looks = {part: _LOOKS[part] for part in effects.parts()}
    return panel._replace(title=f"{title}, {where}", agents=looks, effects=effects)


def measures_to_draw(panel: Panel) -> list[str]:
    effects = panel.effects
    return [name for name in ("utility", "tpr", "fpr") if effects and effects.measured(name)]


def draw(ax: Axes, panel: Panel) -> list[Any]:
    effects: Effects = panel.effects
    measured = effects.measured(panel.measure)
    groups = measured[:MOST_DRAWN]
    if panel.chosen_groups is not None:
        groups = list(panel.group_names()[panel.chosen_groups])
    by_part = [effects.of(part, panel.measure).loc[groups] for part in panel.agents]
    mean, low, high = np.transpose([rows[["mean", "low", "high"]] for rows in by_part], (2, 0, 1))
    names = [shorten(group, 28) + ("" if group in measured else " (too small)") for group in groups]
    dots = draw_rows(ax, panel, names, mean)
    colours = np.repeat([look.color for look in panel.agents.values()], len(groups))
    heights = dot_heights(len(by_part), len(groups))
    ax.hlines(heights.ravel(), low.ravel(), high.ravel(), colors=list(colours), linewidth=1)
    ax.axvline(0, color="#999999", linewidth=0.6, zorder=0.5)
    ends = np.nan_to_num([low, mean, high])
    left = min(ends.min(), -0.1)
    right = max(ends.max(), 0.1)
    padding = 0.05 * (right - left)
    ax.set_xlim(left - padding, right + padding)
    ax.set_xlabel(f"change in {_NAMES[panel.measure]} (points)")
    return dots
