"""The summary in words and as tables: for the terminal, the page, CSV and LaTeX."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from fairgym.data.dataset import printable
from fairgym.store.results import Results
from fairgym.store.statistics import SCORES, verdict

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"{{{char}}}" for char in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
_LATEX |= {"λ": r"$\lambda$", "ε": r"$\varepsilon$", '"': r"\texttt{\char34}"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NAMED_RIVALS = 4
COLUMNS = ("regret", "value", "utility", "balance", "labels")
FINAL_COLUMNS = tuple(f"final_{name}" for name in COLUMNS if name in SCORES)


class Block(NamedTuple):
    """One setting at one λ: its summary rows, least regret first, and the finding in words."""

    setting: str
    lam: float
    rows: list[dict[Any, Any]]
    best: str | None
    finding: str
    leads: dict[str, str]


def blocks(results: Results) -> Iterator[Block]:
    paired = results.differences
    for _, summary in results.summary.groupby(["setting", "lam"], sort=False):
        setting, lam = summary["setting"].iloc[0], float(summary["lam"].iloc[0])
        rows = summary.sort_values("regret", kind="stable").to_dict("records")
        found = verdict(summary, paired[(paired["setting"] == setting) & (paired["lam"] == lam)])
        if found is None:
            yield Block(setting, lam, rows, None, "Only the oracle has finished.", {})
            continue
        rivals = found.leads.to_dict("records")
        leads = {
            rival["agent"]: estimate(rival["difference"], rival["high"])
            + (", within noise" if rival["within_noise"] and rival["seeds"] > 1 else "")
            for rival in rivals
        }
        yield Block(setting, lam, rows, found.best, _finding(found.best, rivals), leads)


def _finding(best: str, rivals: list[dict[Any, Any]]) -> str:
    if not rivals:
        return f"{best} has no finished rival to compare with."
    if any(rival["seeds"] < 2 for rival in rivals):
        return f"{best} has the least regret, but one seed cannot tell a lead from noise."
    close = [rival["agent"] for rival in rivals if rival["within_noise"]]
    if close:
        more = f" and {len(close) - _NAMED_RIVALS} more" if len(close) > _NAMED_RIVALS else ""
        names = ", ".join(close[:_NAMED_RIVALS]) + more
        return f"{best} has the least regret, but its lead over {names} is within noise."
    rival = rivals[0]
    return (
        f"{best} has the least regret, clearly: {rival['difference']:.4f} less than the next, "
        f"{rival['agent']} (95% interval {rival['low']:.4f} to {rival['high']:.4f}, "
        f"{rival['seeds']} paired seeds)."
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


def as_text(results: Results) -> str:
    parts = []
    for block in blocks(results):
        table = [["agent", "seeds", *COLUMNS]]
        table += [
            [row["agent"], str(row["seeds"]), *(cell(row, name, " ±") for name in COLUMNS)]
            for row in block.rows
        ]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in table
        ]
        parts.append("\n".join([f"{block.setting}, lam={block.lam:g}", *lines, block.finding]))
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
    for block in blocks(results):
        heading = rf"{escaped(block.setting)}, $\lambda = {block.lam:g}$"
        lines += [r"\midrule", rf"\multicolumn{{{len(COLUMNS) + 1}}}{{l}}{{\emph{{{heading}}}}} \\"]
        for row in block.rows:
            cells = ["$" + cell(row, name, r" \pm ") + "$" for name in COLUMNS]
            lines.append(" & ".join([escaped(row["agent"]), *cells]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""]).encode()
