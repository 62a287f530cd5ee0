"""Warnings about tables that would give misleading results, each with what to change."""

import re
from collections.abc import Iterator

import numpy as np

from fairgym.core.checks import Floats, Ints, listing
from fairgym.data.dataset import Rows
from fairgym.data.table.levels import Levels

ROWS_PER_CONTEXT = 10
TINY_GROUP = 30
OUTLIER_SHARE = 0.99  # of a feature's variance
_ENOUGH_ROWS = 20


def about_feature(name: str, levels: Levels, y: Ints) -> Iterator[str]:
    if len(y) < _ENOUGH_ROWS:
        return
    if _is_id(name, levels):
        yield (
            f"The feature {name} looks like an id, a name or a date: few rows share a value. "
            "Leave it out of --features."
        )
    elif _least_errors(levels, y) <= 0.05 * min(y.sum(), len(y) - y.sum()):
        yield (
            f"The feature {name} gives away the outcome. If it is not known at the time of the "
            "decision, leave it out of --features."
        )


def _is_id(name: str, levels: Levels) -> bool:
    n = len(levels.codes)
    if levels.numbers is None:
        return len(levels.labels) > n / 2
    known = levels.numbers[np.isfinite(levels.numbers)]
    if len(np.unique(known)) < 0.9 * n or (known % 1).any():
        return False
    called_id = re.search(r"(?i:(^|[\W_])(id|no|number|key|index)$)|[a-z]I[Dd]$", name)
    return bool(called_id or np.ptp(known) < 2 * n or (np.diff(known) > 0).all())


def _least_errors(levels: Levels, y: Ints) -> float:
    """The fewest mistakes of a guess at y from the level, or from a threshold on the number."""
    table = np.bincount(levels.codes * 2 + y, minlength=2 * len(levels.labels)).reshape(-1, 2)
    errors = float(table.min(axis=1).sum())
    if levels.numbers is not None:
        errors = min(errors, _threshold_errors(levels.numbers, y))
    return errors


def _threshold_errors(numbers: Floats, y: Ints) -> float:
    rank = np.unique(numbers, return_inverse=True)[1]
    good, bad = np.cumsum(np.bincount(rank, y)), np.cumsum(np.bincount(rank, 1 - y))
    below_is_bad = good + bad[-1] - bad
    return float(min(below_is_bad.min(), len(y) - below_is_bad.max()))


def about_order(name: str, codes: Ints) -> Iterator[str]:
    counts = np.bincount(codes)
    expected = len(codes) - (counts.astype(float) ** 2).sum() / len(codes)
    changes = np.count_nonzero(np.diff(codes))
    in_blocks = changes == np.count_nonzero(counts) - 1 and expected >= changes + 8
    if in_blocks or (changes < expected / 2 and expected > 40):
        yield (
            f"The file is sorted by {name}, so the holdout (its last rows) is unlike the rest. "
            "Pass --split-seed 0 to shuffle it."
        )


def about_contexts(rows: Rows, features: dict[str, Levels]) -> Iterator[str]:
    n_x = len(rows.contexts)
    if rows.n_arriving < ROWS_PER_CONTEXT * n_x:
        finest = max(features, key=lambda name: len(features[name].labels))
        most = len(features[finest].labels)
        yield (
            f"{n_x:,} contexts are too many for {rows.n_arriving:,} arriving rows: agents learn "
            f"little from under {ROWS_PER_CONTEXT} rows each. Pass --wide yes, or use fewer "
            f"--features or --bins; {finest} has the most levels ({most:,})."
        )


def about_outlier(name: str, arriving: Floats) -> Iterator[str]:
    finite = arriving[np.isfinite(arriving)]
    if len(finite) < _ENOUGH_ROWS or not np.ptp(np.quantile(finite, [0.25, 0.75])):
        return
    scaled = finite / np.abs(finite).max()
    squares = (scaled - np.median(scaled)) ** 2
    extreme = finite[squares.argmax()]
    if squares[finite == extreme].sum() > OUTLIER_SHARE * squares.sum():
        yield (
            f"The value {extreme:g} dwarfs the others of {name}, which look alike once "
            f"standardised. Pass it to --missing if it means unknown, or use --bins {name}=N."
        )


def about_groups(groups: tuple[str, ...], z: Ints) -> Iterator[str]:
    sizes = zip(groups, np.bincount(z), strict=True)
    tiny = [f"{name} ({size})" for name, size in sizes if size < TINY_GROUP]
    if tiny:
        yield (
            f"Tiny groups, of under {TINY_GROUP} rows, have rates that are mostly noise: "
            f"{listing(tiny, 8)}. Merge them, or use fewer --sensitive columns."
        )
