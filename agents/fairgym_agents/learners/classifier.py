"""The usual practice: refit a classifier on the people accepted so far, and follow it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.agent import decisions
from fairgym.core.checks import Floats, Ints, Notice, listing
from fairgym.options import flag, number, one_of, share, whole
from fairgym_agents.learners import estimators
from fairgym_agents.learners.estimators import DEFAULT_MODEL
from fairgym_agents.learners.inputs import as_frame, for_trained, quieten

# So many labels of one class settle it; and with so many, a model that finds nothing is believed.
FEW_LABELS, MANY_LABELS = 50, 1000
_MISTAKES = TypeError, AttributeError, ImportError, NameError, MemoryError  # No label mends these.
_RESET = (
    "The {} is already fitted, but classifier resets it and learns from nothing. Pass refit=False "
    "to audit it as it is, or refit=True if you mean that."
)
_COSTS_IGNORED = "The trained {} has no probabilities, so it decides as it does whatever the costs."


class Classifier:
    """Refits a scikit-learn classifier on the labels so far, and accepts where it expects a gain.

    It takes no notice of λ. It accepts everyone until the model can be fitted and tells people
    apart, or it has seen 50 labels of one class.

    Args:
        model: an estimator or pipeline, or the import path of its class. One with a threshold of
            its own decides by that. One with no `predict_proba` has its classes weighed by cost.
        model_options: keywords for that class.
        inputs: "features" or "covariates" is numbers: `problem.covariates`. "contexts" is the
            DataFrame, for a pipeline or a booster.
        epsilon: the share of decisions left to a fair coin.
        accept_first: accept this many people before the model decides.
        ipw: weigh each label by 1 / (the chance that it had of being seen).
        replan_every: arrivals between fits; by default, until the labels have grown by 10%.
        refit: False takes a trained model as it is, from step 0; so does a `FrozenEstimator`. It
            gets the columns that it was trained on, or else the array that `inputs` names.
        favourable: a trained model's class for y=1, if that is not 1.
        squarecb: explore by Foster and Rakhlin's SquareCB (2020), with γ = this · √people at each
            fit, as Vowpal Wabbit's `gamma_scale`. The action that looks worse by a share d of the
            utility's range gets the chance 1 / (2 + γ d).
    """

    _growth = 0.1

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        lam: float,
        rng: np.random.Generator,
        model: Any = DEFAULT_MODEL,
        model_options: dict[str, Any] | None = None,
        inputs: str = "features",
        epsilon: float = 0.0,
        accept_first: int = 0,
        ipw: bool = False,
        replan_every: int | None = None,
        refit: bool | None = None,
        favourable: Any = None,
        squarecb: float | None = None,
    ) -> None:
        self._problem, self._rng, (self._seeds,) = problem, rng, rng.spawn(1)
        self._epsilon, self._ipw = share("epsilon", epsilon), flag("ipw", ipw)
        self._accept_first = whole("accept_first", accept_first, 0)
        self._every = None if replan_every is None else whole("replan_every", replan_every)
        self._gain = problem.utility[:, 1] - problem.utility[:, 0]
        self._scale = None if squarecb is None else number("squarecb", squarecb)
        self._seen: list[tuple[int, int, int, float]] = []  # x, y, z, weight
        self._t = self._people = self._due = self._fitted_on = 0
        self._policy, self._has_failed = np.ones(problem.n_x), False
        one_of("inputs", inputs, ("features", "covariates", "contexts"))
        model = estimators.built(model, model_options)
        self._refits = (refit is None or flag("refit", refit)) and not estimators.is_frozen(model)
        if not self._refits and squarecb is not None:
            raise fairgym.InputError("squarecb explores in order to learn: drop refit=False")
        if not self._refits:
            self._inputs: Any = for_trained(problem, model, inputs)
            self._trained: Floats | None = self._follow_trained(model, favourable)
            return
        if favourable is not None:
            raise fairgym.InputError("favourable is for a trained model: pass refit=False")
        if refit is None and estimators.is_fitted(model) and not _wraps_frozen(model):
            warnings.warn(_RESET.format(type(model).__name__), Notice, stacklevel=2)
        self._model = estimators.fresh(model, rng)
        quieten(self._model)
        self._inputs = (
            as_frame(problem, self._model)
            if inputs == "contexts"
            else problem.covariates.astype(float)
        )
        self._weight_name = estimators.needed_weight_name(self._model) if self._ipw else None

    @property
    def _has_costs(self) -> bool:
        """Whether one kind of mistake costs more than another."""
        return bool(self._gain.min() < 0 < self._gain.max() and np.ptp(np.abs(self._gain)) > 1e-12)

    def _follow_trained(self, model: Any, favourable: Any) -> Floats:
        name = type(model).__name__
        if not estimators.is_fitted(model):
            raise fairgym.InputError(f"refit=False needs a fitted model, and this {name} is not")
        classes = np.asarray(getattr(model, "classes_", range(self._problem.n_y))).tolist()
        if favourable not in (None, *classes) or (
            favourable is None and not set(classes) <= set(range(self._problem.n_y))
        ):
            raise fairgym.InputError(
                f"the model's classes are {listing(classes, 8)}: say which is the good outcome, as "
                f"in favourable={classes[-1]!r}"
            )
        y = {each: int(each if favourable is None else each == favourable) for each in classes}
        if self._has_costs and not hasattr(model, "predict_proba"):
            warnings.warn(_COSTS_IGNORED.format(name), Notice, stacklevel=3)
        try:
            with estimators.repeatable(self._seeds):
                return self._accepted(model, y)
        except Exception as error:
            binned = " Numbers are binned here: wide=True leaves them as they are."
            hint = binned * (not self._problem.wide and isinstance(self._inputs, pd.DataFrame))
            raise fairgym.InputError(f"the trained {name} cannot predict: {error}{hint}") from error

    def _accepted(
        self, model: Any, outcomes: dict[Any, int], scores: Floats | None = None
    ) -> Floats:
        """`outcomes` has the y of each of its classes, in their order."""
        if hasattr(model, "predict_proba") and not estimators.has_threshold(model):
            chances = model.predict_proba(self._inputs) if scores is None else scores
            gain = chances @ self._gain[list(outcomes.values())]
        else:
            predicted = np.ravel(model.predict(self._inputs)).tolist()
            gain = self._gain[[outcomes[each] for each in predicted]]
        return self._chances(gain)

    def _chances(self, gain: Floats) -> Floats:
        if self._scale is None:
            return np.asarray(gain > 0, dtype=float)
        scale = min(self._scale, 1e100)  # so that γ · 0 is a number
        gamma = scale * np.sqrt(self._people) / (np.ptp(self._problem.utility) or 1)
        worse = 1 / (2 + gamma * np.abs(gain))
        return np.where(gain > 0, 1 - worse, worse)

    def policy(self) -> Floats:
        if self._t >= self._accept_first and (rule := self._new_rule()) is not None:
            self._policy = (1 - self._epsilon) * rule + self._epsilon / 2
        return self._policy

    @property
    def _is_last_policy(self) -> bool:
        """Whether it will not be asked again."""
        problem = self._problem
        if problem.learn_until is not None and problem.learn_until < problem.horizon:
            return self._t >= problem.learn_until
        return self._t + problem.round_size >= problem.horizon

    def _new_rule(self) -> Floats | None:
        if not self._refits:
            rule, self._trained = self._trained, None
            return rule
        growth, labels = 0 if self._every else self._growth, len(self._seen)
        is_last_try = self._has_failed and self._is_last_policy
        if not is_last_try and (self._t < self._due or labels <= (1 + growth) * self._fitted_on):
            return None
        self._due, self._fitted_on = self._t + (self._every or 1), labels
        *columns, weights = np.transpose(self._seen)
        x, y, z = (column.astype(np.int64) for column in columns)
        if np.ptp(y) == 0:
            is_sure = labels >= FEW_LABELS
            return self._chances(np.full(self._problem.n_x, self._gain[y[0]])) if is_sure else None
        try:
            with estimators.repeatable(self._seeds):
                rule, self._has_failed = self._fit(x, y, z, weights / weights.mean()), False
            return rule
        except Exception as error:
            enough = FEW_LABELS if self._is_last_policy else MANY_LABELS
            if labels >= enough or isinstance(error, _MISTAKES):
                raise
            self._has_failed = True
        return None

    def _fit(self, x: Ints, y: Ints, z: Ints, weights: Floats) -> Floats | None:
        from sklearn.base import clone

        model, name = clone(self._model, safe=False), self._weight_name
        can_weigh_itself = hasattr(model, "predict_proba") or estimators.has_threshold(model)
        if self._has_costs and not can_weigh_itself:
            weights, name = weights * np.abs(self._gain[y]), estimators.weight_name(model)
            weights /= weights.mean()
            if name is None:
                kept = resampled(weights, self._seeds)
                x, y = x[kept], y[kept]
        model.fit(self._inputs.take(x, axis=0), y, **{name: weights} if name else {})
        scores = estimators.scores(model, self._inputs)
        if self._is_too_soon(scores):
            return None
        return self._accepted(model, {each: each for each in np.unique(y).tolist()}, scores)

    def _is_too_soon(self, scores: Floats) -> bool:
        """Whether the model says the same of everyone, where more labels might change that."""
        from sklearn.dummy import DummyClassifier

        is_blind = len(scores) == 1 or isinstance(self._model, DummyClassifier)
        is_flat = np.ptp(scores, axis=0).max() < 1e-12
        return bool(is_flat and not is_blind and len(self._seen) < MANY_LABELS)

    def start(self, history: pd.DataFrame) -> None:
        for (x, _, outcome), chance in zip(decisions(history), history["propensity"], strict=True):
            self._add(x, outcome, chance)

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        self._add(x, outcome, self._policy[x])
        self._t += 1

    def _add(self, x: int, outcome: fairgym.Outcome | None, chance: float) -> None:
        self._people += 1
        if outcome is not None:
            is_weighed = self._ipw and self._problem.feedback != "full"
            self._seen.append((x, *outcome, 1 / chance if is_weighed else 1.0))


def resampled(weights: Floats, rng: np.random.Generator) -> Ints:
    """As many rows, each within one of its weight times over. The weights have a mean of 1."""
    places = np.arange(len(weights)) + rng.random()
    return np.searchsorted(weights.cumsum(), places).clip(max=len(weights) - 1)


def _wraps_frozen(model: Any) -> bool:
    return any(map(estimators.is_frozen, estimators.layers(model)))
