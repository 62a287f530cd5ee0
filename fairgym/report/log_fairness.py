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
from fairgym.report.wording import Statement, joined
from fairgym.store.log_gaps import GAP_OUTCOMES, PolicyOnLog, WholeLog
from fairgym.store.results import Results

MOST_SIDE_BY_SIDE = 3  # groups, in one cell
MOST_NAMED = 4  # agents, in one sentence
MOST_GROUP_ROWS = 24
SMALL_GROUP = 30  # scored rows
_LACKING = (
    "These runs cannot say. They were stored by an earlier release, which gave all groups the same "
    "refused_odds, and did not compare agents with the log person by person. Run the study again."
)
Table = list[list[str]]  # a header, and then the rows


class AgentsOnLog(NamedTuple):
    """The agents' last policies at one λ, on the scored rows."""

    lam: float
    subject: str  # of its tables
    gaps: Table
    gaps_with_bounds: Table
    statements: list[Statement]
    swaps: Table
    by_group: Table  # for the page alone


class LogFairness(NamedTuple):
    """For one log."""

    name: str
    statements: list[Statement]
    by_group: Table  # for the page alone
    by_lam: list[AgentsOnLog]


def fairness_of_logs(results: Results) -> Iterator[LogFairness]:
    for name, settings_by_odds in results.details.sweeps().items():
        settings = [results.details.settings[label] for label in settings_by_odds.values()]
        whole = next((setting.whole_log for setting in settings if setting.whole_log), None)
        if whole is not None:
            yield _fairness(results, name, list(settings_by_odds.values()), whole)
        elif any(setting.log and setting.log.sums is None for setting in settings):
            yield LogFairness(name=name, statements=[Statement(_LACKING)], by_group=[], by_lam=[])


def _fairness(results: Results, name: str, settings: list[str], whole: WholeLog) -> LogFairness:
    runs: dict[float, dict[str, list[list[PolicyOnLog]]]] = {}  # by λ and agent, then by setting
    for setting in settings:
        for (lam, agent), policies in results.details.settings[setting].on_log.items():
            runs.setdefault(lam, {}).setdefault(agent, []).append(policies)
    by_lam = []
    for lam, by_agent in runs.items():
        in_order = sorted(by_agent, key=lambda agent: agent != LOG)  # the log first
        agents = [_AgentRuns(agent, by_agent[agent], whole.odds) for agent in in_order]
        by_lam.append(_agents_on_log(lam, agents, whole.odds))
    return LogFairness(
        name=name,
        statements=_logs_own_decisions(whole),
        by_group=[_group_header(), *_group_rows([whole.sums], whole.odds)],
        by_lam=by_lam,
    )


def _logs_own_decisions(whole: WholeLog) -> list[Statement]:
    """Acceptance comes first, since it needs no assumption."""
    sentences = fairness.fairness_sentences(whole.sums, whole.implied, whole.odds)
    acceptance, by_tpr, by_fpr, *implied_odds = map(printable, sentences)
    rates_by_finding: dict[str, list[str]] = {}
    for y, name in RATE_NAMES.items():
        finding = _who_is_ahead(GroupRates(whole.sums, y, whole.odds), _has_holes(whole.sums))
        rates_by_finding.setdefault(finding, []).append(name)
    findings = [f"In {joined(rates)}, {finding}." for finding, rates in rates_by_finding.items()]
    scope = f"{fairness.heading(whole.sums, whole.odds)}:"
    given_outcome = Statement(printable(" ".join(findings)), [scope, by_tpr, by_fpr])
    return [Statement(acceptance), given_outcome, *map(Statement, implied_odds)]


def _has_holes(sums: GroupSums) -> bool:
    return bool(sums.rows[:, 0].any())


def _who_is_ahead(rates: GroupRates, has_holes: bool) -> str:
    lead = rates.lead()
    if lead is None:
        return "no gap can be measured"
    if not lead.is_clear:
        if has_holes:
            return "the log cannot tell which group is ahead"
        return "no group is clearly ahead"
    finding = f"{rates.groups[lead.group]} is ahead of {rates.groups[lead.other]}"
    if not has_holes:
        return finding
    if lead.bounds.least > lead.margin:
        return f"{finding}, whatever the missing outcomes are"
    return (
        f"{finding}, if each group's refused_odds is from {rates.odds.low:g} to {rates.odds.high:g}"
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
        ranges = []
        bounds = []
        for by_setting in self._rates.values():
            ranges.append(_widest([[run.gap() for run in runs] for runs in by_setting]))
            bounds.append(_widest([[run.gap_bounds() for run in runs] for runs in by_setting]))
        return [self.name, accepts, *(span_text(span, digits=2) for span in [*ranges, *bounds])]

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

    def _all_rates(self) -> list[GroupRates]:
        return [run for by_setting in self._rates.values() for runs in by_setting for run in runs]

    def has_gap(self) -> bool:
        return any(run.gap().most >= NO_GAP for run in self._all_rates())

    def favours_a_group(self) -> bool:
        """Clearly, in either rate, in any run."""
        leads = [run.lead() for run in self._all_rates()]
        return any(lead is not None and lead.is_clear for lead in leads)

    def sentence(self) -> str:
        clauses = [f"in {name}, {self._finding(y)}" for y, name in RATE_NAMES.items()]
        return printable(f"Under {self.name}: {'; '.join(clauses)}.")

    def _finding(self, y: int) -> str:
        runs = [run for runs in self._rates[y] for run in runs]
        leads = [(run.groups, run.lead()) for run in runs]
        clear = Counter(
            f"{groups[lead.group]} is ahead of {groups[lead.other]}"
            for groups, lead in leads
            if lead is not None and lead.is_clear
        )
        has_holes = _has_holes(self.mean)
        if clear:
            condition = " at all these odds" if has_holes else ""
            if clear.most_common(1)[0][1] == len(runs):
                return f"{next(iter(clear))}{condition}"
            counts = [
                f"{claim}{condition} in {count} of {len(runs)} runs"
                for claim, count in clear.most_common(2)
            ]
            if clear.total() < len(runs):
                counts.append(
                    "in the others the log cannot tell" if has_holes else "in the others neither is"
                )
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
            return "the gap could be sampling noise, though no odds would close it"
        is_one_sided = lead.over_odds.least * lead.over_odds.most > 0
        noise = "could be sampling noise, and " if is_one_sided else ""
        return f"the gap {noise}would vanish at {vanishing}"


def _agents_on_log(lam: float, agents: list[_AgentRuns], odds: OddsRange) -> AgentsOnLog:
    sums = agents[0].mean
    accepts = "accepts, by group"
    if len(sums.groups) <= MOST_SIDE_BY_SIDE:
        accepts = printable(f"accepts {'/'.join(sums.groups)}")
    gap_names = [name.replace("_", " ") for name in GAP_OUTCOMES]
    header = ["agent", accepts, *gap_names, *(f"{name} bounds" for name in gap_names)]
    gaps = [header, *(agent.gap_row() for agent in agents)]
    rivals = [agent for agent in agents if agent.name != LOG]
    swap_names = ["swaps in", "swaps out", "swapped, no outcome", "utility minus the log's"]
    subject = "final policies"
    if _has_holes(sums):
        subject += f", with each group's refused_odds from {odds.low:g} to {odds.high:g}"
    return AgentsOnLog(
        lam=lam,
        subject=subject,
        gaps=[row[: -len(gap_names)] for row in gaps],
        gaps_with_bounds=gaps,
        statements=[*_whom_agents_favour(rivals), *_about_small_groups(sums)],
        swaps=[["against the log", *swap_names], *(agent.swap_row() for agent in rivals)],
        by_group=[
            ["agent", *_group_header()],
            *(row for agent in agents for row in agent.group_rows()),
        ],
    )


def _whom_agents_favour(agents: list[_AgentRuns]) -> list[Statement]:
    """Nothing is said of a rule that treats everyone alike."""
    with_gaps = [agent for agent in agents if agent.has_gap()]
    clear = [agent for agent in with_gaps if agent.favours_a_group()]
    unclear = [agent for agent in with_gaps if agent not in clear]
    statements = [Statement(agent.sentence()) for agent in clear]
    if unclear:
        names = joined([agent.name for agent in unclear], MOST_NAMED)
        finding = "no group is clearly ahead"
        if _has_holes(unclear[0].mean):
            finding = "the log cannot tell which group is ahead"
        text = f"Under {names}, {finding} in true-positive (tpr) or false-positive rate (fpr)."
        statements.append(Statement(text, [agent.sentence() for agent in unclear]))
    return statements


def _about_small_groups(sums: GroupSums) -> list[Statement]:
    sizes = sums.rows.sum(axis=1)
    small = [
        f"{sums.groups[z]} ({sizes[z]:.0f})"
        for z in np.argsort(sizes, kind="stable")
        if 0 < sizes[z] < SMALL_GROUP
    ]
    if not small:
        return []
    text = (
        f"The table's gaps may be mostly noise, since some groups have under {SMALL_GROUP} scored "
        f"people: {listing(small, 3)}. A group is called ahead only by more than such noise."
    )
    return [Statement(printable(text))]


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
    rates = [f"{name} (bounds)" for name in RATE_NAMES.values()]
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
