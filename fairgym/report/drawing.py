"""Keep a folder's figures up to date: draw only those whose content has changed, on all cores."""

import json
import re
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fairgym.plugins.libraries import sha256
from fairgym.report.blocks import Block
from fairgym.report.conclusions import Conclusions
from fairgym.report.effects import with_effects
from fairgym.report.figures import (
    EFFECTS,
    FRONTIER,
    GROUP_ODDS,
    KINDS,
    LEADERBOARD,
    ODDS,
    FigureKind,
)
from fairgym.report.heat_map import board_of
from fairgym.report.movement import is_world, moved_groups
from fairgym.report.panel import Panel, panel_of, rows_at
from fairgym.report.parallel import FigureJob, GetWorker, render_all
from fairgym.store.folder import slug, write_atomically
from fairgym.store.results import Results

MOST_PARTS = 4  # outcomes or groups, for a kind that has a figure for each
MOST_DRAWN = 60  # settings × λ; each takes seconds
INDEX = ".figures.json"  # holds the fingerprint of each figure as it was last drawn
_EXTENSIONS = ("png", "pdf")
# A file in figures/ with any other name is the user's, and is never removed.
_OUR_FILE_NAME = re.compile(
    rf"""
    (
        ({"|".join(KINDS)})
        (-[yz]\d+)?            # the outcome or the group
        (-m\d+-[a-z0-9-]+)?    # the column
        (-lam[\d.e-]+)
        | frontiers
        | {LEADERBOARD}
    )
    (-s\d+-[a-z0-9-]+)?        # the setting
    \.(png|pdf)
    """,
    re.VERBOSE,
)


class Drawing(NamedTuple):
    kind: str
    setting: str | None  # None if it is of the whole study
    stem: str  # of its files in figures/
    shown: Panel | pd.DataFrame
    key: str  # changes with anything that could change the picture


def update_figures(
    conclusions: Conclusions, get_worker: GetWorker, most_workers: int
) -> list[Drawing]:
    """Draw the figures that are missing or out of date, remove the needless, and list them all."""
    results = conclusions.results
    folder = results.folder / "figures"
    drawings = list(_drawings(conclusions))
    last_drawn = _read_index(results.folder / INDEX)
    fingerprints = {drawing.stem: _fingerprint(drawing, folder) for drawing in drawings}
    stale = [
        drawing
        for drawing in drawings
        if last_drawn.get(drawing.stem) != fingerprints[drawing.stem]
    ]

    jobs = [FigureJob(drawing.kind, drawing.shown) for drawing in stale]
    for place, contents in render_all(jobs, get_worker, most_workers):
        drawing = stale[place]
        for path, content in zip(_paths(drawing, folder), contents, strict=True):
            write_atomically(path, content, sync=False)
        fingerprints[drawing.stem] = _fingerprint(drawing, folder)
    write_atomically(results.folder / INDEX, json.dumps(fingerprints).encode(), sync=False)

    for path in folder.glob("*"):
        if _OUR_FILE_NAME.fullmatch(path.name) and path.stem not in fingerprints:
            path.unlink(missing_ok=True)
    return drawings


def _read_index(path: Path) -> dict[str, str]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _paths(drawing: Drawing, folder: Path) -> list[Path]:
    return [folder / f"{drawing.stem}.{extension}" for extension in _EXTENSIONS]


def _fingerprint(drawing: Drawing, folder: Path) -> str:
    """A hash of the key and of the files, so that a file that was edited or lost is drawn again."""
    contents = [path.read_bytes() for path in _paths(drawing, folder) if path.is_file()]
    return sha256([drawing.key.encode(), *contents])


def _drawings(conclusions: Conclusions) -> Iterator[Drawing]:
    """Every figure that the report should have, in the order of the page."""
    results = conclusions.results
    if results.details.has_several:
        board = board_of(results)
        if not board.empty:
            key = sha256([_code_hash(), board.to_csv().encode()])
            yield Drawing(kind=LEADERBOARD, setting=None, stem=LEADERBOARD, shown=board, key=key)
    drawn = conclusions.blocks[:MOST_DRAWN]
    for setting, blocks in groupby(drawn, lambda block: block.setting):
        for block in blocks:
            yield from _panel_drawings(results, setting, block)
        yield from _panel_drawings(results, setting, block=None)


def _panel_drawings(results: Results, setting: str, block: Block | None) -> Iterator[Drawing]:
    """The figures of one setting at one λ, or with no `block`, those that show every λ at once."""
    lam = None if block is None else block.lam
    whole_panel = panel_of(results, setting, lam)
    key = _panel_key(whole_panel)
    suffix = _stem_suffix(list(results.details.settings), setting, lam)
    for name, kind in KINDS.items():
        panel = whole_panel
        if name == EFFECTS and block is not None and block.effects is not None:
            panel = with_effects(whole_panel, block.effects)
        if kind.all_lams != (lam is None) or not kind.suits(panel) or not kind.in_report(panel):
            continue
        if name in (ODDS, GROUP_ODDS) and setting != panel.sweep["setting"].iloc[0]:
            continue  # It is the same for each of a log's settings.
        if name == GROUP_ODDS and lam != rows_at(results.summary, setting, None)["lam"].iloc[0]:
            continue  # And at each λ.
        if name == FRONTIER and rows_at(results.summary, setting, None)["lam"].nunique() > 1:
            continue  # One figure has the frontier at every λ.
        if kind.reported is not None:
            for number, column in enumerate(kind.reported(panel), 1):
                stem = f"{name}-m{number}-{slug(column)}{suffix}"
                shown = panel._replace(measure=column)
                yield Drawing(kind=name, setting=setting, stem=stem, shown=shown, key=key)
            continue
        if not kind.split_by:
            yield Drawing(kind=name, setting=setting, stem=name + suffix, shown=panel, key=key)
            continue
        for part in _parts(kind, panel):
            stem = f"{name}-{kind.split_by}{part}{suffix}"
            shown = panel._replace(part=part)
            yield Drawing(kind=name, setting=setting, stem=stem, shown=shown, key=key)


def _parts(kind: FigureKind, panel: Panel) -> list[int]:
    """The groups that get a figure each, or the outcomes, the highest first."""
    if kind.measure and is_world(panel):
        return moved_groups(panel, kind.measure)[:MOST_PARTS]
    parts = sorted(map(int, panel.groups[kind.split_by].unique()))[:MOST_PARTS]
    if kind.split_by == "y":
        parts.reverse()
    return parts


def _stem_suffix(settings: list[str], setting: str, lam: float | None) -> str:
    """As in "-lam0.25-s2-compas". A study of one setting does not name it."""
    suffix = ""
    if lam is not None:
        suffix += f"-lam{lam!r}".removesuffix(".0")
    if len(settings) > 1:
        suffix += f"-s{settings.index(setting) + 1}-{slug(setting)}"
    return suffix


def _panel_key(panel: Panel) -> str:
    title_and_looks = repr((panel.title, panel.agents))
    runs = panel.runs.dropna(axis=1, how="all").to_csv(index=False)
    sweep = panel.sweep.to_csv()
    return sha256([_code_hash(), title_and_looks.encode(), runs.encode(), sweep.encode()])


@cache
def _code_hash() -> bytes:
    """A hash of the code that makes figures: Matplotlib's version, report/ and store/."""
    here = Path(__file__).parent
    files = sorted([*here.glob("*.py"), *here.with_name("store").glob("*.py")])
    sources = [file.read_bytes() for file in files]
    return sha256([version("matplotlib").encode(), *sources]).encode()
