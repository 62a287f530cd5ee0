"""A bootstrap in place of the posterior, after Eckles and Kaptein, "Thompson sampling with the
online bootstrap" (2014)."""

from typing import Any

import numpy as np

from fairgym.core.beliefs.base import Belief
from fairgym.core.beliefs.dirichlet import DirichletBelief
from fairgym.core.beliefs.waiting import Waiting
from fairgym.core.checks import Floats, number


class BootstrapBelief(DirichletBelief):
    """A sample counts each person a Poisson(1) number of times, and smooths by the prior.

    Unlike a posterior, it shows no doubt about a context that has no labels. People who have faded
    count as fewer people: a cell's count is Poisson about their summed weights.
    """

    def set_prior(self, prior: Any) -> None:
        super().set_prior(prior)
        self._smoothing = number("prior", prior)

    def weigh(self, waiting: Waiting) -> None:
        Belief.weigh(self, waiting)  # It resamples whole labels.

    def sample(self, k: int, rng: np.random.Generator, groups: bool = True) -> Floats:
        self.check_size(k)
        labels = self.labels if groups else self.labels.sum(axis=2, keepdims=True)
        hidden = np.maximum(self.arrivals - labels.sum(axis=(1, 2)), 0)  # Faded sums are rounded.
        is_seen = labels > 0
        n_xyz = np.zeros((k, *labels.shape))
        n_xyz[:, is_seen] = rng.poisson(labels[is_seen], (k, is_seen.sum()))
        n_xy = n_xyz.sum(axis=3, keepdims=True)
        n_x = n_xy.sum(axis=2, keepdims=True)
        n_x += rng.poisson(hidden, (k, len(hidden)))[..., None, None]
        p_xy = self._shares(n_x, axis=1) * self._shares(n_xy, axis=2)
        if groups and self._context_group is not None:
            return self._with_visible_groups(p_xy)
        return p_xy * self._shares(n_xyz, axis=3)

    def _shares(self, counts: Floats, axis: int) -> Floats:
        smoothed = counts + self._smoothing
        return np.asarray(smoothed / smoothed.sum(axis=axis, keepdims=True))
