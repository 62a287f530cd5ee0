"""Adult and German credit, from the tables that ship beside this file. README.md has the credit."""

from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from importlib import resources
from typing import Any

import pandas as pd

from fairgym.data.dataset import Dataset
from fairgym.data.table.options import MaybeWide
from fairgym.data.table.source import Table

ADULT_TEST_ROWS = 16_281


@dataclass(frozen=True)
class Adult(MaybeWide):
    """UCI Adult: y=1 is an income over $50,000, z is sex, and its own test file is held out."""

    def load(self) -> Dataset:
        return _load(
            self,
            name="adult",
            unused="race",
            outcome="income",
            favourable=">50K",
            sensitive="sex",
            holdout=ADULT_TEST_ROWS,
        )


@dataclass(frozen=True)
class German(MaybeWide):
    """UCI German credit: y=1 is a good credit risk, and z is age up to 25 or over."""

    def load(self) -> Dataset:
        return _load(
            self,
            name="german",
            unused="age",
            outcome="risk",
            favourable="good",
            sensitive="age_group",
        )


@lru_cache(maxsize=4)
def _load(source: MaybeWide, name: str, unused: str, **options: Any) -> Dataset:
    from fairgym.data.table.load import load_table  # Arrow is slow to load.

    with (resources.files("fairgym.data") / f"{name}.csv.gz").open("rb") as file:
        frame = pd.read_csv(file, compression="gzip").drop(columns=unused)
    features = [
        column for column in frame if column not in (options["outcome"], options["sensitive"])
    ]
    table = Table(frame, features=features, missing=["?"], **asdict(source), **options)
    # Published figures rest on plain quantiles, though half of Adult works 40 hours.
    loaded = load_table(table, parts_ties=False)
    # Adult's capital gain of 99999 is a top code, and built-in data takes no such flag.
    warnings = tuple(warning for warning in loaded.warnings if "--missing" not in warning)
    return replace(loaded, warnings=warnings, given=None)  # Users know it by its contexts alone.
