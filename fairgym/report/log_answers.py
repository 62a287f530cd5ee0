"""What the holder of a decision log wants to know, across the values of refused_odds."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.envs.history_rule import LOG
from fairgym.report.blocks import Block
from fairgym.report.effects import Effects, who_gains
from fairgym.report.estimates import cell, estimate
from fairgym.report.wording import Statement, joined
from fairgym.store.leads import Comparison, Verdict, verdict
from fairgym.store.results import Results
from fairgym.store.statistics import Estimate

MOST_EXPLORERS = 3
_EXPLORING = ("explorer", "thompson", "optimistic", "farsighted")
_MYOPIC = ("marginal", "bayes", "classifier", "logistic")  # in the order of preference

# What to call a difference, by its `sign`.
_AGAINST_THE_LOG = {1: "clearly higher", 0: "not clearly different", -1: "clearly lower"}
_AGAINST_MYOPIC = {
    1: "clearly gains value",
    0: "does not clearly change value",
    -1: "clearly loses value",
}


class LogAnswers(NamedTuple):
    """For one log at one λ. Each table has a header, and a column for each value of the odds."""

    name: str
    lam: float
    settings: dict[str, float]  # each one's odds
    statements: list[Statement]
    value_table: list[list[str]]
    more_tables: list[list[list[str]]]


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


def answers(results: Results, blocks: Iterable[Block]) -> Iterator[LogAnswers]:
    effects = {(block.setting, block.lam): block.effects for block in blocks}
    for name, settings_by_odds in results.details.sweeps().items():
        summary = results.summary[results.summary["setting"].isin(settings_by_odds.values())]
        for lam, rows in summary.groupby("lam", sort=False):
            agents = _ranked_agents(rows, list(settings_by_odds))
            if LOG in agents:  # Else too few of its runs have finished.
                first_setting = next(iter(settings_by_odds.values()))
                sweep = _OddsSweep(results, settings_by_odds, float(lam), agents)
                yield sweep.answers(name, effects[first_setting, float(lam)])


def caveats_across_odds(
    log: LogAnswers, by_setting: Mapping[str, list[Statement]]
) -> list[Statement]:
    """Each of the settings' caveats once, with the odds at which it holds. Details are left out."""
    odds_by_text: dict[str, list[float]] = {}
    for setting, caveats in by_setting.items():
        for caveat in caveats:
            odds_by_text.setdefault(caveat.text, []).append(log.settings[setting])
    return [
        Statement(
            text if len(odds) == len(log.settings) else f"{_at_odds(odds).capitalize()}: {text}"
        )
        for text, odds in odds_by_text.items()
    ]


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

    def answers(self, name: str, effects: Effects | None) -> LogAnswers:
        statements = [*self._winners(), *self._whether_exploring_pays()]
        if effects is not None:
            statements += who_gains(effects)
        values, *more_tables = self._tables()  # only now, since the statements have filled `_cited`
        return LogAnswers(
            name=name,
            lam=self._lam,
            settings=dict(zip(self._settings, self._odds, strict=True)),
            statements=statements,
            value_table=values,
            more_tables=more_tables,
        )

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
            "agent": value_rows,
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
        if len(flags) > 1 and all(flags):
            return "at all these odds"
        return _at_odds([odds for odds, flag in zip(self._odds, flags, strict=True) if flag])

    def _by_sign(self, differences: list[_AgentDifference], words: dict[int, str]) -> str:
        """As in "clearly higher at odds 1 and 0.3, but clearly lower at odds 0.1"."""
        clauses = []
        for sign, word in words.items():
            has_sign = [difference.sign == sign for difference in differences]
            if sign == 0 and len(has_sign) > 1 and all(has_sign):
                clauses.append(f"{word} at any of these odds")
            elif any(has_sign):
                clauses.append(f"{word} {self._at_odds_where(has_sign)}")
        if len(clauses) < 2:
            return "".join(clauses)
        return f"{', '.join(clauses[:-1])}, but {clauses[-1]}"

    def _logs_decisions(self) -> str:
        summaries = self._summaries(LOG)
        utilities = joined([f"{summary['utility']:.3f}" for summary in summaries])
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

    def _winners(self) -> list[Statement]:
        verdicts = self._verdicts()
        if verdicts is None:
            text = "Some runs are missing, so no agent is called the best across the odds."
            return [Statement(text, [self._logs_decisions()])]
        winners = [at_odds.best for at_odds in verdicts]
        leads = {agent: self._cite_value_lead(agent, LOG) for agent in dict.fromkeys(winners)}
        winners_leads = [leads[agent][place] for place, agent in enumerate(winners)]
        against_log = self._by_sign(winners_leads, _AGAINST_THE_LOG)
        text = f"Compared with the log's own decisions, the best agent's value is {against_log}."
        return [self._who_wins(verdicts), Statement(text, [self._logs_decisions()])]

    def _who_wins(self, verdicts: list[Verdict]) -> Statement:
        winners = [at_odds.best for at_odds in verdicts]
        is_clear = [all(lead.is_clear for lead in at_odds.leads) for at_odds in verdicts]
        if len(verdicts) == 1:
            clarity = "and its lead is clear" if is_clear[0] else "but its lead is not clear"
            return Statement(
                f"{winners[0]} is the best agent {_at_odds(self._odds)}, {clarity}. "
                "Try other values of refused_odds: the log cannot say which is right."
            )
        clarity = "not clear at any of them"
        if any(is_clear):
            clarity = f"clear {self._at_odds_where(is_clear)}"
        if len(set(winners)) == 1:
            return Statement(
                f"{winners[0]} is the best agent at all these odds. Its lead is {clarity}."
            )
        wins = []
        for agent in dict.fromkeys(winners):
            is_winner = [winner == agent for winner in winners]
            wins.append(f"{agent} {self._at_odds_where(is_winner)}")
        return Statement(
            f"The best agent depends on refused_odds: {'; '.join(wins)}. Its lead is {clarity}. "
            f"{self._who_is_unbeaten(verdicts)}"
        )

    def _who_is_unbeaten(self, verdicts: list[Verdict]) -> str:
        ruled_out = set(self._results.details.oracles)
        for at_odds in verdicts:
            ruled_out.update(lead.agent for lead in at_odds.leads if lead.is_clear)
        unbeaten = [agent for agent in self._agents if agent not in ruled_out]
        if not unbeaten:
            return (
                "Each agent is clearly beaten at some odds, and the log cannot say which are right."
            )
        return f"No agent clearly beats {joined(unbeaten, 6, last=' or')} at any of them."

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

    def _whether_exploring_pays(self) -> list[Statement]:
        explorers = [agent for agent in self._agents if self._explores(agent)]
        myopic = self._myopic_agent()
        if not explorers or myopic is None:
            return [
                Statement("To see whether exploring pays, compare thompson or explorer with bayes.")
            ]
        statements = []
        for agent in explorers[:MOST_EXPLORERS]:
            pays = self._by_sign(self._cite_value_lead(agent, myopic), _AGAINST_MYOPIC)
            statements.append(Statement(f"Exploring ({agent} against {myopic}) {pays}."))
        return statements


def _filled_share_and_bounds(row: pd.Series) -> str:
    return f"{row['filled_share']:.0%} ({row['utility_worst']:.3f} to {row['utility_best']:.3f})"


def _at_odds(all_odds: list[float]) -> str:
    return "at odds " + joined([f"{odds:g}" for odds in all_odds])
