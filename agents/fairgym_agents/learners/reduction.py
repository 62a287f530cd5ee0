"""A classifier under Fairlearn's constraint."""

from importlib.util import find_spec
from typing import Any

import numpy as np

import fairgym
from fairgym.core.checks import Floats, Ints, missing_extra
from fairgym.options import number, whole
from fairgym_agents.learners.classifier import Classifier, resampled
from fairgym_agents.learners.estimators import needed_weight_name, scores


class Reduction(Classifier):
    """The classifier under Fairlearn's `ExponentiatedGradient` (needs the fairlearn extra).

    Its policy is the exact mixture of the classifiers that Fairlearn weighs. It refits when the
    labels have doubled, since a fit takes seconds. Fairlearn takes no weights, so `ipw` resamples
    the labels.

    Args:
        bound: Fairlearn's `difference_bound`: how far a group's rate may be from the overall one.
        criterion: which rates.
        max_iter: Fairlearn's.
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
        if self._scale is not None:
            raise fairgym.InputError("squarecb needs one model's forecasts: it is for classifier")
        self._weight_name = needed_weight_name(self._model)
        self._bound, self._rounds = number("bound", bound, high=1), whole("max_iter", max_iter)
        self._constraint = {
            "equalised-odds": "EqualizedOdds",
            "equal-opportunity": "TruePositiveRateParity",
            "demographic-parity": "DemographicParity",
        }[fairgym.Objective(criterion=criterion).criterion]

    def _fit(self, x: Ints, y: Ints, z: Ints, weights: Floats) -> Floats | None:
        from fairlearn import reductions

        if np.ptp(weights) > 0:
            kept = resampled(weights, self._rng)
            x, y, z = x[kept], y[kept], z[kept]
        gain = self._gain[y]
        good = gain > 0
        if good.all() or not good.any():
            return np.full(self._problem.n_x, float(good[0]))
        costs = np.array([-gain[~good].mean(), gain[good].mean()])
        fp, fn = costs / costs.max()
        mixture = reductions.ExponentiatedGradient(
            self._model,
            getattr(reductions, self._constraint)(difference_bound=self._bound),
            objective=reductions.ErrorRate(costs={"fp": fp, "fn": fn}),
            max_iter=self._rounds,
            sample_weight_name=self._weight_name,
        )
        mixture.fit(self._inputs.take(x, axis=0), good.astype(int), sensitive_features=z)
        used = mixture.weights_[mixture.weights_ > 0]
        if self._is_too_soon(scores(mixture.predictors_.iloc[0], self._inputs)):
            return None
        accepted = [mixture.predictors_[i].predict(self._inputs) for i in used.index]
        return np.clip(used.to_numpy() @ np.array(accepted, dtype=float), 0, 1)
