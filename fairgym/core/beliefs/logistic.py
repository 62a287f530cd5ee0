"""A belief for contexts that are too many to learn one by one."""

import copy
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.agent import Outcome
from fairgym.core.beliefs.base import Belief
from fairgym.core.beliefs.design import DesignMatrix
from fairgym.core.beliefs.dirichlet import DirichletBelief
from fairgym.core.beliefs.fading import Fading
from fairgym.core.beliefs.waiting import Waiting
from fairgym.core.checks import Floats, Ints, Singles

MAX_COEFFICIENTS = 2000
_LARGEST_LOGIT = 40.0


class _ClassChain:
    """P(class | x, condition), as logistic models of each class against all those after it.

    That keeps the models independent, so many classes cost no more than a few each. A condition
    shifts the intercept, and offsets make the classes equally likely when w = 0.
    """

    def __init__(
        self,
        design: DesignMatrix,
        *,
        n_conditions: int,
        n_classes: int,
        scale: float,
        families: Ints | None,
        half_life: float | None,
    ) -> None:
        from fairgym.core.beliefs.laplace import Laplace  # SciPy is slow to load.

        self._design = design
        width, n_x = design.by_feature.shape
        self._condition_flags = np.eye(n_conditions)[:, 1:]  # The first condition has no shift.
        self._n_coefficients = width + n_conditions - 1
        if families is not None:  # The intercept and the shifts are of no family.
            families = np.pad(families, (1, n_conditions - 1), constant_values=-1)
        self._models = [
            Laplace(self._n_coefficients, scale, offset=-np.log(n_later), families=families)
            for n_later in range(n_classes - 1, 0, -1)
        ]
        self._fading = Fading(half_life)
        self._counts = np.zeros((n_x, n_conditions, n_classes))
        self._seen: set[tuple[int, int]] = set()
        self._waiting: Waiting | None = None
        self._is_fitted = True
        self._moments: tuple[Singles, Floats] | None = None  # kept until the counts change

    def __copy__(self) -> Self:
        """It reads the same counts, and fits models of its own."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        if not self._is_fitted:
            twin._models = copy.deepcopy(self._models)
        return twin

    def add(self, x: int, condition: int, label: int, age: int) -> None:
        """Count the label of a person who was decided so many decisions ago."""
        self._counts[x, condition, label] += self._fading.unit_at(age)
        self._seen.add((x, condition))
        self._outdate_fit()

    def weigh(self, waiting: Waiting) -> None:
        """The chain must have one condition, and two classes of which the first shows sooner."""
        self._waiting = waiting
        self._outdate_fit()

    def advance(self) -> None:
        """Let one decision pass."""
        self._fading.advance(self._counts)
        if self._fading.is_on and self._seen:
            self._outdate_fit()

    def _outdate_fit(self) -> None:
        self._is_fitted = False
        self._moments = None

    def _refit(self) -> None:
        if self._is_fitted:
            return
        x, condition = np.array(sorted(self._seen), np.int64).reshape(-1, 2).T
        waiting = None
        if self._waiting is not None:
            waiting = self._waiting.people()
            is_fitted_to = np.zeros(len(self._counts), bool)
            is_fitted_to[x] = True
            is_fitted_to[waiting.x] = True
            x = np.flatnonzero(is_fitted_to)
            condition = np.zeros_like(x)
            row_by_context = is_fitted_to.cumsum() - 1
            waiting = waiting._replace(x=row_by_context[waiting.x])
        rows = np.hstack([self._design.by_context[x], self._condition_flags[condition]])
        counts = self._fading.read(self._counts[x, condition])
        for label, model in enumerate(self._models):
            trials = counts[:, label:].sum(axis=1)
            # Every row has a trial for the first class, and a slice spares a copy.
            tried = slice(None) if label == 0 else trials > 0
            model.fit(rows[tried], counts[tried, label], trials[tried], waiting)
        self._is_fitted = True

    @checks.singles
    def _logits(self, w: Floats) -> Singles:
        """From coefficients [models, k, ...], every context's logit: [conditions, models, k, X]."""
        width, n_x = self._design.by_feature.shape
        n_models, k, _ = w.shape
        n_conditions = len(self._condition_flags)
        logits = np.empty((n_conditions, n_models, k, n_x), np.float32)
        on_design = w[..., :width].reshape(-1, width).astype(np.float32)
        on_design[:, 0] += np.repeat([model.offset for model in self._models], k)
        np.matmul(on_design, self._design.by_feature, out=logits[0].reshape(-1, n_x))
        for condition in range(1, n_conditions):
            shift = w[..., width + condition - 1, None].astype(np.float32)
            np.add(logits[0], shift, out=logits[condition])
        return logits

    @checks.singles
    def _variances(self, root: Floats) -> Floats:
        """The variances [conditions, X] of a model's logits, if w has the covariance root @ root.T.

        A logit is the design's part plus the condition's shift: Var = Var + 2 Cov + Var.
        """
        width = len(self._design.by_feature)
        design_root = root[:width]
        shift_root = self._condition_flags @ root[width:]
        of_design = self._design.variances(design_root)
        cross: Singles | int = 0
        if shift_root.any():
            cross = (shift_root @ design_root.T).astype(np.float32) @ self._design.by_feature
        of_shift = (shift_root**2).sum(axis=1)[:, None]
        return np.maximum(of_design + 2 * cross + of_shift, 1e-12)

    def moments(self) -> tuple[Singles, Floats]:
        """Each model's mean chance as a logit, and its logit's variance.

        Both have the shape [conditions, models, 1, X]. The caller may overwrite the logits.
        """
        if self._moments is None:
            self._moments = self._new_moments()
        logits, variances = self._moments
        return logits.copy(), variances

    def _new_moments(self) -> tuple[Singles, Floats]:
        self._refit()
        modes = [model.mode for model in self._models]
        logits = self._logits(np.reshape(modes, (-1, 1, self._n_coefficients)))
        variances = np.empty(logits.shape)
        for i, model in enumerate(self._models):
            variances[:, i, 0] = self._variances(model.root)
        logits /= np.sqrt(1 + np.pi / 8 * variances)  # MacKay's rule
        return logits, variances

    def sample(self, k: int, rng: np.random.Generator) -> Singles:
        """The logits under k draws of each model, shape [conditions, models, k, X]."""
        self._refit()
        draws = [model.sample(k, rng) for model in self._models]
        return self._logits(np.reshape(draws, (-1, k, self._n_coefficients)))


def _as_features(given: ArrayLike) -> Floats:
    features = checks.floats("features", given)
    if features.ndim != 2 or np.isnan(features).any():
        raise checks.InputError("features must have shape [X, D], and hold no NaN")
    return features


def _as_families(given: ArrayLike | None, n_features: int) -> Ints | None:
    """Each feature's family, numbered from 0."""
    if given is None:
        return None
    _, families = np.unique(given, return_inverse=True)
    if families.shape != (n_features,):
        raise checks.InputError(f"families must be {n_features} numbers, one for each feature")
    return families


def _odds_in_place(logits: Singles) -> Singles:
    np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT, out=logits)
    return np.exp(logits, out=logits)


class LogisticBelief(Belief):
    """Bayesian logistic models of P(y|x) and P(z|x,y) on the features; P(x) is Dirichlet.

    Each posterior is Laplace's approximation, refitted to all the labels when it is next used.
    A rejection updates P(x) alone.

    Args:
        features: row x describes context x, shape [X, D], such as `problem.features`. They should
            be standardised; a value beyond ±10,000 counts as that.
        n_y, n_z: the numbers of outcomes and groups.
        prior: every Dirichlet parameter of P(x).
        scale: the standard deviation of every coefficient's normal prior, the intercepts' too.
        context_group: `problem.context_group`. If given, no mass is put on any other group.
        families: a number for each feature. Features with the same one share a prior scale, which
            starts at `scale` and is learned from the labels, shrunk toward that of all families.
        half_life: if given, a person's weight halves every so many updates, in P(x) too. The
            prior's stays.

    Raises:
        InputError: if an argument is not valid, or there are over 2,000 features.

    Example:
        Labels at the two ends of a feature inform the contexts between them.

        >>> import fairgym
        >>> belief = fairgym.LogisticBelief([[-2], [-1], [1], [2]], n_y=2, n_z=1)
        >>> for _ in range(10):
        ...     belief.update(0, fairgym.Outcome(y=0, z=0))
        ...     belief.update(3, fairgym.Outcome(y=1, z=0))
        >>> belief.mean()[:, :, 0].argmax(axis=1).tolist()  # each context's likelier outcome
        [0, 0, 1, 1]
    """

    def __init__(
        self,
        features: ArrayLike,
        n_y: int,
        n_z: int,
        prior: float = 0.5,
        scale: float = 1.0,
        *,
        context_group: ArrayLike | None = None,
        families: ArrayLike | None = None,
        half_life: float | None = None,
    ) -> None:
        features = _as_features(features)
        n_x, n_features = features.shape
        checks.size(n_x, n_y, n_z)
        checks.whole("the number of encoded features", n_features, low=0, high=MAX_COEFFICIENTS)
        scale = checks.number("scale", scale, low=1e-6, high=100)
        families = _as_families(families, n_features)

        self.shape = (n_x, n_y, n_z)
        self._contexts = DirichletBelief(n_x, n_y=1, n_z=1, prior=prior, half_life=half_life)
        self.half_life = self._contexts.half_life
        self._context_group = checks.as_context_group(context_group, n_x, n_z)
        new_chain = partial(
            _ClassChain, DesignMatrix(features), scale=scale, families=families, half_life=half_life
        )
        self._outcomes = new_chain(n_conditions=1, n_classes=n_y)
        self._groups = None
        if self._context_group is None:
            self._groups = new_chain(n_conditions=n_y, n_classes=n_z)

    def __copy__(self) -> Self:
        """A view of the same labels, whose fits do not change where this one's next fit starts."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._outcomes = copy.copy(self._outcomes)
        twin._groups = copy.copy(self._groups)
        return twin

    def update(self, x: int, outcome: Outcome | None) -> None:
        self._check_arrival(x, outcome)
        self._contexts.update(x, None)
        self._outcomes.advance()
        if self._groups is not None:
            self._groups.advance()
        if outcome is not None:
            self._add_label(x, outcome, age=0)

    def _add_label(self, x: int, outcome: Outcome, age: int) -> None:
        self._outcomes.add(x, condition=0, label=outcome.y, age=age)
        if self._groups is not None:
            self._groups.add(x, condition=outcome.y, label=outcome.z, age=age)

    def update_waiting(self, x: int) -> None:
        self.update(x, None)

    def update_late(self, x: int, outcome: Outcome, age: int) -> None:
        self._check_arrival(x, outcome)
        self._add_label(x, outcome, age)

    def weigh(self, waiting: Waiting) -> None:
        self._outcomes.weigh(waiting)

    def mean(self, groups: bool = True) -> Floats:
        """The posterior mean joint [X, Y, Z]; with `groups=False`, summed over z to [X, Y, 1].

        Args:
            groups: if false, the groups' models are not fitted, which is quicker.

        Returns:
            P(x, y, z), which sums to 1.

        Example:
            >>> import fairgym
            >>> belief = fairgym.LogisticBelief([[-1], [1]], n_y=2, n_z=3)
            >>> belief.mean().shape, belief.mean(groups=False).shape
            ((2, 2, 3), (2, 2, 1))
        """
        p_x = self._contexts.mean()[None]
        y_logits, _ = self._outcomes.moments()
        z_logits = None
        if groups and self._groups is not None:
            z_logits, _ = self._groups.moments()
        return np.asarray(self._joints(p_x, y_logits, z_logits, groups)[0])

    def sample(self, k: int, rng: np.random.Generator, groups: bool = True) -> Floats:
        self.check_size(k)
        p_x = self._contexts.sample(k, rng)
        y_logits = self._outcomes.sample(k, rng)
        z_logits = None
        if groups and self._groups is not None:
            z_logits = self._groups.sample(k, rng)
        return self._joints(p_x, y_logits, z_logits, groups)

    def _joints(
        self, p_x: Floats, y_logits: Singles, z_logits: Singles | None, groups: bool
    ) -> Floats:
        """k joints, from P(x) as [k, X, 1, 1] and the chains' logits, which are overwritten."""
        from fairgym.core.beliefs.logits import joints_from_odds  # Numba is slow to load.

        k = len(p_x)
        n_x, n_y, _ = self.shape
        if z_logits is None:
            z_odds = np.empty((n_y, 0, k, n_x), np.float32)  # One group needs no model.
        else:
            z_odds = _odds_in_place(z_logits)
        joints = joints_from_odds(p_x.reshape(k, n_x), _odds_in_place(y_logits), z_odds)
        if groups and z_logits is None:
            return self._with_visible_groups(joints)
        return joints

    def effective_labels(self) -> Floats:
        """How many labels of its own would tell as much of each context's P(y|x), shape [X].

        Returns:
            For each context, the n at which a frequency's logit has the posterior's variance. With
            more than two outcomes, it is the least over their models.

        Example:
            With no labels, these logits have the variances 1 and 2. At P(y=1 | x) = 1/2, n labels
            would leave 4 / n.

            >>> import fairgym
            >>> belief = fairgym.LogisticBelief([[0], [1]], n_y=2, n_z=2)
            >>> belief.effective_labels().round(3).tolist()
            [4.0, 2.0]
        """
        logits, variances = self._outcomes.moments()
        # n labels leave a logit with the variance 1 / (n p (1 − p)), and 1 / (p (1 − p)) is this.
        one_label = 2 + 2 * np.cosh(np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT))
        return np.asarray((one_label / variances).min(axis=(0, 1, 2), initial=np.inf))
