"""Write a study's tables, figures and page into its folder."""

import base64
import io
import math
import re
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from fairgym.report import tables
from fairgym.report.figures import KINDS, Panel, add_legend, draw
from fairgym.report.style import RC, looks
from fairgym.store.folder import slug, write_atomically
from fairgym.store.results import Results

WIDTH = 5.2
MOST_OUTCOMES = 4
MOST_DRAWN = 60  # settings × λ; each takes seconds, and half a megabyte of the page
_OUR_FIGURE = re.compile(rf"({'|'.join(KINDS)})(-y\d+)?-lam[\d.e-]+(-s\d+-[a-z0-9-]+)?\.(png|pdf)")


def write_page(results: Results) -> Path:
    folder = results.folder
    for name in ("summary", "differences", "runs", "groups"):
        write_atomically(folder / f"{name}.csv", tables.as_csv(getattr(results, name)))
    write_atomically(folder / "summary.tex", tables.as_latex(results))

    blocks = list(tables.blocks(results))
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The page's tables show such names.
        sections = [
            (kind, _figures(name, results, blocks[:MOST_DRAWN])) for name, kind in KINDS.items()
        ]
    current = {figure["stem"] for _, figures in sections for figure in figures}
    for path in folder.glob("figures/*"):
        if _OUR_FIGURE.fullmatch(path.name) and path.stem not in current:
            path.unlink(missing_ok=True)

    template = jinja2.Template(
        (resources.files("fairgym.report") / "page.html").read_text(encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = template.render(
        blocks=blocks,
        most_drawn=MOST_DRAWN,
        told=tables.notes(results),
        sections=sections,
        tables=tables,
        looks=looks(results.details.agents),
        finished=len(results.runs),
        missing=len(results.missing),
        failures=results.missing.dropna(subset="error").fillna({"step": -1}).to_dict("records"),
        **results.details._asdict(),
    )
    write_atomically(folder / "report.html", page.encode())
    return folder / "report.html"


def _figures(name: str, results: Results, blocks: list[tables.Block]) -> list[dict[str, Any]]:
    settings, made = list(results.details.settings), []
    for block in blocks:
        panel = Panel(results, block.setting, block.lam)
        if not KINDS[name].suits(panel):
            continue
        outcomes = sorted(panel.rows(results.groups)["y"].unique(), reverse=True)[-MOST_OUTCOMES:]
        for y in outcomes if name == "acceptance" else [None]:
            stem = f"{name}{'' if y is None else f'-y{y}'}-lam{block.lam!r}".removesuffix(".0")
            if len(settings) > 1:
                stem += f"-s{settings.index(block.setting) + 1}-{slug(block.setting)}"
            figure = _figure(name, panel if y is None else panel._replace(outcome=int(y)))
            files = {}
            for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
                files[kind] = content = io.BytesIO()
                figure.savefig(content, format=kind, dpi=150, metadata=metadata)
                write_atomically(results.folder / "figures" / f"{stem}.{kind}", content.getvalue())
                figure.set_layout_engine("none")  # The first pass has laid it out.
            image = base64.b64encode(files["png"].getvalue()).decode()
            made.append({"stem": stem, "image": image, "setting": block.setting, "lam": block.lam})
    return made


def _figure(name: str, panel: Panel) -> Figure:
    figure = Figure(layout="constrained")
    handles, labels = draw(name, panel, figure.subplots())
    columns = max(min(len(labels), 80 // (max(map(len, labels), default=0) + 6)), 1)
    if labels:
        add_legend(
            figure, handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2
        )
    height = 3.1
    if name in ("acceptance", "labels"):
        height = 1 + len(panel.groups()) * min(0.2 + 0.022 * len(labels), 0.6)
    figure.set_size_inches(WIDTH, max(height, 2.2) + 0.17 * math.ceil(len(labels) / columns))
    return figure
