"""Bayesian logistic regression, with the posterior taken as normal about its mode."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import expit

from fairgym.core.checks import Floats, Ints

MAX_ITERATIONS = 200
CONVERGED = 1e-12
# In coefficients: what the first scale counts for in the common one, and that in a family's.
FIRST_WEIGHT, COMMON_WEIGHT = 2.0, 1.0
MAX_RESCALINGS, SETTLED = 6, 0.25


class Laplace:
    """Coefficients w with a N(0, scale²) prior each, and P(hit) = σ(offset + row · w).

    Attributes:
        mode: the likeliest w, shape [D].
        root: root @ root.T is their covariance, shape [D, D].

    Args:
        families: for each coefficient, the family whose scale it shares and learns; −1 for none.
    """

    def __init__(
        self, size: int, scale: float, offset: float, families: Ints | None = None
    ) -> None:
        self.mode, self.root = np.zeros(size), scale * np.eye(size)
        self.offset, self._precision = offset, np.full(size, scale**-2)
        self._scale, self._families = scale, families

    def fit(self, rows: Floats, hits: Floats, trials: Floats) -> None:
        for _ in range(MAX_RESCALINGS):
            self._find_mode(rows, hits, trials)
            if self._families is None or self._rescale(self._families) < SETTLED:
                break

    def _rescale(self, families: Ints) -> float:
        """One step of MacKay's rule for the likeliest scales. Return the largest log change."""
        own, before = families >= 0, self._precision.copy()
        determined = 1 - before * (self.root**2).sum(axis=1)
        count, squares = (
            np.bincount(families[own], each[own]) for each in (determined, self.mode**2)
        )
        common = (squares.sum() + FIRST_WEIGHT * self._scale**2) / (count.sum() + FIRST_WEIGHT)
        precision = (count + COMMON_WEIGHT) / (squares + COMMON_WEIGHT * common)
        self._precision[own] = precision[families[own]]
        return float(np.abs(np.log(self._precision / before)).max())

    def _find_mode(self, rows: Floats, hits: Floats, trials: Floats) -> None:
        """Newton's method from the last mode. The prior keeps it finite on separable data."""

        def loss(w: Floats) -> Floats:
            logit = self.offset + rows @ w
            return trials @ np.logaddexp(0, logit) - hits @ logit + self._precision * w @ w / 2

        w, identity = self.mode, np.eye(len(self.mode))
        for _ in range(MAX_ITERATIONS):
            chance = expit(self.offset + rows @ w)
            gradient = (trials * chance - hits) @ rows + self._precision * w
            scaled = rows * np.sqrt(trials * chance * (1 - chance))[:, None]
            factor = np.linalg.cholesky(scaled.T @ scaled + self._precision * identity)
            step = cho_solve((factor, True), gradient)
            before, promised = loss(w), gradient @ step
            if promised <= CONVERGED * (1 + before):
                break
            length = 1.0
            while loss(w - length * step) > before - length * promised / 4 and length > 1e-12:
                length /= 2
            w = w - length * step
        self.mode, self.root = w, solve_triangular(factor, identity, lower=True).T

    def sample(self, k: int, rng: np.random.Generator) -> Floats:
        """k draws of w, shape [k, D]."""
        return self.mode + rng.standard_normal((k, len(self.mode))) @ self.root.T
