"""The ways in which a user may have had their own table in hand, when they trained a model."""

import csv
import io
from typing import Any

import pandas as pd

from fairgym.core.originals import Originals
from fairgym_agents.learners.estimators import parts
from fairgym_agents.learners.inputs import booster_kind, takes_categories, trained_columns


def readings(originals: Originals, names: list[str]) -> list[pd.DataFrame]:
    """Those columns as they were given; or if they are a text file's, as pandas reads them.

    A second reading of a text file is the careful user's: no padding, and codes such as 01 as text.
    """
    columns = originals.columns[names]
    if originals.decimal is None:
        return [columns]
    usual = {}
    careful = {}
    for name, cells in columns.items():
        codes, distinct = pd.factorize(cells)
        texts = pd.Series(list(distinct), dtype=object)
        usual[name] = _parsed(texts, originals.decimal).take(codes).reset_index(drop=True)
        trimmed = texts.str.strip()
        are_codes = trimmed.str.fullmatch(r"0\d+").any()
        values = _parsed(trimmed, originals.decimal, dtype=str if are_codes else None)
        careful[name] = values.take(codes).reset_index(drop=True)
    return [pd.DataFrame(usual), pd.DataFrame(careful)]


def _parsed(texts: pd.Series, decimal: str, dtype: type | None = None) -> pd.Series:
    """The texts as `pd.read_csv` reads them from a file's column."""
    file = io.StringIO()
    csv.writer(file, delimiter=";", quoting=csv.QUOTE_ALL).writerows([text] for text in texts)
    file.seek(0)
    table = pd.read_csv(
        file,
        sep=";",
        decimal=decimal,
        dtype=dtype,
        header=None,
        skip_blank_lines=False,
        low_memory=False,
    )
    return table[0]


def castings(frame: pd.DataFrame, model: Any) -> list[pd.DataFrame]:
    """The frame as it is, with texts as categories, and with none: the likeliest form first."""
    texts = [name for name, column in frame.items() if _is_text(column)]
    coded = _trained_as_categories(model, list(frame))
    as_categories = frame.astype(dict.fromkeys([*texts, *coded], "category"))
    as_values = frame.copy()
    for name, column in frame.select_dtypes("category").items():
        as_values[name] = column.to_numpy()
    is_catboost = "CatBoostClassifier" in map(booster_kind, parts(model))
    if coded or (takes_categories(model) and not is_catboost):
        return [as_categories, frame, as_values]
    return [frame, as_categories, as_values]


def _is_text(column: pd.Series) -> bool:
    return column.dtype == object or pd.api.types.is_string_dtype(column.dtype)


def _trained_as_categories(model: Any, names: list[str]) -> list[str]:
    """The columns that a booster had as pandas categories. A file has a code as a plain number."""
    for part in parts(model):
        if trained_columns(part) != names:
            continue
        if booster_kind(part) == "XGBClassifier" and part.get_params()["feature_types"] is None:
            kinds = part.get_booster().feature_types or []
            return [name for name, kind in zip(names, kinds, strict=False) if kind == "c"]
        if booster_kind(part) == "LGBMClassifier":
            places = part.booster_.params.get("categorical_column", [])
            if len(places) == len(part.booster_.pandas_categorical or []):
                return [names[place] for place in places]
    return []
