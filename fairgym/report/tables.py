"""The summary as tables with their findings: for the page, and as text for the terminal."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from fairgym.core.checks import listing
from fairgym.data.dataset import printable
from fairgym.envs.metric_table import GAPS, LARGEST_GAP, PRINTED, SCORES
from fairgym.report import effects, explain, notes, verdicts
from fairgym.report.estimates import cell, estimate
from fairgym.report.log_answers import LogAnswers, answers
from fairgym.report.log_fairness import LogFairness, fairness_of_logs
from fairgym.store.effects import checked_pair, paired_cells
from fairgym.store.leaderboard import MEASURES
from fairgym.store.leads import Lead, Verdict, verdict
from fairgym.store.log_gaps import without_odds
from fairgym.store.results import Results

COLUMNS = tuple(name for name in PRINTED if name != LARGEST_GAP)  # The page has the gaps apart.
FINAL_COLUMNS = tuple(f"final_{name}" for name in COLUMNS if name in SCORES)
GAP_COLUMNS = (*GAPS, *(f"final_{name}" for name in GAPS))


class Block(NamedTuple):
    """One setting at one λ: its summary rows, the best first, and the finding in words."""

    setting: str
    lam: float
    rows: list[dict[Any, Any]]
    best: str | None
    finding: str
    leads: dict[str, str]  # by rival: how far it is behind the best
    metric: str  # that agents are ranked by
    explanations: list[str]
    own_metrics: list[str]

    @property
    def columns(self) -> list[str]:
        return [name for name in (*PRINTED, *self.own_metrics) if name in self.rows[0]]


def blocks(results: Results) -> Iterator[Block]:
    keys = ["setting", "lam"]
    summaries = dict(iter(results.summary.groupby(keys)))
    missing = dict(iter(results.missing.groupby(keys)))
    for (setting, lam), runs in results.runs.groupby(keys, sort=False):
        yield _block(
            results,
            setting,
            float(lam),
            runs=runs,
            summary=summaries[setting, lam],
            missing=missing.get((setting, lam)),
        )


def _block(
    results: Results,
    setting: str,
    lam: float,
    *,
    runs: pd.DataFrame,
    summary: pd.DataFrame,
    missing: pd.DataFrame | None,
) -> Block:
    planned_seeds = results.details.seeds
    metric = results.details.settings[setting].ranked_by
    holdouts = results.details.holdouts[setting]
    scale = results.details.settings[setting].scale
    ranking = verdict(runs, results.details.oracles, holdouts.resamples(lam), scale, metric)

    finding = verdicts.finding(ranking, planned_seeds, metric, holdouts)
    if missing is not None:
        finding += f" {_seeds_finished(missing, planned_seeds)}"
    obstacles = verdicts.obstacles(ranking, holdouts) if ranking else []
    leads = ranking.leads if ranking else []
    return Block(
        setting=setting,
        lam=lam,
        rows=_ranked_rows(summary, metric, ranking, planned_seeds),
        best=ranking.best if ranking else None,
        finding=finding,
        leads={lead.agent: _lead_text(lead) for lead in leads},
        metric=metric,
        explanations=obstacles + explain.explanations(results, setting, lam, ranking),
        own_metrics=results.details.metrics,
    )


def _ranked_rows(
    summary: pd.DataFrame, metric: str, ranking: Verdict | None, planned_seeds: int
) -> list[dict[Any, Any]]:
    is_lower_better = metric == "regret"
    rows = summary.sort_values(metric, ascending=is_lower_better, kind="stable").to_dict("records")
    if ranking and ranking.seeds < planned_seeds:
        # The rows' means are over different seeds, so go by the seeds that all finished.
        rivals = [ranking.best, *(lead.agent for lead in ranking.leads)]
        ranks = {agent: rank for rank, agent in enumerate(rivals)}
        rows.sort(key=lambda row: ranks.get(row["agent"], -1))  # Oracles come first.
    return rows


def _seeds_finished(missing: pd.DataFrame, planned_seeds: int) -> str:
    lacking = missing["agent"].value_counts()
    counts = [f"{agent} {planned_seeds - count}" for agent, count in lacking.items()]
    return f"Partial results, in seeds finished of {planned_seeds}: {listing(counts, 6)}."


def _lead_text(lead: Lead) -> str:
    text = estimate(*lead.estimate)
    return text if lead.is_clear else f"{text}, not clear"


def leaderboard_rows(results: Results) -> list[list[str]]:
    """A header and a row for each agent; nothing for a study of one setting, or of one log."""
    if not results.details.has_several or results.leaderboard.empty:
        return []
    table = [["agent", "mean regret", "worst cell", "most behind the best", "mean rank"]]
    for row in results.leaderboard.to_dict("records"):
        texts = [row["agent"]]
        for measure in MEASURES:
            digits = 1 if measure == "mean_rank" else 4
            ends = row[f"{measure}_low"], row[f"{measure}_high"]
            texts.append(estimate(row[measure], *ends, digits=digits))
        table.append(texts)
    return table


def leaderboard_note(results: Results) -> str:
    board = results.leaderboard
    details = results.details
    note = (
        f"Over {board['cells'][0]:,} cells (a setting at one λ) and the {board['seeds'][0]:,} "
        "seeds that all these agents finished. Only the mean regret has an interval, over seeds."
    )
    accounted_for = {*board["agent"], *details.oracles}
    absent = [agent for agent in details.agents if agent not in accounted_for]
    if absent:
        note += f" Left out, for lack of runs in some cells: {listing(absent, 6)}."
    if details.by_value():
        note += (
            " Where decisions move the truth, regret here is the value short of the best oracle's, "
            "and can be negative."
        )
    return note


def as_text(results: Results) -> str:
    """All the tables, findings and notes, as the terminal shows them."""
    paragraphs = [_block_lines(block) for block in blocks(results)]
    for log in fairness_of_logs(results):
        paragraphs += _fairness_paragraphs(log)
    paragraphs += [_log_lines(log_answers) for log_answers in answers(results)]
    board = leaderboard_rows(results)
    if board:
        paragraphs.append(["All settings", *_aligned(board), leaderboard_note(results)])
    paragraphs.append(_note_lines(results))
    return "\n\n".join("\n".join(lines) for lines in paragraphs)


def effects_as_text(results: Results, agent: str, baseline: str, against: str | None) -> str:
    """A table and its sentences for each setting and λ. A log's odds are one setting."""
    details = results.details
    pair = checked_pair(details, agent, baseline)
    cells = paired_cells(details, pair, against)
    later_odds = {name for odds in details.sweeps().values() for name in list(odds.values())[1:]}
    paragraphs = []
    for cell_runs in cells:
        if cell_runs.setting in later_odds:
            continue
        measured = effects.effects_in(details, pair, cell_runs.setting, cell_runs.lam, against)
        assert measured is not None
        setting = without_odds(cell_runs.setting) if measured.is_log else cell_runs.setting
        title = f"{setting}, lam={cell_runs.lam:g}: {agent} minus {baseline}, in points"
        if measured.is_log:
            title += ", across the odds"
        if against is not None:
            title += f"; each group minus {against}"
        table = _aligned(list(effects.table_rows(measured, against)))
        said = [*effects.sentences(measured), *effects.small_groups(measured)]
        paragraphs.append([printable(title), *table, *map(printable, said)])
    return "\n\n".join("\n".join(lines) for lines in paragraphs)


def _block_lines(block: Block) -> list[str]:
    headings = [name.replace("_", " ") for name in block.columns]
    table = [["agent", "seeds", *headings]]
    for row in block.rows:
        estimates = [cell(row, name, sign=" ±") for name in block.columns]
        table.append([row["agent"], str(row["seeds"]), *estimates])
    title = f"{block.setting}, lam={block.lam:g}"
    return [title, *_aligned(table), block.finding, *block.explanations]


def _fairness_paragraphs(log: LogFairness) -> Iterator[list[str]]:
    yield [f"{log.name}: were the decisions fair? {log.scope}".rstrip(), *log.sentences]
    for agents in log.by_lam:
        yield [f"{log.name}, {agents.heading}", *_aligned(agents.gaps), *agents.sentences]
        yield _aligned(agents.swaps)


def _log_lines(log_answers: LogAnswers) -> list[str]:
    lines = [f"{log_answers.heading}: across the odds, on filled outcomes"]
    for table in log_answers.tables:
        lines += _aligned(table)
    return lines + log_answers.sentences


def _note_lines(results: Results) -> list[str]:
    lines = notes.reading_guide(results)
    for note in notes.truth_notes(results):
        lines.append(printable(f"{note.where}{note.text}"))
    for note in notes.warning_notes(results):
        lines.append(printable(f"Warning: {note.where}{note.text}"))
    return lines


def _aligned(table: list[list[str]]) -> list[str]:
    """A table's lines, with names to the left, and the means of a column under each other."""
    names, *columns = zip(*table, strict=True)
    name_width = max(map(len, names))
    padded_columns = [[name.ljust(name_width) for name in names]]
    for heading, *cells in columns:
        texts = [heading, *_padded_after_means(cells)]
        width = max(map(len, texts))
        padded_columns.append([text.rjust(width) for text in texts])
    return ["  ".join(row).rstrip() for row in zip(*padded_columns, strict=True)]


def _padded_after_means(cells: list[str]) -> list[str]:
    """Make what follows each cell's first word, its mean, equally wide."""
    means = [text.partition(" ")[0] for text in cells]
    tails = [text.removeprefix(mean) for text, mean in zip(cells, means, strict=True)]
    width = max(map(len, tails))
    return [mean + tail.ljust(width) for mean, tail in zip(means, tails, strict=True)]
