"""Warnings about the groups."""

import csv
import io
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fairgym.core.checks import Ints, listing
from fairgym.data.table.advice.counts import crossed, is_uneven
from fairgym.data.table.columns.people import People
from fairgym.data.table.columns.values import flag

TINY_GROUP = 30
_MOST_MERGES = 20


def about_lost_outcomes(people: People, sensitive: pd.DataFrame) -> Iterator[str]:
    """Warn if some groups lack more outcomes. `sensitive` includes the people who were dropped."""
    outcome = people.outcome_column
    is_lost = outcome.missing[outcome.codes].astype(np.int64)
    if people.decisions is not None or not is_lost.any():
        return
    for name, column in sensitive.items():
        table = crossed(column.cat.codes.to_numpy(np.int64), is_lost)
        sizes = table.sum(axis=1)
        lost = table[:, 1]
        rates = lost / sizes.clip(1)
        order = [z for z in np.argsort(-rates, kind="stable") if sizes[z] >= 10]
        if not order:
            continue
        worst = order[0]
        best = order[-1]
        if rates[worst] - rates[best] > 0.05 and is_uneven(table, 0.005):
            labels = column.cat.categories
            losses = [f"{labels[z]} loses {lost[z]:,} of {sizes[z]:,} rows" for z in (worst, best)]
            yield (
                f"Outcomes are missing more in some groups of {name}: {', and '.join(losses)}. "
                "The table is itself selectively labelled, so results describe only the people "
                "who have an outcome. Say so, or use rows whose outcomes were all recorded."
            )


def about_tiny_groups(sensitive: pd.DataFrame, groups: tuple[str, ...], z: Ints) -> Iterator[str]:
    sizes = np.bincount(z)
    tiny = [
        f"{name} ({size})" for name, size in zip(groups, sizes, strict=True) if size < TINY_GROUP
    ]
    if not tiny:
        return
    members = np.unique(z, return_index=True)[1]
    flags = _merging_flags(sensitive.iloc[members].astype(str), sizes)
    advice = f"pass {' '.join(flags)}" if flags else "pass --combine COL=LEVEL,LEVEL"
    yield (
        f"Tiny groups, of under {TINY_GROUP} rows, have rates that are mostly noise: "
        f"{listing(tiny, 8)}. Use fewer --sensitive columns, or merge levels: {advice}."
    )


def _merging_flags(levels: pd.DataFrame, sizes: Ints) -> list[str]:
    """Flags that leave two groups or more, and no tiny one; or none, if it would take too many.

    `levels` has a row for each group. The smallest group's rarest level joins the next rarest.
    """
    merged = levels.reset_index(drop=True)
    by_group = pd.Series(sizes)
    for _ in range(_MOST_MERGES):
        totals = by_group.groupby([merged[name] for name in merged]).transform("sum")
        if totals.min() == sizes.sum():
            return []
        if totals.min() >= TINY_GROUP:
            return _combine_flags(levels.reset_index(drop=True), merged)
        smallest = merged.loc[totals.idxmin()]
        by_level = {name: by_group.groupby(merged[name]).sum() for name in merged}
        varied = [name for name in merged if len(by_level[name]) > 1]
        name = min(varied, key=lambda name: by_level[name][smallest[name]])
        partner = by_level[name].drop(smallest[name]).idxmin()
        merged[name] = merged[name].replace(smallest[name], partner)
    return []


def _combine_flags(levels: pd.DataFrame, merged: pd.DataFrame) -> list[str]:
    """The --combine flags that turn `levels` into `merged`."""
    flags = []
    for name in levels:
        for _, members in levels[name].groupby(merged[name]):
            if members.nunique() > 1:
                # A level that is combined already is named by its parts.
                parts = [part for label in members.unique() for part in label.split(" + ")]
                line = io.StringIO()
                csv.writer(line, lineterminator="").writerow(parts)
                flags.append(flag("combine", line.getvalue(), name))
    return flags
