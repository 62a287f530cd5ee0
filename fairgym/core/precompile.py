"""The kernels in groups that compile apart, so that two processes can fill Numba's cache."""

import numpy as np

from fairgym.core.beliefs.dirichlet import DirichletBelief
from fairgym.core.solver.prices import guess_prices
from fairgym.core.solver.programme import Programme, build, certify
from fairgym.core.solver.simplex import simplex
from fairgym.core.solver.ties import break_ties

_TINY = Programme(g=np.ones(1), A=np.ones((1, 1)), constant=0.0, mass=np.ones(1), p=1, valid=True)


def programme_and_simplex() -> None:
    build(
        joints=np.full((1, 1, 2, 2), 0.25),
        weights=np.ones(1),
        utility=np.eye(2),
        bonus=np.empty(0),
        lam=0.5,
        penalty=0.5,
        p=1,
        weighted=True,
        criterion=0,
    )
    policy, u, _ = simplex(_TINY.g, _TINY.A, u=np.zeros(1))
    certify(_TINY, policy, u)


def prices_and_ties() -> None:
    guess_prices(_TINY.g, _TINY.A)
    break_ties(_TINY, policy=np.ones(1), u=np.zeros(1))


def sampler() -> None:
    belief = DirichletBelief(2, 2, 2)
    belief.mean()
    belief.sample(1, np.random.default_rng(0))
