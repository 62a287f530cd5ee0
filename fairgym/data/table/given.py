"""A user's table as they gave it, kept beside what was understood of it."""

import numpy as np
import pandas as pd

from fairgym.data.given import GivenTable
from fairgym.data.log.table import HOLE
from fairgym.data.table.columns.people import People
from fairgym.data.table.files.grid import Grid, positions
from fairgym.data.table.options import TableOptions

MOST_OUTCOME_VALUES = 100  # With more, they are no model's classes.


def as_given(
    grid: Grid, options: TableOptions, features: list[str], people: People, mark: str | None
) -> GivenTable:
    """`mark` is the decimal mark that the table implies."""
    stored = grid.originals or grid.columns
    places = {name: positions(grid.header, name)[0] for name in [*features, *options.sensitive]}
    headers = [grid.header[place] for place in places.values()]
    # By the header's own spelling, unless two columns share that.
    names = {
        name: grid.header[place] if headers.count(grid.header[place]) == 1 else name
        for name, place in places.items()
    }
    in_order = sorted(places, key=places.__getitem__)
    return GivenTable(
        columns=pd.DataFrame({names[name]: stored[places[name]] for name in in_order}, copy=False),
        rows=people.rows,
        sensitive=tuple(names[name] for name in options.sensitive),
        outcomes=_outcome_values(grid, options, people),
        decimal=None if grid.originals else options.decimal or mark or ".",
    )


def _outcome_values(grid: Grid, options: TableOptions, people: People) -> dict[str, int]:
    column = people.column
    if len(column.texts) > MOST_OUTCOME_VALUES:
        return {}
    value_of_row = np.zeros(len(grid.rows), np.int64)
    value_of_row[people.everyone] = column.codes
    y_of_value = np.full(len(column.texts), HOLE)
    y_of_value[value_of_row[people.rows]] = people.outcomes.y
    outcomes = {column.text(value): int(y) for value, y in enumerate(y_of_value) if y != HOLE}
    aliases = grid.aliases.get(positions(grid.header, options.outcome)[0], {})
    others = {alias: outcomes[text] for alias, text in aliases.items() if text in outcomes}
    return dict(sorted((others | outcomes).items()))
