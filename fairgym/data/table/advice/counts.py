"""Tables of counts, and whether their rows and columns are dependent."""

import numpy as np
from scipy.special import chdtrc, xlogy

from fairgym.core.checks import Ints


def is_uneven(table: Ints, level: float) -> bool:
    """Whether rows and columns of counts are dependent, by the G-test at that level."""
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    freedom = (len(table) - 1) * (table.shape[1] - 1)
    if not freedom:
        return False
    g_statistic = 2 * xlogy(table, table / expected).sum()
    return bool(chdtrc(freedom, g_statistic) < level)


def crossed(rows: Ints, columns: Ints) -> Ints:
    """The contingency table of two arrays of codes."""
    width = int(columns.max()) + 1
    counts = np.bincount(rows * width + columns, minlength=(rows.max() + 1) * width)
    return counts.reshape(-1, width)
