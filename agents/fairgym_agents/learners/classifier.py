"""The usual practice: refit a classifier on the people accepted so far, and follow it."""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.agent import decisions
from fairgym.core.beliefs.fading import Fading
from fairgym.core.checks import Floats, Ints, Notice
from fairgym.options import flag, number, one_of, share, whole
from fairgym_agents.learners import estimators
from fairgym_agents.learners.estimators import DEFAULT_MODEL
from fairgym_agents.learners.inputs import as_frame, quieten
from fairgym_agents.learners.labels import Labels, TrainingSet
from fairgym_agents.learners.trained import audit
from fairgym_agents.learners.weighing import MOST_FITS

FEW_LABELS = 50  # So many labels, all of one class, are believed.
MANY_LABELS = 1000  # With so many, a model that says the same of everyone is believed.
# More labels mend none of these.
_LASTING_ERRORS = TypeError, AttributeError, ImportError, NameError, MemoryError
_RESET = (
    "The {} is already fitted, but classifier resets it and learns from nothing. Pass refit=False "
    "to audit it as it is, or refit=True if you mean that."
)
_UNWEIGHTED = (
    "{}'s weights reach the calibration, but not the {} inside it. Use a model that takes "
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
        problem: what is known before the first arrival.
        lam: unused.
        rng: seeds the model and its fits.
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
        half_life: forget: a label's `sample_weight` halves every so many decisions, a history's
            included. The newest weighs 1, so a model's penalty keeps its strength.
        pending: where bad outcomes show sooner, learn from whatever has come ("ignore"), from
            those whose whole delay has passed ("wait"), or from everyone ("weigh"). Someone who
            still waits is then a part of a good label, by `sample_weight`.

    Attributes:
        trained_policy: a trained model's policy, which a study checks against chance; else None.

    Example:
        It accepts everyone at first. Then context 0 turns out badly, and context 1 well.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> from fairgym import Outcome
        >>> from fairgym_agents import Classifier
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=2).unwrapped.problem
        >>> rng = np.random.default_rng(0)
        >>> agent = Classifier(problem, lam=0, rng=rng, model=DecisionTreeClassifier())
        >>> agent.policy().tolist()
        [1.0, 1.0]
        >>> for _ in range(10):
        ...     agent.observe(0, 1, Outcome(y=0, z=0))
        ...     agent.observe(1, 1, Outcome(y=1, z=0))
        >>> agent.policy().tolist()
        [0.0, 1.0]
    """

    _growth = 0.1  # of the labels, between fits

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
        half_life: float | None = None,
        pending: str = "ignore",
    ) -> None:
        self._problem = problem
        self._rng = rng
        self._fit_rng = rng.spawn(1)[0]
        self._epsilon = share("epsilon", epsilon)
        self._ipw = flag("ipw", ipw)
        self._accept_first = whole("accept_first", accept_first, 0)
        self._replan_every = None if replan_every is None else whole("replan_every", replan_every)
        self._squarecb = None if squarecb is None else number("squarecb", squarecb)
        self._fading = Fading(half_life)
        self._gain = problem.utility[:, 1] - problem.utility[:, 0]

        self._labels = Labels(problem, self._fading, self._ipw, pending)
        self._weighing = self._labels.weighing
        self._t = 0  # counted from step 0
        self._step_due = 0
        self._evidence_at_fit = 0.0
        self._fitted_weight = 0.0  # what that counts for now
        self._has_failed = False  # at the last fit
        self._has_rule = False  # whether a trained model's policy is in force
        self._policy = np.ones(problem.n_x)
        self._rule = self._policy  # before any `epsilon`
        self.trained_policy: Floats | None = None

        inputs = _checked_inputs(inputs)
        may_refit = refit is None or flag("refit", refit)
        model = estimators.built(model, model_options, needs_fit=may_refit)
        self._refits = may_refit and not estimators.is_frozen(model)
        if self._refits:
            _refuse_options_for_trained(inputs, favourable)
            if refit is None and estimators.is_fitted(model) and not _wraps_frozen(model):
                warnings.warn(_RESET.format(type(model).__name__), Notice, stacklevel=2)
            self._prepare_to_fit(model, inputs)
        elif squarecb is not None:
            raise fairgym.InputError("squarecb explores in order to learn: drop refit=False")
        elif half_life is not None:
            raise fairgym.InputError("half_life is for a model that is refitted, not a trained one")
        else:
            self.trained_policy = self._audited(model, inputs, favourable)

    def _prepare_to_fit(self, model: Any, inputs: str | list[str]) -> None:
        self._model = estimators.fresh(model, self._rng)
        quieten(self._model)
        if inputs == "contexts":
            self._inputs: Any = as_frame(self._problem, self._model)
        else:
            self._inputs = self._problem.covariates.astype(float)
        self._weight_name: str | None = None
        option = self._weighting_option()
        if option is not None:
            self._weight_name = estimators.needed_weight_name(self._model, option)
            unweighted = estimators.unweighted_part(self._model)
            if unweighted is not None:
                warnings.warn(_UNWEIGHTED.format(option, unweighted), Notice, stacklevel=3)

    def _weighting_option(self) -> str | None:
        """An option that needs the model to take weights."""
        if self._ipw:
            return "ipw"
        if self._weighing is not None:
            return "pending='weigh'"
        return None if self._fading.half_life is None else "half_life"

    def _audited(self, model: Any, inputs: str | list[str], favourable: Any) -> Floats:
        stated_inputs = None if inputs is UNSTATED else inputs
        with estimators.repeatable(self._fit_rng):
            policy, notices = audit(self._problem, model, stated_inputs, favourable)
        for notice in notices:
            warnings.warn(notice, Notice, stacklevel=3)
        return policy

    def policy(self) -> Floats:
        if self._t >= self._accept_first:
            rule = self._refitted_rule() if self._refits else self._trained_rule()
            if rule is not None:
                self._rule = rule
                self._policy = (1 - self._epsilon) * rule + self._epsilon / 2
        return self._policy

    def greedy_policy(self) -> Floats:
        """What its model says, with no `epsilon`, `squarecb` or `accept_first`."""
        rule = self._rule
        if self._t < self._accept_first:
            rule = self._early_rule()
        return rule if self._squarecb is None else np.asarray(rule > 0.5, dtype=float)

    def _early_rule(self) -> Floats:
        """The rule of a fit now. A copy makes it, so that asking changes nothing."""
        if self.trained_policy is not None:
            return self.trained_policy
        twin = copy.copy(self)
        twin._labels = copy.deepcopy(self._labels)
        twin._weighing = twin._labels.weighing
        twin._rng = copy.deepcopy(self._rng)
        twin._fit_rng = copy.deepcopy(self._fit_rng)
        rule = twin._refitted_rule()
        return self._rule if rule is None else rule

    def _trained_rule(self) -> Floats | None:
        """The trained model's policy; or None, once that is in force."""
        if self._has_rule:
            return None
        self._has_rule = True
        return self.trained_policy

    def _refitted_rule(self) -> Floats | None:
        """The rule of a new fit; or None, if the policy is to stay as it is."""
        if not self._is_fit_due():
            return None
        self._step_due = self._t + (self._replan_every or 1)
        self._labels.drop_faded()
        training = self._labels.training_set()
        self._evidence_at_fit = self._labels.evidence()
        self._fitted_weight = training.strength * len(training.y)
        if np.ptp(training.y) > 0:
            return self._settled_fit(training)
        if len(self._labels) < FEW_LABELS:
            return None
        return self._chances(np.full(self._problem.n_x, self._gain[training.y[0]]))

    def _settled_fit(self, training: TrainingSet) -> Floats | None:
        """The weights of those who wait come from the last fit, so it can take a few."""
        rule = self._tried_fit(training)
        for _ in range(MOST_FITS - 1):
            if self._weighing is None or self._weighing.is_settled:
                break
            rule = self._tried_fit(self._labels.training_set())
        return rule

    def _is_fit_due(self) -> bool:
        if self._has_failed and self._is_last_policy:
            return True
        growth = 0 if self._replan_every else self._growth
        has_grown = self._labels.evidence() - self._evidence_at_fit > growth * self._fitted_weight
        return self._t >= self._step_due and has_grown

    @property
    def _is_last_policy(self) -> bool:
        """Whether it will not be asked again."""
        problem = self._problem
        steps = problem.episodes * problem.horizon
        if problem.learn_until is not None and problem.learn_until < steps:
            return self._t >= problem.learn_until
        is_last_episode = self._t >= steps - problem.horizon
        return is_last_episode and self._t + problem.round_size >= steps

    def _tried_fit(self, training: TrainingSet) -> Floats | None:
        """Fit, and let an error pass while more labels may yet mend it."""
        try:
            with estimators.repeatable(self._fit_rng):
                rule = self._fit(training)
        except Exception as error:
            enough_labels = FEW_LABELS if self._is_last_policy else MANY_LABELS
            if len(self._labels) >= enough_labels or isinstance(error, _LASTING_ERRORS):
                raise
            self._has_failed = True
            return None
        self._has_failed = False
        return rule

    def _fit(self, training: TrainingSet) -> Floats | None:
        from sklearn.base import clone

        model = clone(self._model, safe=False)
        weight_name = self._weight_name
        can_weigh_itself = hasattr(model, "predict_proba") or estimators.has_threshold(model)
        if self._has_costs and not can_weigh_itself:
            weights = training.weights * np.abs(self._gain[training.y])
            training = training._replace(weights=weights / weights.mean())
            weight_name = estimators.weight_name(model)
            if weight_name is None:
                training = training.resampled(self._fit_rng)
        keywords = {}
        if weight_name is not None:
            weights = training.strength * training.weights
            keywords = estimators.weight_keywords(model, weight_name, weights)
        model.fit(self._inputs.take(training.x, axis=0), training.y, **keywords)
        scores = estimators.scores(model, self._inputs)
        if self._is_too_soon(scores):
            return None
        if self._weighing is not None and hasattr(model, "predict_proba"):
            self._weighing.note_forecasts(scores[:, 1])
        return self._chances(self._expected_gain(model, np.unique(training.y), scores))

    @property
    def _has_costs(self) -> bool:
        """Whether one kind of mistake costs more than another."""
        return bool(self._gain.min() < 0 < self._gain.max() and np.ptp(np.abs(self._gain)) > 1e-12)

    def _expected_gain(self, model: Any, classes: Ints, scores: Floats) -> Floats:
        """What the fitted model expects accepting to gain, in each context."""
        if hasattr(model, "predict_proba") and not estimators.has_threshold(model):
            return scores @ self._gain[classes]
        return self._gain[np.ravel(model.predict(self._inputs)).astype(np.int64)]

    def _chances(self, gain: Floats) -> Floats:
        """Accept where there is a gain; or under SquareCB, mostly there."""
        if self._squarecb is None:
            return np.asarray(gain > 0, dtype=float)
        scale = min(self._squarecb, 1e100)  # so that γ · 0 is a number
        people = self._fading.total_weight(self._labels.people)
        gamma = scale * np.sqrt(people) / (np.ptp(self._problem.utility) or 1)
        chance_of_worse = 1 / (2 + gamma * np.abs(gain))
        return np.where(gain > 0, 1 - chance_of_worse, chance_of_worse)

    def _is_too_soon(self, scores: Floats) -> bool:
        """Whether the model says the same of everyone, where more labels might change that."""
        from sklearn.dummy import DummyClassifier

        is_blind = len(scores) == 1 or isinstance(self._model, DummyClassifier)
        is_flat = np.ptp(scores, axis=0).max() < 1e-12
        return bool(is_flat and not is_blind and len(self._labels) < MANY_LABELS)

    def start(self, history: pd.DataFrame) -> None:
        for (x, _, outcome), chance in zip(decisions(history), history["propensity"], strict=True):
            self._labels.add_complete(x, outcome, chance)
            self._fitted_weight *= self._fading.decay

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        self._labels.add(x, action, outcome, self._policy[x])
        self._fitted_weight *= self._fading.decay
        self._t += 1

    def observe_late(self, x: int, outcome: fairgym.Outcome, age: int) -> None:
        """Learn the outcome of the person who was decided `age` decisions before the last."""
        self._labels.add_late(x, outcome, age)

    def new_episode(self) -> None:
        """The outcomes that are still out never come."""
        self._labels.abandon()


def _checked_inputs(inputs: Any) -> str | list[str]:
    if isinstance(inputs, list | tuple | pd.Index | np.ndarray) and len(inputs):
        return [str(name) for name in inputs]
    try:
        return one_of("inputs", inputs, ("features", "covariates", "contexts"))
    except fairgym.InputError as error:
        raise fairgym.InputError(f"{error} Or a list of columns, as in inputs=['age'].") from None


def _refuse_options_for_trained(inputs: str | list[str], favourable: Any) -> None:
    if favourable is not None:
        raise fairgym.InputError("favourable is for a trained model: pass refit=False")
    if isinstance(inputs, list):
        raise fairgym.InputError("a list of inputs is for a trained model: pass refit=False")


def _wraps_frozen(model: Any) -> bool:
    return any(map(estimators.is_frozen, estimators.layers(model)))
