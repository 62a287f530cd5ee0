"""A logistic model that may bend: of the outcomes that a log lacks, and of its decisions."""

import copy
from dataclasses import dataclass
from functools import cached_property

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
DOUBTS = 50
_FILL_STREAM = 103


class RidgeLogistic:
    """Ridge regression, plus an offset for each level of some groupings of the rows.

    The offsets are shrunk by how far the levels stray from the regression beyond chance. So where
    a level is well filled its own rate counts, and where it is empty the regression stands alone.
    """

    def __init__(
        self,
        rows: NDArray[np.float32],
        groupings: list[Ints],
        hits: Ints,
        weights: Floats | None = None,
    ) -> None:
        self._rows, self._groupings, self._hits = _with_intercept(rows), groupings, hits
        # Unequal weights are worth fewer rows, and the model must be as unsure as that makes it.
        self._weights = np.ones(len(hits))
        if weights is not None:
            self._weights = weights * weights.sum() / (weights**2).sum()
        start = float(logit((hits @ self._weights + 0.5) / (self._weights.sum() + 1)))
        self._model = Laplace(self._rows.shape[1], 1.0, start)
        self._variances: dict[int, float] = {}
        self.fit(self._weights)

    def resampled(self, rng: np.random.Generator) -> "RidgeLogistic":
        """Fitted to as many rows, drawn with replacement. It shrinks as this one does."""
        other, n = copy.copy(self), len(self._hits)
        other.fit(np.bincount(rng.integers(n, size=n), minlength=n) * self._weights)
        return other

    def fit(self, weights: Floats) -> None:
        self._model = copy.copy(self._model)  # A copy of this object shares the earlier one.
        self._model.fit(self._rows, weights * self._hits, weights)
        logits, self._offsets = self._model.offset + self._rows @ self._model.mode, []
        self._errors: list[Floats] = []
        for i, levels in enumerate(self._groupings):
            chance = expit(logits)
            excess = np.bincount(levels, weights * (self._hits - chance))
            spread = np.bincount(levels, weights * chance * (1 - chance))
            moments = (excess**2 - spread).sum() / (spread**2).sum()
            variance = self._variances.setdefault(i, max(float(moments), 1e-12))
            offsets = _offsets(levels, logits, weights * self._hits, weights, variance)
            self._offsets.append(np.append(offsets, 0))
            self._errors.append((np.append(spread, 0) + 1 / variance) ** -0.5)
            logits = logits + offsets[levels]

    def logits(self, rows: NDArray[np.float32], groupings: list[Ints]) -> Floats:
        found = self._model.offset + _with_intercept(rows) @ self._model.mode
        for offsets, levels in zip(self._offsets, groupings, strict=True):
            found += offsets.take(levels, mode="clip")  # The last is for a level never met.
        return np.asarray(found)

    def errors(self, rows: NDArray[np.float32], groupings: list[Ints], draws: int) -> Floats:
        """[draws, rows]: ways in which those logits may be off, by the model's own reckoning."""
        rng = np.random.default_rng(0)
        found = (self._model.sample(draws, rng) - self._model.mode) @ _with_intercept(rows).T
        for errors, levels in zip(self._errors, groupings, strict=True):
            found += rng.normal(0, errors, (draws, len(errors))).take(levels, axis=1, mode="clip")
        return np.asarray(found)


def _with_intercept(rows: NDArray[np.float32]) -> Floats:
    return np.column_stack([rows, np.ones(len(rows))])


def _offsets(levels: Ints, logits: Floats, hits: Floats, trials: Floats, variance: float) -> Floats:
    """The likeliest under a N(0, variance) prior, by Newton's method in steps of at most 1."""
    offsets = np.zeros(levels.max() + 1)
    for _ in range(20):
        chance = expit(logits + offsets[levels])
        slope = np.bincount(levels, hits - trials * chance) - offsets / variance
        step = slope / (np.bincount(levels, trials * chance * (1 - chance)) + 1 / variance)
        offsets += step.clip(-1, 1)
        if np.abs(step).max() < 1e-4:
            break
    return offsets


@dataclass(frozen=True, eq=False)
class Filling:
    """P(y=1 | x, z) among the accepted, for the rows whose `y` is below 0. Agents never see it."""

    values: pd.DataFrame
    groupings: list[Ints]
    y: Ints
    accepted: Mask
    weights: Floats | None
    _thresholds: dict[int, Floats] = left_out("a cache", default_factory=dict, init=False)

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
        accepted = np.flatnonzero(self.accepted)
        taught = accepted[sample(range(len(accepted)), MOST_FITTED)]
        return RidgeLogistic(
            *self._inputs(taught), self.y[taught], weights_of(self.weights, taught)
        )

    def _logits(self, model: RidgeLogistic) -> Floats:
        parts = np.split(self._holes, range(_AT_ONCE, len(self._holes), _AT_ONCE))
        return np.concatenate([model.logits(*self._inputs(part)) for part in parts])

    def rates(self, odds: list[float]) -> Floats:
        """The favourable share of everyone to expect, at each of these."""
        chances = expit(self._logits(self._model) + np.log(odds)[:, None])
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        good = weights[self.y == 1].sum() + chances @ weights[self._holes]
        return np.asarray(good / weights.sum())

    def drawn_chances(self, rows: Ints, odds: float) -> NDArray[np.float32]:
        """[DOUBTS, rows]: chances that they may well have, since the accepted are few."""
        inputs = self._inputs(rows)
        logits = self._model.logits(*inputs) + np.log(odds)
        chances = expit(logits + self._model.errors(*inputs, DOUBTS))
        return np.asarray(chances.clip(1e-6, 1 - 1e-6), dtype=np.float32)

    def draw(self, odds: float, seed: int) -> Ints:
        """Everyone's outcome. A seed's luck is the same at all odds, so those compare fairly."""
        if seed not in self._thresholds:
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_FILL_STREAM,)))
            logits = self._logits(self._model.resampled(rng))
            self._thresholds[seed] = rng.logistic(size=len(logits)) - logits
        y = self.y.copy()
        y[self._holes] = np.log(odds) > self._thresholds[seed]
        return y
