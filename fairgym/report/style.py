"""One look for each agent, the same in every figure of a study."""

import itertools
from typing import TYPE_CHECKING, Any, NamedTuple

from fairgym.envs.history_rule import LOG
from fairgym.plugins.agents import ACCEPT_ALL, FARSIGHTED_ORACLE, ORACLE, REJECT_ALL

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # Matplotlib is loaded only to draw.

# Okabe and Ito's colours, then some of Paul Tol's: both sets are made for colour-blind readers.
_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_TOL = ("#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#DDCC77")
COLOURS = _OKABE_ITO + _TOL
MARKERS = "os^DvP<>phd8"
DASHES = ("-", "-.", (0, (5, 1)), (0, (1, 1)))
# These take the first colours, in this order, so that they look the same in every study.
_USUAL_AGENTS = ("bayes", "marginal", "thompson", "explorer")
LINE_WIDTH = 1.4  # of a curve, in points
RC: dict[Any, Any] = {
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,
}


class Look(NamedTuple):
    color: str
    marker: str
    linestyle: Any


_FIXED_LOOKS = {
    ACCEPT_ALL: Look(color="#777777", marker="X", linestyle="--"),
    REJECT_ALL: Look(color="#AAAAAA", marker="H", linestyle="-."),
    ORACLE: Look(color="#000000", marker="*", linestyle=":"),
    FARSIGHTED_ORACLE: Look(color="#000000", marker="d", linestyle="--"),
    LOG: Look(color="#882255", marker="P", linestyle="--"),
}


def looks(agents: list[str]) -> dict[str, Look]:
    reserved_slots = {agent: slot for slot, agent in enumerate(_USUAL_AGENTS) if agent in agents}
    free_slots = (slot for slot in itertools.count() if slot not in reserved_slots.values())
    looks_by_agent = {}
    for agent in agents:
        if agent in _FIXED_LOOKS:
            looks_by_agent[agent] = _FIXED_LOOKS[agent]
        elif agent in reserved_slots:
            looks_by_agent[agent] = _look_of_slot(reserved_slots[agent])
        else:
            looks_by_agent[agent] = _look_of_slot(next(free_slots))
    return looks_by_agent


def _look_of_slot(slot: int) -> Look:
    """Past twelve agents the colours repeat, with another marker and dash."""
    lap, place = divmod(slot, len(COLOURS))
    return Look(
        color=COLOURS[place],
        marker=MARKERS[(place + lap) % len(MARKERS)],
        linestyle=DASHES[lap % len(DASHES)],
    )


def shorten(text: str, most_letters: int = 44) -> str:
    """The text on one line, with "…" in place of its middle if it is too long."""
    line = " ".join(text.split())
    if len(line) <= most_letters:
        return line
    half = most_letters // 2
    return f"{line[:half]}…{line[-(half - 1) :]}"
