"""Every metric, declared once. The lists at the end tell each layer what to do with which."""

from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairgym.core.checks import Floats
from fairgym.core.metrics import CRITERIA, ODDS, OPPORTUNITY, PARITY


class Gap(NamedTuple):
    """The largest difference between two groups in their chance of acceptance."""

    rate: str  # that chance, in words
    favourable: bool | None  # the outcome of those whom it is taken over; None for everyone
    criteria: tuple[str, ...]  # that would close it

    def outcomes(self, n_y: int) -> NDArray[np.bool_]:
        """A mask of the outcomes that it is taken over."""
        if self.favourable is None:
            return np.ones(n_y, bool)
        return np.asarray((np.arange(n_y) == 1) == self.favourable)


class Metric(NamedTuple):
    """A measure of a run.

    Attributes:
        family: those of one family stand together in a summary. With None, it is in no summary.
        by_step: whether each step has its own. Then it has a curve, and in a summary also its mean
            over the last steps, as final_NAME.
        resampled: whether runs record how it changes with who is held out.
        printed: its place among the columns of the printed table.
        limited_by: the option by which an agent promises to keep it low.
    """

    name: str
    family: str | None = None
    by_step: bool = True
    resampled: bool = False
    printed: int | None = None
    limited_by: str | None = None
    gap: Gap | None = None


def _gap(name: str, rate: str, favourable: bool | None, *criteria: str) -> Metric:
    return Metric(name, "gaps", resampled=True, gap=Gap(rate, favourable, criteria))


LARGEST_GAP = "largest_gap"
DIAGNOSTIC = "agent_"  # begins the column of each of an agent's own numbers
TABLE = (
    Metric("utility", "scores", resampled=True, printed=3),
    Metric("balance", "scores", resampled=True, printed=4, limited_by="limit"),
    Metric("value", "scores", resampled=True, printed=2),
    Metric("regret", "scores", printed=1),
    Metric("labels", "labels", by_step=False, printed=6),
    _gap("selection_gap", "selection rate", None, PARITY),
    _gap("tpr_gap", "true-positive rate", True, ODDS, OPPORTUNITY),
    _gap("fpr_gap", "false-positive rate", False, ODDS),
    Metric(LARGEST_GAP, "largest gap", resampled=True, printed=5),
    Metric("entropy"),
    Metric("locked_out"),
    Metric("accepted_share", limited_by="quota"),
    Metric("bad_rate", limited_by="bad_rate"),
)


def _summary_columns() -> tuple[str, ...]:
    columns = []
    for family, members in groupby(TABLE, lambda metric: metric.family):
        if family is not None:
            metrics = list(members)
            columns += [metric.name for metric in metrics]
            columns += [f"final_{metric.name}" for metric in metrics if metric.by_step]
    return tuple(columns)


def _printed_columns() -> tuple[str, ...]:
    by_place = {metric.printed: metric.name for metric in TABLE if metric.printed is not None}
    return tuple(by_place[place] for place in sorted(by_place))


SUMMARISED = _summary_columns()
PRINTED = _printed_columns()
SCORES = tuple(metric.name for metric in TABLE if metric.family == "scores")
CURVES = tuple(metric.name for metric in TABLE if metric.by_step)
RESAMPLED = tuple(metric.name for metric in TABLE if metric.resampled)
LIMITED = {metric.limited_by: metric.name for metric in TABLE if metric.limited_by}  # by option
GAPS = {metric.name: metric.gap for metric in TABLE if metric.gap}
CRITERION_GAPS = {
    criterion: [name for name, gap in GAPS.items() if criterion in gap.criteria]
    for criterion in CRITERIA
}


def largest_gap(columns: Mapping[str, Floats], criterion: str) -> Floats:
    """At each step, the largest of the gaps that the criterion would close."""
    return np.asarray(np.max([columns[name] for name in CRITERION_GAPS[criterion]], axis=0))
