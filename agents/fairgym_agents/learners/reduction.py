"""A classifier under Fairlearn's constraint."""

from importlib.util import find_spec
from typing import Any

import numpy as np

import fairgym
from fairgym.core.checks import Floats, missing_extra
from fairgym.options import number, whole
from fairgym_agents.learners.classifier import Classifier
from fairgym_agents.learners.estimators import needed_weight_name, scores
from fairgym_agents.learners.labels import TrainingSet

_CONSTRAINTS = {
    "equalised-odds": "EqualizedOdds",
    "equal-opportunity": "TruePositiveRateParity",
    "demographic-parity": "DemographicParity",
}


class Reduction(Classifier):
    """The classifier under Fairlearn's `ExponentiatedGradient` (needs the fairlearn extra).

    Its policy is the exact mixture of the classifiers that Fairlearn weighs. It refits when the
    labels have doubled, since a fit takes seconds. Fairlearn takes no weights, so `ipw` and
    `half_life` resample the labels.

    Args:
        problem: what is known before the first arrival.
        bound: Fairlearn's `difference_bound`: how far a group's rate may be from the overall one.
        criterion: the form of balance, which says what rates are compared.
        max_iter: the most iterations of Fairlearn's fit.
        **classifier: `lam`, `rng` and the options of `Classifier`.

    Example:
        Each context is a group, of which 20% and 60% are good. Parity keeps both within 0.1 of the
        overall rate, so refusing the first lets in only a fifth of the second.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym import Outcome
        >>> from fairgym_agents import Reduction
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=2).unwrapped.problem
        >>> parity = {"criterion": "demographic-parity", "bound": 0.1}
        >>> agent = Reduction(problem, lam=0, rng=np.random.default_rng(0), **parity)
        >>> for person in range(50):
        ...     agent.observe(0, 1, Outcome(y=int(person < 10), z=0))
        ...     agent.observe(1, 1, Outcome(y=int(person < 30), z=1))
        >>> agent.policy().round(2).tolist()
        [0.0, 0.2]
    """

    _growth = 1.0

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        bound: float = 0.01,
        criterion: str = "equalised-odds",
        max_iter: int = 50,
        **classifier: Any,
    ) -> None:
        if find_spec("fairlearn") is None:
            raise missing_extra("reduction", "fairlearn")
        super().__init__(problem, **classifier)
        if not self._refits:
            raise fairgym.InputError(
                "reduction must refit its model: give it one that is not frozen"
            )
        if self._squarecb is not None:
            raise fairgym.InputError("squarecb needs one model's forecasts: it is for classifier")
        if self._weighing is not None:
            raise fairgym.InputError(
                "reduction needs each person's group, so it cannot weigh those who wait: pass "
                "pending='wait'"
            )
        self._weight_name = needed_weight_name(self._model, "reduction")
        self._bound = number("bound", bound, high=1)
        self._max_iter = whole("max_iter", max_iter)
        self._constraint = _CONSTRAINTS[fairgym.Objective(criterion=criterion).criterion]

    def _fit(self, training: TrainingSet) -> Floats | None:
        from fairlearn import reductions

        if np.ptp(training.weights) > 0:
            training = training.resampled(self._rng)
        gain = self._gain[training.y]
        is_good = gain > 0
        if is_good.all() or not is_good.any():
            return np.full(self._problem.n_x, float(is_good[0]))
        costs = np.array([-gain[~is_good].mean(), gain[is_good].mean()])
        false_positive, false_negative = costs / costs.max()
        mixture = reductions.ExponentiatedGradient(
            self._model,
            getattr(reductions, self._constraint)(difference_bound=self._bound),
            objective=reductions.ErrorRate(costs={"fp": false_positive, "fn": false_negative}),
            max_iter=self._max_iter,
            sample_weight_name=self._weight_name,
        )
        rows = self._inputs.take(training.x, axis=0)
        mixture.fit(rows, is_good.astype(int), sensitive_features=training.z)
        if self._is_too_soon(scores(mixture.predictors_.iloc[0], self._inputs)):
            return None
        shares = mixture.weights_[mixture.weights_ > 0]
        accepted = [mixture.predictors_[member].predict(self._inputs) for member in shares.index]
        return np.clip(shares.to_numpy() @ np.array(accepted, dtype=float), 0, 1)
