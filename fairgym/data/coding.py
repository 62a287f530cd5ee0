"""From columns of values to numbered contexts and groups."""

import numpy as np
import pandas as pd

from fairgym.core.checks import Ints


def combinations(columns: pd.DataFrame) -> tuple[Ints, Ints]:
    """Number the distinct rows in sorted order, and give the place of one row with each number."""
    codes = np.zeros(len(columns), dtype=np.int64)
    for _, column in columns.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            level_codes = column.cat.codes.to_numpy()
            levels = column.cat.categories
        else:
            level_codes, levels = pd.factorize(column, sort=True, use_na_sentinel=False)
        if (int(codes.max()) + 1) * len(levels) >= 2**62:  # Renumber, or they would overflow.
            codes = pd.factorize(codes, sort=True)[0]
        codes = codes * len(levels) + level_codes
    codes = pd.factorize(codes, sort=True)[0]
    example = np.empty(codes.max() + 1, dtype=np.int64)
    example[codes] = np.arange(len(codes))
    return codes, example


def name_groups(sensitive: pd.DataFrame) -> tuple[Ints, tuple[str, ...]]:
    """Each row's group, and each group's name, as in "Female / Asian"."""
    z, example = combinations(sensitive)
    rows = plain(sensitive.iloc[example]).itertuples(index=False)
    return z, tuple(" / ".join(map(str, row)) for row in rows)


def plain(rows: pd.DataFrame) -> pd.DataFrame:
    """A copy whose rows are numbered from 0, and whose categoricals are ordinary columns."""
    return pd.DataFrame({name: column.tolist() for name, column in rows.items()})
