"""Bayesian logistic regression, with the posterior taken as normal about its mode."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import expit

from fairgym.core.beliefs.waiting import WaitingPeople
from fairgym.core.checks import Floats, Ints

MAX_ITERATIONS = 200
CONVERGED = 1e-12
# In coefficients: what the first scale counts for in the common one, and that in a family's.
FIRST_WEIGHT = 2.0
COMMON_WEIGHT = 1.0
MAX_RESCALINGS = 6
SETTLED = 0.25  # Rescaling ends when no precision's logarithm changes by as much.


def learned_precisions(squares: NDArray[Any], determined: NDArray[Any], scale: float) -> Floats:
    """One step of MacKay's rule for the likeliest prior precision of each family of coefficients.

    The data determine the share γ = 1 − prior precision · posterior variance of a coefficient w.
    A family's variance is Σ w² / Σ γ, here shrunk toward the common variance of all families.

    Args:
        squares, determined: each family's Σ w² and Σ γ.
        scale: every family's first prior standard deviation.
    """
    common = (squares.sum() + FIRST_WEIGHT * scale**2) / (determined.sum() + FIRST_WEIGHT)
    return np.asarray((determined + COMMON_WEIGHT) / (squares + COMMON_WEIGHT * common))


class Likelihood(NamedTuple):
    """Each row had so many hits in so many trials. Some people's hits may yet be to show.

    Someone whose chance of a hit is q, and whose hit would have shown with the chance F, still
    waits with the chance 1 − qF. Their `x` is their row.
    """

    hits: Floats
    trials: Floats
    waiting: WaitingPeople | None = None

    def loss(self, logits: Floats) -> float:
        """The negative log-likelihood."""
        loss = float(self.trials @ np.logaddexp(0, logits) - self.hits @ logits)
        if self.waiting is None:
            return loss
        return loss - float(self.waiting.weights @ np.log(self.waiting.waiting_chances(logits)))

    def derivatives(self, logits: Floats) -> tuple[Floats, Floats]:
        """The loss's first and second, in each row's logit. The second is at least 0."""
        chance = expit(logits)
        slope = self.trials * chance - self.hits
        curvature = self.trials * chance * (1 - chance)
        if self.waiting is None:
            return slope, curvature
        weights = self.waiting.weights
        by_row = partial(np.bincount, self.waiting.x, minlength=len(logits))
        hit_after_all = self.waiting.bad_chances(logits)
        n_waiting = by_row(weights)
        expected_hits = by_row(weights * hit_after_all)
        unknown = by_row(weights * hit_after_all * (1 - hit_after_all))
        slope += n_waiting * chance - expected_hits
        curvature += n_waiting * chance * (1 - chance) - unknown
        return slope, np.maximum(curvature, 0)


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

    def fit(
        self, rows: Floats, hits: Floats, trials: Floats, waiting: WaitingPeople | None = None
    ) -> None:
        """Fit to all the data on `rows` [N, D], as in `Likelihood`."""
        likelihood = Likelihood(hits, trials, waiting)
        for _ in range(MAX_RESCALINGS):
            self._find_mode(rows, likelihood)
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

    def _find_mode(self, rows: Floats, likelihood: Likelihood) -> None:
        """Newton's method from the last mode. The prior keeps it finite on separable data."""

        def loss(w: Floats) -> float:
            return likelihood.loss(self.offset + rows @ w) + float(self._precision * w @ w) / 2

        w = self.mode
        identity = np.eye(len(w))
        for _ in range(MAX_ITERATIONS):
            slope, curvature = likelihood.derivatives(self.offset + rows @ w)
            gradient = slope @ rows + self._precision * w
            scaled = rows * np.sqrt(curvature)[:, None]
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
