"""Write a study's tables, figures and page into its folder."""

import base64
import struct
from functools import cache
from importlib import resources
from typing import NamedTuple

import jinja2

from fairgym.report import drawing, tables
from fairgym.report.figures import KINDS
from fairgym.report.helpers import Hire
from fairgym.report.log_answers import answers
from fairgym.report.panel import Panel
from fairgym.report.style import looks
from fairgym.store.folder import write_atomically
from fairgym.store.results import Results

MOST_EMBEDDED = 120  # With more figures, the page loads them from figures/ as they come into view.


class Picture(NamedTuple):
    kind: str
    setting: str | None
    stem: str
    title: str
    source: str
    size: tuple[int, int]


def write_page(results: Results, hire: Hire, most: int) -> None:
    """Up to `most` workers help to draw."""
    folder, several = results.folder, len(results.details.settings) > 1
    names = ["summary", "differences", "runs", "groups"]
    for name in names + ["pools"] * (not results.pools.empty) + ["leaderboard"] * several:
        table = tables.marked(results, getattr(results, name))
        write_atomically(folder / f"{name}.csv", tables.as_csv(table))
    blocks = list(tables.blocks(results))
    write_atomically(folder / "summary.tex", tables.as_latex(results, blocks))
    board = tables.leaderboard_rows(results)
    page = _template().render(
        blocks=blocks,
        board=board,
        logs=results.details.sweeps(),
        has_several=results.details.has_several,
        answers=list(answers(results)),
        board_note=board and tables.leaderboard_note(results),
        most_drawn=drawing.MOST_DRAWN,
        told=tables.notes(results),
        reading=tables.key(results),
        truths={name: tables.truth(results, name) for name in results.details.settings},
        kinds=KINDS,
        pictures=_figures(results, hire, most),
        tables=tables,
        looks=looks(results.details.agents),
        finished=len(results.runs),
        missing=len(results.missing),
        failures=results.missing.dropna(subset="error").fillna({"step": -1}).to_dict("records"),
        **results.details._asdict(),
    )
    write_atomically(folder / "report.html", page.encode(errors="backslashreplace"))


@cache
def _template() -> jinja2.Template:
    text = (resources.files("fairgym.report") / "page.html").read_text(encoding="utf-8")
    strict = jinja2.StrictUndefined
    return jinja2.Template(
        text, autoescape=True, undefined=strict, trim_blocks=True, lstrip_blocks=True
    )


def _figures(results: Results, hire: Hire, most: int) -> list[Picture]:
    drawings, pictures = drawing.update_figures(results, hire, most), []
    for kind, setting, stem, shown, _ in drawings:
        source = f"figures/{stem}.png"
        png = (results.folder / source).read_bytes()
        if len(drawings) <= MOST_EMBEDDED or setting is None:
            source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        title = shown.title if isinstance(shown, Panel) else "mean regret by setting and agent"
        pictures.append(
            Picture(kind, setting, stem, title, source, struct.unpack(">II", png[16:24]))
        )
    return pictures
