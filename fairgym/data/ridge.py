"""A smooth estimate of P(y=1|x): ridge regression, with its penalty set by marginal likelihood."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairgym.core.checks import Floats

# Twice the log likelihood ratio that the features must gain. Noise does about once in 40 times.
EVIDENCE = 3.0
_PENALTIES = np.geomspace(0.3, 1e7, 36)


def slopes(features: NDArray[Any], people: Floats, good: Floats) -> Floats:
    """Of y on the features [R, D], where row r stands for `people[r]`, `good[r]` of them with y=1.

    They are all 0 unless the features predict y beyond chance: a ranking would blow the faintest
    fit to noise up to full size.
    """
    n, total, met = people.sum(), good.sum(), people > 0
    if not 0 < total < n:
        return np.zeros(features.shape[1])
    rows, people, good = features[met].astype(float), people[met], good[met]
    rows -= people @ rows / n
    spread, axes = np.linalg.eigh((rows.T * people) @ rows)
    along, shrunk = good @ rows @ axes, spread.clip(0) + _PENALTIES[:, None]
    explained = (along**2 / shrunk).sum(axis=1) / (total * (1 - total / n))
    gain = -(n - 1) * np.log1p(-explained) - np.log(shrunk / _PENALTIES[:, None]).sum(axis=1)
    return np.asarray(axes @ (along / shrunk[gain.argmax()]) * (gain.max() > EVIDENCE))
