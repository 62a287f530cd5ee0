"""Warnings about a holdout that is no fair test of what the arrivals teach."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fairgym.core.checks import Ints, listing
from fairgym.data.log.table import HOLE
from fairgym.data.table.advice.counts import crossed, is_uneven
from fairgym.data.table.columns.levels import Levels
from fairgym.data.table.columns.values import Column

_SHUFFLE = "Pass --split-seed 0 to shuffle it."
RATE_SHIFT, LEVELS_SHIFT = 0.05, 0.1  # the least that matters, in total variation
SHARED = 0.02  # of the held-out rows


def about_order(columns: dict[str, Ints]) -> Iterator[str]:
    for name, codes in columns.items():
        counts = np.bincount(codes)
        expected = len(codes) - (counts.astype(float) ** 2).sum() / len(codes)
        changes = np.count_nonzero(np.diff(codes))
        in_blocks = changes == np.count_nonzero(counts) - 1 and expected >= changes + 8
        if in_blocks or (changes < expected / 2 and expected > 40):
            yield (
                f"The file is sorted by {name}, so the holdout (its last rows) is unlike the rest. "
                f"{_SHUFFLE}"
            )


def about_drift(y: Ints, columns: dict[str, Levels], split: int) -> Iterator[str]:
    is_held = (np.arange(len(y)) >= split).astype(np.int64)

    def differs(codes: Ints, least: float, level: float) -> bool:
        table = crossed(is_held[codes != HOLE], codes[codes != HOLE])
        if len(table) < 2 or not table.any(axis=1).all():
            return False
        is_rare = table.sum(axis=0) < 10  # Pooled, or the test would not hold.
        if table.shape[1] > 2:
            table = np.column_stack([table[:, ~is_rare], table[:, is_rare].sum(axis=1)])
        shares = table / table.sum(axis=1, keepdims=True)
        return bool(np.abs(shares[0] - shares[1]).sum() / 2 > least) and is_uneven(table, level)

    found = []
    if differs(y, RATE_SHIFT, 1e-3):
        arriving, held = (part[part != HOLE] for part in np.split(y, [split]))
        found.append(
            f"{arriving.sum():,} of {len(arriving):,} arriving rows"
            f"{' with an outcome' * (HOLE in y)} are favourable, but "
            f"{held.sum():,} of {len(held):,} held out"
        )
    level = 1e-4 / len(columns)
    if names := [name for name, own in columns.items() if differs(own.codes, LEVELS_SHIFT, level)]:
        found.append(f"it differs in {listing(names, 6)}")
    if found:
        yield (
            f"The holdout is unlike the arrivals: {'; '.join(found)}. Unless such a shift is what "
            f"you study, agents are scored on other people than they learn from. {_SHUFFLE}"
        )


def about_people(
    ids: dict[str, pd.Series], columns: list[Column], y: Ints, groups: dict[str, Levels], split: int
) -> Iterator[str]:
    held = len(y) - split
    for name, values in ids.items():
        codes = pd.factorize(values.mask(values.astype("string").fillna("").str.strip() == ""))[0]
        again, first = _seen_before(codes, split)
        # A person keeps their group, which a branch or a county does not.
        same = np.all([own.codes[again] == own.codes[first] for own in groups.values()], axis=0)
        if len(again) >= max(SHARED * held, 3) and same.mean() > 0.95 and codes.max() > len(y) / 50:
            yield _same_people(f"have a {name.strip()} that also arrives", len(again), held)
            return
    whole = np.zeros(len(y), dtype=np.int64)
    for column in columns:
        whole = whole * 1_000_003 + column.codes  # A hash: it may wrap round.
    codes = pd.factorize(whole)[0]
    again, first = _seen_before(np.where(y == HOLE, -1, codes), split)
    # People who are merely alike differ in outcome now and then, and copies never do.
    is_varied = (
        len(again) >= max(SHARED * held, 10) and np.bincount(y[again], minlength=2).min() > 3
    )
    if is_varied and codes.max() > len(y) / 10 and (y[again] == y[first]).mean() > 0.97:
        yield _same_people("repeat an arriving row, outcome and all", len(again), held)


def _seen_before(codes: Ints, split: int) -> tuple[Ints, Ints]:
    """The held-out rows whose code (−1 is none) also arrives, each with such an arriving row."""
    place = np.full(codes.max() + 2, -1)
    place[codes[:split]] = np.arange(split)
    place[-1] = -1
    again = split + np.flatnonzero(place[codes[split:]] >= 0)
    return again, place[codes[again]]


def _same_people(how: str, rows: int, held: int) -> str:
    return (
        f"The same people are among the arrivals and the holdout: {rows:,} of {held:,} held-out "
        f"rows {how}, which rewards memorising. Keep one row for each person."
    )
