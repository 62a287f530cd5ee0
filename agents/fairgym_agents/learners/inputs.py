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


def booster_kind(model: Any) -> str | None:
    return next((each.__name__ for each in type(model).__mro__ if each.__name__ in _BOOSTERS), None)


def _parts(model: Any) -> list[Any]:
    return [*layers(model), *(model.get_params().values() if hasattr(model, "get_params") else ())]


def takes_categories(model: Any) -> bool:
    """Whether the columns reach a booster as they are. A pipeline encodes them its own way."""
    parts = _parts(model)
    return any(map(booster_kind, parts)) and all(
        len(getattr(each, "steps", ())) < 2 for each in parts
    )


def with_categories(contexts: pd.DataFrame) -> pd.DataFrame:
    words = contexts.select_dtypes(exclude="number").map(str, na_action="ignore")
    return pd.DataFrame({**contexts, **words.astype("category")})


def _plain(name: object) -> str:
    """Boosters refuse such marks in a name."""
    return re.sub(r"[\s\[\]{}<:,\"]", "_", str(name))


def name_key(name: object) -> str:
    """What a table's column and a model's name for it share."""
    return _plain(str(name).strip()).casefold()


def as_frame(problem: fairgym.Problem, model: Any) -> pd.DataFrame:
    """For a model that is yet to be fitted. Its boosters are told which columns are categories."""
    if not takes_categories(model):
        return problem.contexts
    frame = with_categories(problem.contexts).rename(columns=_plain)
    for part in _parts(model):
        if booster_kind(part) == "XGBClassifier":
            part.set_params(enable_categorical=True)
        elif booster_kind(part) == "CatBoostClassifier" and "cat_features" not in part.get_params():
            part.set_params(cat_features=tuple(frame.select_dtypes("category")))
    return frame


def quieten(model: Any) -> None:
    """A run fits it dozens of times, each with its own lines of progress, and CatBoost's files.

    CatBoost heeds no outside limit on its threads either, and a study has a process for each core.
    """
    quiet: dict[str, dict[str, object]] = {
        "LGBMClassifier": {"verbose": -1},
        "CatBoostClassifier": {
            "logging_level": "Silent",
            "allow_writing_files": False,
            "thread_count": 1,
        },
    }
    for part in _parts(model):
        if settings := quiet.get(booster_kind(part) or ""):
            stated = part.get_params().keys()
            is_chosen = stated & {"verbose", "verbosity", "silent", "logging_level"}
            skipped = {*stated, *(("verbose", "logging_level") if is_chosen else ())}
            part.set_params(**{k: v for k, v in settings.items() if k not in skipped})


def own_names(model: Any) -> list[str]:
    """Of the columns that it was trained on, if it has kept them."""
    for attribute in ("feature_names_in_", "feature_names_"):
        names = getattr(model, attribute, None)
        if names is not None:
            return [str(name) for name in names]
    return []


def with_blanks(contexts: pd.DataFrame, model: Any) -> pd.DataFrame:
    """With NaN for the level that stands for missing. CatBoost refuses that in a category."""
    if "CatBoostClassifier" in map(booster_kind, _parts(model)):
        return contexts
    return contexts.mask(contexts == _MISSING).infer_objects()
