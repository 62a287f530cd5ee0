"""Gaps that a truth cannot measure, since some groups have nobody to measure them on."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats, listing
from fairgym.core.metrics import NO_MASS
from fairgym.envs.scorer import CRITERION_GAPS

# The rate that each gap compares, and among whom.
_RATES = {
    "selection_gap": ("acceptance rate", ""),
    "tpr_gap": ("true-positive rate", " with a favourable outcome"),
    "fpr_gap": ("false-positive rate", " with an unfavourable outcome"),
}


class Unmeasured(NamedTuple):
    sentence: str
    is_whole: bool  # whether no two groups can be compared


def unmeasured_gaps(shares: Floats, groups: Sequence[str], criterion: str) -> Iterator[Unmeasured]:
    """Of those that the criterion would close. `shares` is the truth's P(y, z)."""
    is_good = np.arange(len(shares)) == 1
    among = {"selection_gap": shares, "tpr_gap": shares[is_good], "fpr_gap": shares[~is_good]}
    for gap in CRITERION_GAPS[criterion]:
        rate, whom = _RATES[gap]
        is_there = among[gap].sum(axis=0) > NO_MASS
        if is_there.all():
            continue
        absent = listing(
            (name for name, there in zip(groups, is_there, strict=True) if not there), 4
        )
        cause = f"nobody{whom} is scored in {absent}"
        if is_there.sum() < 2:
            sentence = (
                f"The gap in {rate} cannot be measured, since {cause}. It counts as 0 in balance "
                "and the largest gap, which is no sign of fairness."
            )
        else:
            sentence = f"The gap in {rate} leaves some groups out, since {cause}."
        yield Unmeasured(sentence, bool(is_there.sum() < 2))
