"""A table whose contexts are few enough to hold several people each."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.cells import pack_cell, split_cell, unpack_cell
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional
from fairgym.data import dataset, holdout
from fairgym.data.coding import combinations, name_groups, plain
from fairgym.data.holdout import HOLDOUT, SMOOTHED, Holdout, count, weights_of
from fairgym.data.population import Fitted, LazyFit, Placed, Population, Split, WholeTable
from fairgym.data.wide.encoding import encoded_contexts
from fairgym.data.wide.table import MOST_FITTED, sample

if TYPE_CHECKING:
    from fairgym.data.wide.fitting import Conditionals

# What a model's chances may weigh beside a context's own rows, in rows.
_STRENGTHS = (1e12, 1000.0, 300.0, 100.0, 30.0, 10.0, 3.0)


@dataclass(frozen=True, eq=False)
class NarrowTable(dataset.Coded):
    """People as cells, in order: the first `n_arriving` arrive, and the rest are held out."""

    cells: Ints
    n_arriving: int
    truth: str = HOLDOUT
    # The table whose kinds of model the oracle takes, in place of picking its own.
    like: "NarrowTable | None" = None

    @property
    def x(self) -> Ints:
        x, _ = split_cell(self.cells, self.shape)
        return np.asarray(x)

    @property
    def y(self) -> Ints:
        return np.asarray(unpack_cell(self.cells, self.shape).y)

    @property
    def z(self) -> Ints:
        return np.asarray(unpack_cell(self.cells, self.shape).z)

    def with_outcomes(self, y: Ints, same_models: bool = False) -> "NarrowTable":
        cells = pack_cell(self.x, y.astype(np.int64), self.z, self.shape)
        return replace(self, cells=cells, like=self if same_models else None)

    def in_play(self, arrivals: str, horizon: int) -> tuple[Placed, Placed]:
        """The rows that can arrive, and those that are scored."""
        rows = np.arange(len(self.cells))
        if arrivals == "iid":
            everyone = Placed(rows, self.x)
            return everyone, everyone
        arriving, scored = np.split(rows, [self.n_arriving])
        return Placed(arriving, self.x[arriving]), Placed(scored, self.x[scored])

    @property
    def held_out(self) -> Holdout:
        rows = slice(self.n_arriving, None)
        return Holdout(
            cells=self.cells[rows],
            shape=self.shape,
            truth=self.truth,
            weights=weights_of(self.weights, rows),
        )

    @property
    def _arriving_weights(self) -> Floats | None:
        return weights_of(self.weights, slice(self.n_arriving))

    def _arriving_counts(self, weights: Floats | None) -> Floats:
        return count(self.cells[: self.n_arriving], self.shape, weights)

    def _frequencies(self) -> Floats:
        return count(self.cells, self.shape, self.weights) / len(self.cells)

    def default_horizon(self, used: int = 0) -> int:
        return self.n_arriving - used

    def population(self, arrivals: str, horizon: int) -> Population:
        dataset.check_horizon(arrivals, horizon, self.n_arriving)
        if arrivals == "iid":
            population = self.populated(self._frequencies(), WholeTable(), self.cells)
            population = replace(population, weights=self.weights)
        else:
            people = self.cells[: self.n_arriving]
            held_out = self.held_out
            population = self.populated(held_out.joint(), Split(held_out, self._fit), people)
            population = replace(population, weights=self._arriving_weights)
        if self.given is None:
            return population
        x = self.x
        examples = np.empty(len(self.contexts), np.int64)  # one person of each context
        examples[x] = np.arange(len(x))
        return replace(population, sample=self.given.sample(x, self.z, examples))

    @cached_property
    def _fit(self) -> LazyFit:
        return LazyFit(self._posterior if self.truth == SMOOTHED else self._models)

    def _posterior(self) -> Fitted:
        return Fitted(holdout.posterior_mean(self._arriving_counts(self._arriving_weights)), "")

    @cached_property
    def conditionals(self) -> "Conditionals":
        from fairgym.data.wide.fitting import Conditionals  # scikit-learn is slow to load.

        features, packing = encoded_contexts(self.contexts)
        rows = sample(range(self.n_arriving), MOST_FITTED)
        people = unpack_cell(self.cells[rows], self.shape)
        return Conditionals(
            rows=features[people.x],
            y=people.y,
            z=people.z,
            n_z=len(self.groups),
            packing=packing,
            like=self.like.conditionals if self.like else None,
            weights=weights_of(self.weights, rows),
        )

    def _models(self) -> Fitted:
        """The oracle's joint: fitted models, blended with each context's own arriving rows."""
        models = self.conditionals
        weights = self._arriving_weights
        counts = self._arriving_counts(weights)
        squares = self._arriving_counts(None if weights is None else weights**2)
        fitted = models.given(encoded_contexts(self.contexts)[0])
        p_x = count(self.cells, self.shape, self.weights).sum(axis=(1, 2), keepdims=True)
        p_x /= len(self.cells)
        p_y = _blended(counts.sum(axis=2), squares.sum(axis=2), fitted.sum(axis=2))
        p_z = _blended(counts, squares, conditional(fitted, 2))
        return Fitted(p_x * p_y[..., None] * p_z, models.names)

    def statement(self, arrivals: str) -> list[str]:
        if arrivals == "iid":
            scored = f"the {self.frequencies} of all {len(self.cells):,} rows"
            return [f"Policies are scored on {scored}.", holdout.EXACT_ORACLE]
        held_out = f"the {len(self.held_out.cells):,} held-out rows"
        arriving = f"the {self.n_arriving:,} arriving rows"
        sentences = holdout.statement(self.truth, self.frequencies, held_out, arriving)
        return sentences + self.held_out.shifts(self.groups)

    def outline(self) -> list[str]:
        return dataset.table_outline(
            y=self.y,
            z=self.z,
            groups=self.groups,
            split=self.n_arriving,
            contexts=f"{len(self.contexts):,}",
            weights=self.weights,
        )


def encode(
    features: pd.DataFrame, y: Ints, sensitive: pd.DataFrame, split: int, truth: str
) -> NarrowTable:
    """A table whose contexts are the distinct rows of `features`. The first `split` rows arrive."""
    x, example = combinations(features)
    z, groups = name_groups(sensitive)
    shape = len(example), 2, len(groups)
    checks.size(*shape)
    return NarrowTable(
        contexts=plain(features.iloc[example]),
        groups=groups,
        n_y=2,
        cells=pack_cell(x, y, z, shape),
        n_arriving=split,
        truth=truth,
    )


def _blended(counts: Floats, squares: Floats, chances: Floats) -> Floats:
    """Chances along the last axis, in proportion to counts + strength × a model's chances.

    The strength is the one under which the other rows best predict each row, by log likelihood.
    `squares` sums the rows' squared weights, which gives the weight of the row that is left out.
    """
    one_row = np.divide(squares, counts, out=np.ones_like(counts), where=counts > 0)
    others = counts.sum(axis=-1, keepdims=True) - one_row

    def leave_one_out_score(strength: float) -> float:
        predicted = (counts - one_row + strength * chances) / (others + strength)
        return float((counts * np.log(predicted.clip(1e-12))).sum())

    return conditional(counts + max(_STRENGTHS, key=leave_one_out_score) * chances, -1)
