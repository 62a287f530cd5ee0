"""A wide table, and the part of it that a study can meet."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairgym.core import checks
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


def sample(rows: range, most: int) -> Ints:
    """All the rows, or a fixed random `most` of them, in order."""
    chosen = np.random.default_rng(0).permutation(len(rows))[:most]
    return rows.start + np.sort(chosen)


@dataclass(frozen=True, eq=False)
class WideTable(dataset.Dataset):
    """The first `n_arriving` rows arrive; those in `held_out`, among the rest, give the truth."""

    values: pd.DataFrame  # each feature as floats or as a categorical
    y: Ints
    z: Ints
    groups: tuple[str, ...]
    n_arriving: int
    held_out: Ints
    truth: str
    encoder: Encoder = left_out("it is made from `values`")
    like: "WideTable | None" = None  # whose kinds of model the oracle takes, as in `Rows`
    layouts: dict[tuple[str, int], "Layout"] = left_out("a cache", default_factory=dict)
    _fits: dict[int, "Conditionals"] = left_out("a cache", default_factory=dict, init=False)

    def default_horizon(self, used: int = 0) -> int:
        return min(self.n_arriving - used, LONGEST_DEFAULT_HORIZON)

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
        pools = {
            "iid": MOST_DRAWN_FROM,
            "replay": horizon,
            "shuffle": max(horizon, MOST_DRAWN_FROM),
            "resample": min(max(horizon, MOST_DRAWN_FROM), MOST_FITTED),
        }
        if (key := (arrivals, pools[arrivals])) not in self.layouts:
            if len(self.layouts) == _MOST_KEPT:
                del self.layouts[next(iter(self.layouts))]
            self.layouts[key] = _lay_out(self, *key)
        return self.layouts[key]

    def conditionals(self, rows: int) -> "Conditionals":
        """Those that the first `rows` rows teach."""
        if rows not in self._fits:
            from fairgym.data.wide.fitting import Conditionals  # scikit-learn is slow to load.

            own, like = sample(range(rows), MOST_FITTED), self.like and self.like.conditionals(rows)
            encoded = self.encoder.encode(self.values.iloc[own])
            labels = self.y[own], self.z[own], len(self.groups)
            weights, packing = weights_of(self.weights, own), self.encoder.packing()
            self._fits[rows] = Conditionals(encoded, *labels, packing, like or None, weights)
        return self._fits[rows]

    def fit(self, rows: int, layout: "Layout") -> Fitted:
        models = self.conditionals(rows)
        return Fitted(layout.mass[:, None, None] * models.given(layout.encoded), models.names)

    def statement(self, arrivals: str) -> list[str]:
        def some(rows: int, most: int, kind: str) -> str:
            return f"the {rows:,} {kind}" if rows <= most else f"{most:,} of the {rows:,} {kind}"

        n = len(self.y)
        if arrivals == "iid":
            drawn, fitted = some(n, MOST_DRAWN_FROM, "rows"), some(n, MOST_FITTED, "rows")
            return [
                f"The labels are simulated: features are drawn from {drawn}, and outcomes and "
                f"groups from models fitted to {fitted}.",
                "Policies are scored on that fitted joint.",
                holdout.EXACT_ORACLE,
            ]
        scored = some(n - self.n_arriving, len(self.held_out), "held-out rows")
        fitted = some(self.n_arriving, MOST_FITTED, "arriving rows")
        told = holdout.statement(self.truth, self.frequencies, scored, fitted)
        thin = ["With so few rows to a context, that joint is mostly prior."]
        return told + thin if self.truth == SMOOTHED else told

    def outline(self) -> list[str]:
        width = self.encoder.width
        contexts = f"the distinct rows that a run can meet, as {width:,} encoded features"
        return dataset.table_outline(
            self.y, self.z, self.groups, self.n_arriving, contexts, self.weights
        )


@dataclass(frozen=True, eq=False)
class Layout:
    """The part of a population that is the same whatever the outcomes are."""

    arriving: Placed
    held_out: Placed | None  # None with iid arrivals
    contexts: pd.DataFrame
    encoded: NDArray[np.float32]
    mass: Floats
    unreached: Ints
    unreached_encoded: NDArray[np.float32]
    sample: Sample | None


def _lay_out(table: WideTable, arrivals: str, pool: int) -> Layout:
    """Its contexts are the distinct rows among `pool` that can arrive and those held out."""
    reach = {"iid": len(table.y), "replay": pool}.get(arrivals, table.n_arriving)
    arriving, is_split = sample(range(reach), pool), arrivals != "iid"
    rows = np.append(arriving, table.held_out) if is_split else arriving
    x, example = combinations(table.values.iloc[rows])
    checks.size(len(example), 2, len(table.groups))
    contexts = table.values.iloc[rows[example]]
    whole = [name for name, c in contexts.items() if c.dtype == float and _is_whole(c.to_numpy())]
    unreached = np.setdiff1d(np.arange(table.n_arriving * is_split), arriving)[:MOST_UNREACHED]
    everyones_x = np.full(len(table.y), NOBODY)
    everyones_x[rows] = x
    return Layout(
        Placed(arriving, x[: len(arriving)]),
        Placed(table.held_out, x[len(arriving) :]) if is_split else None,
        plain(contexts.astype(dict.fromkeys(whole, np.int64))),
        table.encoder.encode(contexts),
        np.bincount(x, weights_of(table.weights, rows)) / len(x),
        unreached,
        table.encoder.encode(table.values.iloc[unreached]),
        None if table.given is None else table.given.sample(everyones_x, table.z, rows),
    )


@lru_cache(maxsize=_MOST_KEPT)  # Copies of an environment share it, and so its fit.
def _population(table: WideTable, layout: Layout) -> Population:
    contexts, shape = layout.contexts, (len(layout.contexts), 2, len(table.groups))
    populated = partial(
        Population, contexts, table.groups, encoded=layout.encoded, sample=layout.sample
    )
    if layout.held_out is None:
        truth, models = table.fit(len(table.y), layout)
        return populated(truth, Known(fitted=models))
    people, scored = (
        np.ravel_multi_index((x, table.y[rows], table.z[rows]), shape)
        for rows, x in (layout.arriving, layout.held_out)
    )
    held = Holdout(scored, shape, table.truth, weights_of(table.weights, layout.held_out.rows))
    fit = LazyFit(partial(table.fit, table.n_arriving, layout))
    unreached_weights = None if table.weights is None else table.weights[layout.unreached]
    unreached = UnreachedRows(
        layout.unreached_encoded,
        table.y[layout.unreached],
        table.z[layout.unreached],
        unreached_weights,
    )
    weights = weights_of(table.weights, layout.arriving.rows)
    return populated(held.joint(), Split(held, fit, unreached), people, weights=weights)


def _is_whole(numbers: Floats) -> bool:
    return bool(np.all((np.abs(numbers) < 2**53) & (numbers == np.round(numbers))))
