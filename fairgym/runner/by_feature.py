"""A policy summed up by feature, so that a reader can see whom it refuses."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats, Ints
from fairgym.data.population import Population

MOST_FEATURES = 30
MOST_VALUES = 12
PARTS = 6
_BIN = re.compile(r"(<|>=|\[)?(-?\d+\.?\d*(e[-+]?\d+)?)|\(missing\)")


class _ShownLevels(NamedTuple):
    names: list[str]
    codes: Ints  # [X]: each context's place in `names`, or −1 if its value is missing

    def recoded(self, names: list[str], new_codes: Ints) -> "_ShownLevels":
        """`new_codes` has each old level's new place."""
        return _ShownLevels(names, np.append(new_codes, -1)[self.codes])


def by_feature(
    policy: Floats, mass: Floats, population: Population, caps: Iterable[tuple[str, float]] = ()
) -> pd.DataFrame:
    """A row for each level that has people: their share, and chance of acceptance."""
    capped = {(feature, f"{cap:g}") for feature, cap in caps}
    rows = []
    for feature, (names, codes) in _features(population):
        shares = np.bincount(codes, mass, len(names))
        accepted_shares = np.bincount(codes, mass * policy, len(names))
        for name, share, accepted in zip(names, shares, accepted_shares, strict=True):
            if share > 0:
                level = f"{name} or more" if (feature, name) in capped else name
                rows.append((feature, level, share, accepted / share))
    return pd.DataFrame(rows, columns=["feature", "level", "share", "accepted"])


@lru_cache(maxsize=2)
def _features(population: Population) -> list[tuple[str, _ShownLevels]]:
    columns = list(population.contexts.items())[:MOST_FEATURES]
    return [(str(name), _levels(column)) for name, column in columns]


def _levels(column: pd.Series) -> _ShownLevels:
    """A few values stand as they are; many become ranges, or the commonest and "other"."""
    codes, values = pd.factorize(column, sort=True)
    names = [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
    levels = _ShownLevels(names, codes)
    is_number = pd.api.types.is_numeric_dtype(column)
    if not is_number and all(_BIN.match(name) for name in names):
        levels = _by_edges(levels)
        is_number = len(names) <= MOST_VALUES
    if is_number and len(names) > MOST_VALUES:
        levels = _in_ranges(levels)
    elif not is_number and len(names) > PARTS + 1:
        levels = _commonest(levels)
    codes = np.where(levels.codes < 0, len(levels.names), levels.codes)
    return _ShownLevels([*levels.names, "(missing)"], codes)


def _by_edges(bins: _ShownLevels) -> _ShownLevels:
    order = sorted(range(len(bins.names)), key=lambda level: _edge(bins.names[level]))
    return bins.recoded([bins.names[level] for level in order], np.argsort(order))


def _edge(name: str) -> tuple[float, bool]:
    """What a bin is sorted by. "<5" comes before "[5, 9)"."""
    match = _BIN.match(name)
    edge = float(match[2]) if match and match[2] else np.inf
    return edge, not name.startswith("<")


def _in_ranges(levels: _ShownLevels) -> _ShownLevels:
    """With about as many contexts in each."""
    names, codes = levels
    shares = np.arange(1, PARTS + 1) / PARTS
    lasts = np.unique(np.quantile(codes[codes >= 0], shares, method="lower"))
    firsts = [0, *(lasts[:-1] + 1)]
    ranges = [
        names[first] if first == last else f"{names[first]} to {names[last]}"
        for first, last in zip(firsts, lasts, strict=True)
    ]
    return levels.recoded(ranges, np.searchsorted(lasts, np.arange(len(names))))


def _commonest(levels: _ShownLevels) -> _ShownLevels:
    names, codes = levels
    kept = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:PARTS]
    new_codes = np.full(len(names), PARTS)
    new_codes[kept] = np.arange(PARTS)
    return levels.recoded([*(names[level] for level in kept), "(other)"], new_codes)
