"""What one setting's runs say of their holdout, gathered over seeds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats
from fairgym.data import registry
from fairgym.data.dataset import TableSource
from fairgym.data.holdout import HOLDOUT, SMOOTHED, TRUTHS
from fairgym.store.leads import Resamples
from fairgym.store.records import About


def truth_of(about: About) -> str:
    """A run from before the `truth` setting was scored as its release did."""
    if about.truth is not None:
        return about.truth
    is_table = issubclass(registry.BUILT_IN.get(about.data["source"], TableSource), TableSource)
    if not is_table or about.settings.environment.arrivals == "iid":
        return "joint"
    return HOLDOUT if about.fitted else SMOOTHED


class HoldoutsOverSeeds(NamedTuple):
    """One agent's `HoldoutChecks` at one λ."""

    tables: set[str]  # their hashes
    floors: list[float]
    taught: list[float]
    changes: dict[str, Floats]  # the mean over seeds

    @classmethod
    def of(cls, abouts: Sequence[About]) -> "HoldoutsOverSeeds":
        checks = [about.holdout for about in abouts if about.holdout]
        totals: dict[str, Floats] = {}
        for check in checks:
            for name, changes in check.changes.items():
                totals[name] = totals.get(name, 0) + np.array(changes, float)
        return cls(
            tables={about.table_sha256 for about in abouts},
            floors=[check.floor for check in checks],
            taught=[check.taught_regret for check in checks if check.taught_regret is not None],
            changes={name: total / len(checks) for name, total in totals.items()},
        )


class Holdouts:
    """Made from any one of a setting's runs, and the checks of all, by (λ, agent).

    Attributes:
        truth: "holdout" or "smoothed"; or "joint" if nobody is held out.
        is_stated: whether the runs say which, or are from before that setting.
        is_fixed: whether every seed is scored on the same held-out rows.
        rows: how many are held out.
        floors, taught: each seed's, by (λ, agent) and by λ; see `HoldoutChecks`.
    """

    def __init__(self, about: About, checks: Mapping[tuple[float, str], HoldoutsOverSeeds]) -> None:
        tables = {table for check in checks.values() for table in check.tables}
        self.truth = truth_of(about)
        self.is_stated = about.truth is not None
        self.is_fixed = self.truth in TRUTHS and len(tables) == 1
        self.rows = about.holdout.rows if about.holdout else 0
        self.floors = {place: check.floors for place, check in checks.items() if check.floors}
        self.taught: dict[float, list[float]] = {}
        for (lam, _), check in checks.items():
            self.taught.setdefault(lam, []).extend(check.taught)
        self._changes = {place: check.changes for place, check in checks.items()}

    def resamples(self, lam: float) -> Resamples:
        if not self.is_fixed:
            return {}
        return {agent: changes for (at, agent), changes in self._changes.items() if at == lam}
