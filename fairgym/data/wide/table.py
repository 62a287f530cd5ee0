"""A wide table, and the part of it that a study can meet."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairgym.core import checks
from fairgym.core.cells import pack_cell
from fairgym.core.checks import Floats, Ints
from fairgym.core.fingerprint import left_out
from fairgym.core.originals import NOBODY
from fairgym.data import dataset, holdout
from fairgym.data.coding import combinations, plain
from fairgym.data.given import Sample
from fairgym.data.holdout import SMOOTHED, Holdout, weights_of
from fairgym.data.population import Fitted, Known, LazyFit, Placed, Population, Split, UnreachedRows
from fairgym.data.wide.encoding import Encoder

if TYPE_CHECKING:
    from fairgym.data.wide.fitting import Conditionals

ROWS_PER_CONTEXT = 5  # held out, on average; with fewer a table is wide
LONGEST_DEFAULT_HORIZON = 6000
# These caps make a run's cost independent of the table's length.
MOST_HELD_OUT = 10_000
MOST_DRAWN_FROM = 20_000
MOST_FITTED = 100_000
MOST_UNREACHED = 5000
_MOST_KEPT = 4  # populations


def sample(rows: range, limit: int) -> Ints:
    """All the rows, or a fixed random choice of `limit` of them, in order."""
    chosen = np.random.default_rng(0).permutation(len(rows))[:limit]
    return rows.start + np.sort(chosen)


@dataclass(frozen=True, eq=False)
class WideTable(dataset.Dataset):
    """A table whose contexts are its distinct rows.

    The first `n_arriving` rows arrive. Those in `held_out`, among the rest, give the truth.
    """

    values: pd.DataFrame  # each feature as floats or as a categorical
    y: Ints
    z: Ints
    groups: tuple[str, ...]
    n_arriving: int
    held_out: Ints
    truth: str
    encoder: Encoder = left_out("it is made from `values`")
    like: "WideTable | None" = None  # as in `NarrowTable`
    layouts: dict[tuple[str, int], "Layout"] = left_out("a cache", default_factory=dict)
    _fits: dict[int, "Conditionals"] = left_out("a cache", default_factory=dict, init=False)

    def default_horizon(self, used: int = 0) -> int:
        return min(self.n_arriving - used, LONGEST_DEFAULT_HORIZON)

    def outcomes(self, rows: Ints) -> Ints:
        """A log's filling keeps `y` in bytes, which are too small to number cells with."""
        return self.y[rows].astype(np.int64)

    def with_outcomes(self, y: Ints, same_models: bool = False) -> "WideTable":
        return replace(self, y=y, like=self if same_models else None)

    def population(self, arrivals: str, horizon: int) -> Population:
        dataset.check_horizon(arrivals, horizon, self.n_arriving)
        return _population(self, self._layout(arrivals, horizon))

    def in_play(self, arrivals: str, horizon: int) -> tuple[Placed, Placed]:
        """The rows that can arrive, and those that are scored."""
        layout = self._layout(arrivals, horizon)
        return layout.arriving, layout.held_out or layout.arriving

    def _layout(self, arrivals: str, horizon: int) -> "Layout":
        row_limits = {
            "iid": MOST_DRAWN_FROM,
            "replay": horizon,
            "shuffle": max(horizon, MOST_DRAWN_FROM),
            "resample": min(max(horizon, MOST_DRAWN_FROM), MOST_FITTED),
        }
        row_limit = row_limits[arrivals]
        key = arrivals, row_limit
        if key not in self.layouts:
            if len(self.layouts) == _MOST_KEPT:
                oldest = next(iter(self.layouts))
                del self.layouts[oldest]
            self.layouts[key] = _lay_out(self, arrivals, row_limit)
        return self.layouts[key]

    def conditionals(self, n_rows: int) -> "Conditionals":
        """The models that are fitted to the first `n_rows` rows."""
        if n_rows not in self._fits:
            from fairgym.data.wide.fitting import Conditionals  # scikit-learn is slow to load.

            rows = sample(range(n_rows), MOST_FITTED)
            like = self.like.conditionals(n_rows) if self.like else None
            self._fits[n_rows] = Conditionals(
                rows=self.encoder.encode(self.values.iloc[rows]),
                y=self.outcomes(rows),
                z=self.z[rows],
                n_z=len(self.groups),
                packing=self.encoder.packing(),
                like=like,
                weights=weights_of(self.weights, rows),
            )
        return self._fits[n_rows]

    def fit(self, n_rows: int, layout: "Layout") -> Fitted:
        models = self.conditionals(n_rows)
        return Fitted(layout.mass[:, None, None] * models.given(layout.encoded), models.names)

    def statement(self, arrivals: str) -> list[str]:
        n_rows = len(self.y)
        if arrivals == "iid":
            drawn = _at_most(MOST_DRAWN_FROM, n_rows, "rows")
            fitted = _at_most(MOST_FITTED, n_rows, "rows")
            return [
                f"The labels are simulated: features are drawn from {drawn}, and outcomes and "
                f"groups from models fitted to {fitted}.",
                "Policies are scored on that fitted joint.",
                holdout.EXACT_ORACLE,
            ]
        scored = _at_most(len(self.held_out), n_rows - self.n_arriving, "held-out rows")
        fitted = _at_most(MOST_FITTED, self.n_arriving, "arriving rows")
        sentences = holdout.statement(self.truth, self.frequencies, scored, fitted)
        if self.truth == SMOOTHED:
            sentences.append("With so few rows to a context, that joint is mostly prior.")
        return sentences

    def outline(self) -> list[str]:
        width = self.encoder.width
        contexts = f"the distinct rows that a run can meet, as {width:,} encoded features"
        return dataset.table_outline(
            y=self.y,
            z=self.z,
            groups=self.groups,
            split=self.n_arriving,
            contexts=contexts,
            weights=self.weights,
        )


def _at_most(limit: int, total: int, noun: str) -> str:
    """A phrase such as "the 80 rows" or, past the limit, "50 of the 80 rows"."""
    return f"the {total:,} {noun}" if total <= limit else f"{limit:,} of the {total:,} {noun}"


@dataclass(frozen=True, eq=False)
class Layout:
    """The part of a population that is the same whatever the outcomes are."""

    arriving: Placed
    held_out: Placed | None  # None with iid arrivals
    contexts: pd.DataFrame
    encoded: NDArray[np.float32]
    mass: Floats  # P(x)
    unreached: Ints  # arriving rows that no run can meet
    unreached_encoded: NDArray[np.float32]
    sample: Sample | None


def _lay_out(table: WideTable, arrivals: str, row_limit: int) -> Layout:
    """The contexts are the distinct rows among up to `row_limit` that arrive, and the held-out."""
    is_split = arrivals != "iid"
    reach = {"iid": len(table.y), "replay": row_limit}.get(arrivals, table.n_arriving)
    arriving = sample(range(reach), row_limit)
    rows = np.append(arriving, table.held_out) if is_split else arriving
    x, example = combinations(table.values.iloc[rows])
    checks.size(len(example), 2, len(table.groups))
    contexts = table.values.iloc[rows[example]]
    before_split = np.arange(table.n_arriving if is_split else 0)
    unreached = np.setdiff1d(before_split, arriving)[:MOST_UNREACHED]
    everyones_x = np.full(len(table.y), NOBODY)
    everyones_x[rows] = x
    return Layout(
        arriving=Placed(arriving, x[: len(arriving)]),
        held_out=Placed(table.held_out, x[len(arriving) :]) if is_split else None,
        contexts=plain(_with_integers(contexts)),
        encoded=table.encoder.encode(contexts),
        mass=np.bincount(x, weights_of(table.weights, rows)) / len(x),
        unreached=unreached,
        unreached_encoded=table.encoder.encode(table.values.iloc[unreached]),
        sample=None if table.given is None else table.given.sample(everyones_x, table.z, rows),
    )


@lru_cache(maxsize=_MOST_KEPT)  # Copies of an environment share it, and so its fit.
def _population(table: WideTable, layout: Layout) -> Population:
    if layout.held_out is None:
        fitted = table.fit(len(table.y), layout)
        return Population(
            contexts=layout.contexts,
            groups=table.groups,
            truth=fitted.joint,
            origin=Known(fitted=fitted.models),
            encoded=layout.encoded,
            sample=layout.sample,
        )
    shape = len(layout.contexts), 2, len(table.groups)

    def cells_of(placed: Placed) -> Ints:
        y = table.outcomes(placed.rows)
        return np.asarray(pack_cell(placed.x, y, table.z[placed.rows], shape))

    held_out = Holdout(
        cells=cells_of(layout.held_out),
        shape=shape,
        truth=table.truth,
        weights=weights_of(table.weights, layout.held_out.rows),
    )
    fit = LazyFit(partial(table.fit, table.n_arriving, layout))
    unreached = UnreachedRows(
        features=layout.unreached_encoded,
        y=table.outcomes(layout.unreached),
        z=table.z[layout.unreached],
        weights=None if table.weights is None else table.weights[layout.unreached],
    )
    return Population(
        contexts=layout.contexts,
        groups=table.groups,
        truth=held_out.joint(),
        origin=Split(held_out, fit, unreached),
        people=cells_of(layout.arriving),
        encoded=layout.encoded,
        sample=layout.sample,
        weights=weights_of(table.weights, layout.arriving.rows),
    )


def _with_integers(contexts: pd.DataFrame) -> pd.DataFrame:
    """A copy in which each column of floats that are all whole is one of integers."""
    dtypes = {}
    for name, column in contexts.items():
        if column.dtype == float and _is_whole(column.to_numpy()):
            dtypes[name] = np.int64
    return contexts.astype(dtypes)


def _is_whole(numbers: Floats) -> bool:
    return bool(np.all((np.abs(numbers) < 2**53) & (numbers == np.round(numbers))))
