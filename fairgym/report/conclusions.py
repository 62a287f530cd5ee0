"""All that is said of a study, worked out once for both the terminal and the page."""

from functools import cached_property
from typing import NamedTuple

from fairgym.core.checks import listing
from fairgym.report.blocks import Block, blocks
from fairgym.report.estimates import cell
from fairgym.report.log_answers import LogAnswers, answers
from fairgym.report.log_fairness import LogFairness, fairness_of_logs
from fairgym.report.wording import Statement
from fairgym.store.leaderboard import MEASURES
from fairgym.store.results import Results


class OverallRanking(NamedTuple):
    """The agents across all settings."""

    table: list[list[str]]  # a header, and a row for each agent
    statement: Statement


class Conclusions:
    def __init__(self, results: Results) -> None:
        self.results = results

    @cached_property
    def blocks(self) -> list[Block]:
        return list(blocks(self.results))

    @cached_property
    def fairness_of_logs(self) -> list[LogFairness]:
        return list(fairness_of_logs(self.results))

    @cached_property
    def log_answers(self) -> list[LogAnswers]:
        return list(answers(self.results, self.blocks))

    @cached_property
    def ranking(self) -> OverallRanking | None:
        """None for a study of one setting, or of one log."""
        if not self.results.details.has_several or self.results.leaderboard.empty:
            return None
        return OverallRanking(_ranking_table(self.results), _who_ranks_first(self.results))

    def summed_up(self, block: Block) -> LogAnswers | None:
        """The answers across a log's odds that can stand for a block, if there are any.

        They cannot where it has the study's own metrics, or unfinished runs.
        """
        if block.own_metrics or any(row["partial"] for row in block.rows):
            return None
        for across_odds in self.log_answers:
            if block.lam == across_odds.lam and block.setting in across_odds.settings:
                has_all_agents = len(block.rows) == len(across_odds.value_table) - 1
                return across_odds if has_all_agents else None
        return None


def _ranking_table(results: Results) -> list[list[str]]:
    table = [["agent", "mean regret", "worst regret", "most behind the best", "mean rank"]]
    for row in results.leaderboard.to_dict("records"):
        texts = [row["agent"]]
        for measure in MEASURES:
            digits = 1 if measure == "mean_rank" else 4
            texts.append(cell(row, measure, digits=digits))
        table.append(texts)
    return table


def _who_ranks_first(results: Results) -> Statement:
    board = results.leaderboard
    details = results.details
    sentences = [
        f"{board['agent'][0]} has the least mean regret over the {board['cells'][0]:,} "
        "combinations of a setting and a weight on fairness."
    ]
    accounted_for = {*board["agent"], *details.oracles}
    absent = [agent for agent in details.agents if agent not in accounted_for]
    if absent:
        sentences.append(f"Left out, for lack of runs in some of them: {listing(absent, 6)}.")
    notes = [
        f"The ranking is on the {board['seeds'][0]:,} seeds that all these agents finished. Only "
        "the mean regret has a confidence interval, and no lead in it is tested."
    ]
    if details.by_value():
        notes.append(
            "Where decisions change who applies, regret here is the best oracle's value minus the "
            "agent's, and can be negative."
        )
    return Statement(" ".join(sentences), notes)
