"""A belief that one of a few known joints is the truth."""

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks, metrics
from fairgym.core.agent import Outcome
from fairgym.core.beliefs.base import Balances, Belief, Seed
from fairgym.core.beliefs.fading import Fading
from fairgym.core.beliefs.waiting import Waiting
from fairgym.core.checks import Floats
from fairgym.core.objective import Objective


class FiniteBelief(Belief):
    """A belief that one of a few given joints is the truth.

    Args:
        models: the joints, shape [M, X, Y, Z].
        weights: their prior probabilities; equal by default.
        half_life: if given, a person's weight in the log-likelihood halves every so many updates.
            The prior's stays, and a model under which someone was impossible stays ruled out.

    Attributes:
        models: a copy of the joints.

    Raises:
        InputError: if a model is no joint, or the weights are not one for each.

    Example:
        P(y=1) is either 0.2 or 0.8, and one good outcome makes the second four times as likely.

        >>> import fairgym
        >>> belief = fairgym.FiniteBelief([[[[0.8], [0.2]]], [[[0.2], [0.8]]]])
        >>> belief.update(0, fairgym.Outcome(y=1, z=0))
        >>> belief.weights.round(3).tolist()
        [0.2, 0.8]
    """

    def __init__(
        self, models: ArrayLike, weights: ArrayLike | None = None, *, half_life: float | None = None
    ) -> None:
        self.models = checks.as_joint(models, stacked=True).copy()
        self.shape = self.models.shape[1:]
        self._weights = checks.as_weights(weights, len(self.models))
        self._fading = Fading(half_life)
        self.half_life = self._fading.half_life
        # In logarithms, a model that has long been losing can still come back.
        with np.errstate(divide="ignore"):
            self._log_prior = np.log(self._weights)
            self._log_cells = np.log(self.models)
            self._log_contexts = np.log(self.models.sum(axis=(2, 3)))
        self._log_weights = self._log_prior

    @property
    def weights(self) -> Floats:
        """The posterior probability of each model, shape [M]."""
        return self._weights.copy()

    def update(self, x: int, outcome: Outcome | None) -> None:
        self._check_arrival(x, outcome)
        log_weights = self._log_weights
        if self._fading.is_on:
            decay = self._fading.decay
            log_weights = decay * log_weights + (1 - decay) * self._log_prior
        if outcome is None:
            log_weights = log_weights + self._log_contexts[:, x]
        else:
            log_weights = log_weights + self._log_cells[:, x, outcome.y, outcome.z]
        self._set_log_weights(log_weights, x, outcome)

    def update_waiting(self, x: int) -> None:
        self.update(x, None)

    def update_late(self, x: int, outcome: Outcome, age: int) -> None:
        self._check_arrival(x, outcome)
        log_cells = self._log_cells[:, x, outcome.y, outcome.z]
        is_possible = log_cells > -np.inf
        log_chances = log_cells[is_possible] - self._log_contexts[is_possible, x]
        log_weights = np.where(is_possible, self._log_weights, -np.inf)
        log_weights[is_possible] += self._fading.decay**age * log_chances
        self._set_log_weights(log_weights, x, outcome)

    def weigh(self, waiting: Waiting) -> None:
        people = waiting.people()
        good_chances = metrics.conditional(self.models.sum(axis=3), 2)[:, people.x, 1]
        with np.errstate(divide="ignore"):
            log_still_waiting = np.logaddexp(
                np.log(good_chances), np.log1p(-good_chances) + people.log_unshown
            )
        log_weights = self._log_weights + log_still_waiting @ people.weights
        self._weights = metrics.conditional(np.exp(log_weights - log_weights.max()), 0)

    def _set_log_weights(self, log_weights: Floats, x: int, outcome: Outcome | None) -> None:
        if log_weights.max() == -np.inf:
            raise checks.InputError(f"x={x} with {outcome} is impossible under every model left")
        self._log_weights = log_weights - log_weights.max()
        self._weights = metrics.conditional(np.exp(self._log_weights), 0)

    def mean(self) -> Floats:
        return np.tensordot(self._weights, self.models, axes=1)

    def sample(self, k: int, rng: np.random.Generator, groups: bool = True) -> Floats:
        self.check_size(k)
        joints = self.models[rng.choice(len(self.models), size=k, p=self._weights)]
        return joints if groups else joints.sum(axis=3, keepdims=True)

    def _balances(self, policy: Floats, objective: Objective, draws: int, rng: Seed) -> Balances:
        return objective.balance(policy, self.models), self._weights
