"""`quota` and `bad_rate`, alone and with `limit`."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import fairgym
import reference

criteria = st.sampled_from(reference.CRITERIA)
limits = st.sampled_from([None, 0, 0.001, 0.02, 0.2])
quotas = st.sampled_from([1, 0.6, 0.2, 0.01, 0])
bad_rates = st.sampled_from([1, 0.45, 0.3, 0.1, 0])


def violation(policy, joints, p=1, **form):
    return 2 * (np.abs(reference.programme(joints, 0, **form)[2] @ policy) ** p).sum() / len(joints)


def assert_matches_highs(joints, lam, form, limit, quota, bad_rate, tolerance):
    stated = {"limit": limit, "quota": quota, "bad_rate": bad_rate}
    solution = fairgym.solve(joints, lam, **form, **{k: v for k, v in stated.items() if v != 1})
    constant, g, _, _ = reference.programme(joints, lam, **form)
    sides = reference.side_rows(joints, bad_rate)
    balance = violation(solution.policy, joints, **form)
    assert 0 <= solution.policy.min() <= solution.policy.max() <= 1
    assert (sides @ solution.policy <= np.array([quota, 0]) + 1e-10).all()
    assert limit is None or balance <= limit + 1e-10
    assert solution.value == pytest.approx(
        constant + g @ solution.policy - lam * balance, abs=1e-10
    )
    peer, best = reference.highs(joints, lam, **form, **stated)
    # HiGHS breaks a limit by its tolerance, which can buy a lot where groups are tiny.
    is_fair = limit is None or violation(peer, joints, **form) <= limit + 1e-13
    if is_fair and (sides @ peer <= np.array([quota, 0]) + 1e-13).all():
        assert solution.value >= best - tolerance
    assert solution.gap <= tolerance
    return solution


@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 4]),
    st.sampled_from([0, 0.1, 0.4]),
    st.booleans(),
    criteria,
    limits,
    quotas,
    bad_rates,
)
def test_all_three_match_highs(seed, k, lam, weighted, criterion, limit, quota, bad_rate):
    joints = [reference.random_joint(seed + i, (12, 2, 3)) for i in range(k)]
    form = {"weighted": weighted, "criterion": criterion}
    assert_matches_highs(joints, lam, form, limit, quota, bad_rate, 1e-8)


@given(reference.awkward_joints(), reference.lams, criteria, limits, quotas, bad_rates)
def test_on_awkward_joints_too(joints, lam, criterion, limit, quota, bad_rate):
    assert_matches_highs(joints, lam, {"criterion": criterion}, limit, quota, bad_rate, 1e-6)


def test_with_many_contexts_and_no_fallback():
    joints = [reference.random_joint(seed, (2100, 2, 2)) for seed in range(2)]
    solution = assert_matches_highs(joints, 0.05, {}, 0.005, 0.3, 0.28, 1e-8)
    assert not solution.fallback


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.3]), st.sampled_from([None, 1e-3]))
def test_squares_match_a_general_optimiser(seed, lam, limit):
    joints = [reference.random_joint(seed, (7, 2, 3))]
    solution = fairgym.solve(joints, lam, 2, limit=limit, quota=0.2, bad_rate=0.35)
    constant, g, rows, _ = reference.programme(joints, lam)
    sides = reference.side_rows(joints, 0.35)

    def room(policy):
        return [*([0.2, 0] - sides @ policy), 1 - violation(policy, joints, 2) / (limit or 9)]

    peer = minimize(
        lambda policy: 2 * lam * ((rows @ policy) ** 2).sum() - g @ policy,
        np.zeros(7),
        bounds=[(0, 1)] * 7,
        constraints={"type": "ineq", "fun": room},
        tol=1e-12,
    )
    assert min(room(solution.policy)) > -1e-9 and solution.gap < 1e-7
    assert solution.value == pytest.approx(constant - peer.fun, abs=1e-6)


def test_a_quota_goes_to_the_best_first_and_ties_share_it():
    joint = np.array([[1, 9], [3, 7], [3, 7], [8, 2]])[:, :, None] / 40
    np.testing.assert_allclose(
        fairgym.solve(joint, 0, quota=0.45).policy, [1, 0.4, 0.4, 0], atol=1e-9
    )
    # Of 1 + 0.5 + 0.5 contexts, (0.1 + 0.3) / 2 are bad.
    np.testing.assert_allclose(
        fairgym.solve(joint, 0, bad_rate=0.2).policy, [1, 0.5, 0.5, 0], atol=1e-9
    )


def test_the_monitor_logs_what_they_limit():
    env = fairgym.Monitor(gym.make("fairgym/Fico-v0"))
    truth = env.unwrapped.truth
    env.reset(seed=0)
    for limits in ({"quota": 0.3}, {"bad_rate": 0.05}, {"quota": 0}):
        env.set_policy(fairgym.solve(truth, 0, **limits).policy)
        env.step(0)
    log = env.to_frame()
    assert [log["accepted_share"][0], log["bad_rate"][1]] == pytest.approx([0.3, 0.05])
    assert log["accepted_share"][2] == log["bad_rate"][2] == 0


@pytest.mark.parametrize("name", ["quota", "bad_rate"])
def test_each_is_a_share(name):
    with pytest.raises(fairgym.InputError, match=name):
        fairgym.solve(np.full((1, 2, 2), 0.25), 0, **{name: 1.5})
