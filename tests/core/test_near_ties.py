"""Joints whose outcome is all but the toss of a coin, so the programme's rows nearly repeat."""

import numpy as np
import pytest
from scipy.optimize import linprog

import fairgym
import reference
from fairgym.core.solver import shortest, sifting, simplex, ties
from fairgym.core.solver.prices import guess_prices
from fairgym.core.solver.programme import build, certify

SPREADS = [1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12, 1e-13, 0]
N_JOINTS = 8
N_GROUPS = 6


def nearly_tied(spread, n_contexts, seed=0):
    rng = np.random.default_rng(seed)
    p_xz = rng.dirichlet(np.ones(n_contexts * N_GROUPS), N_JOINTS)
    joints = np.repeat(p_xz.reshape(N_JOINTS, n_contexts, 1, N_GROUPS), 2, axis=2)
    joints *= 1 + spread * rng.normal(size=joints.shape)
    return joints / joints.sum(axis=(1, 2, 3), keepdims=True)


def programme(joints, lam):
    weights = np.full(len(joints), 1 / len(joints))
    return build(joints, weights, np.eye(2), np.empty(0), lam, lam, 1, True, 0)


def as_python(kernel):
    """The kernel's own function, whose calls of other kernels can be counted."""
    return getattr(kernel, "py_func", kernel)


def record_calls(monkeypatch, module, name):
    """A list that gains the arguments of each call."""
    calls = []
    function = getattr(module, name)

    def recorded(*arguments):
        calls.append(arguments)
        return function(*arguments)

    monkeypatch.setattr(module, name, recorded)
    return calls


def best_balanced_by_highs(g, rows):
    """The best policy with no violation. HiGHS gets orthonormal rows, since it fails on these."""
    by_group = rows.reshape(-1, N_GROUPS, len(g))
    independent = by_group[:, 1:].reshape(-1, len(g))  # A stratum's rows sum to 0.
    basis, _ = np.linalg.qr(independent.T)
    cost = -g / max(np.abs(g).max(), 1e-300)
    return linprog(cost, A_eq=basis.T, b_eq=np.zeros(len(independent)), bounds=(0, 1)).x


@pytest.mark.parametrize("lam", [0.1, 0.9])
@pytest.mark.parametrize("spread", SPREADS)
def test_the_answer_is_as_good_as_that_of_highs(spread, lam):
    joints = nearly_tied(spread, 200)
    constant, g, rows, weight = reference.programme(joints, lam)

    def value(policy):
        return constant + g @ policy - weight * np.abs(rows @ policy).sum()

    solution = fairgym.solve(joints, lam)
    by_highs = value(best_balanced_by_highs(g, rows))
    assert not solution.fallback
    assert solution.gap < 1e-10
    assert solution.value == pytest.approx(value(solution.policy), abs=1e-13)
    assert solution.value + solution.gap >= by_highs - 1e-13
    if lam == 0.9:  # No violation is then worth its cost.
        assert solution.value == pytest.approx(by_highs, abs=1e-10)


@pytest.mark.parametrize("n_contexts", [50, 130, 500])
@pytest.mark.parametrize("lam", [0.01, 0.1, 0.5, 0.9])
def test_no_spread_needs_the_fallback(n_contexts, lam):
    for spread in SPREADS:
        for seed in range(3):
            solution = fairgym.solve(nearly_tied(spread, n_contexts, seed), lam)
            assert not solution.fallback, (spread, seed)


@pytest.mark.parametrize(("n_contexts", "lam"), [(2500, 0.1), (2500, 0.9), (5000, 0.5)])
@pytest.mark.parametrize("spread", SPREADS)
def test_sifting_takes_few_rounds(monkeypatch, spread, n_contexts, lam):
    rounds = record_calls(monkeypatch, sifting, "simplex")
    solution = fairgym.solve(nearly_tied(spread, n_contexts), lam)
    assert not solution.fallback
    assert len(rounds) <= 10


@pytest.mark.parametrize("spread", [1e-6, 1e-9, 1e-10])
def test_the_simplex_method_takes_a_few_pivots_a_row(monkeypatch, spread):
    built = programme(nearly_tied(spread, 200), lam=0.9)
    monkeypatch.setattr(simplex, "finish", as_python(simplex.finish))
    monkeypatch.setattr(simplex, "_optimise", as_python(simplex._optimise))
    pivots = record_calls(monkeypatch, simplex, "_leaving_row")
    policy, u, _ = as_python(simplex.simplex)(built.g, built.A, guess_prices(built.g, built.A))
    _, gap = certify(built, policy, u)
    assert 0 < len(pivots) < 6 * len(built.A)
    assert gap < 1e-10


@pytest.mark.parametrize("seed", range(3))
def test_the_tie_rule_takes_few_steps_and_costs_no_value(monkeypatch, seed):
    built = programme(nearly_tied(1e-9, 200, seed), lam=0.1)
    vertex, u, _ = simplex.simplex(built.g, built.A, guess_prices(built.g, built.A))
    movable, signs = ties.optimal_face(built.g, built.A, u)
    monkeypatch.setattr(ties, "shortest_vector", as_python(shortest.shortest_vector))
    steps = record_calls(monkeypatch, shortest, "_hessian_factor")
    policy = as_python(ties.nearest_half)(vertex, movable, built.A, signs, built.mass)
    _, gap = certify(built, policy, u)
    assert len(steps) < 150
    assert gap < 1e-10
    assert built.mass @ (policy - 0.5) ** 2 <= built.mass @ (vertex - 0.5) ** 2


@pytest.mark.parametrize("n_contexts", [50, 2500])
def test_exact_ties_give_one_half(n_contexts):
    assert (fairgym.solve(nearly_tied(0, n_contexts), 0.1).policy == 0.5).all()
