"""What an agent may know, what it is told, and what it must answer."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.originals import Originals

LARGEST_FEATURE = 1e4  # in standard deviations: the square of more would swamp a regression


class Outcome(NamedTuple):
    """What a decision revealed: the outcome `y` and the group `z`."""

    y: int
    z: int


def decisions(history: pd.DataFrame) -> Iterator[tuple[int, int, Outcome | None]]:
    """Each row of a history as `observe` takes it."""
    columns = (history[name].tolist() for name in ("x", "action", "y", "z"))
    for x, action, y, z in zip(*columns, strict=True):
        yield x, action, Outcome(y, z) if y >= 0 else None


@dataclass(frozen=True, eq=False)
class Problem:
    """All that an agent may know before the first arrival.

    Attributes:
        n_x, n_y, n_z: the numbers of contexts, outcomes and groups.
        horizon: the number of arrivals in an episode.
        utility: the table u[y, a], shape [Y, 2].
        contexts: row x holds the feature values of context x.
        groups: the name of each group.
        feedback: "selective" or "full".
        models: joints [M, X, Y, Z] of which one, each as likely, is the truth; usually None.
        encoded: the `features` of a wide table; else None.
        context_group: where the group is visible, each context's z, shape [X]; else None.
        moves: where people come again, a person's next context by [x, y, a]; else None.
        pool_size: how many such people there are; each is as likely to come next.
        quantities: the columns of `contexts` that are amounts, as floats: a bin is its rank, and a
            missing value NaN. None means every numeric column.
        round_size, learn_until: a study's schedule: the arrivals that one policy decides, and the
            step from which the policy stays, or None.
        originals: for `classifier`, a user's table as they gave it. Its form may change.
    """

    n_x: int
    n_y: int
    n_z: int
    horizon: int
    utility: Floats
    contexts: pd.DataFrame
    groups: tuple[str, ...]
    feedback: str = "selective"
    models: Floats | None = None
    encoded: NDArray[np.float32] | None = None
    context_group: Ints | None = None
    moves: Ints | None = None
    pool_size: int | None = None
    quantities: pd.DataFrame | None = None
    round_size: int = 1
    learn_until: int | None = None
    originals: Originals | None = None

    @property
    def wide(self) -> bool:
        """Whether contexts are a table's distinct rows, too many to learn one by one."""
        return self.encoded is not None

    @cached_property
    def features(self) -> NDArray[np.float32]:
        """Row x is context x, shape [X, D]: one-hot; a wide table's numbers are standardised."""
        return _one_hot(self.contexts) if self.encoded is None else self.encoded

    @cached_property
    def covariates(self) -> NDArray[np.float32]:
        """A model's inputs [X, D]: a quantity as one standardised number, a category one-hot.

        A missing quantity is 0, with a flag. On a wide table these are the `features`.
        """
        if self.encoded is not None:
            return self.encoded
        given = (
            self.contexts.select_dtypes("number") if self.quantities is None else self.quantities
        )
        numbers = given.astype(float).replace([np.inf, -np.inf], np.nan)
        shrunk = numbers / numbers.abs().max()  # so that no square overflows
        standard = ((shrunk - shrunk.mean()) / shrunk.std(ddof=0)).fillna(0)
        flags = numbers.isna().loc[:, numbers.isna().any()]
        categories = _one_hot(self.contexts.drop(columns=numbers.columns))
        rows = np.hstack([standard, flags, categories]).astype(np.float32)
        rows.flags.writeable = False
        return rows


def _one_hot(columns: pd.DataFrame) -> NDArray[np.float32]:
    n_x, codes = len(columns), [pd.factorize(each, sort=True)[0] for _, each in columns.items()]
    starts = np.cumsum([0, *(each.max() + 1 for each in codes)])
    if n_x * starts[-1] > checks.MAX_SAMPLED_CELLS:
        raise checks.InputError(
            f"{n_x:,} contexts x {starts[-1]:,} feature levels is too many to encode"
        )
    encoded = np.zeros((n_x, starts[-1]), dtype=np.float32)
    for start, each in zip(starts, codes, strict=False):
        encoded[np.arange(n_x), start + each] = 1
    encoded.flags.writeable = False
    return encoded


class Agent(Protocol):
    """An agent is built as `cls(problem, lam=lam, rng=rng, **options)`; no base class is needed.

    If people were decided before step 0, it gets their table through `start(history)`, or with no
    such method a row at a time through `observe`.
    """

    def policy(self) -> ArrayLike:
        """P(a=1 | x) for every context, shape [X]: the rule in force for the next arrival."""

    def observe(self, x: int, action: int, outcome: Outcome | None) -> None:
        """Learn from one decision; `outcome` is None when it stayed hidden."""
