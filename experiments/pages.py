"""The stored figures, and their places in the README and the docs.

A finding called `paper.stated` is stored in figures/paper.stated.json. A page shows its figure
`table` between `<!-- paper.stated.table -->` and `<!-- end -->`.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import fairgym

ROOT = Path(__file__).parents[1]
START = re.compile(r"<!-- (?P<name>\w+\.[\w-]+\.\w+) -->")
PLACE = re.compile(START.pattern + r"(?P<shown>(?:(?!<!--).)*)<!-- end -->", re.DOTALL)
# What a finding gives, by name: texts for sentences, tables of texts, and pictures.
Figures = Mapping[str, str | pd.DataFrame | Figure]


def all_pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def store_folder() -> Path:
    return ROOT / "experiments" / "figures"


def _with_minus_signs(text: str) -> str:
    """Code keeps its hyphens."""
    return re.sub(r"(`[^`]*`)|(?<![\w=])-(?=\d)", lambda match: match[1] or "−", text)


def markdown(table: pd.DataFrame) -> list[str]:
    """The lines of a table, without its index. A float as a column's name is a value of λ."""
    header = [f"λ={name:g}" if isinstance(name, float) else name for name in table.columns]
    lines = []
    for cells in [header, *table.itertuples(index=False)]:
        for cell in cells:
            if not isinstance(cell, str):
                raise TypeError(f"a table's cells must be texts, with their digits: not {cell!r}")
        lines.append(_with_minus_signs(f"| {' | '.join(cells)} |"))
    lines.insert(1, "|---" * len(header) + "|")
    return lines


def store(finding: str, figures: Figures) -> None:
    """Replace all that is stored of a finding. Its pictures go to docs/figures/NAME.png."""
    texts: dict[str, str | list[str]] = {}
    for name, figure in figures.items():
        if isinstance(figure, Figure):
            figure.savefig(ROOT / "docs" / "figures" / f"{name}.png", dpi=110)
        elif isinstance(figure, str):
            texts[name] = _with_minus_signs(figure)
        else:
            texts[name] = markdown(figure)
    if not texts:
        return
    store_folder().mkdir(exist_ok=True)
    content = json.dumps(texts, indent=1, ensure_ascii=False) + "\n"
    (store_folder() / f"{finding}.json").write_text(content, encoding="utf-8", newline="\n")


def stored_figures() -> dict[str, str]:
    """By its full name, what stands between each figure's markers."""
    figures = {}
    for path in sorted(store_folder().glob("*.json")):
        for name, figure in json.loads(path.read_text(encoding="utf-8")).items():
            text = figure if isinstance(figure, str) else "\n".join(["", *figure, "", ""])
            figures[f"{path.stem}.{name}"] = text
    return figures


def filled(page: Path, figures: Mapping[str, str]) -> str:
    """The page's text with these figures in their places. Other places stay as they are."""
    text = page.read_text(encoding="utf-8")
    unclosed = START.search(PLACE.sub("", text))
    if unclosed:
        raise fairgym.InputError(f"{page.relative_to(ROOT)}: {unclosed[0]} has no <!-- end -->")

    def with_figure(place: re.Match[str]) -> str:
        name = place["name"]
        return f"<!-- {name} -->{figures.get(name, place['shown'])}<!-- end -->"

    return PLACE.sub(with_figure, text)


def write_pages() -> None:
    figures = stored_figures()
    for page in all_pages():
        text = filled(page, figures)
        if text != page.read_text(encoding="utf-8"):
            page.write_text(text, encoding="utf-8", newline="\n")
            print(f"Wrote {page.relative_to(ROOT)}", flush=True)


def publish(finding: str, figures: Figures) -> None:
    """Store a finding's figures, print them, and write them into the pages."""
    store(finding, figures)
    for name, text in stored_figures().items():
        if name.startswith(f"{finding}."):
            print(f"{name}: {text}", flush=True)
    write_pages()
