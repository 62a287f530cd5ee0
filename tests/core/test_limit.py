import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize

import fairgym
import reference
from fairgym.core.solver import limited_simplex, sifting
from fairgym.data.compas import Compas

criteria = st.sampled_from(reference.CRITERIA)
limits = st.sampled_from([0, 1e-12, 1e-6, 0.001, 0.01, 0.05, 0.2, 5])


def violation(policy, joints, p=1, **form):
    return 2 * (np.abs(reference.programme(joints, 0, **form)[2] @ policy) ** p).sum() / len(joints)


def few_labels(seed, density):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(density, (14, 2, 3))
    return reference.posterior_mean(counts, counts.sum(axis=(1, 2)) + rng.poisson(1, 14))


@given(reference.awkward_joints(), reference.lams, st.booleans(), criteria, limits)
def test_it_matches_highs(joints, lam, weighted, criterion, limit):
    form = {"weighted": weighted, "criterion": criterion}
    solution = fairgym.solve(joints, lam, **form, limit=limit)
    constant, g, _, _ = reference.programme(joints, lam, **form)
    balance = violation(solution.policy, joints, **form)
    assert balance <= limit + 1e-10 and solution.policy.min() >= 0 and solution.policy.max() <= 1
    assert solution.value == pytest.approx(
        constant + g @ solution.policy - lam * balance, abs=1e-10
    )
    # HiGHS breaks a limit by its tolerance, which can buy a lot where groups are tiny.
    peer = reference.highs(joints, lam, **form, limit=limit)[0]
    peer *= min(1, (limit + 1e-14) / max(violation(peer, joints, **form), 1e-300))
    best = constant + g @ peer - lam * violation(peer, joints, **form)
    assert solution.gap <= 1e-6 and solution.value >= best - 1e-7


@given(st.integers(0, 10**6), st.sampled_from([0, 0.1]), criteria, st.sampled_from([1e-5, 1e-3]))
def test_squares_match_a_general_optimiser(seed, lam, criterion, limit):
    joints = [reference.random_joint(seed + i, (7, 2, 3)) for i in range(2)]
    solution = fairgym.solve(joints, lam, 2, criterion=criterion, limit=limit)
    constant, g, rows, _ = reference.programme(joints, lam, criterion=criterion)
    peer = minimize(
        lambda policy: lam * ((rows @ policy) ** 2).sum() - g @ policy,
        np.full(7, 0.5),
        bounds=[(0, 1)] * 7,
        constraints={"type": "ineq", "fun": lambda pi: 1 - ((rows @ pi) ** 2).sum() / limit},
        tol=1e-12,
    )
    assert violation(solution.policy, joints, 2, criterion=criterion) <= limit + 1e-15
    assert solution.gap < 1e-8 and solution.value == pytest.approx(constant - peer.fun, abs=1e-6)


def distance_left_to_gain(joint, lam, limit, policy):
    """How far HiGHS can descend Σ P(x) (π − 1/2)² to first order, among the answers."""
    _, g, rows, weight = reference.programme([joint], lam)
    m, n = rows.shape
    slope = joint.sum(axis=(1, 2)) * (policy - 0.5)
    optimal = np.append(-g, np.full(m, weight))
    total = np.append(np.zeros(n), np.full(m, 2))
    worst = weight * np.abs(rows @ policy).sum() - g @ policy + 1e-13
    answer = linprog(
        np.append(slope, np.zeros(m)),
        A_ub=1e4 * np.block([[rows, -np.eye(m)], [-rows, -np.eye(m)], [optimal], [total]]),
        b_ub=1e4 * np.append(np.zeros(2 * m), [worst, limit + 1e-13]),
        bounds=[(0, 1)] * n + [(0, None)] * m,
    )
    return slope @ policy - answer.fun


@given(
    st.integers(0, 10**6),
    st.sampled_from([0.02, 0.1, 0.4]),
    st.sampled_from([0, 0, 0.1, 0.4]),
    st.sampled_from([0, 0.003, 0.03, 0.1]),
)
def test_of_all_answers_it_is_nearest_to_half(seed, density, lam, limit):
    joint = few_labels(seed, density)
    solution = fairgym.solve(joint, lam, limit=limit)
    assert not solution.fallback and solution.gap < 1e-9
    assert distance_left_to_gain(joint, lam, limit, solution.policy) < 1e-6


@pytest.mark.parametrize(("p", "limit", "expected"), [(1, 0.1, 0.9), (2, 0.0025, 0.9)])
def test_where_the_limit_is_free_a_tied_context_moves_just_enough(p, limit, expected):
    """Each context is one group, and only the first has a gain. F is 4 (gap / 4)^p."""
    joint = np.array([[[0.1, 0], [0.4, 0]], [[0, 0.25], [0, 0.25]]])
    solution = fairgym.solve(joint, 0, p, criterion="demographic-parity", limit=limit)
    assert solution.policy == pytest.approx([1, expected]) and solution.gap < 1e-12


@pytest.mark.parametrize("limit", [0, 0.01, 0.1])
@pytest.mark.parametrize("rows", [30, 3000])
def test_compas_posteriors_need_no_fallback(rows, limit):
    belief = fairgym.DirichletBelief(141, 2, 12)
    for x, y, z in zip(*np.unravel_index(Compas().load().cells[:rows], belief.shape), strict=True):
        belief.update(x, fairgym.Outcome(y, z))
    for joints in (belief.mean()[None], belief.sample(4, np.random.default_rng(rows))):
        solution = fairgym.solve(joints, 0.1, limit=limit)
        assert not solution.fallback and solution.gap < 1e-9
        assert solution.value == pytest.approx(reference.highs(joints, 0.1, limit=limit)[1])


@pytest.mark.parametrize("limit", [0, 0.02])
def test_many_contexts(limit):
    rng = np.random.default_rng(0)
    joints = rng.gamma(rng.gamma(0.5, size=(2100, 2, 2)) + 0.2, size=(3, 2100, 2, 2))
    joints[:, :1000, :, 0] *= [1, 3]
    joints /= joints.sum(axis=(1, 2, 3), keepdims=True)
    solution = fairgym.solve(joints, 0, limit=limit)
    assert not solution.fallback and solution.gap < 1e-9
    assert violation(solution.policy, joints) == pytest.approx(limit, abs=1e-10)
    assert solution.value == pytest.approx(reference.highs(joints, 0, limit=limit)[1], abs=1e-8)


def test_the_slower_ways_give_the_same_policy(monkeypatch):
    joint = few_labels(3, 0.4)
    quick = fairgym.solve(joint, 0.05, limit=0.03)
    assert fairgym.balance(quick.policy, joint) == pytest.approx(0.03)
    monkeypatch.setattr(limited_simplex, "solve_linear_within", lambda *_: (None, 0.0, np.inf))
    searched = fairgym.solve(joint, 0.05, limit=0.03)
    monkeypatch.setattr(sifting, "sifted_vertex", lambda _: (np.zeros(14), np.zeros(6), False))
    by_highs = fairgym.solve(joint, 0.05, limit=0.03)
    assert (quick.fallback, searched.fallback, by_highs.fallback) == (False, False, True)
    np.testing.assert_allclose([searched.policy, by_highs.policy], [quick.policy] * 2, atol=1e-7)


@pytest.mark.parametrize("limit", [-0.1, float("nan"), "small", True])
def test_a_bad_limit(limit):
    with pytest.raises(fairgym.InputError, match="limit must be a number"):
        fairgym.solve(reference.random_joint(0), 0, limit=limit)
