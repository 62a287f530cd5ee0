"""Every context, in the form that a user's model takes."""

import re
from typing import Any

import pandas as pd

import fairgym
from fairgym.core.checks import listing
from fairgym_agents.learners.estimators import layers

_BOOSTERS = (
    "LGBMClassifier",
    "XGBClassifier",
    "CatBoostClassifier",
    "HistGradientBoostingClassifier",
)
_MISSING = "(missing)"


def _booster(model: Any) -> str | None:
    return next((each.__name__ for each in type(model).__mro__ if each.__name__ in _BOOSTERS), None)


def _parts(model: Any) -> list[Any]:
    return [*layers(model), *(model.get_params().values() if hasattr(model, "get_params") else ())]


def _takes_categories(model: Any) -> bool:
    """Whether the columns reach a booster as they are. A pipeline encodes them its own way."""
    parts = _parts(model)
    return any(map(_booster, parts)) and all(len(getattr(each, "steps", ())) < 2 for each in parts)


def _with_categories(contexts: pd.DataFrame) -> pd.DataFrame:
    words = contexts.select_dtypes(exclude="number").map(str, na_action="ignore")
    return pd.DataFrame({**contexts, **words.astype("category")})


def _plain(name: object) -> str:
    """Boosters refuse such marks in a name."""
    return re.sub(r"[\s\[\]{}<:,\"]", "_", str(name))


def as_frame(problem: fairgym.Problem, model: Any) -> pd.DataFrame:
    """For a model that is yet to be fitted. Its boosters are told which columns are categories."""
    if not _takes_categories(model):
        return problem.contexts
    frame = _with_categories(problem.contexts).rename(columns=_plain)
    for part in _parts(model):
        if _booster(part) == "XGBClassifier":
            part.set_params(enable_categorical=True)
        elif _booster(part) == "CatBoostClassifier" and "cat_features" not in part.get_params():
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
        if settings := quiet.get(_booster(part) or ""):
            stated = part.get_params().keys()
            is_chosen = stated & {"verbose", "verbosity", "silent", "logging_level"}
            skipped = {*stated, *(("verbose", "logging_level") if is_chosen else ())}
            part.set_params(**{k: v for k, v in settings.items() if k not in skipped})


def for_trained(problem: fairgym.Problem, model: Any, inputs: str) -> Any:
    """The columns that it was trained on, by their names; if it has none of ours, `inputs`."""
    names = list(getattr(model, "feature_names_in_", getattr(model, "feature_names_", ())))
    ours = {_plain(name): name for name in problem.contexts}
    if inputs != "contexts" and not ours.keys() & map(_plain, names):
        return getattr(problem, inputs)
    if absent := [name for name in names if _plain(name) not in ours]:
        raise fairgym.InputError(
            f"the model was trained on {listing(absent, 8)}, which agents do not see. They see "
            f"{listing(problem.contexts, 12)}."
        )
    frame = pd.DataFrame({n: problem.contexts[ours[_plain(n)]] for n in names or problem.contexts})
    if "CatBoostClassifier" not in map(_booster, _parts(model)):  # It refuses a missing category.
        frame = frame.mask(frame == _MISSING).infer_objects()
    return _with_categories(frame) if _takes_categories(model) else frame
