"""Bayesian logistic regression, with the posterior taken as normal about its mode."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import expit

from fairgym.core.checks import Floats

MAX_ITERATIONS = 200
CONVERGED = 1e-12


class Laplace:
    """Coefficients w with a N(0, scale²) prior each, and P(hit) = σ(offset + row · w).

    Attributes:
        mode: the likeliest w, shape [D].
        root: root @ root.T is their covariance, shape [D, D].
    """

    def __init__(self, size: int, scale: float, offset: float) -> None:
        self.mode, self.root = np.zeros(size), scale * np.eye(size)
        self.offset, self._precision = offset, scale**-2

    def fit(self, rows: Floats, hits: Floats, trials: Floats) -> None:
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
