"""A user's table as a source of people. Its readers are imported when first used: Arrow is slow."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from fairgym.data.dataset import Dataset
from fairgym.data.table.options import TableOptions


def as_frame(data: Any) -> Any:
    """A Polars or Arrow table, or the like, as a DataFrame; anything else as it is."""
    if isinstance(data, pd.DataFrame) or not hasattr(data, "__arrow_c_stream__"):
        return data
    from fairgym.data.table.files.frame import from_arrow

    return from_arrow(data)


@dataclass(frozen=True, eq=False)
class Table(TableOptions):
    """The rows of your own table: `data` is a DataFrame or a path, as in `fairgym.describe`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", as_frame(self.data))
        object.__setattr__(self, "refused_data", as_frame(self.refused_data))
        super().__post_init__()

    def load(self) -> Dataset:
        from fairgym.data.table.load import load_table

        return load_table(self)
