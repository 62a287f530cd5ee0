"""A logistic model that may bend: of the outcomes that a log lacks, and of its decisions."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from fairgym.core.beliefs.laplace import Laplace
from fairgym.core.checks import Floats, Ints, Mask
from fairgym.core.fingerprint import left_out
from fairgym.data.holdout import weights_of
from fairgym.data.wide.encoding import Encoder
from fairgym.data.wide.table import MOST_FITTED, sample

_AT_ONCE = 50_000  # rows that are encoded together
ERROR_DRAWS = 50  # from the model's posterior, to show how far it may be off
_FILL_STREAM = 103


class RidgeLogistic:
    """Ridge regression, plus an offset for each level of some groupings of the rows.

    The offsets are shrunk by how far the levels stray from the regression beyond chance. So where
    a level is well filled its own rate counts, and where it is empty the regression stands alone.

    A row counts as `weights` people, of whom the share `hits` were hits. So people who are alike
    can share a row, and the fit is the same as with a row each.
    """

    def __init__(
        self,
        rows: NDArray[np.float32],
        groupings: list[Ints],
        hits: Ints | Floats,
        weights: Floats,
    ) -> None:
        self._rows = _with_intercept(rows)
        self._groupings = groupings
        self._hits = hits
        self._weights = weights
        base_rate = (hits @ self._weights + 0.5) / (self._weights.sum() + 1)
        self._model = Laplace(self._rows.shape[1], 1.0, float(logit(base_rate)))
        self._variances: dict[int, float] = {}  # of each grouping's offsets, from the first fit
        self.fit(self._weights)

    def resampled(self, rng: np.random.Generator) -> "RidgeLogistic":
        """A copy that is fitted to a bootstrap sample of the rows. It shrinks as this one does."""
        n_rows = len(self._hits)
        times_drawn = np.bincount(rng.integers(n_rows, size=n_rows), minlength=n_rows)
        refitted = copy.copy(self)
        refitted.fit(times_drawn * self._weights)
        return refitted

    def fit(self, weights: Floats) -> None:
        self._model = copy.copy(self._model)  # A copy of this object shares the earlier one.
        self._model.fit(self._rows, weights * self._hits, weights)
        logits = self._model.offset + self._rows @ self._model.mode
        self._offsets: list[Floats] = []
        self._errors: list[Floats] = []  # the offsets' standard errors
        for i, levels in enumerate(self._groupings):
            chance = expit(logits)
            excess = np.bincount(levels, weights * (self._hits - chance))
            spread = np.bincount(levels, weights * chance * (1 - chance))
            variance = self._variances.setdefault(i, _offset_variance(excess, spread))
            offsets = _offsets(
                levels=levels,
                logits=logits,
                hits=weights * self._hits,
                trials=weights,
                variance=variance,
            )
            self._offsets.append(np.append(offsets, 0))
            self._errors.append((np.append(spread, 0) + 1 / variance) ** -0.5)
            logits = logits + offsets[levels]

    def logits(self, rows: NDArray[np.float32], groupings: list[Ints]) -> Floats:
        logits = self._model.offset + _with_intercept(rows) @ self._model.mode
        for offsets, levels in zip(self._offsets, groupings, strict=True):
            logits += offsets.take(levels, mode="clip")  # The last is for a level never met.
        return np.asarray(logits)

    def errors(self, rows: NDArray[np.float32], groupings: list[Ints], draws: int) -> Floats:
        """Errors [draws, rows] that these rows' logits may have, drawn from the posterior."""
        rng = np.random.default_rng(0)
        drawn = (self._model.sample(draws, rng) - self._model.mode) @ _with_intercept(rows).T
        for standard_errors, levels in zip(self._errors, groupings, strict=True):
            by_level = rng.normal(0, standard_errors, (draws, len(standard_errors)))
            drawn += by_level.take(levels, axis=1, mode="clip")
        return np.asarray(drawn)


def _with_intercept(rows: NDArray[np.float32]) -> Floats:
    return np.column_stack([rows, np.ones(len(rows))])


def _offset_variance(excess: NDArray[Any], spread: NDArray[Any]) -> float:
    """The variance v of the levels' true offsets, by the method of moments.

    A level's `excess` is its hits less those expected, and `spread` is the variance of that by
    chance alone. Then E[excess²] = spread + v spread².
    """
    return max(float((excess**2 - spread).sum() / (spread**2).sum()), 1e-12)


def _offsets(levels: Ints, logits: Floats, hits: Floats, trials: Floats, variance: float) -> Floats:
    """Each level's likeliest offset under a N(0, variance) prior, by Newton steps of at most 1."""
    offsets = np.zeros(levels.max() + 1)
    for _ in range(20):
        chance = expit(logits + offsets[levels])
        slope = np.bincount(levels, hits - trials * chance) - offsets / variance
        curvature = np.bincount(levels, trials * chance * (1 - chance)) + 1 / variance
        step = slope / curvature
        offsets += step.clip(-1, 1)
        if np.abs(step).max() < 1e-4:
            break
    return offsets


@dataclass(frozen=True, eq=False)
class Filling:
    """P(y=1 | x, z) among the accepted, for the rows whose `y` is below 0. Agents never see it.

    The odds of the refused are multiplied by a factor. Those of the accepted who have no outcome
    yet are not.
    """

    values: pd.DataFrame
    groupings: list[Ints]
    y: Ints
    accepted: Mask
    weights: Floats | None
    _thresholds: dict[int, NDArray[np.float32]] = left_out(
        "a cache", default_factory=dict, init=False
    )

    @cached_property
    def _holes(self) -> Ints:
        return np.flatnonzero(self.y < 0)

    @cached_property
    def _encoder(self) -> Encoder:
        return Encoder(self.values, len(self.values))

    def _inputs(self, rows: Ints) -> tuple[NDArray[np.float32], list[Ints]]:
        encoded = self._encoder.encode(self.values.iloc[rows])
        return encoded, [levels[rows] for levels in self.groupings]

    @cached_property
    def _model(self) -> RidgeLogistic:
        accepted = np.flatnonzero(self.accepted & (self.y >= 0))
        taught = accepted[sample(range(len(accepted)), MOST_FITTED)]
        encoded, groupings = self._inputs(taught)
        weights = weights_of(self.weights, taught)
        if weights is None:
            weights = np.ones(len(taught))
        # Unequal weights are worth fewer rows, and the model must be as unsure as that makes it.
        worth = weights * weights.sum() / (weights**2).sum()
        return RidgeLogistic(encoded, groupings, hits=self.y[taught], weights=worth)

    def _logits(self, model: RidgeLogistic, rows: Ints) -> Floats:
        parts = np.split(rows, range(_AT_ONCE, len(rows), _AT_ONCE))
        return np.concatenate([model.logits(*self._inputs(part)) for part in parts])

    @cached_property
    def logits(self) -> Floats:
        """For each hole, the model's logit of y=1 if they were accepted; NaN for other rows."""
        logits = np.full(len(self.y), np.nan)
        logits[self._holes] = self._logits(self._model, self._holes)
        return logits

    def _shifts(self, rows: Ints, odds: float) -> Floats:
        """What these odds add to the rows' logits."""
        return np.where(self.accepted[rows], 0, np.log(odds))

    def rates(self, odds: list[float]) -> Floats:
        """The expected share of everyone whose outcome is favourable, at each of these odds."""
        holes = self._holes
        chances = expit([self.logits[holes] + self._shifts(holes, factor) for factor in odds])
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        good = weights[self.y == 1].sum() + chances @ weights[self._holes]
        return np.asarray(good / weights.sum())

    def predicted(self, rows: Ints) -> tuple[Floats, Floats]:
        """The rows' logits if they were accepted, and errors [ERROR_DRAWS, rows] those may have."""
        encoded, groupings = self._inputs(rows)
        errors = self._model.errors(encoded, groupings, ERROR_DRAWS)
        return self._model.logits(encoded, groupings), errors

    def drawn_chances(self, rows: Ints, odds: float) -> NDArray[np.float32]:
        """Plausible chances of y=1 [ERROR_DRAWS, rows]. They vary, since the accepted are few."""
        logits, errors = self.predicted(rows)
        chances = expit(logits + self._shifts(rows, odds) + errors)
        return np.asarray(chances.clip(1e-6, 1 - 1e-6), dtype=np.float32)

    def draw(self, odds: float, seed: int) -> NDArray[Any]:
        """Everyone's outcome, with the holes filled at random.

        A seed's luck is the same at all odds, so those compare fairly.
        """
        if seed not in self._thresholds:
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_FILL_STREAM,)))
            logits = self._logits(self._model.resampled(rng), self._holes)
            self._thresholds[seed] = (rng.logistic(size=len(logits)) - logits).astype(np.float32)
        y = self.y.astype(np.int8)  # A study keeps one for each seed and value of the odds.
        y[self._holes] = self._shifts(self._holes, odds) > self._thresholds[seed]
        return y
