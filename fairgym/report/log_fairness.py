"""Whether a log and each agent treated groups alike, and how each agent differs from the log."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import listing
from fairgym.data.dataset import printable
from fairgym.data.log import fairness
from fairgym.data.log.fairness import NO_GAP, RATE_NAMES, span_text
from fairgym.data.log.gaps import GroupRates, OddsRange, Span
from fairgym.data.log_rates import GroupSums, Swaps
from fairgym.envs.history_rule import LOG
from fairgym.store.log_gaps import GAP_OUTCOMES, PolicyOnLog, WholeLog
from fairgym.store.results import Results

MOST_SIDE_BY_SIDE = 3  # groups, in one cell
MOST_GROUP_ROWS = 24
SMALL_GROUP = 30  # scored rows
_LACKING = (
    "These runs were stored by an earlier release, so they lack the gaps over odds by group, their "
    "bounds, and the comparison with the log on the people decided differently. Their own gaps "
    "give all groups the same odds, and cannot say whether the log was fair. Run the study again."
)
Table = list[list[str]]  # a header, and then the rows


class AgentsOnLog(NamedTuple):
    """The agents' last policies at one λ, on the scored rows."""

    heading: str
    gaps: Table
    sentences: list[str]
    swaps: Table
    by_group: Table  # for the page alone


class LogFairness(NamedTuple):
    """For one log."""

    name: str
    scope: str  # the rows and the odds that `sentences` are about
    sentences: list[str]
    by_group: Table  # for the page alone
    by_lam: list[AgentsOnLog]


def fairness_of_logs(results: Results) -> Iterator[LogFairness]:
    for name, settings_by_odds in results.details.sweeps().items():
        settings = [results.details.settings[label] for label in settings_by_odds.values()]
        whole = next((setting.whole_log for setting in settings if setting.whole_log), None)
        if whole is not None:
            yield _fairness(results, name, list(settings_by_odds.values()), whole)
        elif any(setting.log and setting.log.sums is None for setting in settings):
            yield LogFairness(name=name, scope="", sentences=[_LACKING], by_group=[], by_lam=[])


def _fairness(results: Results, name: str, settings: list[str], whole: WholeLog) -> LogFairness:
    runs: dict[float, dict[str, list[list[PolicyOnLog]]]] = {}  # by λ and agent, then by setting
    for setting in settings:
        for (lam, agent), policies in results.details.settings[setting].on_log.items():
            runs.setdefault(lam, {}).setdefault(agent, []).append(policies)
    sentences = fairness.fairness_sentences(whole.sums, whole.implied, whole.odds)
    by_lam = []
    for lam, by_agent in runs.items():
        in_order = sorted(by_agent, key=lambda agent: agent != LOG)  # the log first
        agents = [_AgentRuns(agent, by_agent[agent], whole.odds) for agent in in_order]
        by_lam.append(_agents_on_log(lam, agents))
    return LogFairness(
        name=name,
        scope=f"{fairness.heading(whole.sums, whole.odds)}.",
        sentences=list(map(printable, sentences)),
        by_group=[_group_header(), *_group_rows([whole.sums], whole.odds)],
        by_lam=by_lam,
    )


class _AgentRuns:
    """One agent's runs on a log. It learns anew at each value of the odds.

    A range is the mean over seeds, and then the widest that those values give.
    """

    def __init__(self, name: str, by_setting: list[list[PolicyOnLog]], odds: OddsRange) -> None:
        self.name = name
        self._by_setting = by_setting
        self._odds = odds
        self._rates = {
            y: [[GroupRates(run.sums, y, odds) for run in runs] for runs in by_setting]
            for y in RATE_NAMES
        }
        self._means = [GroupSums.mean([run.sums for run in runs]) for runs in by_setting]
        self.mean = GroupSums.mean(self._means)

    def gap_row(self) -> list[str]:
        rates = GroupRates(self.mean, None, self._odds).low
        accepts = "/".join("n/a" if np.isnan(rate) else f"{rate:.0%}" for rate in rates)
        if len(rates) > MOST_SIDE_BY_SIDE:
            ends = f"{np.nanmin(rates):.0%}", f"{np.nanmax(rates):.0%}"
            accepts = " to ".join(dict.fromkeys(ends))
        cells = [self.name, accepts]
        for by_setting in self._rates.values():
            over_odds = _widest([[run.gap() for run in runs] for runs in by_setting])
            bounds = _widest([[run.gap_bounds() for run in runs] for runs in by_setting])
            cells.append(_with_bounds(over_odds, bounds, digits=2))
        return cells

    def swap_row(self) -> list[str]:
        all_swaps = [[run.swaps for run in runs] for runs in self._by_setting]
        mean = Swaps(*np.mean([swaps for runs in all_swaps for swaps in runs], axis=0))
        gain = _widest([[Span(swaps.worst, swaps.best) for swaps in runs] for runs in all_swaps])
        text = span_text(gain)
        if gain.least == gain.most:
            text += " exactly"
        shares = mean.accepted, mean.refused, mean.unknown
        return [self.name, *(f"{share:.1%}" for share in shares), text]

    def group_rows(self) -> Table:
        return [[self.name, *row] for row in _group_rows(self._means, self._odds)]

    def sentence(self) -> str | None:
        """None for a rule that treats everyone alike."""
        runs = [run for by_setting in self._rates.values() for runs in by_setting for run in runs]
        if not any(run.gap().most >= NO_GAP for run in runs):
            return None
        clauses = [f"in {name}, {self._finding(y)}" for y, name in RATE_NAMES.items()]
        return printable(f"{self.name}: {'; '.join(clauses)}.")

    def _finding(self, y: int) -> str:
        runs = [run for runs in self._rates[y] for run in runs]
        leads = [(run.groups, run.lead()) for run in runs]
        clear = Counter(
            f"{groups[lead.group]} is ahead of {groups[lead.other]}"
            for groups, lead in leads
            if lead is not None and lead.is_clear
        )
        has_holes = self.mean.rows[:, 0].any()
        if clear:
            condition = " at all these odds" if has_holes else ""
            if clear.most_common(1)[0][1] == len(runs):
                return f"{next(iter(clear))}{condition}"
            counts = [
                f"{claim}{condition} in {count} of {len(runs)} runs"
                for claim, count in clear.most_common(2)
            ]
            if clear.total() < len(runs):
                counts.append("otherwise the log cannot tell" if has_holes else "otherwise none is")
            return ", and ".join(counts)
        rates = GroupRates(self.mean, y, self._odds)
        lead = rates.lead()
        if lead is None:
            return "no gap can be measured"
        if not has_holes:
            return "no group is clearly ahead"
        if rates.gap().most < NO_GAP:
            return "there is no gap"
        vanishing = fairness.where_it_vanishes(rates, lead)
        if vanishing is None:
            return "the log cannot tell (no odds close the gap, but chance could make it)"
        is_one_sided = lead.over_odds.least * lead.over_odds.most > 0
        chance = "within chance, and " if is_one_sided else ""
        return f"the log cannot tell ({chance}no gap at {vanishing})"


def _agents_on_log(lam: float, agents: list[_AgentRuns]) -> AgentsOnLog:
    sums = agents[0].mean
    accepts = "accepts, by group"
    if len(sums.groups) <= MOST_SIDE_BY_SIDE:
        accepts = printable(f"accepts {'/'.join(sums.groups)}")
    gap_names = [f"{name.replace('_', ' ')} over odds (no assumption)" for name in GAP_OUTCOMES]
    rivals = [agent for agent in agents if agent.name != LOG]
    swap_names = ["swaps in", "swaps out", "swapped, no outcome", "utility minus the log's"]
    sentences = [*(agent.sentence() for agent in rivals), _about_small_groups(sums)]
    return AgentsOnLog(
        heading=f"lam={lam:g}: last policies, on the {sums.rows.sum():,.0f} scored rows",
        gaps=[["agent", accepts, *gap_names], *(agent.gap_row() for agent in agents)],
        sentences=[sentence for sentence in sentences if sentence is not None],
        swaps=[["against the log", *swap_names], *(agent.swap_row() for agent in rivals)],
        by_group=[
            ["agent", *_group_header()],
            *(row for agent in agents for row in agent.group_rows()),
        ],
    )


def _about_small_groups(sums: GroupSums) -> str | None:
    sizes = sums.rows.sum(axis=1)
    small = [
        f"{sums.groups[z]} ({sizes[z]:.0f})"
        for z in np.argsort(sizes, kind="stable")
        if 0 < sizes[z] < SMALL_GROUP
    ]
    if not small:
        return None
    return printable(
        f"The table's gaps may be mostly chance, since some groups have under {SMALL_GROUP} scored "
        f"rows: {listing(small, 3)}. The sentences allow for that."
    )


def _widest(spans: list[list[Span]]) -> Span:
    """From spans by setting and seed. One that cannot be measured is left out."""
    measured = [[span for span in by_seed if not np.isnan(span.least)] for by_seed in spans]
    means = np.array([np.mean(by_seed, axis=0) for by_seed in measured if by_seed])
    if not len(means):
        return Span(np.nan, np.nan)
    return Span(means[:, 0].min(), means[:, 1].max())


def _with_bounds(over_odds: Span, bounds: Span, digits: int) -> str:
    return f"{span_text(over_odds, digits)} ({span_text(bounds, digits)})"


def _group_header() -> list[str]:
    rates = [f"{name} over odds (no assumption)" for name in RATE_NAMES.values()]
    return ["group", "rows", "accepted", *rates]


def _group_rows(by_setting: list[GroupSums], odds: OddsRange) -> Table:
    """The largest groups' own rates."""
    mean = GroupSums.mean(by_setting)
    sizes = mean.rows.sum(axis=1)
    largest = np.sort(np.argsort(-sizes, kind="stable")[:MOST_GROUP_ROWS])
    accepted = GroupRates(mean, None, odds).low
    rates = {y: [GroupRates(sums, y, odds) for sums in by_setting] for y in RATE_NAMES}
    rows = []
    for z in largest[sizes[largest] > 0]:
        row = [printable(mean.groups[z]), f"{sizes[z]:,.0f}", f"{accepted[z]:.1%}"]
        for all_rates in rates.values():
            over_odds = _widest([[Span(one.low[z], one.high[z])] for one in all_rates])
            bounds = _widest([[Span(*one.bounds[z])] for one in all_rates])
            row.append(_with_bounds(over_odds, bounds, digits=3))
        rows.append(row)
    return rows
