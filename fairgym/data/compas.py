"""ProPublica's COMPAS data, from the small table that ships beside this file."""

from dataclasses import dataclass, replace
from functools import lru_cache
from importlib import resources

import pandas as pd

from fairgym.core.settings import choice
from fairgym.data.dataset import TableSource
from fairgym.data.holdout import SMOOTHED
from fairgym.data.narrow import NarrowTable, encode

FEATURES = [
    "age_cat",
    "juv_fel_count",
    "juv_misd_count",
    "juv_other_count",
    "priors_count",
    "c_charge_degree",
]
SENSITIVE = {"paper": ["sex", "race"], "race": ["race"], "sex": ["sex"], "black-white": ["race"]}
BLACK_AND_WHITE = ["African-American", "Caucasian"]
ARRIVING_ROWS = 6000
COHORT_FLAGS = {
    "paper": [],
    "propublica": ["screened_near_arrest"],
    "two-year": ["screened_near_arrest", "followed_two_years"],
}


@dataclass(frozen=True)
class Compas(TableSource):
    """ProPublica's COMPAS defendants: a=1 is release, and y=1 is no re-arrest in two years."""

    cohort: str = choice("paper", COHORT_FLAGS, "which rows; paper is all 7,214")
    groups: str = choice(
        "paper", SENSITIVE, "paper is sex and race; black-white keeps only those two races' rows"
    )

    def load(self) -> NarrowTable:
        return _load(self)


@lru_cache(maxsize=8)
def _load(source: Compas) -> NarrowTable:
    with (resources.files("fairgym.data") / "compas.csv").open("rb") as file:
        table = pd.read_csv(file)
    table = table.iloc[source.order(len(table))].reset_index(drop=True)
    table = table[table[COHORT_FLAGS[source.cohort]].all(axis=1)]
    if source.groups == "black-white":
        table = table[table["race"].isin(BLACK_AND_WHITE)]
    # The split is made before the filters, so that a person is on the same side in every cohort.
    split = int((table.index < ARRIVING_ROWS).sum())
    favourable = 1 - table["two_year_recid"].to_numpy()
    encoded = encode(
        features=table[FEATURES],
        y=favourable,
        sensitive=table[SENSITIVE[source.groups]],
        split=split,
        truth=source.truth or SMOOTHED,
    )
    caps = tuple((name, 2) for name in FEATURES if name.endswith("_count"))
    return replace(encoded, caps=caps)
