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
    """A joint whose P(x), every P(y|x) and every P(z|x,y) are each uniform on their simplex."""
    p_x = rng.dirichlet(np.ones(n_x))
    p_y = rng.dirichlet(np.ones(n_y), n_x)
    p_z = rng.dirichlet(np.ones(n_z), (n_x, n_y))
    return p_x[:, None, None] * p_y[:, :, None] * p_z


def _models(name: str, value: Any) -> int | Floats:
    if np.isscalar(value):
        return checks.whole(name, value, high=checks.MAX_K)
    return checks.as_joint(value, stacked=True).copy()


@dataclass(frozen=True, eq=False)
class Synthetic(Source):
    """People drawn from a known joint; by default 1,000 "iid" arrivals."""

    n_x: int | None = setting(None, checks.whole, "N", "contexts (default: 8)", sweeps=True)
    n_y: int | None = setting(None, checks.whole, "N", "outcomes (default: 2)", sweeps=True)
    n_z: int | None = setting(None, checks.whole, "N", "groups (default: 2)", sweeps=True)
    joint: Floats | None = setting(
        None,
        lambda _, value: checks.as_joint(value),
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
        shape = self._shape()
        n_x, n_y, n_z = shape
        checks.size(n_x, n_y, n_z, self.models if isinstance(self.models, int) else 1)
        stream = np.random.SeedSequence(self.problem_seed, spawn_key=(_PROBLEM_STREAM,))
        rng = np.random.default_rng(stream)
        models = self.models
        if isinstance(models, int):
            models = np.stack([random_joint(rng, *shape) for _ in range(models)])
        truth = self._truth(rng, shape, models)
        contexts = pd.DataFrame({"context": np.arange(n_x)})
        return Generated(
            contexts=contexts,
            groups=tuple(f"group {z}" for z in range(n_z)),
            n_y=n_y,
            joint=truth / truth.sum(),
            models=models,
            seed=self.problem_seed,
            quantities=contexts[[]],  # A context's number is only its name.
        )

    def _shape(self) -> tuple[int, int, int]:
        """The sizes that were asked for, which must agree with any joint that was given."""
        joint = self.models[0] if isinstance(self.models, np.ndarray) else self.joint
        default = DEFAULT_SHAPE if joint is None else joint.shape
        shape = self.n_x or default[0], self.n_y or default[1], self.n_z or default[2]
        if joint is not None and shape != default:
            raise InputError(f"n_x, n_y and n_z are {shape}, but the joint's are {default}")
        return shape

    def _truth(
        self, rng: np.random.Generator, shape: tuple[int, int, int], models: Floats | None
    ) -> Floats:
        """The joint that was given; or else one of the models at random; or else a random one."""
        if models is None:
            return random_joint(rng, *shape) if self.joint is None else self.joint
        if self.joint is None:
            return np.asarray(models[rng.integers(len(models))])
        if not any(np.array_equal(self.joint, model) for model in models):
            raise InputError("given both joint and models, the joint must be one of the models")
        return self.joint
