"""A user's table as they gave it, kept beside what was understood of it."""

import numpy as np
import pandas as pd

from fairgym.data.given import GivenTable
from fairgym.data.log_rates import HOLE
from fairgym.data.table.columns.declared import as_pandas_gives
from fairgym.data.table.columns.people import People
from fairgym.data.table.files.grid import Grid, positions
from fairgym.data.table.options import TableOptions

MOST_OUTCOME_VALUES = 100  # With more, they are no model's classes.


def as_given(
    grid: Grid, options: TableOptions, features: list[str], people: People, mark: str | None
) -> GivenTable:
    """The features and the sensitive columns, in the file's order and as pandas would read them.

    `mark` is the decimal mark that the table implies.
    """
    places = {name: positions(grid.header, name)[0] for name in [*features, *options.sensitive]}
    spellings = _spellings(grid.header, places)
    in_order = sorted(places, key=places.__getitem__)
    columns = {spellings[name]: as_pandas_gives(grid.column(name)) for name in in_order}
    is_text_file = grid.column(options.outcome).cells
    return GivenTable(
        columns=pd.DataFrame(columns, copy=False),
        rows=people.rows,
        sensitive=tuple(spellings[name] for name in options.sensitive),
        outcomes=_outcome_values(people),
        decimal=(options.decimal or mark or ".") if is_text_file else None,
    )


def _spellings(header: list[str], places: dict[str, int]) -> dict[str, str]:
    """Each name as the header spells it, unless two of these columns share that spelling."""
    headers = [header[place] for place in places.values()]
    return {
        name: header[place] if headers.count(header[place]) == 1 else name
        for name, place in places.items()
    }


def _outcome_values(people: People) -> dict[str, int]:
    """The y that each value of the outcome stands for, by its text and by any alias."""
    column = people.outcome_column
    if len(column.texts) > MOST_OUTCOME_VALUES:
        return {}
    y_of_value = np.full(len(column.texts), HOLE)
    y_of_value[column.codes[people.kept]] = people.outcomes.y
    outcomes = {column.text(value): int(y) for value, y in enumerate(y_of_value) if y != HOLE}
    by_alias = {alias: outcomes[text] for alias, text in column.aliases.items() if text in outcomes}
    return dict(sorted((by_alias | outcomes).items()))
