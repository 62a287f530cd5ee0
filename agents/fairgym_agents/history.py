"""Reading the table that `start` is given."""

from collections.abc import Iterator

import pandas as pd

import fairgym


def decisions(history: pd.DataFrame) -> Iterator[tuple[int, int, fairgym.Outcome | None]]:
    """Each row as `observe` takes it."""
    columns = (history[name].tolist() for name in ("x", "action", "y", "z"))
    for x, action, y, z in zip(*columns, strict=True):
        yield x, action, fairgym.Outcome(y, z) if y >= 0 else None
