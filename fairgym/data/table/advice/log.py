"""Warnings about a decision log: above all, where its filled outcomes are a guess."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats, Ints, Mask, listing
from fairgym.data.log_rates import HOLE
from fairgym.data.table.columns.dates import date_text
from fairgym.data.table.columns.levels import Levels
from fairgym.data.table.columns.people import IF_PLACEHOLDERS
from fairgym.data.table.columns.values import number_text
from fairgym.data.wide.table import sample

# A region has so many rows, and such a share of them all; and at most this share was accepted.
FEWEST_ROWS = 20
LEAST_SHARE = 0.01
HARDLY_ANY = 0.005
_STRAYS = 0.03  # of the refused who have an outcome
_DEPTH = 4
_MOST_SEARCHED = 30_000  # rows
_MOST_NAMED = 4  # regions
_GUESS = "Their filled outcomes are a guess, which the intervals do not cover: go by the bounds."


class _Region(NamedTuple):
    rows: Mask
    columns: list[str]  # those that mark it off


def are_placeholders(accepted: Mask, y: Ints) -> bool:
    """Whether the refused who have an outcome have one and the same, but for a few strays."""
    refused = y[~accepted & (y != HOLE)]
    if len(refused) < FEWEST_ROWS:
        return False
    rarer = np.bincount(refused, minlength=2).argmin()
    among_accepted = (y[accepted & (y != HOLE)] == rarer).mean()
    return bool((refused == rarer).mean() <= min(_STRAYS, among_accepted / 5))


def about_placeholders(accepted: Mask, y: Ints) -> str:
    counts = np.bincount(y[~accepted & (y != HOLE)], minlength=2)
    who = f"All {counts.max():,}"
    if counts.min():
        who = f"All but {counts.min():,} of the {counts.sum():,}"
    return (
        f"{who} refused people with an outcome have the same outcome, and it is taken as real. "
        f"{IF_PLACEHOLDERS} If it is real, pass --refused-outcomes known."
    )


def about_waiting(
    outcome: str, groups: tuple[str, ...], z: Ints, accepted: Mask, y: Ints, split: int
) -> Iterator[str]:
    """Warn of the accepted who have no outcome yet. The rows from `split` on are held out."""
    is_waiting = accepted & (y == HOLE)
    if not is_waiting.any():
        return
    n_waiting = np.bincount(z[is_waiting], minlength=len(groups))
    n_accepted = np.bincount(z[accepted], minlength=len(groups))
    by_group = [
        f"{groups[group]} {n_waiting[group]:,} of {n_accepted[group]:,}"
        for group in np.argsort(-n_waiting / n_accepted.clip(1), kind="stable")
        if n_waiting[group]
    ]
    warning = (
        f"{is_waiting.sum():,} of the {accepted.sum():,} accepted have no {outcome} yet "
        f"({listing(by_group, 6)}), as when the newest cases are not yet due. They are kept, and "
        "filled in like the other accepted. If bad outcomes show sooner, the known ones are too "
        "gloomy."
    )
    if is_waiting[split:].sum() > max(accepted[split:].sum() / 2, FEWEST_ROWS):
        warning += (
            " Most of the held-out accepted are among them: --split-seed 0 shuffles the rows."
        )
    yield warning


def about_groups(groups: tuple[str, ...], z: Ints, accepted: Mask, y: Ints) -> Iterator[str]:
    n_accepted = np.bincount(z, accepted)
    n_holes = np.bincount(z, y == HOLE)
    is_unseen = (n_accepted == 0) & (n_holes > 0)
    unseen = [f"{groups[group]} ({n_holes[group]:,.0f})" for group in np.flatnonzero(is_unseen)]
    if unseen:
        yield f"Some groups were never accepted: {listing(unseen, 8)}. {_GUESS}"


def about_regions(columns: dict[str, Levels], accepted: Mask, y: Ints) -> Iterator[str]:
    """Warn of kinds of people who were hardly ever accepted, and mostly have no outcome."""
    sizes_and_texts = []
    for region in _refused_regions(columns, accepted):
        rows = region.rows
        if (y[rows] == HOLE).mean() > 0.5:
            conditions = [_condition(name, columns[name], rows) for name in region.columns]
            counts = f"{accepted[rows].sum():,} of {rows.sum():,} accepted"
            sizes_and_texts.append((rows.sum(), f"{' and '.join(conditions)} ({counts})"))
    if not sizes_and_texts:
        return
    named = [text for _, text in sorted(sizes_and_texts, reverse=True)[:_MOST_NAMED]]
    if len(sizes_and_texts) > _MOST_NAMED:
        named.append(f"and {len(sizes_and_texts) - _MOST_NAMED} more")
    yield (
        f"Some regions were never accepted, or hardly ever: {'; '.join(named)}. {_GUESS} If a "
        "feature is recorded only after the decision, --ignore it."
    )


def _refused_regions(columns: dict[str, Levels], accepted: Mask) -> Iterator[_Region]:
    """The highest nodes, in a small tree of the decisions, where hardly anyone was accepted.

    It is a tree so that a region may depend on several columns.
    """
    from sklearn.tree import DecisionTreeClassifier

    names = list(columns)
    table = np.column_stack([_ranks(levels, accepted) for levels in columns.values()])
    searched = sample(range(len(accepted)), _MOST_SEARCHED)
    fewest = max(FEWEST_ROWS, int(LEAST_SHARE * len(searched)))
    tree = DecisionTreeClassifier(
        criterion="entropy", max_depth=_DEPTH, min_samples_leaf=fewest, random_state=0
    )
    tree.fit(table[searched], accepted[searched])
    paths = tree.decision_path(table).tocsc()  # [rows, nodes]
    covered = np.zeros(len(accepted), bool)
    for node in range(paths.shape[1]):  # A node comes before those below it.
        rows = np.zeros(len(accepted), bool)
        rows[paths[:, node].indices] = True
        # A smaller one could be empty by chance, somewhere in the tree.
        is_sure = rows.sum() * accepted.mean() > 12
        if covered[rows].any() or not is_sure or accepted[rows].mean() > HARDLY_ANY:
            continue
        covered |= rows
        first_row = int(rows.argmax())
        path = paths[[first_row]].nonzero()[1]
        split_on = dict.fromkeys(tree.tree_.feature[path[path < node]])
        yield _Region(rows=rows, columns=[names[place] for place in split_on])


def _ranks(levels: Levels, accepted: Mask) -> Floats:
    """Numbers in their order; categories in that of their acceptance, so one cut parts them."""
    if levels.numbers is not None:
        return np.unique(levels.numbers, return_inverse=True)[1].astype(np.float32)
    sizes = np.bincount(levels.codes)
    rates = np.bincount(levels.codes, accepted) / sizes.clip(1)
    rates = np.where(sizes < 10, accepted.mean(), rates)
    return np.asarray(rates[levels.codes], dtype=np.float32)


def _condition(name: str, levels: Levels, rows: Mask) -> str:
    """The values that these rows have, as in "age is 18 to 21 or missing"."""
    if levels.numbers is None:
        labels = [levels.labels[code] for code in np.unique(levels.codes[rows])]
        return f"{name} {'is' if len(labels) == 1 else 'is one of'} {listing(labels, 5)}"
    show = date_text if levels.method == "dates" else number_text
    numbers = levels.numbers[rows]
    known = numbers[~np.isnan(numbers)]
    parts = []
    if len(known):
        low = show(known.min())
        high = show(known.max())
        parts.append(low if low == high else f"{low} to {high}")
    if len(known) < len(numbers):
        parts.append("missing")
    return f"{name} is {' or '.join(parts)}"
