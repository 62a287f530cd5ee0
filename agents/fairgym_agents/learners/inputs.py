"""Every context, in the form that a user's model takes."""

import re
from typing import Any

import pandas as pd

import fairgym
from fairgym_agents.learners.estimators import layers

_BOOSTERS = (
    "LGBMClassifier",
    "XGBClassifier",
    "CatBoostClassifier",
    "HistGradientBoostingClassifier",
)
_MISSING = "(missing)"
_QUIET_SETTINGS: dict[str | None, dict[str, object]] = {
    "LGBMClassifier": {"verbose": -1},
    "CatBoostClassifier": {
        "logging_level": "Silent",
        "allow_writing_files": False,
        "thread_count": 1,
    },
}
_VERBOSITY_NAMES = {"verbose", "verbosity", "silent", "logging_level"}


def booster_kind(model: Any) -> str | None:
    """The name of the booster's class that the model is or derives from, if any."""
    for cls in type(model).__mro__:
        if cls.__name__ in _BOOSTERS:
            return cls.__name__
    return None


def _layers_and_parameters(model: Any) -> list[Any]:
    """The places where a booster may be, in a model that need not be fitted."""
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    return [*layers(model), *parameters.values()]


def takes_categories(model: Any) -> bool:
    """Whether the columns reach a booster as they are. A pipeline encodes them its own way."""
    parts = _layers_and_parameters(model)
    if not any(booster_kind(part) for part in parts):
        return False
    return all(len(getattr(part, "steps", ())) < 2 for part in parts)


def with_categories(contexts: pd.DataFrame) -> pd.DataFrame:
    """The contexts, with each column that is not numbers as a pandas category of texts."""
    texts = contexts.select_dtypes(exclude="number").map(str, na_action="ignore")
    return pd.DataFrame({**contexts, **texts.astype("category")})


def _booster_name(name: object) -> str:
    """A column's name, without the marks that boosters refuse."""
    return re.sub(r"[\s\[\]{}<:,\"]", "_", str(name))


def name_key(name: object) -> str:
    """What a table's column and a model's name for it share."""
    return _booster_name(str(name).strip()).casefold()


def as_frame(problem: fairgym.Problem, model: Any) -> pd.DataFrame:
    """The contexts, for a model that is yet to be fitted. Its boosters are told the categories."""
    if not takes_categories(model):
        return problem.contexts
    frame = with_categories(problem.contexts).rename(columns=_booster_name)
    for part in _layers_and_parameters(model):
        if booster_kind(part) == "XGBClassifier":
            part.set_params(enable_categorical=True)
        elif booster_kind(part) == "CatBoostClassifier" and "cat_features" not in part.get_params():
            part.set_params(cat_features=tuple(frame.select_dtypes("category")))
    return frame


def quieten(model: Any) -> None:
    """Turn off its boosters' progress lines and files, unless the user has set those.

    A run fits the model dozens of times. CatBoost also gets one thread: it heeds no outside limit,
    and a study has a process for each core.
    """
    for part in _layers_and_parameters(model):
        settings = _QUIET_SETTINGS.get(booster_kind(part))
        if settings is None:
            continue
        stated = set(part.get_params())
        if stated & _VERBOSITY_NAMES:
            stated |= _VERBOSITY_NAMES
        part.set_params(**{name: value for name, value in settings.items() if name not in stated})


def trained_columns(model: Any) -> list[str]:
    """The names of the columns that it was trained on, if it has kept them."""
    for attribute in ("feature_names_in_", "feature_names_"):
        names = getattr(model, attribute, None)
        if names is not None:
            return [str(name) for name in names]
    return []


def with_blanks(contexts: pd.DataFrame, model: Any) -> pd.DataFrame:
    """Put NaN for the level that stands for missing; but not for CatBoost, which refuses that."""
    if "CatBoostClassifier" in map(booster_kind, _layers_and_parameters(model)):
        return contexts
    return contexts.mask(contexts == _MISSING).infer_objects()
