"""The odds that the known outcomes of some refused people imply, if they were picked at random."""

from typing import TYPE_CHECKING

import numpy as np

from fairgym.core.checks import Floats, Mask
from fairgym.data.log_rates import ImpliedOdds, LogRows
from fairgym.data.wide.table import MOST_FITTED, sample

if TYPE_CHECKING:
    from fairgym.data.log.filling import Filling

_NORMAL = 1.96
_FURTHEST = 30.0  # in log odds


def implied_odds(rows: LogRows, filling: "Filling") -> list[ImpliedOdds]:
    """For each group that has such people, the largest first. `rows` is the whole log."""
    is_known = ~rows.accepted & (rows.y >= 0)
    if not is_known.any():
        return []
    counts = np.bincount(rows.z[is_known])
    known = np.flatnonzero(is_known)[sample(range(is_known.sum()), MOST_FITTED)]
    logits, errors = filling.predicted(known)
    estimates = []
    for z in np.unique(rows.z[known]):
        is_member = rows.z[known] == z
        members = known[is_member]
        shift, margin = _shift(
            logits[is_member], errors[:, is_member], rows.y[members] == 1, rows.weights[members]
        )
        odds, low, high = np.exp((shift + margin * np.array([0, -1, 1])).clip(max=_FURTHEST))
        estimates.append(ImpliedOdds(rows.groups[z], int(counts[z]), odds, low, high))
    return sorted(estimates, key=lambda estimate: -estimate.people)


def _shift(logits: Floats, errors: Floats, is_good: Mask, weights: Floats) -> tuple[float, float]:
    """What to add to the logits, to expect as many good outcomes as there are; and its margin.

    Half a person of each outcome is added, so that it is finite. The margin covers the chance in
    these outcomes, and the `errors` [draws, people] that the logits may have.
    """
    from scipy.optimize import brentq
    from scipy.special import expit

    worth = weights * weights.sum() / (weights**2).sum()
    share = (worth @ is_good + 0.5) / (worth.sum() + 1)
    reach = _FURTHEST + np.abs(logits).max()
    shift = brentq(lambda by: np.average(expit(logits + by), weights=worth) - share, -reach, reach)
    chances = expit(logits + shift)
    information = worth * chances * (1 - chances)
    by_model = np.mean(np.square(errors @ information / information.sum()))
    return float(shift), _NORMAL * float(np.sqrt(1 / information.sum() + by_model))
