"""A belief in which contexts with like features inform each other (empirical Bayes)."""

import copy
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from fairgym.core.agent import Outcome, Problem
from fairgym.core.beliefs.base import Balances, Belief, Seed
from fairgym.core.beliefs.basis import narrow_basis, numeric_columns, ramps
from fairgym.core.beliefs.fading import Fading
from fairgym.core.beliefs.multilevel import MultilevelChain
from fairgym.core.beliefs.waiting import Waiting
from fairgym.core.checks import Floats
from fairgym.core.objective import Objective

# The base-2 logarithms of κ, M and the ridge: where the search starts, and its bounds.
START = np.array([2, 12, 4])
LOWEST = np.array([0, 4, 2])
HIGHEST = np.array([11, 24, 12])
SPREAD = 2.0  # the standard deviation of their prior, about START
INTERCEPT_RIDGE = 10.0  # in labels
FLOOR = 0.1  # No forecast of a class is below this share of its overall frequency.
REFIT_SHARE = 0.05  # The models are fitted again when this share of the labels has come or faded.
# The size of a context's own effect on its outcome, in a basis's units: beside its features'
# effects, and where it has no features.
OWN_SCALE = 0.17
LONE_SCALE = 0.75
MAX_FEATURE_LEVELS = 300
RAMPED_VALUES = 8  # A column with at least so many different numbers gets ramps.


class _RidgeFit(NamedTuple):
    mean: Floats  # [rows, classes]: the regression's forecast
    root: Floats  # [rows, features]: root @ root.T is its covariance, in units of one label's
    overall: Floats  # [classes]: their frequencies over all rows
    concentration: Floats  # [rows, 1]
    evidence: float  # the log-likelihood of each row's counts, as the other rows forecast them


class DirichletRegression:
    """Class probabilities for each row of a table of counts [rows, classes].

    A row's probabilities are Dirichlet about a linear function of its features, whose coefficients
    get a normal (ridge) posterior. The concentration is 1 / (1/κ + 1/(M · the row's mass)): a rare
    row may depart further, as it would in a population of M people. κ, M and the ridge are those
    under which the other rows best forecast each row's counts.
    """

    def __init__(self, features: Floats) -> None:
        self._design = np.column_stack([np.ones(len(features)), features])
        self._log_settings = START
        self._n_refits = 0

    def refit(self, counts: Floats, mass: Floats) -> None:
        """The counts change slowly, so each call tries one of κ, M and the ridge, up and down."""
        self._n_refits += 1
        step = np.zeros(3, dtype=int)
        step[self._n_refits % 3] = 1
        current = self._log_settings
        candidates = np.clip([current, current - step, current + step], LOWEST, HIGHEST)
        fits = [self._fit(counts, mass, settings=2.0**candidate) for candidate in candidates]
        prior_cost = ((candidates - START) ** 2).sum(axis=1) / (2 * SPREAD**2)
        best = int(np.argmax([fit.evidence for fit in fits] - prior_cost))
        self._log_settings = candidates[best]
        self._current_fit = fits[best]

    def scale_ridge(self, factor: float, counts: Floats, mass: Floats) -> None:
        """Fit with `factor` times the chosen ridge, until the next `refit`."""
        settings = 2.0**self._log_settings * [1, 1, factor]
        self._current_fit = self._fit(counts, mass, settings)

    def _fit(self, counts: Floats, mass: Floats, settings: Floats) -> _RidgeFit:
        """Weighted ridge regression of the rows' frequencies, less 1/classes, on the features."""
        kappa, population, ridge = settings
        design = self._design
        n = counts.sum(axis=1)
        n_classes = counts.shape[1]
        concentration = 1 / (1 / kappa + 1 / np.maximum(population * mass, 0.25))
        # In units of one label's variance, a row's frequencies have 1/n + 1/κ.
        weight = n / (1 + n / concentration)
        target = counts / np.maximum(n, 1)[:, None] - 1 / n_classes
        penalty = np.diag([INTERCEPT_RIDGE] + [ridge] * (design.shape[1] - 1))
        precision = (design.T * weight) @ design + penalty
        root = design @ np.linalg.inv(np.linalg.cholesky(precision)).T
        fitted = root @ ((root.T * weight) @ target)
        overall = (counts.sum(axis=0) + 0.5) / (n.sum() + 0.5 * n_classes)

        # Each row's leave-one-out forecast follows from its leverage, with no further fit.
        variance = (root**2).sum(axis=1, keepdims=True)
        leverage = weight[:, None] * variance
        forecast_by_others = 1 / n_classes + (fitted - leverage * target) / (1 - leverage)
        strength = 1 / (1 / concentration[:, None] + variance / (1 - leverage))
        return _RidgeFit(
            mean=1 / n_classes + fitted,
            root=root,
            overall=overall,
            concentration=concentration[:, None],
            evidence=_log_evidence(counts, _as_chances(forecast_by_others, overall), strength),
        )

    def mean(self, counts: Floats) -> Floats:
        fit = self._current_fit
        return _shares(fit.concentration * _as_chances(fit.mean, fit.overall) + counts)

    def sample(self, counts: Floats, k: int, rng: np.random.Generator) -> Floats:
        """Each draw has its own coefficients, so that like contexts err together."""
        fit = self._current_fit
        noise = rng.standard_normal((k, fit.root.shape[1], len(fit.overall))) * np.sqrt(fit.overall)
        noise -= noise.sum(axis=2, keepdims=True) * fit.overall  # one label's covariance
        centres = _as_chances(fit.mean + fit.root @ noise, fit.overall)
        return _shares(rng.standard_gamma(fit.concentration * centres + counts) + 1e-100)


def _log_evidence(counts: Floats, chances: Floats, strength: Floats) -> float:
    """The log-likelihood of counts [rows, classes], if rows are Dirichlet(α = strength · chances).

    Up to a constant, a row's is  log Γ(Σα) − log Γ(Σα + Σn) + Σ_c (log Γ(α_c + n_c) − log Γ(α_c)).
    """
    alpha = strength * chances
    is_seen = counts > 0
    by_cell = gammaln(alpha[is_seen] + counts[is_seen]) - gammaln(alpha[is_seen])
    by_row = gammaln(strength[:, 0]) - gammaln(strength[:, 0] + counts.sum(axis=1))
    return float(by_cell.sum() + by_row.sum())


def _shares(weights: Floats) -> Floats:
    return weights / weights.sum(axis=-1, keepdims=True)


def _as_chances(forecast: Floats, overall: Floats) -> Floats:
    """A linear forecast, which may be negative, as probabilities."""
    return _shares(np.maximum(forecast, FLOOR * overall))


class HierarchicalBelief(Belief):
    """P(y|x) regressed on the features, P(z|x,y) on the features and y; P(x) is Dirichlet.

    The outcomes have a wide table's logistic model, with an effect for each context added. The
    groups can be many, so they have a linear model, which one solve fits for all of them.
    """

    def __init__(
        self, problem: Problem, prior: float = 0.5, *, half_life: float | None = None
    ) -> None:
        self.shape = problem.n_x, problem.n_y, problem.n_z
        n_x, n_y, _ = self.shape
        basis = narrow_basis(problem)
        own_scale = OWN_SCALE if basis.features.size else LONE_SCALE
        self._outcomes = MultilevelChain(basis, own_scale, n_classes=n_y)
        features = _shared_features(problem)
        # The groups' regression has a row for each (x, y).
        outcome_flags = np.tile(np.eye(n_y), (n_x, 1))
        self._groups = DirichletRegression(np.hstack([features.repeat(n_y, axis=0), outcome_flags]))
        self._context_group = problem.context_group
        self._prior = float(prior)
        self._fading = Fading(half_life)
        self.half_life = self._fading.half_life
        self._arrivals = np.zeros(n_x)
        self._labels = np.zeros(self.shape)
        self._n_labels = 0.0  # by their weights
        self._waiting: Waiting | None = None
        self._waiting_worth = 0.0  # in labels, at the last fit
        self._refit()

    def _refit(self) -> None:
        people = None
        if self._waiting is not None:
            people = self._waiting.people()
            self._waiting_worth = self._waiting.worth()
        self._outcomes.refit(self._fading.read(self._labels).sum(axis=2), people)
        if self._context_group is None:
            self._groups.refit(self._group_counts(), self._p_xy().ravel())
        self._change_left = REFIT_SHARE * (self._n_labels + self._waiting_worth)

    def update(self, x: int, outcome: Outcome | None) -> None:
        unit = self._fading.advance(self._arrivals, self._labels)
        self._arrivals[x] += unit
        faded = (1 - self._fading.decay) * self._n_labels
        self._n_labels -= faded
        self._change_left -= faded
        if outcome is not None:
            self.update_late(x, outcome, age=0)
        elif self._change_left < 0:
            self._refit()

    def update_waiting(self, x: int) -> None:
        self.update(x, None)

    def update_late(self, x: int, outcome: Outcome, age: int) -> None:
        self._labels[x, outcome.y, outcome.z] += self._fading.unit_at(age)
        weight = self._fading.decay**age
        self._n_labels += weight
        self._change_left -= weight
        if self._change_left < 0:
            self._refit()

    def weigh(self, waiting: Waiting) -> None:
        self._waiting = waiting
        growth = waiting.worth() - self._waiting_worth
        if growth > REFIT_SHARE * (self._n_labels + self._waiting_worth):
            self._refit()

    def _alpha_x(self) -> Floats:
        return self._fading.read(self._arrivals) + self._prior

    def _group_counts(self) -> Floats:
        """The labels with a row for each (x, y), shape [X·Y, Z]."""
        return self._fading.read(self._labels).reshape(-1, self.shape[2])

    def _p_xy(self) -> Floats:
        return _shares(self._alpha_x())[:, None] * self._outcomes.mean()

    def mean(self) -> Floats:
        p_xy = self._p_xy()
        if self._context_group is not None:
            return self._with_visible_groups(p_xy[:, :, None])
        return p_xy[:, :, None] * self._groups.mean(self._group_counts()).reshape(self.shape)

    def sample(self, k: int, rng: np.random.Generator, groups: bool = True) -> Floats:
        self.check_size(k)
        p_x = rng.dirichlet(self._alpha_x(), k)
        p_xy = p_x[:, :, None] * self._outcomes.sample(k, rng)
        joints = p_xy[..., None]
        if not groups:
            return joints
        if self._context_group is not None:
            return self._with_visible_groups(joints)
        return joints * self._groups.sample(self._group_counts(), k, rng).reshape(k, *self.shape)

    def _balances(self, policy: Floats, objective: Objective, draws: int, rng: Seed) -> Balances:
        """Balance rests on the groups' ridge, which is only an estimate. So the draws vary it."""
        generator = np.random.default_rng(rng)
        mass = self._p_xy().ravel()
        factors = (1, 2**-SPREAD, 2**SPREAD)
        usual_groups = self._groups
        self._groups = copy.copy(usual_groups)
        batches = []
        try:
            for i, factor in enumerate(factors[:draws]):
                self._groups.scale_ridge(factor, self._group_counts(), mass)
                n_draws = len(range(i, draws, len(factors)))  # as if they were dealt out in turn
                balances, _ = super()._balances(policy, objective, n_draws, generator)
                batches.append(balances)
        finally:
            self._groups = usual_groups
        return np.concatenate(batches), None


def _shared_features(problem: Problem) -> Floats:
    """The commonest levels that two or more contexts share, and ramps along numbers; centred."""
    numeric = numeric_columns(problem.contexts, fewest=RAMPED_VALUES)
    blocks = [ramps(values) for values in numeric.values()]
    if problem.contexts.shape[1] > 1:
        n_sharing = problem.features.sum(axis=0)
        commonest = np.argsort(-n_sharing, kind="stable")[:MAX_FEATURE_LEVELS]
        shared = commonest[n_sharing[commonest] > 1]
        blocks.append(problem.features[:, shared].astype(float))
    features = np.hstack([np.empty((problem.n_x, 0)), *blocks])
    return features - features.mean(axis=0)
