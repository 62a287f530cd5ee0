"""Tables for other programs: CSV and LaTeX."""

from typing import Any

import pandas as pd

from fairgym.report.blocks import COLUMNS, Block
from fairgym.report.estimates import cell
from fairgym.store.results import Results, outcomes_note

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LATEX_ESCAPES = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "λ": r"$\lambda$",
    "ε": r"$\varepsilon$",
    "\n": " ",
    "\r": " ",
}


def with_outcomes_column(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """Add a last column that says which rows rest on filled outcomes, if the study has a log."""
    settings = results.details.settings
    notes = {setting: outcomes_note(details.log) for setting, details in settings.items()}
    if not any(notes.values()):
        return table
    if "setting" in table:
        return table.assign(outcomes=table["setting"].map(notes))
    distinct_notes = dict.fromkeys(note for note in notes.values() if note)
    return table.assign(outcomes="; ".join(distinct_notes))


def as_csv(table: pd.DataFrame) -> bytes:
    texts = table.select_dtypes(exclude=["number", "bool"])
    safe_texts = {str(name): column.map(_not_a_formula) for name, column in texts.items()}
    return table.assign(**safe_texts).to_csv(index=False, lineterminator="\n").encode()


def _not_a_formula(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    is_formula = isinstance(value, str) and value.startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def as_latex(results: Results, blocks: list[Block]) -> bytes:
    columns = [*COLUMNS, *results.details.metrics]
    headings = [*(name.capitalize() for name in ("agent", *COLUMNS)), *results.details.metrics]
    alignment = "l" + "r" * len(columns)
    lines = [
        r"% Means over the run, with 95% intervals over seeds. Needs \usepackage{booktabs}.",
        r"\begin{tabular}{" + alignment + "}",
        r"\toprule",
        _latex_row(list(map(_escaped, headings))),
    ]
    if len(results.missing):
        total = len(results.runs) + len(results.missing)
        text = f"Partial results: {len(results.runs):,} of {total:,} runs"
        lines.append(_latex_wide_row(text, columns))
    for block in blocks:
        lines += _latex_block(results, block, columns)
    lines += [r"\bottomrule", r"\end{tabular}", ""]
    return "\n".join(lines).encode()


def _latex_block(results: Results, block: Block, columns: list[str]) -> list[str]:
    heading = rf"{_escaped(block.setting)}, $\lambda = {block.lam:g}$"
    outcomes = outcomes_note(results.details.settings[block.setting].log)
    if outcomes:
        heading += f"; outcomes {_escaped(outcomes)}"
    lines = [r"\midrule", _latex_wide_row(r"\emph{" + heading + "}", columns)]
    for row in block.rows:
        agent = _escaped(row["agent"])
        if row["partial"]:
            agent += f" (partial: {row['seeds']} of {results.details.seeds} seeds)"
        estimates = [_latex_estimate(cell(row, name, sign=r" \pm ")) for name in columns]
        lines.append(_latex_row([agent, *estimates]))
    return lines


def _latex_estimate(text: str) -> str:
    return "$" + text.replace(" [", r"\;[") + "$"


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex_wide_row(text: str, columns: list[str]) -> str:
    n_columns = len(columns) + 1
    return _latex_row([r"\multicolumn{" + str(n_columns) + "}{l}{" + text + "}"])


def _escaped(text: str) -> str:
    return "".join(_LATEX_ESCAPES.get(char, char) for char in text)
