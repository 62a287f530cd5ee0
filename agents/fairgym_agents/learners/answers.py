"""Asking a trained model what it decides."""

from collections.abc import Iterator
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.checks import Floats, Ints, listing
from fairgym_agents.learners.estimators import last_layer, layers, parts


class ModelRows(NamedTuple):
    """The rows that a model is asked about."""

    values: Any  # a DataFrame or an array
    x: Ints  # each row's context
    groups: pd.DataFrame | None = None  # Fairlearn's `sensitive_features`, if it needs them

    def take(self, places: Ints) -> "ModelRows":
        groups = None if self.groups is None else self.groups.take(places)
        return ModelRows(values=self.values.take(places, axis=0), x=self.x[places], groups=groups)

    def with_values(self, values: Any) -> "ModelRows":
        return self._replace(values=values)


class Predictions(NamedTuple):
    classes: list[Any]
    chances: Floats  # [rows, classes]: the chance that `predict` gives that class


def predictions(model: Any, rows: ModelRows) -> Predictions:
    """What it decides. This is exact even for those of Fairlearn's models that toss a coin."""
    if _is_randomised(model):
        return Predictions(classes=[0, 1], chances=_exact_chances(model, rows))
    predicted = np.ravel(model.predict(rows.values.copy()))  # A pipeline may edit its input.
    if len(predicted) != len(rows.x):
        raise ValueError(f"it gave {len(predicted):,} answers for {len(rows.x):,} rows")
    classes = _classes(model, predicted)
    place_of = {str(label): place for place, label in enumerate(classes)}  # CatBoost may give text.
    place_of |= {label: place for place, label in enumerate(classes)}
    places = [place_of[label] for label in predicted.tolist()]
    return Predictions(classes=classes, chances=np.eye(len(classes))[places])


def _classes(model: Any, predicted: Any) -> list[Any]:
    """The classes that the model lists; or if it lists none, those that it predicted."""
    listed = getattr(model, "classes_", None)
    if listed is not None:
        return np.asarray(listed).tolist()
    if predicted.dtype.kind == "f" and (predicted % 1 != 0).any():
        raise fairgym.InputError(
            f"the trained {type(model).__name__} predicts scores, such as {predicted[0]:.3g}, and "
            "not classes. Wrap it in a class whose predict applies your threshold."
        )
    return np.unique(predicted).tolist()


def finest_answers(model: Any, rows: ModelRows) -> Any:
    """Whichever of its outputs shows best that it tells two rows apart, shape [rows, outputs]."""
    if not _is_randomised(model):
        for method in ("predict_proba", "decision_function"):
            if hasattr(model, method):
                return np.reshape(getattr(model, method)(rows.values.copy()), (len(rows.x), -1))
    classes, chances = predictions(model, rows)
    return chances if len(classes) > 1 else np.ones((len(rows.x), 1))


def _is_randomised(model: Any) -> bool:
    return hasattr(last_layer(model), "_pmf_predict")


def _exact_chances(model: Any, rows: ModelRows) -> Floats:
    values = rows.values.copy()
    *outer, last = layers(model)
    for layer in outer:
        if hasattr(type(layer), "named_steps") and len(layer.steps) > 1:
            values = layer[:-1].transform(values)
    keywords = {} if rows.groups is None else {"sensitive_features": rows.groups.to_numpy()}
    # Fairlearn's guide gives this method for the purpose, though its name is a private one.
    return np.asarray(last._pmf_predict(values, **keywords), dtype=float)


def needed_groups(model: Any, sensitive: list[pd.DataFrame]) -> pd.DataFrame | None:
    """For a `ThresholdOptimizer`, the columns whose values it has rules for; else None.

    `sensitive` has the rows' groups in each form that is known; none, if the group is hidden.
    """
    rules = [
        part.interpolation_dict for part in parts(model) if hasattr(part, "interpolation_dict")
    ]
    if not rules:
        return None
    if not sensitive:
        raise fairgym.InputError("this model decides by group: pass group_visible=True")
    for columns in sensitive:
        for chosen in _column_choices(columns):
            if all(key in rules[0] for key in _group_keys(chosen)):
                return chosen
    present = sensitive[0].drop_duplicates().astype(object).to_numpy()
    names = [" / ".join(map(str, row)) for row in present]
    raise fairgym.InputError(
        f"the model has rules for the groups {listing(rules[0], 8)}, but the table has "
        f"{listing(names, 8)}"
    )


def _column_choices(columns: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Every selection of the columns, in every order, with the largest selections first."""
    for size in range(columns.shape[1], 0, -1):
        for names in permutations(columns, size):
            yield columns[list(names)]


def _group_keys(columns: pd.DataFrame) -> list[Any]:
    """The groups that the columns hold, as Fairlearn names them."""
    distinct = columns.drop_duplicates().to_numpy()
    if columns.shape[1] == 1:
        return [row[0] for row in distinct]
    return [",".join(map(str, row)) for row in distinct]
