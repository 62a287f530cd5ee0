"""One figure as the bytes of its PNG and PDF files.

A figure is drawn once, as a PDF, and the PNG is a picture of that. Margins are worked out from the
labels, since Matplotlib's own layout would draw it again. All lengths are in inches.
"""

import io
import math
import threading
import warnings
from contextlib import closing
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
import pypdfium2
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from fairgym.report.figures import add_legend, draw
from fairgym.report.fonts import font_families
from fairgym.report.heat_map import heat_map, heat_map_size
from fairgym.report.panel import Panel
from fairgym.report.style import RC

DPI = 150
FIGURE_WIDTH = 5.2
AXES_HEIGHT = 2.4
TOP_MARGIN = 0.3
RIGHT_MARGIN = 0.22
BOTTOM_MARGIN = 0.5
LEGEND_ROW_HEIGHT = 0.175
LEGEND_LETTERS = 84  # how many fit in a row of the legend
KEY_LETTERS = 8  # A legend's key is as wide as so many letters.
_POINTS_PER_INCH = 72
_one_at_a_time = threading.Lock()  # Two threads in PDFium would crash it.


class _Margins(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float


def render(kind: str, shown: Panel | pd.DataFrame) -> tuple[bytes, bytes]:
    """The PNG and the PDF of a panel, or of the leaderboard's table."""
    style = _style()
    with _one_at_a_time, matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The page's tables show such names.
        figure = FigureCanvasAgg(Figure(dpi=DPI)).figure  # Agg measures the labels.
        ax = figure.add_axes((0, 0, 1, 1))
        if isinstance(shown, Panel):
            _lay_out_panel(kind, shown, figure, ax)
        else:
            _lay_out_heat_map(shown, figure, ax)
        pdf = _as_pdf(figure)
        return _png_from_pdf(pdf), pdf


def _style() -> dict[Any, Any]:
    """It starts from matplotlibrc, which every process shares, and not from this one's changes."""
    stored = dict.items(matplotlib.rcParamsOrig)  # Its own `items` would choose a backend.
    style: dict[Any, Any] = {name: value for name, value in stored if name != "backend"}
    for_speed = {
        "font.family": font_families(),
        "axes.titley": 1.0,
        "figure.autolayout": False,
        "figure.constrained_layout.use": False,
    }
    return style | for_speed | RC


def _as_pdf(figure: Figure) -> bytes:
    pdf = io.BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return pdf.getvalue()


def _png_from_pdf(pdf: bytes) -> bytes:
    png = io.BytesIO()
    with closing(pypdfium2.PdfDocument(pdf)) as document:
        image = document[0].render(DPI / _POINTS_PER_INCH).to_pil()
        image.save(png, "png", dpi=(DPI, DPI), compress_level=4)
    return png.getvalue()


def _lay_out_heat_map(board: pd.DataFrame, figure: Figure, ax: Axes) -> None:
    heat_map(ax, board)
    width, height = heat_map_size(board)
    margins = _Margins(left=_widest_tick(ax) + 0.15, right=1.0, bottom=0.05, top=1.0)
    _place_axes(figure, ax, width, height, margins)


def _lay_out_panel(kind: str, panel: Panel, figure: Figure, ax: Axes) -> None:
    handles, labels = draw(kind, panel, ax)
    legend_columns = _legend_columns(labels)
    legend_rows = math.ceil(len(labels) / legend_columns)
    if labels:
        add_legend(
            figure,
            handles,
            labels,
            loc="lower center",
            ncols=legend_columns,
            columnspacing=1.2,
            borderaxespad=0,
        )

    has_rows = ax.yaxis_inverted()  # as only the figures of rows.py have
    if has_rows:
        row_height = min(0.12 + 0.018 * len(labels), 0.5)
        height = max(len(ax.get_yticks()) * row_height, 1.3)
        y_label_width = 0.0
    else:
        if ax.get_yscale() == "linear":
            ax.locator_params(nbins=6)
        height = AXES_HEIGHT
        y_label_width = 0.2
    ticks_width = min(_widest_tick(ax), 0.55 * FIGURE_WIDTH) + 0.17
    margins = _Margins(
        left=ticks_width + y_label_width,
        right=RIGHT_MARGIN,
        bottom=BOTTOM_MARGIN + LEGEND_ROW_HEIGHT * legend_rows,
        top=TOP_MARGIN,
    )
    width = FIGURE_WIDTH - margins.left - margins.right
    _place_axes(figure, ax, width, height, margins)

    ax.xaxis.set_label_coords(0.5, 0, offset_copy(ax.transAxes, figure, y=-0.27))
    ax.yaxis.set_label_coords(0, 0.5, offset_copy(ax.transAxes, figure, x=-ticks_width))
    # Rows' names push the axes to the right, so their title is centred on the whole figure.
    figure_centre = (0.5 * FIGURE_WIDTH - margins.left) / width
    ax.title.set_x(figure_centre if has_rows else 0.5)


def _legend_columns(labels: list[str]) -> int:
    """How many columns give a legend as few rows as fit, evenly filled."""
    widths = [len(label) + KEY_LETTERS for label in labels]
    for n_rows in range(1, len(labels)):
        columns = np.array_split(widths, math.ceil(len(labels) / n_rows))
        if sum(column.max() for column in columns) <= LEGEND_LETTERS:
            return len(columns)
    return 1


def _widest_tick(ax: Axes) -> float:
    pixels = [label.get_window_extent().width for label in ax.get_yticklabels()]
    return max(pixels, default=0) / DPI


def _place_axes(figure: Figure, ax: Axes, width: float, height: float, margins: _Margins) -> None:
    """Size the figure so that its axes have this width and height, inside these margins."""
    full_width = margins.left + width + margins.right
    full_height = margins.bottom + height + margins.top
    figure.set_size_inches(full_width, full_height)
    left = margins.left / full_width
    bottom = margins.bottom / full_height
    ax.set_position((left, bottom, width / full_width, height / full_height))
