"""The kernels in groups that compile apart, so that two processes can fill Numba's cache."""

import numpy as np

from fairgym.core.beliefs.base import DirichletBelief
from fairgym.core.solver.prices import guess_prices
from fairgym.core.solver.programme import Programme, build, certify
from fairgym.core.solver.simplex import simplex
from fairgym.core.solver.ties import break_ties

_TINY = Programme(np.ones(1), np.ones((1, 1)), 0.0, np.ones(1), 1, True)


def programme_and_simplex() -> None:
    build(np.full((1, 1, 2, 2), 0.25), np.ones(1), np.eye(2), np.empty(0), 0.5, 0.5, 1, True, 0)
    certify(_TINY, *simplex(_TINY.g, _TINY.A, np.zeros(1))[:2])


def prices_and_ties() -> None:
    guess_prices(_TINY.g, _TINY.A)
    break_ties(_TINY, np.ones(1), np.zeros(1))


def sampler() -> None:
    belief = DirichletBelief(2, 2, 2)
    belief.mean()
    belief.sample(1, np.random.default_rng(0))
