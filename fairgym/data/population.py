"""What an episode needs of a dataset: who can arrive, the truth, and what the oracle knows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairgym.core.cells import unpack_cell
from fairgym.core.checks import Floats, Ints, Mask
from fairgym.core.fingerprint import left_out
from fairgym.data.given import Sample
from fairgym.data.holdout import HOLDOUT, Holdout
from fairgym.data.log_rates import GroupSums, ImpliedOdds, LogRows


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

    def take(self, fitted: Fitted) -> None:
        """What a copy found, in another process."""
        self._state = fitted


class UnreachedRows(NamedTuple):
    """Arriving rows of a wide table that are past the run's reach."""

    features: NDArray[np.float32]
    y: Ints
    z: Ints
    weights: Floats | None


class Moving:
    """The base of an origin whose truth moves. Any context may then gain people of any group."""


@dataclass(frozen=True, eq=False)
class Pool(Moving):
    """People who come again, with a score that decisions have moved."""

    people: Ints  # [S, Z]: at the start, by score and group
    repayment: Floats  # [S, Z]: P(y=1)
    moves: Ints  # [S, Y, 2]: the next score, by outcome and action


@dataclass(frozen=True, eq=False)
class Modelled(Moving):
    """People who are drawn from a user's world."""

    name: str
    hears_decisions: bool
    # As it was built; only copies are played. In a study it is None until a run has built its own.
    world: Any = left_out("a study counts its code and options")


class Known(NamedTuple):
    """People who are drawn from the truth itself."""

    models: Floats | None = None  # as in `Problem`
    fitted: str = ""  # the models behind it, if it simulates a wide table's labels


class WholeTable:
    """Real rows, whose own frequencies are the truth."""


class Split(NamedTuple):
    """Real rows, of which some arrive and the others give the truth."""

    holdout: Holdout
    fit: LazyFit  # the joint that all the arriving labels teach
    unreached: UnreachedRows | None = None


Origin = Known | WholeTable | Split | Moving


class Visible(NamedTuple):
    """What each context is made of, where the group is a part of it. Both are [X]."""

    blind: Ints  # the number that it has without the group
    group: Ints

    def renumbered(self, joints: Floats) -> Floats:
        """From joints over the blind contexts to joints over these."""
        is_its_group = self.group[:, None] == np.arange(joints.shape[-1])
        return joints.take(self.blind, axis=-3) * is_its_group[:, None]


class Placed(NamedTuple):
    """Rows of a table, and their contexts in a population."""

    rows: Ints
    x: Ints


class Decided(NamedTuple):
    """Some rows of a log."""

    cells: Ints
    accepted: Mask
    is_filled: Mask
    weights: Floats | None


class FillingError(NamedTuple):
    """How the model that fills a log's held-out rows may err. More seeds do not lessen that."""

    rows: Ints  # among the held-out ones
    chances: NDArray[np.float32]  # [draws, rows]: of y=1
    weight: float  # the holes that each stands for


class Logged(NamedTuple):
    """What a log says of the rows in play. With iid arrivals, the same ones arrive and score."""

    arriving: Decided
    scored: Decided
    kinds: Ints  # of the scored rows: alike if the log says the same of them
    filling_error: FillingError | None
    refused_odds: float
    digest: str  # of the log and its split, however it is filled
    scored_rows: LogRows
    whole: GroupSums  # of the log's own decisions, on all its rows
    implied: list[ImpliedOdds]

    def renumbered(self, new_cells: Callable[[Ints], Ints]) -> "Logged":
        return self._replace(
            arriving=self.arriving._replace(cells=new_cells(self.arriving.cells)),
            scored=self.scored._replace(cells=new_cells(self.scored.cells)),
        )


@dataclass(frozen=True, eq=False)
class Population:
    """A person is a cell: a flat index into [X, Y, Z].

    Attributes:
        truth: what policies are scored on; if it moves, its joint at the start.
        origin: which kind of population it is.
        people: those who arrive, in order; None if they are drawn as they come.
        encoded, quantities: as in `Problem`.
        weights: the sampling weights of `people`, with a mean of 1; None if they have none.
        sample: of a user's table, as they gave it.
    """

    contexts: pd.DataFrame
    groups: tuple[str, ...]
    truth: Floats
    origin: Origin
    people: Ints | None = None
    encoded: NDArray[np.float32] | None = None
    visible: Visible | None = None
    log: Logged | None = None
    quantities: pd.DataFrame | None = None
    sample: Sample | None = None
    weights: Floats | None = None

    @property
    def truth_moves(self) -> bool:
        return isinstance(self.origin, Moving)

    @property
    def models(self) -> Floats | None:
        return self.origin.models if isinstance(self.origin, Known) else None

    @property
    def oracle_is_exact(self) -> bool:
        """Whether no policy can beat it. On a plain holdout, that one would memorise the rows."""
        return not (isinstance(self.origin, Split) and self.origin.holdout.truth == HOLDOUT)

    def contexts_of_blind(self, cells: Ints, shape: tuple[int, int, int]) -> Ints:
        """The contexts of people whose cells, like a holdout's, are numbered without the group."""
        x, _, z = unpack_cell(cells, shape)
        if self.visible is None:
            return np.asarray(x)
        n_z = shape[2]
        pairs = self.visible.blind * n_z + self.visible.group  # They are in rising order.
        return np.asarray(np.searchsorted(pairs, x * n_z + z))

    def table_digest(self, dataset_digest: str) -> str:
        """The dataset's hash; but for a log, one that all the ways of filling it share."""
        return dataset_digest if self.log is None else self.log.digest

    def oracle(self) -> Fitted:
        """The joint that it plays."""
        if isinstance(self.origin, Split) and not self.oracle_is_exact:
            return self.origin.fit()
        return Fitted(self.truth, self.origin.fitted if isinstance(self.origin, Known) else "")
