"""A table whose contexts are few enough to hold several people each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional
from fairgym.data import dataset, holdout
from fairgym.data.coding import combinations, name_groups, plain
from fairgym.data.holdout import HOLDOUT, SMOOTHED, Holdout, count
from fairgym.data.population import Fitted, LazyFit, Population, Split, WholeTable
from fairgym.data.wide.encoding import encoded_contexts
from fairgym.data.wide.table import MOST_FITTED, sample

# What a model's chances may weigh beside a context's own rows, in rows.
_STRENGTHS = (1e12, 1000.0, 300.0, 100.0, 30.0, 10.0, 3.0)


@dataclass(frozen=True, eq=False)
class Rows(dataset.Coded):
    """People as cells, in order: the first `n_arriving` arrive, and the rest are held out."""

    cells: Ints
    n_arriving: int
    truth: str = HOLDOUT

    @property
    def held_out(self) -> Holdout:
        return Holdout(self.cells[self.n_arriving :], self.shape, self.truth)

    def default_horizon(self, used: int = 0) -> int:
        return self.n_arriving - used

    def population(self, arrivals: str, horizon: int) -> Population:
        dataset.check_horizon(arrivals, horizon, self.n_arriving)
        if arrivals == "iid":
            truth = count(self.cells, self.shape) / len(self.cells)
            return Population(self.contexts, self.groups, truth, WholeTable(), self.cells)
        people, held = self.cells[: self.n_arriving], self.held_out
        return Population(self.contexts, self.groups, held.joint(), Split(held, self._fit), people)

    @cached_property
    def _fit(self) -> LazyFit:
        return LazyFit(self._posterior if self.truth == SMOOTHED else self._models)

    def _posterior(self) -> Fitted:
        return Fitted(holdout.posterior_mean(count(self.cells[: self.n_arriving], self.shape)), "")

    def _models(self) -> Fitted:
        """As on a wide table; but where contexts are well filled, their own rows count too."""
        from fairgym.data.wide.fitting import Conditionals  # scikit-learn is slow to load.

        features, packing = encoded_contexts(self.contexts)
        rows = self.cells[sample(range(self.n_arriving), MOST_FITTED)]
        x, y, z = np.unravel_index(rows, self.shape)
        models = Conditionals(features[x], y, z, len(self.groups), packing)
        fitted, own = models.given(features), count(self.cells[: self.n_arriving], self.shape)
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
        _, y, z = np.unravel_index(self.cells, self.shape)
        return dataset.table_account(y, z, self.groups, self.n_arriving, f"{len(self.contexts):,}")

    def digest(self) -> str:
        return self._digest(self.cells, np.array([self.n_arriving, self.truth == SMOOTHED]))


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
