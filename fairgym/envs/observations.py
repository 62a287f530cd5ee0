"""What an environment shows of the person waiting."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from fairgym.core import checks
from fairgym.core.agent import Problem


def observed_rows(problem: Problem, observation: str) -> NDArray[np.float32] | None:
    """What is shown of each context, if that is not just its number."""
    kind = checks.one_of("observation", observation, ("discrete", "features", "covariates"))
    return None if kind == "discrete" else getattr(problem, kind)


def observation_space(
    problem: Problem, rows: NDArray[np.float32] | None, added: int = 0
) -> spaces.Space[Any]:
    """`added` counts further numbers, from 0 to 1."""
    if rows is None:
        return spaces.Box(0, 1, (problem.n_x + added,)) if added else spaces.Discrete(problem.n_x)
    bound = max(np.abs(rows).max(), 1)
    low = -bound if problem.wide or rows.min() < 0 else 0
    return spaces.Box(low, bound, (rows.shape[1] + added,), np.float32)
