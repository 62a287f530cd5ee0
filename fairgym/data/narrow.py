"""A table whose contexts are few enough to hold several people each."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional
from fairgym.data import dataset, holdout
from fairgym.data.coding import combinations, name_groups, plain
from fairgym.data.holdout import HOLDOUT, SMOOTHED, Holdout, count
from fairgym.data.population import Fitted, LazyFit, Placed, Population, Split, WholeTable
from fairgym.data.wide.encoding import encoded_contexts
from fairgym.data.wide.table import MOST_FITTED, sample

if TYPE_CHECKING:
    from fairgym.data.wide.fitting import Conditionals

# What a model's chances may weigh beside a context's own rows, in rows.
_STRENGTHS = (1e12, 1000.0, 300.0, 100.0, 30.0, 10.0, 3.0)


@dataclass(frozen=True, eq=False)
class Rows(dataset.Coded):
    """People as cells, in order: the first `n_arriving` arrive, and the rest are held out."""

    cells: Ints
    n_arriving: int
    truth: str = HOLDOUT
    like: "Rows | None" = None  # whose kinds of model the oracle takes, in place of picking its own

    @property
    def x(self) -> Ints:
        return self.cells // (self.n_y * len(self.groups))

    @property
    def y(self) -> Ints:
        return self.cells // len(self.groups) % self.n_y

    @property
    def z(self) -> Ints:
        return self.cells % len(self.groups)

    def with_outcomes(self, y: Ints, same_models: bool = False) -> "Rows":
        cells = np.ravel_multi_index((self.x, y, self.z), self.shape)
        return replace(self, cells=cells, like=self if same_models else None)

    def in_play(self, arrivals: str, horizon: int) -> tuple[Placed, Placed]:
        """The rows that can arrive, and those that are scored."""
        rows = np.arange(len(self.cells))
        arriving, scored = (rows, rows) if arrivals == "iid" else np.split(rows, [self.n_arriving])
        return Placed(arriving, self.x[arriving]), Placed(scored, self.x[scored])

    @property
    def held_out(self) -> Holdout:
        return Holdout(self.cells[self.n_arriving :], self.shape, self.truth)

    def default_horizon(self, used: int = 0) -> int:
        return self.n_arriving - used

    def population(self, arrivals: str, horizon: int) -> Population:
        dataset.check_horizon(arrivals, horizon, self.n_arriving)
        if arrivals == "iid":
            truth = count(self.cells, self.shape) / len(self.cells)
            population = self.populated(truth, WholeTable(), self.cells)
        else:
            people, held = self.cells[: self.n_arriving], self.held_out
            population = self.populated(held.joint(), Split(held, self._fit), people)
        if self.given is None:
            return population
        x = self.x
        examples = np.empty(len(self.contexts), np.int64)
        examples[x] = np.arange(len(x))
        return replace(population, sample=self.given.sample(x, self.z, examples))

    @cached_property
    def _fit(self) -> LazyFit:
        return LazyFit(self._posterior if self.truth == SMOOTHED else self._models)

    def _posterior(self) -> Fitted:
        return Fitted(holdout.posterior_mean(count(self.cells[: self.n_arriving], self.shape)), "")

    @cached_property
    def conditionals(self) -> "Conditionals":
        from fairgym.data.wide.fitting import Conditionals  # scikit-learn is slow to load.

        features, packing = encoded_contexts(self.contexts)
        rows = self.cells[sample(range(self.n_arriving), MOST_FITTED)]
        x, y, z = np.unravel_index(rows, self.shape)
        like = self.like.conditionals if self.like else None
        return Conditionals(features[x], y, z, len(self.groups), packing, like)

    def _models(self) -> Fitted:
        """As on a wide table; but where contexts are well filled, their own rows count too."""
        models, own = self.conditionals, count(self.cells[: self.n_arriving], self.shape)
        fitted = models.given(encoded_contexts(self.contexts)[0])
        p_x = count(self.cells, self.shape).sum(axis=(1, 2), keepdims=True) / len(self.cells)
        p_y = _blended(own.sum(axis=2), fitted.sum(axis=2))
        return Fitted(p_x * p_y[..., None] * _blended(own, conditional(fitted, 2)), models.names)

    def statement(self, arrivals: str) -> list[str]:
        if arrivals == "iid":
            scored = f"the plain frequencies of all {len(self.cells):,} rows"
            return [f"Policies are scored on {scored}.", holdout.EXACT_ORACLE]
        held_out = f"the {len(self.held_out.cells):,} held-out rows"
        told = holdout.statement(self.truth, held_out, f"the {self.n_arriving:,} arriving rows")
        return told + self.held_out.shifts(self.groups)

    def account(self) -> list[str]:
        contexts = f"{len(self.contexts):,}"
        return dataset.table_account(self.y, self.z, self.groups, self.n_arriving, contexts)


def encode(
    features: pd.DataFrame, y: Ints, sensitive: pd.DataFrame, split: int, truth: str
) -> Rows:
    (x, example), (z, groups) = combinations(features), name_groups(sensitive)
    checks.size(len(example), 2, len(groups))
    cells = (x * 2 + y) * len(groups) + z
    return Rows(plain(features.iloc[example]), groups, 2, cells, split, truth)


def _blended(counts: Floats, chances: Floats) -> Floats:
    """Counts with a model's chances as their prior, at the strength that predicts each row best."""
    others = counts.sum(axis=-1, keepdims=True) - 1

    def left_out(strength: float) -> float:
        each = (counts - 1 + strength * chances) / (others + strength)
        return float((counts * np.log(each.clip(1e-12))).sum())

    return conditional(counts + max(_STRENGTHS, key=left_out) * chances, -1)
