"""Several levels or bins of a column as one."""

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.data.table.columns.levels import MISSING_LEVEL, NO_LEVEL, Levels
from fairgym.data.table.columns.values import Change, Column, key_of


def combined(column: Column, levels: Levels, sets: list[list[str]]) -> Levels:
    """The levels, with each of the `sets` taken as one.

    A quantity stays a quantity only if each set's bins lie next to each other.
    """
    target = np.arange(len(levels.labels))
    labels = list(levels.labels)
    taken: set[int] = set()
    changes = list(levels.changes)
    is_ordered = True
    for names in sets:
        members = sorted({_level(column, levels, name) for name in names})
        if len(members) < 2:
            raise InputError(f"to combine {column.name}, name two different levels or more")
        twice = taken.intersection(members)
        if twice:
            raise InputError(f"{labels[min(twice)]} of {column.name} is in two sets to combine")
        taken.update(members)
        texts = [str(levels.labels[member]) for member in members]
        target[members] = members[0]
        labels[members[0]] = " + ".join(texts)
        are_adjacent = members[-1] - members[0] < len(members)
        is_ordered &= are_adjacent and MISSING_LEVEL not in texts
        what = f"{column.name} is {checks.listing(texts, 6)}, which you have combined"
        changes.append(Change(np.isin(levels.of_value, members), what))
    kept, renumbered = np.unique(target, return_inverse=True)
    return Levels(
        codes=renumbered[levels.codes],
        labels=[str(labels[level]) for level in kept],
        method=levels.method,
        of_value=np.append(renumbered, NO_LEVEL)[levels.of_value],
        numbers=levels.numbers if is_ordered else None,
        changes=tuple(changes),
    )


def _level(column: Column, levels: Levels, name: str) -> int:
    """The level that `name` means: it is its label, or a value that it holds."""
    (spelt,) = column.spelt([name])
    keys = [_label_key(label) for label in levels.labels]
    for key in (_label_key(spelt), _label_key(name)):
        if key in keys:
            return keys.index(key)
    holds = column.is_one_of([key_of(spelt)])
    if column.numbers is not None:
        holds |= column.numbers == pd.to_numeric(spelt, errors="coerce")
    holding = levels.of_value[holds & (levels.of_value != NO_LEVEL)]
    if not len(holding):
        raise checks.unknown(f"level of {column.name} to combine:", name, levels.labels)
    return int(holding[0])


def _label_key(label: object) -> str:
    """Spaces do not count, so that [25,45) names the bin [25, 45)."""
    return key_of(label).replace(" ", "")
