"""A user's scikit-learn-style model: building it, and asking it what it is and what it takes."""

import inspect
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.checks import Floats

DEFAULT_MODEL = "sklearn.linear_model.LogisticRegression"
_METHODS = "fit", "predict", "predict_proba", "transform"
_MOST_MEMBERS = 20  # of an ensemble, which are all alike


def built(model: Any, options: dict[str, Any] | None, needs_fit: bool) -> Any:
    """The classifier that a user means by an import path, a class, a function or an instance."""
    if isinstance(model, str):
        model = _imported(model)
    model = _instance(model, options)
    _check_methods(model, needs_fit)
    _check_is_classifier(model)
    return model


def _instance(model: Any, options: dict[str, Any] | None) -> Any:
    from sklearn.base import clone

    try:
        has_methods = hasattr(model, "fit") or hasattr(model, "predict")
        if not has_methods or isinstance(model, type):
            return model(**options or {})
        return clone(model).set_params(**options) if options else model
    except (TypeError, ValueError) as error:
        raise fairgym.InputError(f"the model cannot be built: {error}") from None


def _check_methods(model: Any, needs_fit: bool) -> None:
    # A stack of models has no predict until it is fitted, but its class has.
    can_predict = hasattr(model, "predict") or hasattr(type(model), "predict")
    if not can_predict or (needs_fit and not hasattr(model, "fit")):
        hint = " To audit it as it is, pass refit=False." if can_predict else ""
        raise fairgym.InputError(
            f"the model must have fit and predict, and {model!r} has not.{hint}"
        )


def _check_is_classifier(model: Any) -> None:
    from sklearn.base import is_regressor

    name = type(model).__name__
    try:
        is_regression = hasattr(model, "__sklearn_tags__") and is_regressor(model)
    except AttributeError as error:  # A wrapper asks the model inside it.
        if getattr(model, "estimator", "") is None:
            raise fairgym.InputError(f"{name} needs an estimator to wrap") from error
        return
    if is_regression:
        raise fairgym.InputError(f"the model must be a classifier, not {name}")


def _imported(path: str) -> Any:
    if Path(path).is_file():
        raise fairgym.InputError(
            f"the model {path!r} is a saved file. Load it in a Python file of yours, as in "
            f"`model = joblib.load({path!r})`, and name that as 'mine.py:model'."
        )
    module, _, name = path.replace(":", ".").rpartition(".")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise fairgym.InputError(
            f"cannot import the model {path!r} ({error}). Write it as in {DEFAULT_MODEL!r}."
        ) from None


def fresh(model: Any, rng: np.random.Generator) -> Any:
    """An unfitted copy, with a seed for each `random_state` that has none."""
    from sklearn.base import clone

    if not hasattr(model, "get_params"):
        return model
    unseeded = [
        name
        for name, value in model.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    return clone(model).set_params(**{name: int(rng.integers(2**31)) for name in unseeded})


@contextmanager
def repeatable(rng: np.random.Generator) -> Iterator[None]:
    """Seeds NumPy's global generator, which unseeded folds draw on.

    It also silences warnings, of which a fit to few labels gives many.
    """
    state = np.random.get_state()
    np.random.seed(rng.integers(2**32))
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        np.random.set_state(state)


def layers(model: Any) -> Iterator[Any]:
    """The model, and in turn each one that it hands its predictions over to."""
    from sklearn.frozen import FrozenEstimator
    from sklearn.model_selection import FixedThresholdClassifier

    yield model
    if isinstance(model, FrozenEstimator | FixedThresholdClassifier):
        yield from layers(model.estimator)
    elif hasattr(model, "steps"):
        yield from layers(model.steps[-1][1])
    elif hasattr(model, "best_estimator_"):
        yield from layers(model.best_estimator_)


def last_layer(model: Any) -> Any:
    """The model that makes the predictions in the end."""
    return list(layers(model))[-1]


def is_fitted(model: Any) -> bool:
    from sklearn.exceptions import NotFittedError
    from sklearn.utils.validation import check_is_fitted

    if callable(getattr(model, "is_fitted", None)):  # CatBoost has such a method.
        return bool(model.is_fitted())
    last = last_layer(model)
    try:
        check_is_fitted(last)
    except (NotFittedError, AttributeError, TypeError):
        return getattr(model, "classes_", None) is not None
    return hasattr(last, "__sklearn_is_fitted__") or _has_results(last)


def _has_results(model: Any) -> bool:
    """scikit-learn takes any name that ends in _ for a result, even one that is still empty."""
    results = [value for name, value in vars(model).items() if name.endswith("_")]
    is_empty = [
        value is None or (isinstance(value, list | dict) and not value) for value in results
    ]
    return not results or not all(is_empty)


def is_frozen(model: Any) -> bool:
    """Whether it is a `FrozenEstimator`, or leads to one through steps that are all fitted."""
    from sklearn.frozen import FrozenEstimator

    for layer in layers(model):
        if isinstance(layer, FrozenEstimator):
            return True
        earlier_steps = getattr(layer, "steps", [])[:-1]
        if not all(is_fitted(step) for _, step in earlier_steps):
            return False
    return False


def has_threshold(model: Any) -> bool:
    """Whether it decides by a threshold that was set or tuned for it."""
    from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV

    kinds = FixedThresholdClassifier | TunedThresholdClassifierCV
    return any(
        isinstance(layer, kinds) and getattr(layer, "threshold", 0) != "auto"
        for layer in layers(model)
    )


def scores(model: Any, inputs: Any) -> Floats:
    """The finest that it can say of each row: its probabilities, its margin or its class."""
    methods = "predict_proba", "decision_function", "predict"
    finest = next(method for method in methods if hasattr(model, method))
    return np.asarray(getattr(model, finest)(inputs), dtype=float)


def weight_name(model: Any) -> str | None:
    """The keyword of `fit` that takes weights, through any pipelines and searches."""
    from sklearn import get_config

    parameters = inspect.signature(model.fit).parameters
    takes_any_keyword = any(
        parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()
    )
    passes_on = hasattr(model, "get_metadata_routing") and takes_any_keyword
    if passes_on and get_config()["enable_metadata_routing"] and _is_router(model):
        is_requested = model.get_metadata_routing().consumes("fit", ["sample_weight"])
        return "sample_weight" if is_requested else None
    if hasattr(model, "steps"):
        step_name, last_step = model.steps[-1]
        inner_name = weight_name(last_step)
        return None if inner_name is None else f"{step_name}__{inner_name}"
    if hasattr(model, "param_grid") or hasattr(model, "param_distributions"):
        return weight_name(model.estimator)
    if hasattr(model, "estimators"):
        names = {weight_name(member) for _, member in model.estimators if member != "drop"}
        return "sample_weight" if names == {"sample_weight"} else None
    return "sample_weight" if "sample_weight" in parameters else None


def _is_router(model: Any) -> bool:
    from sklearn.utils.metadata_routing import MetadataRouter

    return isinstance(model.get_metadata_routing(), MetadataRouter)


def weight_keywords(model: Any, name: str, weights: Floats) -> dict[str, Floats]:
    """The keywords that pass weights to `fit`, given the model's `weight_name`.

    A calibrator keeps `sample_weight` for itself, unless its model takes that very name. So such a
    model gets a keyword of its own.
    """
    from sklearn import get_config
    from sklearn.calibration import CalibratedClassifierCV

    keywords = {name: weights}
    last = last_layer(model)
    is_calibrator = isinstance(last, CalibratedClassifierCV) and last.estimator is not None
    if is_calibrator and not get_config()["enable_metadata_routing"]:
        inner = None if is_frozen(last.estimator) else weight_name(last.estimator)
        if inner not in (None, "sample_weight"):
            keywords[f"{name.removesuffix('sample_weight')}{inner}"] = weights
    return keywords


def unweighted_part(model: Any) -> str | None:
    """The name of a model that a calibrator would fit without the weights that it is given."""
    from sklearn.calibration import CalibratedClassifierCV

    for part in parts(model):
        inner = part.estimator if isinstance(part, CalibratedClassifierCV) else None
        if inner is None or is_frozen(inner):
            continue
        is_reached = part is last_layer(model) and weight_name(inner) is not None
        if not is_reached and weight_name(inner) != "sample_weight":
            return type(inner).__name__
    return None


def parts(model: Any) -> Iterator[Any]:
    """The model, and every estimator that it holds at any depth, the outer ones first."""
    waiting = deque([model])
    seen = set()
    while waiting:
        member = waiting.popleft()
        if id(member) in seen or isinstance(member, type):
            continue
        seen.add(id(member))
        if isinstance(member, list | tuple) or _is_series_of_objects(member):
            waiting.extend(list(member)[:_MOST_MEMBERS])
        elif any(hasattr(type(member), name) for name in _METHODS) or member is model:
            yield member
            waiting.extend(getattr(member, "__dict__", {}).values())


def _is_series_of_objects(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype == object


def needed_weight_name(model: Any, needed_by: str) -> str:
    """Its `weight_name`; a model that takes no weights is refused, in the name of an option."""
    name = weight_name(model)
    if name is None:
        raise fairgym.InputError(
            f"{type(model).__name__} takes no sample_weight, which {needed_by} needs. If a model "
            "inside it does, turn on scikit-learn's metadata routing and request the weights."
        )
    return name
