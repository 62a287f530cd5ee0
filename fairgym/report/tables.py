"""The summary in words and as tables: for the terminal, the page, CSV and LaTeX."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from fairgym.core.checks import listing
from fairgym.data.dataset import printable
from fairgym.data.holdout import TRUTHS
from fairgym.envs.metric_table import CRITERION_GAPS, GAPS, LARGEST_GAP
from fairgym.report import explain, verdicts
from fairgym.report.cells import cell, estimate
from fairgym.report.log_answers import answers
from fairgym.report.rows import GAP_NAMES
from fairgym.store.leaderboard import MEASURES
from fairgym.store.leads import verdict
from fairgym.store.results import Results, outcomes_note
from fairgym.store.statistics import SCORES, missable

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"{{{char}}}" for char in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
_LATEX |= {"λ": r"$\lambda$", "ε": r"$\varepsilon$", '"': r"\texttt{\char34}"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
COLUMNS = ("regret", "value", "utility", "balance", "labels")
PRINTED = (*COLUMNS[:-1], LARGEST_GAP, COLUMNS[-1])
FINAL_COLUMNS = tuple(f"final_{name}" for name in COLUMNS if name in SCORES)
GAP_COLUMNS = (*GAPS, *(f"final_{name}" for name in GAPS))


class Block(NamedTuple):
    """One setting at one λ: its summary rows, the best first, and the finding in words."""

    setting: str
    lam: float
    rows: list[dict[Any, Any]]
    best: str | None
    finding: str
    leads: dict[str, str]
    metric: str  # that agents are ranked by
    explanations: list[str]

    @property
    def columns(self) -> list[str]:
        return [name for name in PRINTED if name in self.rows[0]]


def blocks(results: Results) -> Iterator[Block]:
    keys, planned = ["setting", "lam"], results.details.seeds
    summaries, missing = (dict(iter(t.groupby(keys))) for t in (results.summary, results.missing))
    for (setting, lam), runs in results.runs.groupby(keys, sort=False):
        metric = results.details.settings[setting].ranked_by
        held = results.details.holdouts[setting]
        found = verdict(runs, results.details.oracles, held.resamples(lam), metric)
        summary = summaries[setting, lam]
        ranked = summary.sort_values(metric, ascending=metric == "regret", kind="stable")
        rows, best, leads = ranked.to_dict("records"), found and found.best, {}
        finding = verdicts.finding(found, planned, metric, held)
        if (setting, lam) in missing:
            lacking = missing[setting, lam]["agent"].value_counts()
            counts = [f"{agent} {planned - count}" for agent, count in lacking.items()]
            finding += f" Partial results, in seeds finished of {planned}: {listing(counts, 6)}."
        if found:
            order = [found.best, *(lead.agent for lead in found.leads)]
            if found.seeds < planned:  # Their own means are over different seeds.
                rows.sort(key=lambda r: order.index(r["agent"]) if r["agent"] in order else -1)
            leads = {
                lead.agent: estimate(lead.difference, lead.difference + lead.margin)
                + ", not clear" * (not lead.is_clear)
                for lead in found.leads
            }
        why = verdicts.obstacles(found, held) if found else []
        why += explain.explanations(results, setting, float(lam), found)
        yield Block(setting, float(lam), rows, best, finding, leads, metric, why)


class Note(NamedTuple):
    where: str  # the settings that it is about, unless that is all of them
    text: str


def truth(results: Results, setting: str) -> str:
    stored, held = results.details.notes.get(setting), results.details.holdouts[setting]
    told = list(stored.truth) if stored else []
    if not held.is_stated and held.truth in TRUTHS:
        told.append(
            "These runs are from before the `truth` setting, and were scored as their release did: "
            f'as with truth="{held.truth}".'
        )
    return " ".join(told)


def notes(results: Results) -> tuple[list[Note], list[Note]]:
    """What the truth is, and the warnings: each once, however many settings share it."""
    stored = results.details.notes

    def gathered(texts: dict[str, list[str]]) -> list[Note]:
        found: dict[str, list[str]] = {}
        for setting, own in texts.items():
            for text in filter(None, own):
                found.setdefault(text, []).append(setting)
        return [
            Note("" if len(names) == len(texts) else f"{'; '.join(names)}: ", text)
            for text, names in found.items()
        ]

    truths = gathered({name: [truth(results, name)] for name in results.details.settings})
    return truths, gathered({name: each.warnings for name, each in stored.items()})


def key(results: Results) -> list[str]:
    """How to read the tables."""
    seeds, settings = results.details.seeds, results.details.settings.values()
    found = [
        "Figures are means over the run, ± a 95% interval over seeds. Lower regret and balance are "
        "better."
    ]
    if LARGEST_GAP in results.summary:
        gaps = {gap for each in settings for gap in CRITERION_GAPS[each.settings.scoring.criterion]}
        rates = " or ".join(name for gap, name in zip(GAPS, GAP_NAMES, strict=True) if gap in gaps)
        found.append(f"The largest gap is between two groups, however small, in their {rates}.")
    if results.details.sweeps():
        found.append(
            "The row called log is the log's own decisions, which may use more than the features. "
            "Odds are refused_odds. The filled share is the part of the last policy's acceptances "
            "whose outcomes were filled in. Its worst and best utility need no model."
        )
    if seeds > 1:
        advice = " Use 20 or more for figures to publish." * (seeds < 20)
        found.append(
            f"{seeds:,} seeds can miss a fate, such as a lock-out, that {missable(seeds):.0%} of "
            f"runs meet.{advice}".replace(" 0% ", " under 1% ")
        )
    return found


def leaderboard_rows(results: Results) -> list[list[str]]:
    """A header and a row for each agent; nothing for a study of one setting, or of one log."""
    if not results.details.has_several or results.leaderboard.empty:
        return []

    def text(row: dict[Any, Any], name: str) -> str:
        return estimate(row[name], row[f"{name}_high"], 1 if name == "mean_rank" else 4)

    return [["agent", "mean regret", "worst cell", "most behind the best", "mean rank"]] + [
        [row["agent"], *(text(row, name) for name in MEASURES)]
        for row in results.leaderboard.to_dict("records")
    ]


def leaderboard_note(results: Results) -> str:
    board, details = results.leaderboard, results.details
    note = (
        f"Over {board['cells'][0]:,} cells (a setting at one λ) and the {board['seeds'][0]:,} "
        "seeds that all these agents finished. Only the mean regret has an interval, over seeds."
    )
    if absent := [a for a in details.agents if a not in {*board["agent"], *details.oracles}]:
        note += f" Left out, for lack of runs in some cells: {listing(absent, 6)}."
    if details.by_value():
        note += " In lending, regret here is the value short of the better oracle's."
    return note


def _aligned(table: list[list[str]]) -> list[str]:
    """Names to the left, and the means of a column under each other."""
    names, *columns = zip(*table, strict=True)
    lines = [name.ljust(max(map(len, names))) for name in names]
    for heading, *cells in columns:
        parts = [text.partition(" ") for text in cells]
        room = max(len(gap + half) for _, gap, half in parts)
        texts = [heading, *(mean + (gap + half).ljust(room) for mean, gap, half in parts)]
        width = max(map(len, texts))
        lines = [f"{line}  {text:>{width}}" for line, text in zip(lines, texts, strict=True)]
    return [line.rstrip() for line in lines]


def as_text(results: Results) -> str:
    parts = []
    for block in blocks(results):
        table = [["agent", "seeds", *(name.replace("_", " ") for name in block.columns)]]
        table += [
            [row["agent"], str(row["seeds"]), *(cell(row, name, " ±") for name in block.columns)]
            for row in block.rows
        ]
        heading = f"{block.setting}, lam={block.lam:g}"
        parts.append("\n".join([heading, *_aligned(table), block.finding, *block.explanations]))
    for heading, sentences, own in answers(results):
        lines = [line for table in own for line in _aligned(table)]
        parts.append(
            "\n".join([f"{heading}: across the odds, on filled outcomes", *lines, *sentences])
        )
    if board := leaderboard_rows(results):
        parts.append("\n".join(["All settings", *_aligned(board), leaderboard_note(results)]))
    told = [
        printable(f"{kind}{note.where}{note.text}")
        for kind, found in zip(("", "Warning: "), notes(results), strict=True)
        for note in found
    ]
    return "\n\n".join([*parts, "\n".join([*key(results), *told])])


def marked(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """With a last column that says whose numbers rest on filled outcomes, if any do."""
    told = {name: outcomes_note(each.log) for name, each in results.details.settings.items()}
    if not any(told.values()):
        return table
    whole = "; ".join(dict.fromkeys(filter(None, told.values())))
    return table.assign(outcomes=table["setting"].map(told) if "setting" in table else whole)


def as_csv(frame: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def defused(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    texts = frame.select_dtypes(exclude=["number", "bool"])
    safe = frame.assign(**{str(name): column.map(defused) for name, column in texts.items()})
    return safe.to_csv(index=False, lineterminator="\n").encode()


def as_latex(results: Results, found: list[Block]) -> bytes:
    def escaped(text: str) -> str:
        return "".join(_LATEX.get(char, char) for char in text)

    lines = [
        "% Means over the run, with 95% intervals over seeds. Needs \\usepackage{booktabs}.",
        rf"\begin{{tabular}}{{l{'r' * len(COLUMNS)}}}",
        r"\toprule",
        " & ".join(name.capitalize() for name in ("agent", *COLUMNS)) + r" \\",
    ]
    if len(results.missing):
        total = len(results.runs) + len(results.missing)
        note = f"Partial results: {len(results.runs):,} of {total:,} runs"
        lines.append(rf"\multicolumn{{{len(COLUMNS) + 1}}}{{l}}{{{note}}} \\")
    for block in found:
        heading = rf"{escaped(block.setting)}, $\lambda = {block.lam:g}$"
        if filled := outcomes_note(results.details.settings[block.setting].log):
            heading += f"; outcomes {escaped(filled)}"
        lines += [r"\midrule", rf"\multicolumn{{{len(COLUMNS) + 1}}}{{l}}{{\emph{{{heading}}}}} \\"]
        for row in block.rows:
            cells = ["$" + cell(row, name, r" \pm ") + "$" for name in COLUMNS]
            name = escaped(row["agent"])
            if row["partial"]:
                name += f" (partial: {row['seeds']} of {results.details.seeds} seeds)"
            lines.append(" & ".join([name, *cells]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""]).encode()
