"""Fitting a figure to a user's axis: their `rcParams`, a legend off the data, and no label cut off.

Lengths are in pixels, unless they are said to be in points.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, ScaledTranslation

from fairgym.report.figures import add_legend
from fairgym.report.style import COLOURS, LINE_WIDTH, Axes, Look

_USUAL_MARKER_SIZE = 6.0  # Matplotlib's, in points
_PADDING = 3.0  # in points
_NAMES_SHARE = 0.5  # of the width: the most that the rows' names may take
_DOT_SHARE = 0.5  # of a row's height: the most that a marker may take
_SMALLEST_FONT = 4.0  # in points


def in_users_colours(looks: dict[str, Look]) -> dict[str, Look]:
    """If they have set a cycle of colours, agents take those in turn. References keep theirs."""
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    colours = cycle.by_key().get("color")
    if not colours or cycle == matplotlib.rcParamsDefault["axes.prop_cycle"]:
        return looks
    agents = [agent for agent, look in looks.items() if look.color in COLOURS]
    return looks | {
        agent: looks[agent]._replace(color=matplotlib.colors.to_hex(colours[place % len(colours)]))
        for place, agent in enumerate(agents)
    }


@contextmanager
def in_users_widths(ax: Axes) -> Iterator[None]:
    """Scale the lines and markers that are drawn meanwhile."""
    earlier = set(ax.get_children())
    yield
    width = matplotlib.rcParams["lines.linewidth"] / LINE_WIDTH
    size = matplotlib.rcParams["lines.markersize"] / _USUAL_MARKER_SIZE
    for artist in set(ax.get_children()) - earlier:
        if isinstance(artist, Line2D):
            artist.set_linewidth(width * artist.get_linewidth())
            artist.set_markersize(size * artist.get_markersize())
        elif isinstance(artist, LineCollection):
            widths: Any = artist.get_linewidth()
            artist.set_linewidth([width * usual for usual in widths])


def _room(ax: Axes) -> Bbox:
    """The axis's share of its figure, for itself and its labels."""
    figure: Any = ax.figure
    place = ax.get_subplotspec()
    if place is None:
        return Bbox(figure.bbox.get_points())
    n_rows, n_columns = place.get_gridspec().get_geometry()
    left = place.colspan.start / n_columns
    right = place.colspan.stop / n_columns
    top = 1 - place.rowspan.start / n_rows
    bottom = 1 - place.rowspan.stop / n_rows
    return Bbox([[left, bottom], [right, top]]).transformed(figure.transSubfigure)


def _shrink(texts: list[Any], factor: float) -> None:
    for text in texts:
        text.set_fontsize(max(min(factor, 1) * text.get_fontsize(), _SMALLEST_FONT))


def _narrow_rows_names(ax: Axes, room: Bbox) -> None:
    names = ax.get_yticklabels()
    widest = max(name.get_window_extent().width for name in names)
    _shrink(names, _NAMES_SHARE * room.width / max(widest, 1))


def _keep_rows_apart(ax: Axes) -> None:
    names = ax.get_yticklabels()
    needed = sum(name.get_window_extent().height for name in names)
    _shrink(names, ax.get_window_extent().height / max(needed, 1))
    row_in_points = 72 * ax.get_window_extent().height / len(names) / ax.figure.dpi
    for dots in ax.lines:
        dots.set_markersize(min(dots.get_markersize(), _DOT_SHARE * row_in_points))


def _keep_in_figure(text: Any) -> None:
    """A word that is too long to wrap makes its label smaller."""
    extent = text.get_window_extent()
    edges = text.figure.figure.bbox
    along = 1 if text.get_rotation() else 0
    half = extent.size[along] / 2
    overhang = max(edges.min[along] - extent.min[along], extent.max[along] - edges.max[along])
    if text.get_text() and overhang > 0:
        _shrink([text], 0.97 * (half - overhang) / half)


def _add_legend_below(ax: Axes, handles: list[Any], labels: list[str], room: Bbox) -> None:
    """It hangs under the axis's labels, from their left edge, in as many columns as fit."""
    figure: Any = ax.figure
    frame = ax.get_window_extent()
    labels_boxes = filter(None, (ax.xaxis.get_tightbbox(), ax.yaxis.get_tightbbox()))
    corner = Bbox.union([frame, *labels_boxes]).min
    across, up = np.subtract(corner, frame.min) / figure.dpi  # in inches
    below = ax.transAxes + ScaledTranslation(across, up, figure.dpi_scale_trans)
    placing = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below}
    for n_columns in range(len(handles), 0, -1):
        add_legend(
            ax, handles, labels, ncols=n_columns, borderaxespad=0, columnspacing=1, **placing
        )
        legend: Any = ax.get_legend()
        width = legend.get_window_extent().width
        if width <= 0.93 * room.width:
            return
    _shrink(legend.get_texts(), 0.75 * room.width / width)


def _fit_in_room(ax: Axes, room: Bbox) -> None:
    """Draw the axis in by as much as its labels overhang."""
    figure: Any = ax.figure
    room = room.padded(-_PADDING * figure.dpi / 72)
    for _ in range(3):  # Ticks and wrapped lines change with its size.
        frame = ax.get_window_extent()
        whole = ax.get_tightbbox(for_layout_only=True) or frame
        low = frame.min + np.subtract(room.min, whole.min).clip(0)
        high = frame.max - np.subtract(whole.max, room.max).clip(0)
        if (high > low).all():
            ax.set_position(Bbox([low, high]).transformed(figure.transSubfigure.inverted()))


def _lay_out(ax: Axes, room: Bbox) -> None:
    whole_figure: Any = ax.figure.figure
    engine = whole_figure.get_layout_engine()
    if engine is None:
        _fit_in_room(ax, room)
    else:
        engine.execute(whole_figure)


def finish(ax: Axes, handles: list[Any], labels: list[str]) -> None:
    """Add the legend, and make room for it and for the labels."""
    room = _room(ax)
    has_rows = ax.yaxis_inverted()
    texts = ax.title, ax.xaxis.label, ax.yaxis.label
    for text in texts:
        text.set_wrap(True)
    if has_rows:
        _narrow_rows_names(ax, room)
    _lay_out(ax, room)  # The legend's place depends on how the labels wrap.
    for handle, label in zip(handles, labels, strict=True):
        handle.set_label(label)  # so that `ax.legend()` finds them
    if handles:
        _add_legend_below(ax, handles, labels, room)
        _lay_out(ax, room)
    for text in texts:
        _keep_in_figure(text)
    if has_rows:
        _keep_rows_apart(ax)
