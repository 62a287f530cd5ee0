"""Asking a trained model what it decides."""

from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.checks import Floats, Ints, listing
from fairgym_agents.learners.estimators import layers, parts


class Rows(NamedTuple):
    """What a model is asked about."""

    values: Any  # a DataFrame or an array
    x: Ints  # each row's context
    groups: pd.DataFrame | None = None  # Fairlearn's `sensitive_features`, if it needs them

    def take(self, places: Ints) -> "Rows":
        groups = None if self.groups is None else self.groups.take(places)
        return Rows(self.values.take(places, axis=0), self.x[places], groups)


class Answers(NamedTuple):
    classes: list[Any]
    chances: Floats  # [rows, classes]: that `predict` gives each


def answers(model: Any, rows: Rows) -> Answers:
    """Exact, even for those of Fairlearn's models whose `predict` tosses a coin."""
    if _is_randomised(model):
        return Answers([0, 1], _exact_chances(model, rows))
    predicted = np.ravel(model.predict(rows.values.copy()))  # A pipeline may edit its input.
    if len(predicted) != len(rows.x):
        raise ValueError(f"it gave {len(predicted):,} answers for {len(rows.x):,} rows")
    known = getattr(model, "classes_", None)
    if known is None and predicted.dtype.kind == "f" and (predicted % 1 != 0).any():
        raise fairgym.InputError(
            f"the trained {type(model).__name__} predicts scores, such as {predicted[0]:.3g}, and "
            "not classes. Wrap it in a class whose predict applies your threshold."
        )
    classes = np.asarray(np.unique(predicted) if known is None else known).tolist()
    places = {str(each): place for place, each in enumerate(classes)}  # CatBoost may give text.
    places |= {each: place for place, each in enumerate(classes)}
    return Answers(classes, np.eye(len(classes))[[places[each] for each in predicted.tolist()]])


def finest_answers(model: Any, rows: Rows) -> Any:
    """[rows, ...]: whatever shows best that it tells two rows apart."""
    if not _is_randomised(model):
        for method in ("predict_proba", "decision_function"):
            if hasattr(model, method):
                return np.reshape(getattr(model, method)(rows.values.copy()), (len(rows.x), -1))
    classes, chances = answers(model, rows)
    return chances if len(classes) > 1 else np.ones((len(rows.x), 1))


def _is_randomised(model: Any) -> bool:
    return hasattr([*layers(model)][-1], "_pmf_predict")


def _exact_chances(model: Any, rows: Rows) -> Floats:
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
        for size in range(columns.shape[1], 0, -1):
            for names in permutations(columns, size):
                chosen = columns[list(names)]
                distinct = chosen.drop_duplicates().to_numpy()
                keys = [row[0] if size == 1 else ",".join(map(str, row)) for row in distinct]
                if all(key in rules[0] for key in keys):
                    return chosen
    present = sensitive[0].drop_duplicates().astype(object).to_numpy()
    raise fairgym.InputError(
        f"the model has rules for the groups {listing(rules[0], 8)}, but the table has "
        f"{listing((' / '.join(map(str, row)) for row in present), 8)}"
    )
