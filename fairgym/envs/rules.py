"""The settings that every environment has, whatever its data."""

from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.settings import Settings, choice, setting
from fairgym.data.dataset import Dataset
from fairgym.data.population import Population


def _steps(_: str, given: Any) -> int:
    return checks.whole("the number of steps (horizon)", given, high=checks.MAX_STEPS)


@dataclass(frozen=True)
class Rules(Settings):
    """`Dynamics` acts on these."""

    feedback: str = choice("selective", ("selective", "full"), "full reveals the rejected too")
    arrivals: str | None = choice(
        None,
        ("replay", "shuffle", "iid"),
        "file order (the default for tables) or shuffled, scored on the held-out rows; or drawn "
        "from the whole table and scored on it",
    )
    horizon: int | None = setting(
        None,
        _steps,
        "T",
        "arrivals in a run (default: the arriving rows; at most 6,000 of a wide table's)",
        sweeps=True,
        flag="steps",
    )
    utility: ArrayLike | None = setting(
        None, checks.nested, "TABLE", "u[y, a] (default: [[1,0],[0,1]])", sweeps=True, depth=2
    )

    def on(self, dataset: Dataset) -> tuple["Rules", Population]:
        """These rules with the data's own defaults filled in, and the people that they reach."""
        arrivals = self.arrivals or dataset.default_arrivals
        horizon = self.horizon or dataset.default_horizon
        population = dataset.population(arrivals, horizon)
        utility = checks.as_utility(self.utility, population.truth.shape[1])
        return replace(self, arrivals=arrivals, horizon=horizon, utility=utility), population
