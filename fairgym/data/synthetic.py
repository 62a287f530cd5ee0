"""Synthetic problems: a random joint, or one that the user gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import Floats, InputError
from fairgym.core.settings import seed, setting
from fairgym.data.dataset import Generated, Source

DEFAULT_SHAPE = (8, 2, 2)
# Keeps a problem's stream apart from those of a run that has the same seed.
_PROBLEM_STREAM = 100


def random_joint(rng: np.random.Generator, n_x: int, n_y: int, n_z: int) -> Floats:
    """P(x), each P(y|x) and each P(z|x,y) uniform on its simplex."""
    p_x = rng.dirichlet(np.ones(n_x))
    p_y = rng.dirichlet(np.ones(n_y), n_x)
    return p_x[:, None, None] * p_y[:, :, None] * rng.dirichlet(np.ones(n_z), (n_x, n_y))


def _models(name: str, given: Any) -> int | Floats:
    if np.isscalar(given):
        return checks.whole(name, given, high=checks.MAX_K)
    return checks.as_joint(given, stacked=True).copy()


@dataclass(frozen=True, eq=False)
class Synthetic(Source):
    """People drawn from a known joint; by default 1,000 "iid" arrivals."""

    n_x: int | None = setting(None, checks.whole, "N", "contexts (default: 8)", sweeps=True)
    n_y: int | None = setting(None, checks.whole, "N", "outcomes (default: 2)", sweeps=True)
    n_z: int | None = setting(None, checks.whole, "N", "groups (default: 2)", sweeps=True)
    joint: Floats | None = setting(
        None,
        lambda _, given: checks.as_joint(given),
        "JOINT",
        "[X, Y, Z], in place of a random one",
    )
    models: int | Floats | None = setting(
        None,
        _models,
        "N|JOINTS",
        "joints, of which one is the truth; agents find them in `problem`",
    )
    problem_seed: int = seed(0, "fixes the random joints, and the people of replay and shuffle")

    def load(self) -> Generated:
        stream = np.random.SeedSequence(self.problem_seed, spawn_key=(_PROBLEM_STREAM,))
        rng, truth, models = np.random.default_rng(stream), self.joint, self.models
        given = models[0] if isinstance(models, np.ndarray) else truth
        known = DEFAULT_SHAPE if given is None else given.shape
        x, y, z = self.n_x or known[0], self.n_y or known[1], self.n_z or known[2]
        if given is not None and (x, y, z) != known:
            raise InputError(f"n_x, n_y and n_z are {(x, y, z)}, but the joint's are {known}")
        checks.size(x, y, z, models if isinstance(models, int) else 1)

        if isinstance(models, int):
            models = np.stack([random_joint(rng, x, y, z) for _ in range(models)])
        if models is None:
            truth = random_joint(rng, x, y, z) if truth is None else truth
        elif truth is None:
            truth = models[rng.integers(len(models))]
        elif not any(np.array_equal(truth, model) for model in models):
            raise InputError("given both joint and models, the joint must be one of the models")

        contexts = pd.DataFrame({"context": np.arange(x)})
        groups = tuple(f"group {each}" for each in range(z))
        parts = contexts, groups, y, truth / truth.sum(), models, self.problem_seed
        return Generated(*parts, quantities=contexts[[]])  # A context's number is only its name.
