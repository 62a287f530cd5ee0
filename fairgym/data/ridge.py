"""A smooth estimate of P(y=1|x): ridge regression, with its penalty set by marginal likelihood."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairgym.core.checks import Floats

# Twice the log likelihood ratio that the features must gain. Noise does about once in 40 times.
EVIDENCE = 3.0
_PENALTIES = np.geomspace(0.3, 1e7, 36)


def slopes(features: NDArray[Any], people: Floats, good: Floats) -> Floats:
    """The slopes [D] of a ridge regression of y on the features [R, D].

    Row r stands for `people[r]` people, of whom `good[r]` have y=1. The slopes are all 0 unless the
    features predict y beyond chance: a ranking would blow the faintest fit to noise up to full
    size.
    """
    n_people = people.sum()
    n_good = good.sum()
    if not 0 < n_good < n_people:
        return np.zeros(features.shape[1])
    is_met = people > 0
    people = people[is_met]
    good = good[is_met]
    rows = features[is_met].astype(float)
    rows -= people @ rows / n_people
    eigenvalues, axes = np.linalg.eigh((rows.T * people) @ rows)
    projections = good @ rows @ axes  # [D]
    penalised = eigenvalues.clip(0) + _PENALTIES[:, None]  # [penalties, D]
    gains = _gains(projections, penalised, n_people, n_good)
    best_slopes = axes @ (projections / penalised[gains.argmax()])
    return np.asarray(best_slopes * (gains.max() > EVIDENCE))


def _gains(projections: Floats, penalised: Floats, n_people: float, n_good: float) -> Floats:
    """For each penalty λ, twice the log of its marginal likelihood over that of no features.

    With e the eigenvalues of XᵀX, and b the projections of Xᵀy on its axes:

        gain = −(n − 1) log(1 − R²) − Σ log((e + λ) / λ),   R² = Σ b² / (e + λ) / Σ (y − ȳ)²
    """
    sum_of_squares = n_good * (1 - n_good / n_people)
    explained = (projections**2 / penalised).sum(axis=1) / sum_of_squares
    complexity = np.log(penalised / _PENALTIES[:, None]).sum(axis=1)
    return np.asarray(-(n_people - 1) * np.log1p(-explained) - complexity)
