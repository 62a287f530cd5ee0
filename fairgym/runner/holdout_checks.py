"""How much of a run's scores is down to who happened to be held out."""

from collections.abc import Mapping

from fairgym.core.checks import Floats
from fairgym.core.objective import Objective
from fairgym.data.holdout import SMOOTHED
from fairgym.data.population import Population, Split
from fairgym.envs.own_metrics import MetricFunction
from fairgym.runner.resamples import changes_by_resample
from fairgym.runner.shuffles import balance_floor
from fairgym.store.records import HoldoutChecks


def check_holdout(
    population: Population,
    objective: Objective,
    policies: Floats,
    metrics: Mapping[str, MetricFunction] | None = None,
) -> HoldoutChecks | None:
    """`policies` [S, X] are from evenly spaced steps, and the last stands for the run's end."""
    split = population.origin
    if not isinstance(split, Split):
        return None
    taught_regret = None
    if split.holdout.truth == SMOOTHED:
        best = objective.solve(population.truth)
        taught = objective.solve(split.fit().joint)
        taught_regret = best.value - objective.value(taught.policy, population.truth)
    return HoldoutChecks(
        rows=len(split.holdout.cells),
        floor=balance_floor(population, split.holdout, objective, policies[-1]),
        taught_regret=taught_regret,
        changes=changes_by_resample(population, split.holdout, objective, policies, metrics or {}),
    )
