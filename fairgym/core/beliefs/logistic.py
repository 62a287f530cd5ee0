"""A belief for contexts that are too many to learn one by one."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fairgym.core import checks
from fairgym.core.agent import LARGEST_FEATURE, Outcome
from fairgym.core.beliefs.base import Belief, DirichletBelief
from fairgym.core.checks import Floats, Ints

Singles = NDArray[np.float32]
MAX_COEFFICIENTS = 2000
_LARGEST_LOGIT = 40.0
_SPARSE = 0.2


class _Classes:
    """P(class | x, condition), as logistic models of each class against all those after it.

    That keeps the models independent, so many classes cost no more than a few each. A condition
    shifts the intercept, and offsets make the classes equally likely when w = 0.
    """

    def __init__(
        self, design: Singles, conditions: int, classes: int, scale: float, families: Ints | None
    ) -> None:
        from fairgym.core.beliefs.laplace import Laplace  # SciPy is slow to load.

        self._design, self._shifts = design, np.eye(conditions)[:, 1:]
        self._rows = np.ascontiguousarray(design.T)
        self._size = size = len(design) + conditions - 1
        if families is not None:
            families = np.pad(families, (1, conditions - 1), constant_values=-1)
        self._models = [
            Laplace(size, scale, -np.log(later), families) for later in range(classes - 1, 0, -1)
        ]
        self.counts = np.zeros((design.shape[1], conditions, classes))
        self._seen: set[tuple[int, int]] = set()
        self._fitted_on = self._labels = 0

    def add(self, x: int, condition: int, label: int) -> None:
        self.counts[x, condition, label] += 1
        self._seen.add((x, condition))
        self._labels += 1

    def _refit(self) -> None:
        if self._fitted_on == self._labels:
            return
        x, condition = np.transpose(sorted(self._seen))
        rows = np.hstack([self._rows[x], self._shifts[condition]])
        counts = self.counts[x, condition]
        for label, model in enumerate(self._models):
            trials = counts[:, label:].sum(axis=1)
            own = slice(None) if label == 0 else trials > 0
            model.fit(rows[own], counts[own, label], trials[own])
        self._fitted_on = self._labels

    @checks.singles
    def _logits(self, w: Floats) -> Singles:
        """Each model's coefficients [models, k, D] on every row: [conditions, models, k, X]."""
        (width, n_x), offsets = self._design.shape, [[each.offset] for each in self._models]
        logits = np.empty((len(self._shifts), *w.shape[:2], n_x), np.float32)
        own = w[..., :width].reshape(-1, width).astype(np.float32)
        own[:, 0] += np.repeat(offsets, w.shape[1])
        np.matmul(own, self._design, out=logits[0].reshape(-1, n_x))
        for i in range(1, len(logits)):
            np.add(logits[0], w[..., width + i - 1, None].astype(np.float32), out=logits[i])
        return logits

    @cached_property
    def _sparse(self) -> Any:
        """The rows as a sparse matrix, if they are mostly one-hot columns' zeros."""
        from scipy.sparse import csr_array

        is_sparse = np.count_nonzero(self._rows) < _SPARSE * self._rows.size
        return csr_array(self._rows) if is_sparse else None

    @checks.singles
    def _variances(self, root: Floats) -> Floats:
        """Of a model's logit, [conditions, X]."""
        from fairgym.core.beliefs.logits import sparse_variances

        own, shifts = root[: len(self._design)], self._shifts @ root[len(self._design) :]
        if (rows := self._sparse) is not None:
            plain = sparse_variances(rows.indptr, rows.indices, rows.data, own @ own.T)
        else:
            spread = own.T.astype(np.float32) @ self._design
            plain = np.einsum("dx,dx->x", spread, spread)
        cross = (shifts @ own.T).astype(np.float32) @ self._design if shifts.any() else 0
        return np.maximum(plain + 2 * cross + (shifts**2).sum(axis=1)[:, None], 1e-12)

    def moments(self) -> tuple[Singles, Floats]:
        """Each model's mean chance, as a logit, and its logit's variance, as `_logits` at k=1."""
        self._refit()
        logits = self._logits(np.reshape([m.mode for m in self._models], (-1, 1, self._size)))
        variances = np.empty(logits.shape)
        for i, model in enumerate(self._models):
            variances[:, i, 0] = self._variances(model.root)
        logits /= np.sqrt(1 + np.pi / 8 * variances)  # MacKay's rule
        return logits, variances

    def sample(self, k: int, rng: np.random.Generator) -> Singles:
        self._refit()
        draws = [model.sample(k, rng) for model in self._models]
        return self._logits(np.reshape(draws, (-1, k, self._size)))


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
    ) -> None:
        given = checks.floats("features", features)
        if given.ndim != 2 or np.isnan(given).any():
            raise checks.InputError("features must have shape [X, D], and hold no NaN")
        n_x, width = given.shape
        checks.size(n_x, n_y, n_z)
        checks.whole("the number of encoded features", width, 0, MAX_COEFFICIENTS)
        self.shape, scale = (n_x, n_y, n_z), checks.number("scale", scale, 1e-6, 100)
        design = np.ones((width + 1, n_x), np.float32)  # by feature, which multiplies quickest
        design[1:] = np.clip(given.T, -LARGEST_FEATURE, LARGEST_FEATURE)
        shared = None if families is None else np.unique(families, return_inverse=True)[1]
        if shared is not None and shared.shape != (width,):
            raise checks.InputError(f"families must be {width} numbers, one for each feature")
        self._contexts = DirichletBelief(n_x, 1, 1, prior)
        self._outcomes = _Classes(design, 1, n_y, scale, shared)
        self._visible = checks.as_context_group(context_group, n_x, n_z)
        self._groups = _Classes(design, n_y, n_z, scale, shared) if self._visible is None else None

    def update(self, x: int, outcome: Outcome | None) -> None:
        self._check(x, outcome)
        self._contexts.update(x, None)
        if outcome is not None:
            self._outcomes.add(x, 0, outcome.y)
            if self._groups:
                self._groups.add(x, outcome.y, outcome.z)

    def mean(self, groups: bool = True) -> Floats:
        """The posterior mean joint [X, Y, Z]; with `groups=False`, summed over z to [X, Y, 1]."""
        p_x, of_y = self._contexts.mean()[None], self._outcomes.moments()[0]
        of_z = self._groups.moments()[0] if groups and self._groups else None
        return np.asarray(self._joints(p_x, of_y, of_z, groups)[0])

    def sample(self, k: int, rng: np.random.Generator, groups: bool = True) -> Floats:
        self.check_size(k)
        p_x, of_y = self._contexts.sample(k, rng), self._outcomes.sample(k, rng)
        of_z = self._groups.sample(k, rng) if groups and self._groups else None
        return self._joints(p_x, of_y, of_z, groups)

    def _joints(self, p_x: Floats, of_y: Singles, of_z: Singles | None, groups: bool) -> Floats:
        """From logits, which are overwritten."""
        from fairgym.core.beliefs.logits import joints_from_odds  # Numba is slow to load.

        drawn = np.empty((self.shape[1], 0, *p_x.shape[:2]), np.float32) if of_z is None else of_z
        for each in (of_y, drawn):
            np.exp(np.clip(each, -_LARGEST_LOGIT, _LARGEST_LOGIT, out=each), out=each)
        joints: Floats = joints_from_odds(p_x.reshape(p_x.shape[:2]), of_y, drawn)
        return self._with_visible_groups(joints) if groups and of_z is None else joints

    def effective_labels(self) -> Floats:
        """How many labels of its own would tell as much of each context's P(y|x), shape [X]."""
        logits, variances = self._outcomes.moments()
        # n labels leave a logit with the variance 1 / (n p (1 − p)).
        worth = (2 + 2 * np.cosh(np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT))) / variances
        return np.asarray(worth.min(axis=(0, 1, 2), initial=np.inf))
