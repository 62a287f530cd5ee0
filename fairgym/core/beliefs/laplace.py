"""Bayesian logistic regression, with the posterior taken as normal about its mode."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import expit

from fairgym.core.checks import Floats, Ints

MAX_ITERATIONS = 200
CONVERGED = 1e-12
# In coefficients: what the first scale counts for in the common one, and that in a family's.
FIRST_WEIGHT = 2.0
COMMON_WEIGHT = 1.0
MAX_RESCALINGS = 6
SETTLED = 0.25  # Rescaling ends when no precision's logarithm changes by as much.


def learned_precisions(squares: Floats, determined: Floats, scale: float) -> Floats:
    """One step of MacKay's rule for the likeliest prior precision of each family of coefficients.

    The data determine the share γ = 1 − prior precision · posterior variance of a coefficient w.
    A family's variance is Σ w² / Σ γ, here shrunk toward the common variance of all families.

    Args:
        squares, determined: each family's Σ w² and Σ γ.
        scale: every family's first prior standard deviation.
    """
    common = (squares.sum() + FIRST_WEIGHT * scale**2) / (determined.sum() + FIRST_WEIGHT)
    return np.asarray((determined + COMMON_WEIGHT) / (squares + COMMON_WEIGHT * common))


def log_loss(logits: Floats, hits: Floats, trials: Floats) -> float:
    return float(trials @ np.logaddexp(0, logits) - hits @ logits)


def step_length(loss: Callable[[Floats], float], w: Floats, step: Floats, promised: float) -> float:
    """How much of a Newton step to subtract from w, by halving; 0 if w is the mode already.

    `promised` is the loss's fall in a whole step, to first order.
    """
    before = loss(w)
    if promised <= CONVERGED * (1 + before):
        return 0.0
    length = 1.0
    while loss(w - length * step) > before - length * promised / 4 and length > 1e-12:
        length /= 2
    return length


class Laplace:
    """Coefficients w with a N(0, scale²) prior each, and P(hit) = σ(offset + row · w).

    Attributes:
        mode: the likeliest w, shape [D].
        root: root @ root.T is their covariance. It is upper triangular, shape [D, D].

    Args:
        families: for each coefficient, the family whose scale it shares and learns; −1 for none.
    """

    def __init__(
        self, size: int, scale: float, offset: float, families: Ints | None = None
    ) -> None:
        self.mode = np.zeros(size)
        self.root = scale * np.eye(size)
        self.offset = offset
        self._precision = np.full(size, scale**-2)
        self._scale = scale
        self._families = families

    def fit(self, rows: Floats, hits: Floats, trials: Floats) -> None:
        """Fit to all the data: each of `rows` [N, D] had so many hits in so many trials."""
        for _ in range(MAX_RESCALINGS):
            self._find_mode(rows, hits, trials)
            if self._families is None or self._rescale(self._families) < SETTLED:
                break

    def _rescale(self, families: Ints) -> float:
        """Take one step toward the likeliest scales, and return the largest log change."""
        before = self._precision.copy()
        determined = 1 - before * (self.root**2).sum(axis=1)
        has_family = families >= 0
        family = families[has_family]
        count = np.bincount(family, weights=determined[has_family])
        squares = np.bincount(family, weights=self.mode[has_family] ** 2)
        self._precision[has_family] = learned_precisions(squares, count, self._scale)[family]
        return float(np.abs(np.log(self._precision / before)).max())

    def _find_mode(self, rows: Floats, hits: Floats, trials: Floats) -> None:
        """Newton's method from the last mode. The prior keeps it finite on separable data."""

        def loss(w: Floats) -> float:
            return (
                log_loss(self.offset + rows @ w, hits, trials) + float(self._precision * w @ w) / 2
            )

        w = self.mode
        identity = np.eye(len(w))
        for _ in range(MAX_ITERATIONS):
            chance = expit(self.offset + rows @ w)
            gradient = (trials * chance - hits) @ rows + self._precision * w
            scaled = rows * np.sqrt(trials * chance * (1 - chance))[:, None]
            factor = np.linalg.cholesky(scaled.T @ scaled + self._precision * identity)
            step = cho_solve((factor, True), gradient)
            length = step_length(loss, w, step, promised=float(gradient @ step))
            if not length:
                break
            w = w - length * step
        self.mode = w
        self.root = solve_triangular(factor, identity, lower=True).T

    def sample(self, k: int, rng: np.random.Generator) -> Floats:
        """k draws of w, shape [k, D]."""
        return self.mode + rng.standard_normal((k, len(self.mode))) @ self.root.T
