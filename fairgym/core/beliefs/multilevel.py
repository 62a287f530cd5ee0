"""Logistic regression in which each context also has an effect of its own."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit

from fairgym.core.beliefs import laplace
from fairgym.core.beliefs.basis import PRIOR_SCALE, Basis
from fairgym.core.beliefs.waiting import WaitingPeople
from fairgym.core.checks import Floats


class _Posterior(NamedTuple):
    """The logits are mode + root @ shared noise + own_deviation · each context's own noise."""

    mode: Floats  # [X]
    root: Floats  # [X, 1 + D]
    own_deviation: Floats  # [X]

    def variance(self) -> Floats:
        return np.asarray((self.root**2).sum(axis=1) + self.own_deviation**2)


class MultilevelLogistic:
    """P(hit | x) = σ(offset + an intercept + features[x] · w + own_scale · u[x]).

    It is `Laplace` with a flag for each context, as one more family. So the labels decide how far
    contexts depart from what their features suggest. The flags are eliminated from each Newton
    step, which makes its cost linear in the contexts.
    """

    def __init__(self, basis: Basis, own_scale: float, offset: float) -> None:
        n_x = len(basis.features)
        self._design = np.column_stack([np.ones(n_x), basis.features])
        self._width = self._design.shape[1]
        self._own_scale = own_scale
        self._offset = offset
        # The coefficients are the intercept, w and u. The intercept is of no family.
        own_family = basis.families.max(initial=-1) + 1
        self._families = np.append(basis.families, np.full(n_x, own_family))
        self._mode = np.zeros(self._width + n_x)
        self._precision = np.full(self._width + n_x, PRIOR_SCALE**-2)
        self.fit(hits=np.zeros(n_x), trials=np.zeros(n_x))

    def fit(self, hits: Floats, trials: Floats, waiting: WaitingPeople | None = None) -> None:
        """Fit to all the data, as in `Likelihood`, with a row for each context."""
        likelihood = laplace.Likelihood(hits, trials, waiting)
        for _ in range(laplace.MAX_RESCALINGS):
            variances = self._find_mode(likelihood)
            if self._rescale(variances) < laplace.SETTLED:
                break

    def _rescale(self, variances: Floats) -> float:
        """Take one step toward the likeliest scales, and return the largest log change."""
        before = self._precision[1:].copy()
        determined = np.bincount(self._families, weights=1 - before * variances[1:])
        squares = np.bincount(self._families, weights=self._mode[1:] ** 2)
        after = laplace.learned_precisions(squares, determined, PRIOR_SCALE)[self._families]
        self._precision[1:] = after
        return float(np.abs(np.log(after / before)).max())

    def _logits(self, coefficients: Floats) -> Floats:
        shared, own_effects = np.split(coefficients, [self._width])
        return np.asarray(self._offset + self._design @ shared + self._own_scale * own_effects)

    def _find_mode(self, likelihood: laplace.Likelihood) -> Floats:
        """Newton's method from the last mode. Return each coefficient's posterior variance."""
        design = self._design
        shared_precision, own_precision = np.split(self._precision, [self._width])

        def loss(coefficients: Floats) -> float:
            penalty = float(self._precision @ coefficients**2) / 2
            return likelihood.loss(self._logits(coefficients)) + penalty

        for _ in range(laplace.MAX_ITERATIONS):
            logits = self._logits(self._mode)
            excess, weight = likelihood.derivatives(logits)
            slopes = np.append(excess @ design, self._own_scale * excess)
            gradient = slopes + self._precision * self._mode
            shared_gradient, own_gradient = np.split(gradient, [self._width])

            # If the shared part of a logit rises by 1, its u falls by `pull`, so `kept` is left.
            own_curvature = own_precision + self._own_scale**2 * weight
            pull = self._own_scale * weight / own_curvature
            kept = own_precision / own_curvature
            root = _inverse_root(design, weight * kept, shared_precision)
            shared_step = root @ ((shared_gradient - (pull * own_gradient) @ design) @ root)
            own_step = own_gradient / own_curvature - pull * (design @ shared_step)

            step = np.append(shared_step, own_step)
            length = laplace.step_length(loss, self._mode, step, promised=float(gradient @ step))
            if not length:
                break
            self._mode = self._mode - length * step

        shared_root = design @ root
        self._posterior = _Posterior(
            mode=logits,
            root=kept[:, None] * shared_root,
            own_deviation=self._own_scale / np.sqrt(own_curvature),
        )
        own_variances = 1 / own_curvature + pull**2 * (shared_root**2).sum(axis=1)
        return np.append((root**2).sum(axis=1), own_variances)

    def mean(self) -> Floats:
        """Each context's posterior mean chance, by MacKay's rule, shape [X]."""
        posterior = self._posterior
        return np.asarray(expit(posterior.mode / np.sqrt(1 + np.pi / 8 * posterior.variance())))

    def sample(self, k: int, rng: np.random.Generator) -> Floats:
        """k draws of every context's chance, shape [k, X]."""
        mode, root, own_deviation = self._posterior
        shared_noise = rng.standard_normal((k, self._width)) @ root.T
        own_noise = rng.standard_normal((k, len(mode))) * own_deviation
        return np.asarray(expit(mode + shared_noise + own_noise))


def _inverse_root(design: Floats, weight: Floats, precision: Floats) -> Floats:
    """A root such that root @ root.T is the inverse of designᵀ · weight · design + precision."""
    has_labels = weight > 0
    scaled = design[has_labels] * np.sqrt(weight[has_labels])[:, None]
    factor = np.linalg.cholesky(scaled.T @ scaled + np.diag(precision))
    return np.asarray(solve_triangular(factor, np.eye(len(factor)), lower=True).T)


class MultilevelChain:
    """P(class | x), as a `MultilevelLogistic` model of each class against all those after it."""

    def __init__(self, basis: Basis, own_scale: float, n_classes: int) -> None:
        self._n_x = len(basis.features)
        # The offsets make the classes equally likely at first.
        self._models = [
            MultilevelLogistic(basis, own_scale, offset=-np.log(n_later))
            for n_later in range(n_classes - 1, 0, -1)
        ]

    def refit(self, counts: Floats, waiting: WaitingPeople | None = None) -> None:
        """Fit to a table of counts [X, classes]; and if there are two, to those who wait."""
        for label, model in enumerate(self._models):
            model.fit(counts[:, label], counts[:, label:].sum(axis=1), waiting)

    def mean(self) -> Floats:
        """Shape [X, classes]."""
        return _chained([model.mean() for model in self._models], shape=(self._n_x,))

    def sample(self, k: int, rng: np.random.Generator) -> Floats:
        """Shape [k, X, classes]."""
        return _chained([model.sample(k, rng) for model in self._models], shape=(k, self._n_x))


def _chained(chances: list[Floats], shape: tuple[int, ...]) -> Floats:
    """Each class takes its chance of what those before it left, and the last takes the rest."""
    remaining = np.ones(shape)
    shares = []
    for chance in chances:
        shares.append(remaining * chance)
        remaining = remaining * (1 - chance)
    return np.stack([*shares, remaining], axis=-1)
