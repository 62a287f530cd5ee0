"""The usual practice: refit a classifier on the people accepted so far, and follow it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.agent import decisions
from fairgym.core.checks import Floats, Ints, Notice
from fairgym.options import flag, number, one_of, share, whole
from fairgym_agents.learners import estimators
from fairgym_agents.learners.estimators import DEFAULT_MODEL
from fairgym_agents.learners.inputs import as_frame, quieten
from fairgym_agents.learners.trained import audit

# So many labels of one class settle it; and with so many, a model that finds nothing is believed.
FEW_LABELS, MANY_LABELS = 50, 1000
_MISTAKES = TypeError, AttributeError, ImportError, NameError, MemoryError  # No label mends these.
_RESET = (
    "The {} is already fitted, but classifier resets it and learns from nothing. Pass refit=False "
    "to audit it as it is, or refit=True if you mean that."
)
_UNWEIGHTED = (
    "ipw's weights reach the calibration, but not the {} inside it. Use a model that takes "
    "sample_weight, or turn on scikit-learn's metadata routing and request the weights."
)


class _Unstated(str):
    """The default of `inputs`, which a trained model must tell from the same word given."""


UNSTATED = _Unstated("features")


class Classifier:
    """Refits a scikit-learn classifier on the labels so far, and accepts where it expects a gain.

    It takes no notice of λ. It accepts everyone until the model can be fitted and tells people
    apart, or it has seen 50 labels of one class.

    Args:
        model: an estimator or pipeline, or the import path of its class. One with a threshold of
            its own decides by that. One with no `predict_proba` has its classes weighed by cost.
        model_options: keywords for that class.
        inputs: "features" or "covariates" is numbers: `problem.covariates`. "contexts" is the
            DataFrame, for a pipeline or a booster. Unless one of these is given, a trained model
            gets the user's own columns; a list names those, for one that was trained on an array.
        epsilon: the share of decisions left to a fair coin.
        accept_first: accept this many people before the model decides.
        ipw: weigh each label by 1 / (the chance that it had of being seen).
        replan_every: arrivals between fits; by default, until the labels have grown by 10%.
        refit: False takes a trained model as it is, from step 0; so does a `FrozenEstimator`. Its
            `predict` decides.
        favourable: a trained model's class for y=1. By default its classes are the values of the
            table's outcome; but on fairgym's own inputs, they are y.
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
        inputs: str | list[str] = UNSTATED,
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
        inputs = _checked_inputs(inputs)
        may_refit = refit is None or flag("refit", refit)
        model = estimators.built(model, model_options, needs_fit=may_refit)
        self._refits = may_refit and not estimators.is_frozen(model)
        self.trained_policy: Floats | None = None  # A study checks it against chance.
        self._has_rule = False
        if not self._refits:
            if squarecb is not None:
                raise fairgym.InputError("squarecb explores in order to learn: drop refit=False")
            self.trained_policy = self._audited(model, inputs, favourable)
            return
        if favourable is not None:
            raise fairgym.InputError("favourable is for a trained model: pass refit=False")
        if isinstance(inputs, list):
            raise fairgym.InputError("a list of inputs is for a trained model: pass refit=False")
        if refit is None and estimators.is_fitted(model) and not _wraps_frozen(model):
            warnings.warn(_RESET.format(type(model).__name__), Notice, stacklevel=2)
        self._model = estimators.fresh(model, rng)
        quieten(self._model)
        self._inputs: Any = (
            as_frame(problem, self._model)
            if inputs == "contexts"
            else problem.covariates.astype(float)
        )
        self._weight_name = estimators.needed_weight_name(self._model) if self._ipw else None
        unweighted = estimators.unweighted_part(self._model) if self._ipw else None
        if unweighted is not None:
            warnings.warn(_UNWEIGHTED.format(unweighted), Notice, stacklevel=2)

    @property
    def _has_costs(self) -> bool:
        """Whether one kind of mistake costs more than another."""
        return bool(self._gain.min() < 0 < self._gain.max() and np.ptp(np.abs(self._gain)) > 1e-12)

    def _audited(self, model: Any, inputs: str | list[str], favourable: Any) -> Floats:
        stated = None if inputs is UNSTATED else inputs
        with estimators.repeatable(self._seeds):
            policy, notices = audit(self._problem, model, stated, favourable)
        for notice in notices:
            warnings.warn(notice, Notice, stacklevel=3)
        return policy

    def _accepted(self, model: Any, classes: Ints, scores: Floats) -> Floats:
        if hasattr(model, "predict_proba") and not estimators.has_threshold(model):
            return self._chances(scores @ self._gain[classes])
        return self._chances(self._gain[np.ravel(model.predict(self._inputs)).astype(np.int64)])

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
            rule = None if self._has_rule else self.trained_policy
            self._has_rule = True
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
        keywords = estimators.weight_keywords(model, name, weights) if name else {}
        model.fit(self._inputs.take(x, axis=0), y, **keywords)
        scores = estimators.scores(model, self._inputs)
        if self._is_too_soon(scores):
            return None
        return self._accepted(model, np.unique(y), scores)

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


def _checked_inputs(inputs: Any) -> str | list[str]:
    if isinstance(inputs, list | tuple | pd.Index | np.ndarray) and len(inputs):
        return [str(name) for name in inputs]
    try:
        return one_of("inputs", inputs, ("features", "covariates", "contexts"))
    except fairgym.InputError as error:
        raise fairgym.InputError(f"{error} Or a list of columns, as in inputs=['age'].") from None


def resampled(weights: Floats, rng: np.random.Generator) -> Ints:
    """As many rows, each within one of its weight times over. The weights have a mean of 1."""
    places = np.arange(len(weights)) + rng.random()
    return np.searchsorted(weights.cumsum(), places).clip(max=len(weights) - 1)


def _wraps_frozen(model: Any) -> bool:
    return any(map(estimators.is_frozen, estimators.layers(model)))
