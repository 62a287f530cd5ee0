"""The summary in words and as tables: for the terminal, the page, CSV and LaTeX."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from fairgym.core.checks import listing
from fairgym.data.dataset import printable
from fairgym.envs.scorer import GAPS
from fairgym.report.explain import explanations
from fairgym.store.leaderboard import MEASURES
from fairgym.store.results import Results
from fairgym.store.statistics import SCORES, Verdict, verdict

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"{{{char}}}" for char in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
_LATEX |= {"λ": r"$\lambda$", "ε": r"$\varepsilon$", '"': r"\texttt{\char34}"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NAMED_RIVALS = 4
COLUMNS = ("regret", "value", "utility", "balance", "labels")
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


def blocks(results: Results) -> Iterator[Block]:
    keys, planned = ["setting", "lam"], results.details.seeds
    summaries, missing = (dict(iter(t.groupby(keys))) for t in (results.summary, results.missing))
    for (setting, lam), runs in results.runs.groupby(keys, sort=False):
        metric = results.details.settings[setting].ranked_by
        found = verdict(runs, results.details.oracles, metric)
        ranked = summaries[setting, lam].sort_values(
            metric, ascending=metric == "regret", kind="stable"
        )
        rows = ranked.to_dict("records")
        lacking = missing[setting, lam]["agent"].value_counts() if (setting, lam) in missing else {}
        counts = [f"{agent} {planned - count}" for agent, count in lacking.items()]
        partial = f" Partial results, in seeds finished of {planned}: {listing(counts, 6)}."
        if found is None:
            finding = "No seed has been finished by all the agents, so none is ranked."
            finding, why = (
                finding + partial * bool(counts),
                explanations(results, setting, lam, None),
            )
            yield Block(setting, float(lam), rows, None, finding, {}, metric, why)
            continue
        order = [found.best, *(lead.agent for lead in found.leads)]
        if found.seeds < planned:  # Their own means are over different seeds.
            rows.sort(key=lambda row: order.index(row["agent"]) if row["agent"] in order else -1)
        leads = {
            lead.agent: estimate(lead.difference, lead.high)
            + (", within noise" if not lead.is_clear and found.seeds > 1 else "")
            for lead in found.leads
        }
        why = explanations(results, setting, lam, found.best)
        finding = _finding(found, planned, metric) + partial * bool(counts)
        yield Block(setting, float(lam), rows, found.best, finding, leads, metric, why)


def _finding(found: Verdict, planned: int, metric: str) -> str:
    if not found.leads:
        return f"{found.best} has no finished rival to compare with."
    best, less = ("least regret", "less") if metric == "regret" else ("most value", "more")
    least = f"{found.best} has the {best}"
    if found.seeds < planned:
        least = f"On the seeds that all finished ({found.seeds} of {planned}), {least}"
    if found.seeds < 2:
        return f"{least}, but one seed cannot tell a lead from noise."
    if close := [lead.agent for lead in found.leads if not lead.is_clear]:
        return f"{least}, but its lead over {listing(close, _NAMED_RIVALS)} is within noise."
    agent, difference, low, high = found.leads[0]
    if found.seeds < planned:
        return f"{least}: {difference:.4f} {less} than {agent}. Those seeds may not be typical."
    return (
        f"{least}, clearly: {difference:.4f} {less} than the next, {agent} (95% interval {low:.4f} "
        f"to {high:.4f}, {found.seeds} paired seeds)."
    )


def estimate(mean: float, high: float, digits: int = 4, sign: str = " ± ") -> str:
    """A mean with its interval's half-width, or alone if it has no interval."""
    text = f"{round(mean, digits) + 0.0:.{digits}f}"
    return text if math.isnan(high) else f"{text}{sign}{high - mean:.{digits}f}"


def cell(row: dict[Any, Any], metric: str, sign: str = " ± ") -> str:
    return estimate(row[metric], row[f"{metric}_high"], 0 if metric == "labels" else 4, sign)


class Note(NamedTuple):
    where: str  # the settings that it is about, unless that is all of them
    text: str


def notes(results: Results) -> tuple[list[Note], list[Note]]:
    """What the truth is, and the warnings: each once, however many settings share it."""
    stored = results.details.notes

    def gathered(texts: dict[str, list[str]]) -> list[Note]:
        found: dict[str, list[str]] = {}
        for setting, own in texts.items():
            for text in own:
                found.setdefault(text, []).append(setting)
        return [
            Note("" if len(names) == len(stored) else f"{'; '.join(names)}: ", text)
            for text, names in found.items()
        ]

    truths = gathered({name: [" ".join(each.truth)] for name, each in stored.items()})
    return truths, gathered({name: each.warnings for name, each in stored.items()})


def leaderboard_rows(results: Results) -> list[list[str]]:
    """A header and a row for each agent; nothing for a study of one setting."""
    if len(results.details.settings) < 2 or results.leaderboard.empty:
        return []

    def text(row: dict[Any, Any], name: str) -> str:
        digits = 1 if name == "mean_rank" else 4
        mean, low, high = (f"{row[name + end]:.{digits}f}" for end in ("", "_low", "_high"))
        return mean if row["seeds"] < 2 else f"{mean} ({low} to {high})"

    return [["agent", "mean regret", "worst cell", "most behind the best", "mean rank"]] + [
        [row["agent"], *(text(row, name) for name in MEASURES)]
        for row in results.leaderboard.to_dict("records")
    ]


def leaderboard_note(results: Results) -> str:
    board, details = results.leaderboard, results.details
    note = (
        f"Over {board['cells'][0]:,} cells (a setting at one λ) and the {board['seeds'][0]:,} "
        "seeds that all these agents finished, with 95% bootstrap intervals over seeds."
    )
    if absent := [a for a in details.agents if a not in {*board["agent"], *details.oracles}]:
        note += f" Left out, for lack of runs in some cells: {listing(absent, 6)}."
    if details.by_value():
        note += " In lending, regret here is the value short of the better oracle's."
    return note


def _aligned(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in table
    ]


def as_text(results: Results) -> str:
    parts = []
    for block in blocks(results):
        table = [["agent", "seeds", *COLUMNS]]
        table += [
            [row["agent"], str(row["seeds"]), *(cell(row, name, " ±") for name in COLUMNS)]
            for row in block.rows
        ]
        heading = f"{block.setting}, lam={block.lam:g}"
        parts.append("\n".join([heading, *_aligned(table), block.finding, *block.explanations]))
    if board := leaderboard_rows(results):
        parts.append("\n".join(["All settings", *_aligned(board), leaderboard_note(results)]))
    key = "Means over the run, with 95% intervals over seeds. Lower regret and balance are better."
    told = [
        printable(f"{kind}{note.where}{note.text}")
        for kind, found in zip(("", "Warning: "), notes(results), strict=True)
        for note in found
    ]
    return "\n\n".join([*parts, "\n".join([key, *told])])


def as_csv(frame: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def defused(value: Any) -> Any:
        return (
            f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
        )

    texts = frame.select_dtypes(exclude=["number", "bool"])
    safe = frame.assign(**{str(name): column.map(defused) for name, column in texts.items()})
    return safe.to_csv(index=False, lineterminator="\n").encode()


def as_latex(results: Results) -> bytes:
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
    for block in blocks(results):
        heading = rf"{escaped(block.setting)}, $\lambda = {block.lam:g}$"
        lines += [r"\midrule", rf"\multicolumn{{{len(COLUMNS) + 1}}}{{l}}{{\emph{{{heading}}}}} \\"]
        for row in block.rows:
            cells = ["$" + cell(row, name, r" \pm ") + "$" for name in COLUMNS]
            name = escaped(row["agent"])
            if row["partial"]:
                name += f" (partial: {row['seeds']} of {results.details.seeds} seeds)"
            lines.append(" & ".join([name, *cells]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""]).encode()
