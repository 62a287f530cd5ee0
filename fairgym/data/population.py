"""What an episode needs of a dataset: who can arrive, the truth, and what the oracle knows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairgym.core.checks import Floats, Ints
from fairgym.data.holdout import HOLDOUT, Holdout


class Fitted(NamedTuple):
    joint: Floats
    models: str  # which ones were picked, in words


class LazyFit:
    """Fits when first asked, then lets go of the table, so that only the result travels."""

    def __init__(self, fit: Callable[[], Fitted]) -> None:
        self._state: Callable[[], Fitted] | Fitted = fit

    def __call__(self) -> Fitted:
        if not isinstance(self._state, Fitted):
            self._state = self._state()
        return self._state


class Spare(NamedTuple):
    """Arriving rows of a wide table that are past the run's reach."""

    features: NDArray[np.float32]
    y: Ints
    z: Ints


class Pool(NamedTuple):
    """People who come again, with a score that decisions have moved."""

    people: Ints  # [S, Z]: at the start, by score and group
    repayment: Floats  # [S, Z]: P(y=1)
    moves: Ints  # [S, Y, 2]: the next score, by outcome and action


@dataclass(frozen=True, eq=False)
class Population:
    """A person is a cell: a flat index into [X, Y, Z].

    Attributes:
        people: those who arrive, in order; None if they are drawn from the truth.
        models, encoded, context_group: as in `Problem`.
        fit: the joint that all the arriving labels teach; with simulated labels, the truth.
        is_generated: whether `people` were drawn from the truth, so that it holds nobody out.
        holdout: the rows that the truth comes from, if they are kept from arriving.
        spare: more rows for the rule behind a history to learn from.
        blind_context: with groups visible, the number that each context has without them.
        pool: if people are drawn from one; the truth is then its joint at the start.
    """

    contexts: pd.DataFrame
    groups: tuple[str, ...]
    truth: Floats
    people: Ints | None
    models: Floats | None = None
    encoded: NDArray[np.float32] | None = None
    fit: LazyFit | None = None
    is_generated: bool = False
    holdout: Holdout | None = None
    spare: Spare | None = None
    context_group: Ints | None = None
    blind_context: Ints | None = None
    pool: Pool | None = None

    @property
    def oracle_is_exact(self) -> bool:
        """Whether no policy can beat it. On a plain holdout, that one would memorise the rows."""
        return self.holdout is None or self.holdout.truth != HOLDOUT

    def oracle_joint(self) -> Floats:
        return self.truth if self.oracle_is_exact or self.fit is None else self.fit().joint
