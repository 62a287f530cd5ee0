"""What the holder of a decision log wants to know, across the values of refused_odds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import listing
from fairgym.data.dataset import printable
from fairgym.envs.history_rule import LOG
from fairgym.report.estimates import cell, estimate
from fairgym.store.leads import FEWEST_RUNS, Comparison, Verdict, verdict
from fairgym.store.possible import SHARE
from fairgym.store.results import Results
from fairgym.store.statistics import ROUNDING, Estimate, interval

MOST_GROUPS = 8
MOST_EXPLORERS = 3
_EXPLORING = ("explorer", "thompson", "optimistic", "farsighted")
_MYOPIC = ("bayes", "marginal", "classifier", "logistic")  # in the order of preference

# What to call a difference, by its `sign`.
_AGAINST_THE_LOG = {1: "clearly ahead", 0: "within noise", -1: "clearly behind"}
_AGAINST_MYOPIC = {1: "clearly pays", 0: "makes no clear difference", -1: "clearly loses value"}
_HOW_OFTEN = {1: "more often", -1: "less often"}


class LogAnswers(NamedTuple):
    """For one log at one λ. Each table has a header, and a column for each value of the odds."""

    heading: str
    sentences: list[str]
    tables: list[list[list[str]]]


class _AgentDifference(NamedTuple):
    """One agent's score minus another's, at one value of the odds."""

    change: Estimate
    is_clear: bool

    @property
    def sign(self) -> int:
        """1 or −1 if the difference is clear, and else 0."""
        return int(np.sign(self.change.mean)) if self.is_clear else 0

    def text(self) -> str:
        return estimate(*self.change)


_UNKNOWN = _AgentDifference(Estimate(*np.full(3, np.nan)), is_clear=False)  # No seed has both.


def answers(results: Results) -> Iterator[LogAnswers]:
    for name, settings_by_odds in results.details.sweeps().items():
        summary = results.summary[results.summary["setting"].isin(settings_by_odds.values())]
        for lam, rows in summary.groupby("lam", sort=False):
            agents = _ranked_agents(rows, list(settings_by_odds))
            if LOG in agents:  # Else too few of its runs have finished.
                yield _OddsSweep(results, settings_by_odds, float(lam), agents).answers(name)


def _ranked_agents(summary: pd.DataFrame, all_odds: list[float]) -> list[str]:
    """The agents that have a value at each of the odds, the highest mean value first."""
    values = summary.pivot(index="agent", columns="refused_odds", values="value")
    complete = values.reindex(columns=all_odds).dropna()
    return list(complete.mean(axis=1).sort_values(ascending=False, kind="stable").index)


class _OddsSweep:
    """One log's results at one λ. Unless it holds agents, a list has an entry for each odds."""

    def __init__(
        self, results: Results, settings_by_odds: dict[float, str], lam: float, agents: list[str]
    ) -> None:
        self._results = results
        self._odds = list(settings_by_odds)
        self._settings = list(settings_by_odds.values())
        self._lam = lam
        self._agents = agents
        # The differences that the sentences rest on, by the name of their row in the table.
        self._cited: dict[str, list[_AgentDifference]] = {}

    def answers(self, name: str) -> LogAnswers:
        sentences = [self._logs_decisions(), *self._winners(), *self._whether_exploring_pays()]
        tables = self._tables()  # only now, since the sentences have filled `_cited`
        return LogAnswers(heading=f"{name}, lam={self._lam:g}", sentences=sentences, tables=tables)

    def _tables(self) -> list[list[list[str]]]:
        value_rows = []
        filled_rows = []
        for agent in self._agents:
            summaries = self._summaries(agent)
            value_rows.append([agent, *(cell(summary, "value") for summary in summaries)])
            filled_rows.append([agent, *map(_filled_share_and_bounds, summaries)])
        difference_rows = [
            [name, *(difference.text() for difference in differences)]
            for name, differences in self._cited.items()
        ]
        rows_by_title = {
            "value": value_rows,
            "difference": difference_rows,
            "filled share (utility, worst to best)": filled_rows,
        }
        header = [f"odds {odds:g}" for odds in self._odds]
        return [[[title, *header], *rows] for title, rows in rows_by_title.items() if rows]

    def _rows_by_odds(self, table: pd.DataFrame, **required: str) -> list[pd.DataFrame]:
        """A table's rows at this λ that have the `required` values in those columns."""
        table = table[table["lam"] == self._lam]
        for column, value in required.items():
            table = table[table[column] == value]
        return [table[table["setting"] == setting] for setting in self._settings]

    def _summaries(self, agent: str) -> list[pd.Series]:
        return [rows.iloc[0] for rows in self._rows_by_odds(self._results.summary, agent=agent)]

    def _at_odds_where(self, flags: list[bool]) -> str:
        return _at_odds([odds for odds, flag in zip(self._odds, flags, strict=True) if flag])

    def _by_sign(self, differences: list[_AgentDifference], words: dict[int, str]) -> str:
        """As in "clearly ahead at odds 1 and 0.3; within noise at odds 0.1"."""
        clauses = []
        for sign, word in words.items():
            has_sign = [difference.sign == sign for difference in differences]
            if any(has_sign):
                clauses.append(f"{word} {self._at_odds_where(has_sign)}")
        return "; ".join(clauses)

    def _logs_decisions(self) -> str:
        summaries = self._summaries(LOG)
        utilities = _joined([f"{summary['utility']:.3f}" for summary in summaries])
        # The share accepted and the bounds are the same at all odds.
        groups = self._rows_by_odds(self._results.groups, agent=LOG)[0]
        accepted = (groups["share"] * groups["expected_acceptance"]).sum() / groups["share"].sum()
        worst = summaries[0]["utility_worst"]
        best = summaries[0]["utility_best"]
        return (
            f"The log's own decisions accepted {accepted:.0%} of the people who are scored. "
            f"They have a utility of {utilities} "
            f"{_at_odds(self._odds)}. Whatever the missing outcomes are, their utility is "
            f"between {worst:.3f} and {best:.3f}."
        )

    def _verdicts(self) -> list[Verdict] | None:
        """None if at some odds a run is missing, or there are no rivals."""
        details = self._results.details
        verdicts = []
        all_runs = self._rows_by_odds(self._results.runs)
        for setting, runs in zip(self._settings, all_runs, strict=True):
            resamples = details.holdouts[setting].resamples(self._lam)
            ranked = runs[runs["agent"].isin(self._agents)]
            at_odds = verdict(ranked, details.oracles, resamples, details.settings[setting].scale)
            if not at_odds or not at_odds.leads or at_odds.seeds < details.seeds:
                return None
            verdicts.append(at_odds)
        return verdicts

    def _winners(self) -> list[str]:
        verdicts = self._verdicts()
        if verdicts is None:
            return ["Some runs are missing, so no winner is named across the odds."]
        winners = [at_odds.best for at_odds in verdicts]
        leads = {agent: self._cite_value_lead(agent, LOG) for agent in dict.fromkeys(winners)}
        winners_leads = [leads[agent][place] for place, agent in enumerate(winners)]
        against_log = self._by_sign(winners_leads, _AGAINST_THE_LOG)
        return [
            self._who_wins(verdicts),
            f"Beside the log's own decisions, the winner's value is {against_log}.",
        ]

    def _who_wins(self, verdicts: list[Verdict]) -> str:
        winners = [at_odds.best for at_odds in verdicts]
        is_clear = [all(lead.is_clear for lead in at_odds.leads) for at_odds in verdicts]
        if len(verdicts) == 1:
            clarity = "clear" if is_clear[0] else "not clear"
            return (
                f"{winners[0]} does best {_at_odds(self._odds)}, and its lead is {clarity}. "
                "Try other values of refused_odds: the log cannot say which is right."
            )
        clarity = "not clear at any of them"
        if any(is_clear):
            clarity = f"clear {self._at_odds_where(is_clear)}"
        if len(set(winners)) == 1:
            return f"{winners[0]} does best {_at_odds(self._odds)} alike. Its lead is {clarity}."
        wins = []
        for agent in dict.fromkeys(winners):
            is_winner = [winner == agent for winner in winners]
            wins.append(f"{agent} {self._at_odds_where(is_winner)}")
        return (
            f"The winner changes with refused_odds: {'; '.join(wins)}. The lead is {clarity}. "
            f"{self._who_is_unbeaten(verdicts)}"
        )

    def _who_is_unbeaten(self, verdicts: list[Verdict]) -> str:
        ruled_out = set(self._results.details.oracles)
        for at_odds in verdicts:
            ruled_out.update(lead.agent for lead in at_odds.leads if lead.is_clear)
        unbeaten = [agent for agent in self._agents if agent not in ruled_out]
        if not unbeaten:
            return "Each agent is clearly beaten at some odds, and the log cannot say which hold."
        return f"Not clearly beaten at any odds: {listing(unbeaten, 6)}."

    def _cite_value_lead(self, agent: str, other: str) -> list[_AgentDifference]:
        """One agent's value minus another's, which also becomes a row of the table."""
        details = self._results.details
        differences = []
        for setting, runs in zip(
            self._settings, self._rows_by_odds(self._results.runs), strict=True
        ):
            resamples = details.holdouts[setting].resamples(self._lam)
            agents = Comparison(runs, ["value"], resamples, details.settings[setting].scale)
            lead = agents.leads(agent, other).get("value")
            differences.append(_AgentDifference(lead.estimate, lead.is_clear) if lead else _UNKNOWN)
        self._cited[f"{agent} minus {other}, in value"] = differences
        return differences

    def _explores(self, agent: str) -> bool:
        player = self._results.details.players[agent]
        return player.name in _EXPLORING or bool(player.options.get("epsilon"))

    def _myopic_agent(self) -> str | None:
        """The agent that never explores, for those that do to be compared with."""
        players = self._results.details.players
        for name in _MYOPIC:
            for agent in self._agents:
                if players[agent].name == name and not self._explores(agent):
                    return agent
        return None

    def _whether_exploring_pays(self) -> list[str]:
        explorers = [agent for agent in self._agents if self._explores(agent)]
        myopic = self._myopic_agent()
        if not explorers or myopic is None:
            return ["To see whether exploring pays, compare thompson or explorer with bayes."]
        sentences = []
        for agent in explorers[:MOST_EXPLORERS]:
            pays = self._by_sign(self._cite_value_lead(agent, myopic), _AGAINST_MYOPIC)
            who_gains = self._who_gains(agent, myopic)
            sentences.append(f"Exploring ({agent} against {myopic}) {pays}. {who_gains}")
        return sentences

    def _who_gains(self, agent: str, other: str) -> str:
        """Compare each group's true-positive rate under two agents, and cite the differences."""
        strata = self._results.groups
        good_strata = strata[(strata["y"] == 1) & (strata["share"] > 0)]
        agents_strata = self._rows_by_odds(good_strata, agent=agent)
        others_strata = self._rows_by_odds(good_strata, agent=other)
        sizes = agents_strata[0].groupby("group", sort=False)["share"].mean()
        largest_groups = sizes.sort_values(ascending=False, kind="stable").index[:MOST_GROUPS]
        clauses = []
        for group in largest_groups:
            differences = [
                _acceptance_difference(group, agents_rows, others_rows)
                for agents_rows, others_rows in zip(agents_strata, others_strata, strict=True)
            ]
            name = printable(group)
            self._cited[f"{agent} minus {other}, in true-positive rate of {name}"] = differences
            how_often = self._by_sign(differences, _HOW_OFTEN)
            if how_often:
                clauses.append(f"the group {name} {how_often.replace('; ', ', but ')}")
        if not clauses:
            return "No group's people with a good outcome are clearly accepted more or less often."
        return f"Of the people with a good outcome, it accepts {'; '.join(clauses)}."


def _acceptance_difference(
    group: str, agents_strata: pd.DataFrame, others_strata: pd.DataFrame
) -> _AgentDifference:
    """How much more often one agent accepts a group. The interval is over paired seeds alone."""

    def rate_by_seed(strata: pd.DataFrame) -> pd.Series:
        return strata[strata["group"] == group].set_index("seed")["expected_acceptance"]

    paired = (rate_by_seed(agents_strata) - rate_by_seed(others_strata)).dropna()
    change = interval(paired, possible=SHARE.minus(SHARE))
    is_one_run = paired.round(9).nunique() == 1
    excludes_zero = change.low > ROUNDING or change.high < -ROUNDING
    is_clear = len(paired) >= FEWEST_RUNS and not is_one_run and bool(excludes_zero)
    return _AgentDifference(change, is_clear)


def _filled_share_and_bounds(row: pd.Series) -> str:
    return f"{row['filled_share']:.0%} ({row['utility_worst']:.3f} to {row['utility_best']:.3f})"


def _at_odds(all_odds: list[float]) -> str:
    return "at odds " + _joined([f"{odds:g}" for odds in all_odds])


def _joined(words: list[str]) -> str:
    """As in "a, b and c"."""
    if len(words) == 1:
        return words[0]
    return f"{listing(words[:-1])} and {words[-1]}"
