"""Write a study's tables, figures and page into its folder."""

import base64
import struct
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import NamedTuple

import jinja2

from fairgym.report import export, notes
from fairgym.report.blocks import FINAL_COLUMNS, GAP_COLUMNS
from fairgym.report.conclusions import Conclusions
from fairgym.report.drawing import MOST_DRAWN, update_figures
from fairgym.report.estimates import cell
from fairgym.report.figures import KINDS
from fairgym.report.movement import truth_moves
from fairgym.report.panel import Panel
from fairgym.report.parallel import GetWorker
from fairgym.report.style import looks
from fairgym.store import picking
from fairgym.store.folder import write_atomically
from fairgym.store.results import Results

MOST_EMBEDDED = 120  # With more figures, the page loads them from figures/ as they come into view.
_LAM = "λ"


class Picture(NamedTuple):
    """A figure as the page shows it."""

    kind: str
    setting: str | None
    lam: float | None
    stem: str
    title: str
    source: str  # the image's `src`: a path, or the PNG itself
    width: int  # in pixels
    height: int


def write_page(conclusions: Conclusions, get_worker: GetWorker, most_workers: int) -> None:
    """Write the CSV files, summary.tex, figures/ and report.html. Workers help to draw."""
    results = conclusions.results
    _write_csv_files(results)
    write_atomically(results.folder / "summary.tex", export.as_latex(results, conclusions.blocks))
    pictures = _figures(conclusions, get_worker, most_workers)
    page = _html(conclusions, pictures)
    write_atomically(results.folder / "report.html", page.encode(errors="backslashreplace"))


def _write_csv_files(results: Results) -> None:
    tables_by_name = {
        "summary": results.summary,
        "differences": results.differences,
        "runs": results.runs,
        "groups": results.groups,
    }
    if not results.pools.empty:
        tables_by_name["pools"] = results.pools
    if len(results.details.settings) > 1:
        tables_by_name["leaderboard"] = results.leaderboard
    if any(setting.settings.schedule.episodes > 1 for setting in results.details.settings.values()):
        tables_by_name["episodes"] = picking.episodes(results.details.files, picking.Choice())
    for name, table in tables_by_name.items():
        content = export.as_csv(export.with_outcomes_column(results, table))
        write_atomically(results.folder / f"{name}.csv", content)


def _html(conclusions: Conclusions, pictures: list[Picture]) -> str:
    results = conclusions.results
    details = results.details
    failures = results.missing.dropna(subset="error").fillna({"step": -1})
    return _template().render(
        study=details.study,
        settings=details.settings,
        moving=[name for name, setting in details.settings.items() if truth_moves(setting)],
        has_several=details.has_several,
        logs=details.sweeps(),
        versions=details.versions,
        finished=len(results.runs),
        missing=len(results.missing),
        failures=failures.to_dict("records"),
        accounts=_accounts(results),
        warnings=notes.warning_notes(results),
        legend=notes.legend(results, _LAM),
        about_logs=notes.about_logs(results),
        reading_guide=notes.reading_guide(results, _LAM),
        log_guide=notes.log_guide(results),
        setting_notes=notes.setting_notes(results, _LAM),
        fairness=conclusions.fairness_of_logs,
        answers=conclusions.log_answers,
        ranking=conclusions.ranking,
        blocks=conclusions.blocks,
        final_columns=[*FINAL_COLUMNS, *(f"final_{name}" for name in details.metrics)],
        gap_columns=GAP_COLUMNS,
        cell=cell,
        pictures=pictures,
        kinds=KINDS,
        most_drawn=MOST_DRAWN,
        looks=looks(details.agents),
    )


def _accounts(results: Results) -> dict[str, Sequence[str]]:
    """What was done to each user's table, by the first setting that has it."""
    first_settings: dict[tuple[str, ...], str] = {}
    for setting, stored in results.details.notes.items():
        if stored.account and setting in results.details.settings:
            first_settings.setdefault(tuple(stored.account), setting)
    return {setting: account for account, setting in first_settings.items()}


@cache
def _template() -> jinja2.Template:
    text = (resources.files("fairgym.report") / "page.html").read_text(encoding="utf-8")
    return jinja2.Template(
        text,
        extensions=["jinja2.ext.do"],
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _figures(conclusions: Conclusions, get_worker: GetWorker, most_workers: int) -> list[Picture]:
    drawings = update_figures(conclusions, get_worker, most_workers)
    pictures = []
    for drawing in drawings:
        source = f"figures/{drawing.stem}.png"
        png = (conclusions.results.folder / source).read_bytes()
        is_leaderboard = drawing.setting is None
        if len(drawings) <= MOST_EMBEDDED or is_leaderboard:
            source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        title = "mean regret by setting and agent"
        lam = None
        if isinstance(drawing.shown, Panel):
            lam = drawing.shown.lam
            title = ", ".join(filter(None, [drawing.shown.measure, drawing.shown.title]))
        width, height = struct.unpack(">II", png[16:24])  # where a PNG's header has them
        picture = Picture(
            kind=drawing.kind,
            setting=drawing.setting,
            lam=lam,
            stem=drawing.stem,
            title=title,
            source=source,
            width=width,
            height=height,
        )
        pictures.append(picture)
    return pictures
