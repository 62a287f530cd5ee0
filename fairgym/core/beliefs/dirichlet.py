"""The paper's belief: Dirichlet distributions, which learn each context on its own."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.agent import Outcome
from fairgym.core.beliefs.base import Belief
from fairgym.core.beliefs.fading import Fading
from fairgym.core.beliefs.waiting import Waiting
from fairgym.core.checks import Floats

# Numba is slow to load, so the kernels are imported at their first use. An import at every use
# would add a fifth to the time of a small belief's mean.


@cache
def _mean_kernel() -> Callable[[Floats, Floats, Floats], Floats]:
    from fairgym.core.beliefs.draws import mean_joint

    return mean_joint


@cache
def _draw_kernel() -> Callable[[float, int, Floats, Floats, Floats], Floats]:
    from fairgym.core.beliefs.draws import draw_joints

    return draw_joints


def draw_shares(rng: np.random.Generator, k: int, rows: Floats, columns: Floats) -> Floats:
    """k tables [k, R, C]: Dirichlet(rows) among the rows, and Dirichlet(columns[r]) within each."""
    draw_joints = _draw_kernel()
    one_group = np.ones((*columns.shape, 1))
    joints = draw_joints(rng.random(), int(k), rows, columns, one_group)
    return joints[..., 0]


def _as_prior(prior: Any, shape: tuple[int, int, int]) -> list[Floats]:
    """A Dirichlet belief's prior, as parameters of the shapes [X], [X, Y] and [X, Y, Z]."""
    parts = prior if isinstance(prior, tuple) else (prior, prior, prior)
    arrays = []
    try:
        for part, n_axes in zip(parts, (1, 2, 3), strict=True):
            arrays.append(np.broadcast_to(np.array(part, dtype=float), shape[:n_axes]))
        is_valid = all(1e-100 <= array.min() <= array.max() <= 1e100 for array in arrays)
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise checks.InputError(
            "prior must be a positive number, or three positive arrays that broadcast to "
            f"[X], [X, Y] and [X, Y, Z], not {prior!r}"
        )
    return arrays


class DirichletBelief(Belief):
    """Independent Dirichlet beliefs on P(x), P(y|x) and P(z|x,y).

    A rejection updates P(x) alone, which is the exact posterior because the decision depended on
    nothing but x and earlier data.

    Args:
        n_x, n_y, n_z: the numbers of contexts, outcomes and groups.
        prior: every Dirichlet parameter; or three arrays of them, which broadcast to [X], [X, Y]
            and [X, Y, Z].
        context_group: `problem.context_group`. If given, no mass is put on any other group.
        half_life: if given, a person's weight halves every so many updates, in P(x) too. The
            prior's stays.

    Raises:
        InputError: if an argument is not valid, or the joint would have over 2 million cells.

    Example:
        >>> import fairgym
        >>> belief = fairgym.DirichletBelief(n_x=2, n_y=2, n_z=2)
        >>> belief.update(0, fairgym.Outcome(y=1, z=0))
        >>> belief.update(1, None)  # A rejection says nothing of y.
        >>> belief.mean().sum(axis=2).round(3).tolist()  # P(x, y)
        [[0.125, 0.375], [0.25, 0.25]]
    """

    def __init__(
        self,
        n_x: int,
        n_y: int,
        n_z: int,
        prior: float | tuple[ArrayLike, ArrayLike, ArrayLike] = 0.5,
        *,
        context_group: ArrayLike | None = None,
        half_life: float | None = None,
    ) -> None:
        checks.size(n_x, n_y, n_z)
        self.shape = (n_x, n_y, n_z)
        self._context_group = checks.as_context_group(context_group, n_x, n_z)
        self._fading = Fading(half_life)
        self.half_life = self._fading.half_life
        self._arrivals = np.zeros(n_x)
        self._labels = np.zeros(self.shape)
        self._waiting: Waiting | None = None
        self.set_prior(prior)

    @property
    def arrivals(self) -> Floats:
        """How many people have arrived in each context, by their weights, shape [X]."""
        return self._fading.read(self._arrivals)

    @property
    def labels(self) -> Floats:
        """How many people have been revealed in each cell, by their weights, shape [X, Y, Z]."""
        return self._fading.read(self._labels)

    def set_prior(self, prior: float | tuple[ArrayLike, ArrayLike, ArrayLike]) -> None:
        """Replace the prior and keep the data.

        Args:
            prior: every Dirichlet parameter; or a tuple of three arrays of them, which broadcast to
                [X], [X, Y] and [X, Y, Z].

        Raises:
            InputError: if a parameter is not positive, or an array does not broadcast.

        Example:
            >>> import fairgym
            >>> belief = fairgym.DirichletBelief(n_x=1, n_y=2, n_z=1)
            >>> belief.update(0, fairgym.Outcome(y=1, z=0))
            >>> belief.set_prior((1, [1, 8], 1))  # as if 8 of 9 earlier outcomes had been good
            >>> belief.mean().ravel().round(3).tolist()
            [0.1, 0.9]
        """
        self._prior_parts = _as_prior(prior, self.shape)
        self._rebuild_posterior()

    def _rebuild_posterior(self) -> None:
        """Add the counts to the prior. `update` keeps those sums current, unless counts fade."""
        prior_x, prior_y, prior_z = self._prior_parts
        labels = self._fading.read(self._labels)
        self._alpha_x = np.ascontiguousarray(self._fading.read(self._arrivals) + prior_x)
        self._alpha_y = np.ascontiguousarray(labels.sum(axis=2) + prior_y)
        self._alpha_z = np.ascontiguousarray(labels + prior_z)

    def update(self, x: int, outcome: Outcome | None) -> None:
        self._check_arrival(x, outcome)
        unit = self._fading.advance(self._arrivals, self._labels)
        self._arrivals[x] += unit
        self._alpha_x[x] += 1
        if outcome is not None:
            self._add_label(x, outcome, unit)

    def _add_label(self, x: int, outcome: Outcome, unit: float) -> None:
        self._labels[x, outcome.y, outcome.z] += unit
        self._alpha_y[x, outcome.y] += 1
        self._alpha_z[x, outcome.y, outcome.z] += 1

    def update_waiting(self, x: int) -> None:
        self.update(x, None)

    def update_late(self, x: int, outcome: Outcome, age: int) -> None:
        self._check_arrival(x, outcome)
        self._add_label(x, outcome, self._fading.unit_at(age))

    def weigh(self, waiting: Waiting) -> None:
        self._waiting = waiting

    def _weighed_alpha_y(self) -> Floats:
        """With the good outcomes that the waits so far imply. Their count is at least 0."""
        if self._waiting is None:
            return self._alpha_y
        _, prior_y, _ = self._prior_parts
        alpha_y = self._alpha_y.copy()
        np.maximum(alpha_y[:, 1] + self._waiting.good_credit(), prior_y[:, 1], out=alpha_y[:, 1])
        return alpha_y

    def mean(self) -> Floats:
        if self._fading.is_on:
            self._rebuild_posterior()
        mean_joint = _mean_kernel()
        alpha_y = self._weighed_alpha_y()
        if self._context_group is None:
            return mean_joint(self._alpha_x, alpha_y, self._alpha_z)
        joint = mean_joint(self._alpha_x, alpha_y, self._alpha_of_one_group())
        return self._with_visible_groups(joint)

    def sample(self, k: int, rng: np.random.Generator, groups: bool = True) -> Floats:
        self.check_size(k)
        if self._fading.is_on:
            self._rebuild_posterior()
        draw_joints = _draw_kernel()
        draws_groups = groups and self._context_group is None
        alpha_z = self._alpha_z if draws_groups else self._alpha_of_one_group()
        joints = draw_joints(rng.random(), int(k), self._alpha_x, self._weighed_alpha_y(), alpha_z)
        if groups and not draws_groups:
            return self._with_visible_groups(joints)
        return joints

    def _alpha_of_one_group(self) -> Floats:
        """In place of `_alpha_z`, this gives joints that are summed over z."""
        n_x, n_y, _ = self.shape
        return np.ones((n_x, n_y, 1))
