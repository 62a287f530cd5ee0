"""Whether a trained model does worse than chance, as one that is read upside down does."""

import numpy as np

from fairgym.core.checks import Floats
from fairgym.data.population import Population, Split

CLEARLY = 2.5  # standard errors: a coin passes that once in 160 times
LEAST_SHORTFALL = 0.05


def worse_than_chance(policy: Floats, population: Population) -> str | None:
    """A warning, if it clearly accepts more of those with y=0 than of those with y=1."""
    mass = population.truth.sum(axis=2)[:, :2]
    shares = mass.sum(axis=0)
    if len(shares) < 2 or not shares.all():
        return None
    of_bad, of_good = policy @ mass / shares
    accepted = policy @ mass.sum(axis=1) / shares.sum()
    variance = accepted * (1 - accepted) * (1 / shares).sum() / _scored_rows(population)
    if of_bad - of_good <= max(CLEARLY * np.sqrt(max(float(variance), 0)), LEAST_SHORTFALL):
        return None
    return (
        f"The trained model does worse than chance: it accepts {of_good:.0%} of people with the "
        f"good outcome, and {of_bad:.0%} of the others. Check the agent's options `favourable`, "
        "which names the model's class for the good outcome, and `inputs`."
    )


def _scored_rows(population: Population) -> float:
    """Their number; or if they are weighted, the number of equal rows that they are worth."""
    rows = population.people
    weights = population.weights
    if isinstance(population.origin, Split):
        rows = population.origin.holdout.cells
        weights = population.origin.holdout.weights
    if rows is None:
        return np.inf
    return len(rows) if weights is None else float(len(rows) / np.mean(weights**2))
