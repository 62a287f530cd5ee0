"""Warnings about a decision log: above all, where its filled outcomes are a guess."""

from collections.abc import Iterator

import numpy as np

from fairgym.core.checks import Floats, Ints, Mask, listing
from fairgym.data.log.table import HOLE
from fairgym.data.table.columns.choice import Chosen
from fairgym.data.table.columns.dates import date_text
from fairgym.data.table.columns.levels import Levels
from fairgym.data.table.columns.values import number_text
from fairgym.data.wide.table import sample

# A region has so many rows, and such a share of them all; and at most this share was accepted.
FEWEST_ROWS, LEAST_SHARE, HARDLY_ANY = 20, 0.01, 0.005
_DEPTH, _MOST_SEARCHED, _MOST_NAMED = 4, 30_000, 4
_GUESS = "Their filled outcomes are a guess, which the intervals do not cover: go by the bounds."


def about_refused_outcomes(decisions: Chosen, outcomes: Chosen) -> Iterator[str]:
    refused = outcomes.y[decisions.y == 0]
    if len(refused) >= FEWEST_ROWS and not np.ptp(refused) and refused[0] != HOLE:
        yield (
            f"All {len(refused):,} refused people have the same outcome, so nothing is filled in. "
            "If it only stands for unknown, blank it in the table."
        )


def about_groups(groups: tuple[str, ...], z: Ints, accepted: Mask, y: Ints) -> Iterator[str]:
    seen, holes = np.bincount(z, accepted), np.bincount(z, y == HOLE)
    unseen = [f"{groups[i]} ({holes[i]:,.0f})" for i in np.flatnonzero((seen == 0) & (holes > 0))]
    if unseen:
        yield f"Some groups were never accepted: {listing(unseen, 8)}. {_GUESS}"


def about_regions(columns: dict[str, Levels], accepted: Mask, y: Ints) -> Iterator[str]:
    """A small tree of the decisions finds them, so that a region may depend on several columns."""
    from sklearn.tree import DecisionTreeClassifier

    table = np.column_stack([_ranks(each, accepted) for each in columns.values()])
    names, searched = list(columns), sample(range(len(y)), _MOST_SEARCHED)
    fewest = max(FEWEST_ROWS, int(LEAST_SHARE * len(searched)))
    tree = DecisionTreeClassifier(
        criterion="entropy", max_depth=_DEPTH, min_samples_leaf=fewest, random_state=0
    ).fit(table[searched], accepted[searched])
    paths, covered, found = tree.decision_path(table).tocsc(), np.zeros(len(y), bool), []
    for node in range(paths.shape[1]):  # A node comes before those below it.
        rows = np.zeros(len(y), bool)
        rows[paths[:, node].indices] = True
        # A smaller one could be empty by chance, somewhere in the tree.
        is_sure = rows.sum() * accepted.mean() > 12
        if covered[rows].any() or not is_sure or accepted[rows].mean() > HARDLY_ANY:
            continue
        covered |= rows
        above = paths[[int(rows.argmax())]].nonzero()[1]
        used = dict.fromkeys(tree.tree_.feature[above[above < node]])
        told = " and ".join(_values(names[i], columns[names[i]], rows) for i in used)
        if (y[rows] == HOLE).mean() > 0.5:
            found.append(
                (rows.sum(), f"{told} ({accepted[rows].sum():,} of {rows.sum():,} accepted)")
            )
    if found:
        named = "; ".join(text for _, text in sorted(found, reverse=True)[:_MOST_NAMED])
        more = f"; and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
        yield (
            f"Some regions were never accepted, or hardly ever: {named}{more}. {_GUESS} If a "
            "feature is recorded only after the decision, --ignore it."
        )


def _ranks(levels: Levels, accepted: Mask) -> Floats:
    """Numbers in their order; categories in that of their acceptance, so one cut parts them."""
    if levels.numbers is not None:
        return np.unique(levels.numbers, return_inverse=True)[1].astype(np.float32)
    sizes = np.bincount(levels.codes)
    rates = np.where(
        sizes < 10, accepted.mean(), np.bincount(levels.codes, accepted) / sizes.clip(1)
    )
    return np.asarray(rates[levels.codes], dtype=np.float32)


def _values(name: str, levels: Levels, rows: Mask) -> str:
    if levels.numbers is None:
        labels = [levels.labels[code] for code in np.unique(levels.codes[rows])]
        return f"{name} {'is' if len(labels) == 1 else 'is one of'} {listing(labels, 5)}"
    own, show = levels.numbers[rows], date_text if levels.method == "dates" else number_text
    known = own[~np.isnan(own)]
    ends = dict.fromkeys(map(show, [known.min(), known.max()] if len(known) else []))
    parts = [" to ".join(ends)] * bool(ends) + ["missing"] * (len(known) < len(own))
    return f"{name} is {' or '.join(parts)}"
