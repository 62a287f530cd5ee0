"""A user's table as they gave it, for a model that they trained on it."""

from dataclasses import dataclass

import pandas as pd

from fairgym.core.checks import Ints

NOBODY = -1


@dataclass(frozen=True, eq=False)
class Originals:
    """Some rows with their own values and dtypes. Their order says nothing of who comes when.

    Attributes:
        columns: the features; and where the group is visible, the sensitive columns too.
        x: each row's context. It is NOBODY for a row that cannot be met, and only shows what
            values a column takes.
        sensitive: the names of the sensitive columns.
        outcomes: the y of each value that the outcome's column takes, as text; if they are few.
        decimal: the decimal mark, if the columns are still the cells of a text file; else None.
    """

    columns: pd.DataFrame
    x: Ints
    sensitive: tuple[str, ...]
    outcomes: dict[str, int]
    decimal: str | None
