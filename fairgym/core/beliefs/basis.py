"""Features under which a linear model can bend: ramps along numbers, their products, and bumps."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.agent import Problem
from fairgym.core.checks import Floats, Ints, Mask
from fairgym.core.threads import one_thread

KNOTS = 8  # by people, and as many again by distinct values
MAX_LEVELS = 40  # of one category, that get a feature
MAX_MULTIPLIED = 8  # numeric columns whose pairs get a product
MAX_PLAIN = 400  # features
MAX_WITH_CURVED = 200  # features, the plain ones among them
LANDMARKS = 256
BUMPS = 48
BUMP_WIDTH = 0.7
FURTHEST = 4  # in standard deviations
PRIOR_SCALE = 1.6  # the intercept's prior standard deviation, and every coefficient's at first
# Each kind's size in a table of one column. More columns, or products, share its variance, so that
# the logit's does not grow with their number.
LEVEL_SCALE = 1.15
LINE_SCALE = 1.05
RAMP_SCALE = 0.6
PRODUCT_SCALE = 0.45
BUMP_SCALE = 0.55
NARROW_SHARE = 0.5  # of those sizes, in a narrow table: its few, coarse columns tell less


class Basis(NamedTuple):
    features: Floats  # [X, D], centred
    families: Ints  # [D]: which of them are of one kind and one column


def numeric_columns(contexts: pd.DataFrame, fewest: int = 3) -> dict[object, Floats]:
    """The columns that hold at least `fewest` different numbers. A missing one is the median."""
    columns = contexts.select_dtypes("number").astype(float)
    return {
        name: column.fillna(column.median()).to_numpy()
        for name, column in columns.items()
        if column.nunique() >= fewest
    }


def standardised(values: Floats) -> Floats:
    shrunk = values / np.abs(values).max()  # so that no square overflows
    return np.asarray((shrunk - shrunk.mean()) / shrunk.std())


def ramps(values: Floats) -> Floats:
    """Each rises from 0 to 1 between two knots, so that like weights on them make a random walk."""
    shares = np.linspace(0, 1, KNOTS + 1)
    by_people = np.quantile(values, shares, method="nearest")
    by_distinct_values = np.quantile(np.unique(values), shares, method="nearest")
    knots = np.unique([by_people, by_distinct_values])
    return np.clip((values[:, None] - knots[:-1]) / np.diff(knots), 0, 1)


def bumps(features: Floats) -> Floats:
    """The main components of a Gaussian kernel on the rows, through which columns can interact.

    Their mean squared norm is 1. They are found on some rows alone, as in Nyström's method.
    """
    from sklearn.decomposition import KernelPCA  # It is slow to load.

    rows = np.clip(features, -FURTHEST, FURTHEST)
    spread = rows.var(axis=0).sum()
    if spread == 0:
        return np.empty((len(rows), 0))
    landmarks = rows[np.random.default_rng(0).permutation(len(rows))[:LANDMARKS]]
    model = KernelPCA(BUMPS, kernel="rbf", gamma=1 / (BUMP_WIDTH * spread), eigen_solver="dense")
    with one_thread():
        model.set_params(remove_zero_eig=True).fit(landmarks)
        parts = np.array_split(rows, 1 + len(rows) // 2048)
        components = np.vstack([model.transform(part) for part in parts])
    return np.asarray(components / np.sqrt(components.var(axis=0).sum() or 1))


def _level_flags(column: pd.Series) -> Mask | None:
    """One-hot flags [X, levels] of a column's commonest values; None if it has only one."""
    codes, _ = pd.factorize(column, use_na_sentinel=False)
    if not codes.any():
        return None
    commonest = np.argsort(-np.bincount(codes), kind="stable")[:MAX_LEVELS]
    return codes[:, None] == commonest


def _plain_blocks(contexts: pd.DataFrame, numeric: dict[object, Floats]) -> list[Floats]:
    """A line for each numeric column, and flags for its missing values or a category's levels."""
    blocks: list[Floats] = []
    for name, column in contexts.items():
        if name in numeric:
            blocks.append(LINE_SCALE * standardised(numeric[name])[:, None])
            flags = _level_flags(column.isna())
        else:
            flags = _level_flags(column)
        if flags is not None:
            blocks.append(LEVEL_SCALE * flags.astype(float))
    return blocks


def _curved_blocks(numeric: list[Floats]) -> list[Floats]:
    """The products of pairs of numeric columns' ranks, and then each column's ramps."""
    ranks = [pd.Series(values).rank().to_numpy() for values in numeric[:MAX_MULTIPLIED]]
    products = [a * b for a, b in combinations(map(standardised, ranks), 2)]
    blocks = [RAMP_SCALE * ramps(values) for values in numeric]
    if products:
        blocks.insert(0, PRODUCT_SCALE * np.column_stack(products) / np.sqrt(len(products)))
    return blocks


def _widths(blocks: list[Floats]) -> list[int]:
    return [block.shape[1] for block in blocks]


def _fitting(blocks: list[Floats], room: int) -> list[Floats]:
    """The first blocks, as many as have `room` features or fewer between them."""
    return blocks[: np.count_nonzero(np.cumsum(_widths(blocks)) <= room)]


def _with_curves(plain: list[Floats], numeric: list[Floats], n_columns: int) -> list[Floats]:
    """The plain blocks and the curved ones that fit, sharing one column's variance."""
    curved = _fitting(_curved_blocks(numeric), room=MAX_WITH_CURVED - sum(_widths(plain)))
    return [block / np.sqrt(max(n_columns, 1)) for block in plain + curved]


def _as_basis(blocks: list[Floats], n_x: int) -> Basis:
    features = np.hstack([np.empty((n_x, 0)), *blocks])
    families = np.repeat(np.arange(len(blocks)), np.array(_widths(blocks), dtype=int))
    return Basis(features=features - features.mean(axis=0), families=families)


def wide_basis(problem: Problem) -> Basis:
    """A wide table's features: the plain blocks, the curved ones that fit, and the bumps."""
    numeric = numeric_columns(problem.contexts)
    plain = _plain_blocks(problem.contexts, numeric)
    if not plain or sum(_widths(plain)) > MAX_PLAIN:
        plain = [LINE_SCALE * problem.features.astype(float)]
    blocks = _with_curves(plain, list(numeric.values()), n_columns=problem.contexts.shape[1])
    blocks.append(BUMP_SCALE * bumps(problem.features.astype(float)))
    return _as_basis(blocks, problem.n_x)


def narrow_basis(problem: Problem) -> Basis:
    """A narrow table's features: the same blocks but the bumps, with a bin as its rank.

    A category that only names each context gets none, since it says nothing of which are alike.
    """
    quantities = problem.quantities
    if quantities is None:
        quantities = problem.contexts.select_dtypes("number")
    quantities = quantities.astype(float).replace([np.inf, -np.inf], np.nan)
    categories = problem.contexts.drop(columns=quantities.columns)
    is_shared = [not column.is_unique for _, column in categories.items()]
    columns = pd.concat([quantities, categories.loc[:, is_shared]], axis=1)

    numeric = numeric_columns(quantities)
    plain = _fitting(_plain_blocks(columns, numeric), room=MAX_PLAIN)
    blocks = _with_curves(plain, list(numeric.values()), n_columns=columns.shape[1])
    return _as_basis([NARROW_SHARE * block for block in blocks], problem.n_x)
