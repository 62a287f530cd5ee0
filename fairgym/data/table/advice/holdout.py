"""Warnings about a holdout that is no fair test of what the arrivals teach."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fairgym.core.checks import Ints, listing
from fairgym.data.log_rates import HOLE
from fairgym.data.table.advice.counts import crossed, is_uneven
from fairgym.data.table.columns.levels import Levels
from fairgym.data.table.columns.values import Column

_SHUFFLE = "Pass --split-seed 0 to shuffle it."
# The least shift that matters, in total variation: of the outcome, and of any other column.
RATE_SHIFT = 0.05
LEVELS_SHIFT = 0.1
SHARED = 0.02  # of the held-out rows


def about_order(columns: dict[str, Ints]) -> Iterator[str]:
    for name, codes in columns.items():
        counts = np.bincount(codes)
        # How often the value would change from one row to the next, in a random order.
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
    differences = []
    if _differs(y, is_held, least_shift=RATE_SHIFT, significance=1e-3):
        differences.append(_favourable_counts(y, split))
    significance = 1e-4 / len(columns)
    shifted = [
        name
        for name, levels in columns.items()
        if _differs(levels.codes, is_held, least_shift=LEVELS_SHIFT, significance=significance)
    ]
    if shifted:
        differences.append(f"it differs in {listing(shifted, 6)}")
    if differences:
        yield (
            f"The holdout is unlike the arrivals: {'; '.join(differences)}. Unless such a shift is "
            f"what you study, agents are scored on other people than they learn from. {_SHUFFLE}"
        )


def _differs(codes: Ints, is_held: Ints, least_shift: float, significance: float) -> bool:
    """Whether the held-out rows' codes differ from the others' by much, and beyond chance."""
    is_known = codes != HOLE
    table = crossed(is_held[is_known], codes[is_known])
    if len(table) < 2 or not table.any(axis=1).all():
        return False
    is_rare = table.sum(axis=0) < 10  # Pooled, or the test would not hold.
    if table.shape[1] > 2:
        table = np.column_stack([table[:, ~is_rare], table[:, is_rare].sum(axis=1)])
    shares = table / table.sum(axis=1, keepdims=True)
    total_variation = np.abs(shares[0] - shares[1]).sum() / 2
    return bool(total_variation > least_shift) and is_uneven(table, significance)


def _favourable_counts(y: Ints, split: int) -> str:
    arriving, held = np.split(y, [split])
    arriving = arriving[arriving != HOLE]
    held = held[held != HOLE]
    rows = "arriving rows with an outcome" if HOLE in y else "arriving rows"
    return (
        f"{arriving.sum():,} of {len(arriving):,} {rows} are favourable, but "
        f"{held.sum():,} of {len(held):,} held out"
    )


def about_people(
    ids: dict[str, pd.Series], columns: list[Column], y: Ints, groups: dict[str, Levels], split: int
) -> Iterator[str]:
    """Warn if held-out people also arrive, as one of the `ids` or else whole rows show."""
    n_held = len(y) - split
    for name, values in ids.items():
        n_repeats = _count_repeated_ids(values, groups, split)
        if n_repeats:
            yield _same_people(f"have a {name.strip()} that also arrives", n_repeats, n_held)
            return
    n_copies = _count_copied_rows(columns, y, split)
    if n_copies:
        yield _same_people("repeat an arriving row, outcome and all", n_copies, n_held)


def _count_repeated_ids(ids: pd.Series, groups: dict[str, Levels], split: int) -> int:
    """The held-out rows whose id also arrives; 0 if those are few, or the ids are not people's."""
    is_blank = ids.astype("string").fillna("").str.strip() == ""
    codes = pd.factorize(ids.mask(is_blank))[0]
    repeats, originals = _seen_before(codes, split)
    if len(repeats) < max(SHARED * (len(ids) - split), 3) or codes.max() <= len(ids) / 50:
        return 0
    # A person keeps their group, which a branch or a county does not.
    agreements = [levels.codes[repeats] == levels.codes[originals] for levels in groups.values()]
    return len(repeats) if np.all(agreements, axis=0).mean() > 0.95 else 0


def _count_copied_rows(columns: list[Column], y: Ints, split: int) -> int:
    """The held-out rows that repeat an arriving one; 0 if those are few, or merely alike."""
    row_hashes = np.zeros(len(y), dtype=np.int64)
    for column in columns:
        row_hashes = row_hashes * 1_000_003 + column.codes  # It may wrap round.
    codes = pd.factorize(row_hashes)[0]
    repeats, originals = _seen_before(np.where(y == HOLE, -1, codes), split)
    if len(repeats) < max(SHARED * (len(y) - split), 10) or codes.max() <= len(y) / 10:
        return 0
    # People who are merely alike differ in outcome now and then, and copies never do.
    has_both_outcomes = np.bincount(y[repeats], minlength=2).min() > 3
    are_copies = has_both_outcomes and (y[repeats] == y[originals]).mean() > 0.97
    return len(repeats) if are_copies else 0


def _seen_before(codes: Ints, split: int) -> tuple[Ints, Ints]:
    """The held-out rows whose code (−1 is none) also arrives, each with such an arriving row."""
    arriving_row = np.full(codes.max() + 2, -1)
    arriving_row[codes[:split]] = np.arange(split)
    arriving_row[-1] = -1
    repeats = split + np.flatnonzero(arriving_row[codes[split:]] >= 0)
    return repeats, arriving_row[codes[repeats]]


def _same_people(how: str, rows: int, held: int) -> str:
    return (
        f"The same people are among the arrivals and the holdout: {rows:,} of {held:,} held-out "
        f"rows {how}, which rewards memorising. Keep one row for each person."
    )
