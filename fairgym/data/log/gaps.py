"""The gaps between groups in one rate, when each group's odds move by themselves over a range."""

from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats, Ints, Mask
from fairgym.data.log_rates import DECADES, GroupSums

_POINTS = 41  # of a range of odds, at which rates are compared
_NEIGHBOURS = 6  # that a sum is interpolated from
_SEARCHED = 4  # decades either side of 1, for odds at which a gap vanishes
_ROUNDING = 1e-9


class OddsRange(NamedTuple):
    low: float
    high: float

    def decades(self) -> Floats:
        return np.linspace(np.log10(self.low), np.log10(self.high), _POINTS)


class Span(NamedTuple):
    least: float
    most: float


class GroupLead(NamedTuple):
    """One group's rate minus another's.

    Attributes:
        margin: what chance in who is in the log could make of its least, with 95% confidence over
            all the pairs of groups.
        clear_pairs: how many pairs of groups have a lead past its margin at all the odds.
    """

    group: int
    other: int
    over_odds: Span
    bounds: Span  # with no assumption
    margin: float
    clear_pairs: int

    @property
    def is_clear(self) -> bool:
        return self.clear_pairs > 0


@lru_cache(maxsize=8)
def _interpolation(decades: tuple[float, ...]) -> Floats:
    """[DECADES, points]: the weights of Lagrange's polynomial through each point's neighbours."""
    weights = np.zeros((len(DECADES), len(decades)))
    for point, decade in enumerate(decades):
        nearest = np.argsort(np.abs(DECADES - decade))[:_NEIGHBOURS]
        for place in nearest:
            others = DECADES[nearest[nearest != place]]
            weights[place, point] = np.prod((decade - others) / (DECADES[place] - others))
    return weights


def largest_gap(low: Floats, high: Floats, is_sure: Mask) -> Span:
    """The largest difference between two groups, if each one's rate can lie from `low` to `high`.

    A group whose ends are NaN has no rate. One that is not `is_sure` may have none.
    """
    has_rate = ~np.isnan(low)
    if has_rate.sum() < 2:
        return Span(np.nan, np.nan)
    is_sure = is_sure & has_rate
    least = low[is_sure].max(initial=0) - high[is_sure].min(initial=1)
    lows = low[has_rate]
    highs = high[has_rate]
    # The highest group is compared with the lowest of the others, and the reverse.
    top = highs.argmax()
    bottom = lows.argmin()
    most = max(
        highs[top] - np.delete(lows, top).min(), np.delete(highs, bottom).max() - lows[bottom]
    )
    return Span(max(float(least), 0.0), float(most))


class GroupRates:
    """Each group's chance of acceptance among those with the outcome `y`; with None, among all.

    Attributes:
        low, high: [Z]. Over the range of odds; NaN for a group that has nobody to measure it on.
        bounds: [Z, 2]. With no assumption.
    """

    def __init__(self, sums: GroupSums, y: int | None, odds: OddsRange) -> None:
        self.groups = sums.groups
        self.odds = odds
        self._people = sums.people
        n_holes = sums.rows[:, 0]
        if y is None:
            accepted = np.repeat(sums.accepted[:, None], len(DECADES), axis=1)
            people = np.repeat(sums.people[:, None], len(DECADES), axis=1)
            self._is_sure = sums.rows.sum(axis=1) > 0
        else:
            accepted = sums.accepted_good if y else sums.accepted[:, None] - sums.accepted_good
            people = sums.good if y else sums.people[:, None] - sums.good
            self._is_sure = sums.rows[:, 1 + y] > 0
        self.is_measured = self._is_sure | (n_holes > 0)
        self._rates = (accepted / people.clip(1e-300)).clip(0, 1)
        self._rates[~self.is_measured] = np.nan
        # How many rows of equal weight each rate rests on.
        self._counts = people * (sums.worth / sums.people.clip(1e-300))[:, None]
        self._in_range = self.at(odds.decades())
        self.low = self._in_range.min(axis=1)
        self.high = self._in_range.max(axis=1)
        self.bounds = self._rates[:, :2] if y is None else sums.bounds[:, y].copy()
        self.bounds[~self.is_measured] = np.nan

    def at(self, decades: Floats) -> Floats:
        """[Z, points]: the rates at odds of 10 to these powers."""
        rates = self._rates @ _interpolation(tuple(decades))
        ends = self._rates.min(axis=1, keepdims=True), self._rates.max(axis=1, keepdims=True)
        return np.asarray(rates.clip(*ends))

    def gap(self) -> Span:
        """The largest difference between two groups, over the range of odds."""
        return largest_gap(self.low, self.high, self.is_measured)

    def gap_bounds(self) -> Span:
        """The largest difference between two groups, whatever the holes hold."""
        return largest_gap(self.bounds[:, 0], self.bounds[:, 1], self._is_sure)

    def lead(self) -> GroupLead | None:
        """The clearest lead that holds at all the odds; failing one, the two largest groups'.

        It is None if fewer than two groups have a rate.
        """
        measured = np.flatnonzero(self.is_measured)
        if len(measured) < 2:
            return None
        least = self.low[measured, None] - self.high[measured]
        margins = self._margins(measured)
        excess = least - margins
        clear_pairs = int((excess > _ROUNDING).sum())
        first, second = np.unravel_index(excess.argmax(), excess.shape)
        if not clear_pairs:
            first, second = np.sort(np.argsort(-self._people[measured], kind="stable")[:2])
        group = int(measured[first])
        other = int(measured[second])
        low, high = self.bounds.T
        is_behind = self.high[group] < self.low[other]
        return GroupLead(
            group=group,
            other=other,
            over_odds=Span(self.low[group] - self.high[other], self.high[group] - self.low[other]),
            bounds=Span(low[group] - high[other], high[group] - low[other]),
            margin=float(margins[second, first] if is_behind else margins[first, second]),
            clear_pairs=clear_pairs,
        )

    def _margins(self, measured: Ints) -> Floats:
        """For each pair, that of the first's lowest rate minus the second's highest.

        It is Agresti and Caffo's: each group gains an acceptance and a refusal, so that a small one
        which is accepted or refused whole proves nothing.
        """
        rates = self._in_range[measured]
        counts = (self._counts[measured] @ _interpolation(tuple(self.odds.decades()))).clip(0)
        shrunk = (rates * counts + 1) / (counts + 2)
        variances = shrunk * (1 - shrunk) / (counts + 2)
        lowest = np.arange(len(measured)), rates.argmin(axis=1)
        highest = np.arange(len(measured)), rates.argmax(axis=1)
        ordered_pairs = len(measured) * (len(measured) - 1)
        critical = NormalDist().inv_cdf(1 - 0.05 / ordered_pairs)
        lost_by_shrinking = (rates - shrunk)[lowest][:, None] - (rates - shrunk)[highest]
        spreads = np.sqrt(variances[lowest][:, None] + variances[highest])
        return np.asarray(critical * spreads + lost_by_shrinking.clip(0))

    def vanishing_odds(self, group: int, other: int) -> tuple[float, float] | None:
        """Odds for each of two groups at which their rates are equal, if there are any.

        They are as near to the range as can be, then as alike, and then as near to its middle.
        """
        ends = np.log10(self.odds)
        decades = np.union1d(np.linspace(-_SEARCHED, _SEARCHED, 20 * _SEARCHED + 1), ends)
        rates = self.at(decades)
        forward = _crossings(rates[group], rates[other], decades)
        backward = _crossings(rates[other], rates[group], decades)[:, ::-1]
        pairs = np.concatenate([forward, backward])
        if not len(pairs):
            return None
        outside = np.abs(pairs - pairs.clip(*ends)).sum(axis=1)
        unlike = np.ptp(pairs, axis=1)
        off_centre = np.abs(pairs.mean(axis=1) - ends.mean())
        first, second = 10 ** pairs[np.argmin(100 * outside + unlike + 0.1 * off_centre)]
        return float(first), float(second)


def _crossings(rates: Floats, others: Floats, decades: Floats) -> Floats:
    """[pairs, 2]: a point of `decades` for `rates`, and where `others` has the rate there."""
    excess = others - rates[:, None]
    before = excess[:, :-1]
    after = excess[:, 1:]
    point, step = np.nonzero((before * after <= 0) & (np.abs(before - after) > _ROUNDING))
    share = before[point, step] / (before - after)[point, step]
    return np.column_stack([decades[point], decades[step] + share * np.diff(decades)[step]])
