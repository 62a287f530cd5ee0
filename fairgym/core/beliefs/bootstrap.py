"""A bootstrap in place of the posterior, after Eckles and Kaptein, "Thompson sampling with the
online bootstrap" (2014)."""

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core.beliefs.base import DirichletBelief
from fairgym.core.checks import Floats, number


class BootstrapBelief(DirichletBelief):
    """A sample counts each person a Poisson(1) number of times, and smooths by the prior.

    Unlike a posterior, it shows no doubt about a context that has no labels.
    """

    def __init__(
        self,
        n_x: int,
        n_y: int,
        n_z: int,
        prior: float = 0.5,
        *,
        context_group: ArrayLike | None = None,
    ) -> None:
        super().__init__(n_x, n_y, n_z, prior, context_group=context_group)
        self._smoothing = number("prior", prior)
        self._own = None if context_group is None else np.eye(n_z)[np.asarray(context_group), None]

    def sample(self, k: int, rng: np.random.Generator, groups: bool = True) -> Floats:
        self.check_size(k)
        labels = self.labels if groups else self.labels.sum(axis=2, keepdims=True)
        hidden = self.arrivals - labels.sum(axis=(1, 2))
        seen = labels > 0
        n_xyz = np.zeros((k, *labels.shape))
        n_xyz[:, seen] = rng.poisson(labels[seen], (k, seen.sum()))
        n_xy = n_xyz.sum(axis=3, keepdims=True)
        n_x = (
            n_xy.sum(axis=2, keepdims=True) + rng.poisson(hidden, (k, len(hidden)))[..., None, None]
        )
        p_z = self._own if groups and self._own is not None else self._shares(n_xyz, 3)
        return self._shares(n_x, 1) * self._shares(n_xy, 2) * p_z

    def _shares(self, counts: Floats, axis: int) -> Floats:
        smoothed = counts + self._smoothing
        return np.asarray(smoothed / smoothed.sum(axis=axis, keepdims=True))
