"""A user's table as they gave it, kept beside what was understood of it."""

import numpy as np
import pandas as pd

from fairgym.data.given import GivenTable
from fairgym.data.log.table import HOLE
from fairgym.data.table.columns.declared import as_pandas_gives
from fairgym.data.table.columns.people import People
from fairgym.data.table.files.grid import Grid, positions
from fairgym.data.table.options import TableOptions

MOST_OUTCOME_VALUES = 100  # With more, they are no model's classes.


def as_given(
    grid: Grid, options: TableOptions, features: list[str], people: People, mark: str | None
) -> GivenTable:
    """`mark` is the decimal mark that the table implies."""
    places = {name: positions(grid.header, name)[0] for name in [*features, *options.sensitive]}
    headers = [grid.header[place] for place in places.values()]
    # By the header's own spelling, unless two columns share that.
    names = {
        name: grid.header[place] if headers.count(grid.header[place]) == 1 else name
        for name, place in places.items()
    }
    in_order = sorted(places, key=places.__getitem__)
    return GivenTable(
        columns=pd.DataFrame(
            {names[name]: as_pandas_gives(grid.column(name)) for name in in_order}, copy=False
        ),
        rows=people.rows,
        sensitive=tuple(names[name] for name in options.sensitive),
        outcomes=_outcome_values(people),
        decimal=(options.decimal or mark or ".") if grid.column(options.outcome).cells else None,
    )


def _outcome_values(people: People) -> dict[str, int]:
    column = people.columns[0]
    if len(column.texts) > MOST_OUTCOME_VALUES:
        return {}
    y_of_value = np.full(len(column.texts), HOLE)
    y_of_value[column.codes[people.kept]] = people.outcomes.y
    outcomes = {column.text(value): int(y) for value, y in enumerate(y_of_value) if y != HOLE}
    others = {alias: outcomes[text] for alias, text in column.aliases.items() if text in outcomes}
    return dict(sorted((others | outcomes).items()))
