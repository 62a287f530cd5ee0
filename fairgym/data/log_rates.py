"""A policy's rates by group on a log's rows, at any odds of the refused and with no assumption.

Person i has the weight w, the chance of acceptance a, and the chance p of a good outcome. That is
their outcome if it is known. If they were refused, it is σ(logit + log odds). Then

    true-positive rate = Σ w a p / Σ w p,        false-positive rate = Σ w a (1 − p) / Σ w (1 − p),

over the people of one group. So a group's rates depend on its own odds alone.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fairgym.core.checks import Floats, Ints, Mask

HOLE = -1
DECADES = np.linspace(-6, 6, 49)  # log10 of the odds at which the sums are kept
_AT_ONCE = 20_000  # holes
_LARGEST_LOGIT = 50.0


class LogRows(NamedTuple):
    """What a log says of some people."""

    groups: tuple[str, ...]
    z: Ints
    y: Ints  # HOLE where it is not known
    accepted: Mask
    logits: Floats  # of y=1, had they been accepted; they count only for the holes
    weights: Floats


class ImpliedOdds(NamedTuple):
    """What the known outcomes of some of a group's refused say of its odds, with a 95% interval."""

    group: str
    people: int  # the refused whose outcome is known
    odds: float
    low: float
    high: float


class GroupSums(NamedTuple):
    """All that one policy's rates by group are made of. People are weighted.

    Attributes:
        people, accepted: [Z].
        worth: [Z]. How many rows of equal weight would be as precise.
        rows: [Z, 3]. Those with a hole, with a bad outcome and with a good one.
        good, accepted_good: [Z, DECADES].
        bounds: [Z, Y, 2]. The least and the most that the acceptance rate among those with each
            outcome can be, whatever the holes hold.
    """

    groups: tuple[str, ...]
    people: Floats
    accepted: Floats
    worth: Floats
    rows: Floats
    good: Floats
    accepted_good: Floats
    bounds: Floats

    def stored(self) -> dict[str, Any]:
        """As JSON can hold it."""
        arrays = {name: array.round(12).tolist() for name, array in self._arrays().items()}
        return {"groups": list(self.groups), **arrays}

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> "GroupSums":
        arrays = {name: np.array(stored[name], float) for name in cls._fields[1:]}
        return cls(groups=tuple(stored["groups"]), **arrays)

    @classmethod
    def mean(cls, all_sums: "list[GroupSums]") -> "GroupSums":
        """Those of the mean of some policies, but for `bounds`, which are the mean bounds."""
        by_policy = [sums._arrays() for sums in all_sums]
        means = {name: np.mean([one[name] for one in by_policy], axis=0) for name in by_policy[0]}
        return cls(groups=all_sums[0].groups, **means)

    def _arrays(self) -> dict[str, Floats]:
        return {name: getattr(self, name) for name in self._fields[1:]}


def group_sums(rows: LogRows, chances: Floats) -> GroupSums:
    """`chances` has each row's chance of acceptance."""
    n_z = len(rows.groups)
    weights = rows.weights

    def total(amounts: Floats) -> Floats:
        return np.bincount(rows.z, amounts, n_z).astype(float)

    is_good = rows.y == 1
    known = np.array([total(weights * is_good), total(weights * chances * is_good)])
    sums = np.repeat(known[..., None], len(DECADES), axis=2)  # [2, Z, DECADES]
    bounds = np.empty((n_z, 2, 2))
    is_known = [rows.y == y for y in (0, 1)]
    known_people = [total(weights * has_y) for has_y in is_known]
    known_accepted = [total(weights * chances * has_y) for has_y in is_known]
    for z, holes in enumerate(_holes_by_group(rows, chances)):
        sums[:, z] += _expected_good(rows, chances, holes)
        for y in (0, 1):
            bounds[z, y] = _ratio_bounds(
                known_accepted[y][z], known_people[y][z], chances[holes], weights[holes]
            )
    people = total(weights)
    return GroupSums(
        groups=rows.groups,
        people=people,
        accepted=total(weights * chances),
        worth=people**2 / total(weights**2).clip(1e-300),
        rows=np.column_stack([total(1.0 * (rows.y == y)) for y in (HOLE, 0, 1)]),
        good=sums[0],
        accepted_good=sums[1],
        bounds=bounds,
    )


def _holes_by_group(rows: LogRows, chances: Floats) -> list[Ints]:
    """Each group's, by rising chance of acceptance."""
    holes = np.flatnonzero(rows.y == HOLE)
    holes = holes[np.lexsort((chances[holes], rows.z[holes]))]
    return np.split(holes, np.searchsorted(rows.z[holes], np.arange(1, len(rows.groups))))


def _expected_good(rows: LogRows, chances: Floats, holes: Ints) -> Floats:
    """[2, DECADES]: how many of these would do well, and how many of those are accepted."""
    sums = np.zeros((2, len(DECADES)))
    for start in range(0, len(holes), _AT_ONCE):
        part = holes[start : start + _AT_ONCE]
        against = np.exp(-rows.logits[part].clip(-_LARGEST_LOGIT, _LARGEST_LOGIT))
        odds_against = np.outer(against, 10.0**-DECADES)
        was_accepted = rows.accepted[part]
        odds_against[was_accepted] = against[was_accepted, None]
        weights = rows.weights[part]
        sums += np.array([weights, weights * chances[part]]) @ (1 / (1 + odds_against))
    return sums


def _ratio_bounds(accepted: float, people: float, chances: Floats, weights: Floats) -> Floats:
    """The least and the most of accepted / people, if any of some holes join them.

    A hole lowers the ratio if its chance is below it. So the least is reached by those up to some
    chance, and the most by those down to one. `chances` are rising.
    """
    ratios = []
    for order in (slice(None), slice(None, None, -1)):
        numerators = accepted + np.append(0, np.cumsum((weights * chances)[order]))
        denominators = people + np.append(0, np.cumsum(weights[order]))
        has_people = denominators > 0
        ratios.append(numerators[has_people] / denominators[has_people])
    return np.array([ratios[0].min(initial=1), ratios[1].max(initial=0)]).clip(0, 1)


class Swaps(NamedTuple):
    """A policy beside the log's decisions. A hole counts only where the two decide differently.

    Attributes:
        accepted, refused: the share of people that it accepts and the log refused; the reverse.
        unknown: the share that it decides differently and whose outcome is not known.
        worst, best: its utility minus the log's, whatever the holes hold.
    """

    accepted: float
    refused: float
    unknown: float
    worst: float
    best: float


def swaps(rows: LogRows, chances: Floats, utility: Floats) -> Swaps:
    """`utility` is [Y, action]."""
    more = (chances - rows.accepted) * rows.weights / rows.weights.sum()
    gains = np.outer(more, utility[:, 1] - utility[:, 0])  # [rows, Y]
    is_hole = rows.y == HOLE
    known = gains[~is_hole, rows.y[~is_hole]].sum()
    return Swaps(
        accepted=float(more.clip(min=0).sum()),
        refused=float((-more).clip(min=0).sum()),
        unknown=float(np.abs(more[is_hole]).sum()),
        worst=float(known + gains[is_hole].min(axis=1).sum()),
        best=float(known + gains[is_hole].max(axis=1).sum()),
    )
