"""A study's results as text for a terminal: its tables and answers, and if verbose, the rest."""

from collections.abc import Iterable, Iterator

from fairgym.data.dataset import printable
from fairgym.report import effects, notes
from fairgym.report.blocks import Block
from fairgym.report.conclusions import Conclusions
from fairgym.report.estimates import cell
from fairgym.report.layout import count_parts, table_lines, wrapped
from fairgym.report.log_answers import LogAnswers, caveats_across_odds
from fairgym.report.log_fairness import LogFairness
from fairgym.report.wording import Statement, counted
from fairgym.store.effects import checked_pair, paired_cells
from fairgym.store.log_gaps import without_odds
from fairgym.store.results import Results

Paragraph = list[str | list[list[str]]]  # of sentences and tables
_DIGITS = 4
_DETAIL = "  - "  # goes before each


def results_as_text(conclusions: Conclusions, *, verbose: bool, width: int | None) -> str:
    """It has no warnings, since a command may have given those before its runs."""
    paragraphs: list[Paragraph] = []
    for block in conclusions.blocks:
        if verbose or conclusions.summed_up(block) is None:
            paragraphs.append(_block(block, verbose, width))
    for log in conclusions.fairness_of_logs:
        paragraphs += _fairness(log, verbose)
    for across_odds in conclusions.log_answers:
        hidden = [
            block
            for block in conclusions.blocks
            if not verbose and conclusions.summed_up(block) is across_odds
        ]
        paragraphs += _log_answers(across_odds, hidden, verbose)
    if conclusions.ranking:
        table, statement = conclusions.ranking
        paragraphs.append(["All settings", table, *_said([statement], verbose)])
    paragraphs.append(_notes(conclusions.results, verbose))
    return _laid_out(paragraphs, width)


def effects_as_text(
    results: Results, agent: str, baseline: str, against: str | None, width: int | None
) -> str:
    """For each setting and λ, each group's table and then the sentences.

    A log's odds are one setting.
    """
    details = results.details
    pair = checked_pair(details, agent, baseline)
    cells = paired_cells(details, pair, against)
    later_odds = details.later_odds()
    paragraphs: list[Paragraph] = []
    for cell_runs in cells:
        if cell_runs.setting in later_odds:
            continue
        measured = effects.effects_in(details, pair, cell_runs.setting, cell_runs.lam, against)
        assert measured is not None
        setting = without_odds(cell_runs.setting) if measured.is_log else cell_runs.setting
        title = f"{setting}, lam={cell_runs.lam:g}: {agent} minus {baseline}, in percentage points"
        if measured.is_log:
            title += ", over all values of refused_odds"
        if against is not None:
            title += f"; each group minus {against}"
        paragraphs.append([title])
        for group in measured.measured():
            if group != against:
                paragraphs.append([group, list(effects.group_table(measured, group, against))])
        paragraphs.append([*effects.sentences(measured), *effects.small_groups(measured)])
    return _laid_out(paragraphs, width)


def _laid_out(paragraphs: Iterable[Paragraph], width: int | None) -> str:
    """A blank line follows each paragraph, and each table that does not end one."""
    texts = []
    for paragraph in paragraphs:
        lines = []
        for piece in paragraph:
            if isinstance(piece, str):
                lines += wrapped(printable(piece), width)
            else:
                lines += [*table_lines([list(map(printable, row)) for row in piece], width), ""]
        texts.append("\n".join(lines).rstrip("\n"))
    return "\n\n".join(texts)


def _said(statements: Iterable[Statement], verbose: bool) -> Iterator[str]:
    for statement in statements:
        yield statement.text
        if verbose:
            yield from (f"{_DETAIL}{detail}" for detail in statement.details)


def _scores(block: Block, digits: int) -> list[list[str]]:
    """They have a column of seeds only if the agents have not all finished as many."""
    header = ["agent", *(name.replace("_", " ") for name in block.columns)]
    if block.seeds is None:
        header.append("seeds")
    table = [header]
    for row in block.rows:
        texts = [row["agent"], *(cell(row, name, " ±", digits) for name in block.columns)]
        if block.seeds is None:
            texts.append(str(row["seeds"]))
        table.append(texts)
    return table


def _scores_that_fit(block: Block, width: int | None) -> list[list[str]]:
    """With a digit less, if that saves splitting the table into more than two."""
    usual = _scores(block, _DIGITS)
    narrow = _scores(block, _DIGITS - 1)
    usual_parts = count_parts(usual, width)
    return narrow if usual_parts > max(count_parts(narrow, width), 2) else usual


def _block(block: Block, verbose: bool, width: int | None) -> Paragraph:
    title = f"{block.setting}, lam={block.lam:g}"
    if block.seeds is not None:
        title += f", {counted(block.seeds, 'seed', 'seeds')}"
    statements = list(block.statements)
    if verbose and block.gaps.by_agent:
        statements.append(Statement("The groups behind each largest gap:", block.gaps.sentences()))
    return [title, _scores_that_fit(block, width), *_said(statements, verbose)]


def _fairness(log: LogFairness, verbose: bool) -> Iterator[Paragraph]:
    yield [f"{log.name}: were the logged decisions fair?", *_said(log.statements, verbose)]
    for agents in log.by_lam:
        gaps = agents.gaps_with_bounds if verbose else agents.gaps
        title = f"{log.name}, lam={agents.lam:g}: {agents.subject}"
        yield [title, gaps, *_said(agents.statements, verbose)]
        if verbose:
            yield [agents.swaps]


def _log_answers(answers: LogAnswers, hidden: list[Block], verbose: bool) -> Iterator[Paragraph]:
    """`hidden` are the blocks that are not printed, whose caveats must be."""
    caveats = caveats_across_odds(answers, {block.setting: block.caveats for block in hidden})
    title = f"{answers.name}, lam={answers.lam:g}: value, by refused_odds"
    yield [title, answers.value_table, *_said([*answers.statements, *caveats], verbose)]
    if verbose:
        yield [*answers.more_tables]


def _notes(results: Results, verbose: bool) -> Paragraph:
    legend = notes.legend(results, lam="lam")
    if not verbose:
        return [*notes.about_logs(results), " ".join([*legend, "--verbose says more."])]
    paragraph: Paragraph = [*notes.about_logs(results), " ".join(legend)]
    paragraph += notes.reading_guide(results, lam="lam")
    paragraph += notes.log_guide(results)
    paragraph += [note.in_full() for note in notes.setting_notes(results, lam="lam")]
    return paragraph
