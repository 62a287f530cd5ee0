"""Features under which a linear model can bend: ramps along numbers, their products, and bumps."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.agent import Problem
from fairgym.core.checks import Floats, Ints
from fairgym.core.threads import one_thread

KNOTS = 8  # by people, and as many again by distinct values
MOST_LEVELS, MOST_MULTIPLIED = 40, 8
MOST_PLAIN, MOST_CURVED = 400, 200  # columns; the second counts plain ones too
LANDMARKS, BUMPS, WIDTH, FURTHEST = 256, 48, 0.7, 4
# Each kind's first prior scale in a table of one column. More columns, or products, share its
# variance, so that the logit's does not grow with their number.
LEVEL, LINE, RAMP, PRODUCT, BUMP = 1.95, 2.4, 1.2, 1.05, 1.2


class Basis(NamedTuple):
    features: Floats  # [X, D], centred
    families: Ints  # [D]: which of them are of one kind and one column


def numbers(contexts: pd.DataFrame, fewest: int = 3) -> dict[object, Floats]:
    """The columns that hold at least so many different numbers. A missing one is the median."""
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
    at = np.linspace(0, 1, KNOTS + 1)
    both = [np.quantile(each, at, method="nearest") for each in (values, np.unique(values))]
    knots = np.unique(both)
    return np.clip((values[:, None] - knots[:-1]) / np.diff(knots), 0, 1)


def bumps(features: Floats) -> Floats:
    """The main components of a Gaussian kernel on the rows, through which columns can interact.

    Their mean squared norm is 1. They are found on some rows alone, as in Nyström's method.
    """
    from sklearn.decomposition import KernelPCA  # It is slow to load.

    rows = np.clip(features, -FURTHEST, FURTHEST)
    if not (spread := rows.var(axis=0).sum()):
        return np.empty((len(rows), 0))
    landmarks = rows[np.random.default_rng(0).permutation(len(rows))[:LANDMARKS]]
    model = KernelPCA(BUMPS, kernel="rbf", gamma=1 / (WIDTH * spread), eigen_solver="dense")
    with one_thread():
        model.set_params(remove_zero_eig=True).fit(landmarks)
        parts = np.array_split(rows, 1 + len(rows) // 2048)
        found = np.vstack([model.transform(part) for part in parts])
    return np.asarray(found / np.sqrt(found.var(axis=0).sum() or 1))


def wide_basis(problem: Problem) -> Basis:
    contexts, numeric = problem.contexts, numbers(problem.contexts)
    plain, curved = [], []
    for name, column in contexts.items():
        if name in numeric:
            plain.append(LINE * standardised(numeric[name])[:, None])
            curved.append(RAMP * ramps(numeric[name]))
            column = column.isna()
        codes = pd.factorize(column, use_na_sentinel=False)[0]
        if codes.any():
            commonest = np.argsort(-np.bincount(codes), kind="stable")[:MOST_LEVELS]
            plain.append(LEVEL * (codes[:, None] == commonest))
    ranks = [standardised(pd.Series(each).rank().to_numpy()) for each in numeric.values()]
    if pairs := [a * b for a, b in combinations(ranks[:MOST_MULTIPLIED], 2)]:
        curved.insert(0, PRODUCT * np.column_stack(pairs) / np.sqrt(len(pairs)))

    if not plain or sum(block.shape[1] for block in plain) > MOST_PLAIN:
        plain = [LINE * problem.features.astype(float)]
    room = MOST_CURVED - sum(block.shape[1] for block in plain)
    fitting = np.cumsum([block.shape[1] for block in curved]) <= room
    share = np.sqrt(max(contexts.shape[1], 1))
    blocks = [block / share for block in plain + curved[: int(fitting.sum())]]
    blocks.append(BUMP * bumps(problem.features.astype(float)))
    features = np.hstack(blocks)
    families = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    return Basis(features - features.mean(axis=0), families)
