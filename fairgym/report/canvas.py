"""One figure as the bytes of its PNG and PDF files.

A figure is drawn once, as a PDF, and the PNG is a picture of that. Margins are worked out from the
labels, since Matplotlib's own layout would draw it again.
"""

import io
import math
import threading
import warnings
from contextlib import closing
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import pypdfium2
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from fairgym.report.figures import add_legend, draw
from fairgym.report.fonts import families
from fairgym.report.heat_map import heat_map, inches
from fairgym.report.panel import Panel
from fairgym.report.style import RC

DPI, LEGEND_LETTERS = 150, 84
WIDTH, HEIGHT, TOP, RIGHT, BOTTOM, LEGEND_ROW = 5.2, 2.4, 0.3, 0.22, 0.5, 0.175  # in inches
_one_at_a_time = threading.Lock()  # Two threads in PDFium would crash it.


def render(name: str, shown: Panel | pd.DataFrame) -> tuple[bytes, bytes]:
    # The style is matplotlibrc's, which every process shares, and not what this one has set since.
    quick: dict[Any, Any] = {k: v for k, v in dict.items(matplotlib.rcParamsOrig) if k != "backend"}
    quick |= {"font.family": families(), "axes.titley": 1.0}
    quick |= {"figure.autolayout": False, "figure.constrained_layout.use": False}
    png, pdf = io.BytesIO(), io.BytesIO()
    with _one_at_a_time, matplotlib.rc_context(quick | RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The page's tables show such names.
        figure = FigureCanvasAgg(Figure(dpi=DPI)).figure  # Agg measures the labels.
        ax = figure.add_axes((0, 0, 1, 1))
        if isinstance(shown, Panel):
            _lay_out_panel(name, shown, figure, ax)
        else:
            heat_map(ax, shown)
            _place(figure, ax, inches(shown), (_widest_tick(ax) + 0.15, 1.0, 0.05, 1.0))
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        with closing(pypdfium2.PdfDocument(pdf.getvalue())) as document:
            image = document[0].render(DPI / 72).to_pil()
            image.save(png, "png", dpi=(DPI, DPI), compress_level=4)
    return png.getvalue(), pdf.getvalue()


def _lay_out_panel(name: str, panel: Panel, figure: Figure, ax: Axes) -> None:
    handles, labels = draw(name, panel, ax)
    columns = _legend_columns(labels)
    if labels:
        placing = {"loc": "lower center", "ncols": columns, "borderaxespad": 0}
        add_legend(figure, handles, labels, columnspacing=1.2, **placing)
    height, has_rows = HEIGHT, ax.yaxis_inverted()
    if has_rows:
        height = max(len(ax.get_yticks()) * min(0.12 + 0.018 * len(labels), 0.5), 1.3)
    else:
        ax.locator_params(nbins=6)
    ticks = min(_widest_tick(ax), 0.55 * WIDTH) + 0.17
    left = ticks + (0.0 if has_rows else 0.2)
    bottom = BOTTOM + LEGEND_ROW * math.ceil(len(labels) / columns)
    _place(figure, ax, (WIDTH - left - RIGHT, height), (left, RIGHT, bottom, TOP))
    ax.xaxis.set_label_coords(0.5, 0, offset_copy(ax.transAxes, figure, y=-0.27))
    ax.yaxis.set_label_coords(0, 0.5, offset_copy(ax.transAxes, figure, x=-ticks))
    ax.title.set_x((0.5 * WIDTH - left) / (WIDTH - left - RIGHT) if has_rows else 0.5)


def _legend_columns(labels: list[str]) -> int:
    """As few rows as fit, evenly filled. A key is as wide as eight letters."""
    for rows in range(1, len(labels)):
        columns = np.array_split(
            [len(label) + 8 for label in labels], math.ceil(len(labels) / rows)
        )
        if sum(column.max() for column in columns) <= LEGEND_LETTERS:
            return len(columns)
    return 1


def _widest_tick(ax: Axes) -> float:
    return max((each.get_window_extent().width for each in ax.get_yticklabels()), default=0) / DPI


def _place(figure: Figure, ax: Axes, size: tuple[float, float], margins: tuple[float, ...]) -> None:
    left, right, bottom, top = margins
    width, height = left + size[0] + right, bottom + size[1] + top
    figure.set_size_inches(width, height)
    ax.set_position((left / width, bottom / height, size[0] / width, size[1] / height))
