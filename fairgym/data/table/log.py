"""A user's table as a decision log."""

from typing import Any

import numpy as np
import pandas as pd

from fairgym.core.checks import Ints, Mask
from fairgym.data.log.filling import Filling
from fairgym.data.log.table import DecisionLog, Log
from fairgym.data.narrow import NarrowTable
from fairgym.data.table.advice import log as advice
from fairgym.data.table.advice.odd_values import codes_in
from fairgym.data.table.columns.people import People
from fairgym.data.table.columns.reading import Reading
from fairgym.data.table.options import TableOptions
from fairgym.data.wide.table import WideTable


def as_log(
    table: NarrowTable | WideTable, people: People, reading: Reading, options: TableOptions
) -> DecisionLog:
    """The log of a table that has y=0 wherever the outcome is not known."""
    decisions = people.decisions
    assert decisions is not None
    y = people.outcomes.y
    accepted = decisions.y == 1
    warnings: tuple[str, ...] = (
        *advice.about_groups(table.groups, table.z, accepted, y),
        *advice.about_regions(reading.levels, accepted, y),
        *advice.about_waiting(
            options.outcome, table.groups, table.z, accepted, y, table.n_arriving
        ),
    )
    has_placeholders = options.refused_outcomes is None and advice.are_placeholders(accepted, y)
    if has_placeholders:
        warnings = (advice.about_placeholders(accepted, y), *warnings)
    features = [name for name in reading.levels if name not in options.sensitive]
    filling = _filling(table=table, reading=reading, features=features, y=y, accepted=accepted)
    return DecisionLog(
        log=Log(
            table=table, y=y, accepted=accepted, filling=filling, has_placeholders=has_placeholders
        ),
        refused_odds=options.refused_odds,
        fill_seed=options.fill_seed,
        notes=table.notes,
        warnings=(*warnings, *table.warnings),
        account=table.account,
        caps=table.caps,
        weights=table.weights,
    )


def _filling(
    table: NarrowTable | WideTable, reading: Reading, features: list[str], y: Ints, accepted: Mask
) -> Filling:
    """The model of the missing outcomes, on the group and the features.

    Numbers count as they are, even if agents see bins: the old decisions may have used them. A
    special code is no amount, so it is a category beside them.
    """
    values: dict[str, Any] = {"": pd.Categorical(table.z)}
    bins = []
    for name in sorted(features, key=str.casefold):
        levels = reading.levels[name]
        if levels.numbers is None:
            values[name] = levels.categorical()
            continue
        bins.append(levels.codes)
        is_code = np.isin(levels.numbers, codes_in(reading.columns[name]))
        values[name] = np.where(is_code, np.nan, levels.numbers)
        if is_code.any():
            values[f"{name}'s codes"] = pd.Categorical(np.where(is_code, levels.numbers, 0))
    groupings = bins
    if isinstance(table, NarrowTable):
        context_and_group = table.x * len(table.groups) + table.z
        groupings = [context_and_group]
    return Filling(
        values=pd.DataFrame(values),
        groupings=groupings,
        y=y,
        accepted=accepted,
        weights=table.weights,
    )
