"""Gaps that a truth cannot measure, since some groups have nobody to measure them on."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fairgym.core.checks import Floats, listing
from fairgym.core.metrics import NO_MASS
from fairgym.envs.metric_table import CRITERION_GAPS, GAPS

_WHOM = {None: "", True: " with a favourable outcome", False: " with an unfavourable outcome"}


class Unmeasured(NamedTuple):
    sentence: str
    is_whole: bool  # whether no two groups can be compared


def unmeasured_gaps(shares: Floats, groups: Sequence[str], criterion: str) -> Iterator[Unmeasured]:
    """Among the gaps that the criterion would close. `shares` is the truth's P(y, z)."""
    for name in CRITERION_GAPS[criterion]:
        gap = GAPS[name]
        is_there = shares[gap.outcomes(len(shares))].sum(axis=0) > NO_MASS
        if is_there.all():
            continue
        absent = [group for group, there in zip(groups, is_there, strict=True) if not there]
        cause = f"nobody{_WHOM[gap.favourable]} is scored in {listing(absent, 4)}"
        is_whole = bool(is_there.sum() < 2)
        if is_whole:
            sentence = (
                f"The gap in {gap.rate} cannot be measured, since {cause}. It counts as 0 in "
                "balance and the largest gap, which is no sign of fairness."
            )
        else:
            sentence = f"The gap in {gap.rate} leaves some groups out, since {cause}."
        yield Unmeasured(sentence, is_whole)
