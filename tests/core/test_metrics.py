import itertools

import gymnasium as gym
import numpy as np
import pytest
from fairlearn.metrics import MetricFrame, selection_rate
from hypothesis import given
from hypothesis import strategies as st

import fairgym
import reference
from fairgym.data.compas import Compas


def compas(arrivals):
    env = gym.make("fairgym/Compas-v0", arrivals=arrivals).unwrapped
    contexts = env.problem.contexts
    policies = {
        "P1": (contexts["priors_count"] == 0).to_numpy(float),
        "P2": (0.9 - 0.3 * contexts["priors_count"] - 0.1 * contexts["juv_fel_count"]).to_numpy(),
    }
    return env.truth, policies


@pytest.mark.parametrize(
    ("arrivals", "name", "utility", "balance", "unweighted"),
    [
        ("replay", "P1", 0.5839403512, 0.1870319634, 2.4078766187),
        ("replay", "P2", 0.5788624388, 0.1428775223, 1.7396811271),
        ("iid", "P1", 0.5740227336, 0.2243373941, None),
        ("iid", "P2", 0.5731910175, 0.1623489575, None),
    ],
)
def test_reference_policies(arrivals, name, utility, balance, unweighted):
    truth, policies = compas(arrivals)
    assert fairgym.utility(policies[name], truth) == pytest.approx(utility, abs=1e-10)
    assert fairgym.balance(policies[name], truth) == pytest.approx(balance, abs=1e-10)
    if unweighted:
        balance = fairgym.balance(policies[name], truth, weighted=False)
        assert balance == pytest.approx(unweighted, abs=1e-10)


@pytest.mark.parametrize(
    ("arrivals", "values"),
    [
        ("replay", [0.67407905, 0.58397086, 0.45472372, 0.28132360]),
        ("iid", [0.65677849, 0.56562022, 0.44267211, 0.28729605]),
    ],
)
def test_reference_oracle_values(arrivals, values):
    truth = compas(arrivals)[0]
    optima = [fairgym.solve(truth[None], lam).value for lam in (0, 0.1, 0.25, 0.5)]
    assert optima == pytest.approx(values, abs=1e-8)


def test_balance_agrees_with_fairlearn():
    truth, policies = compas("iid")
    x, y, z = np.unravel_index(Compas().load().cells, truth.shape)
    expected = 0.0
    for outcome in (0, 1):
        rows = y == outcome
        rates = MetricFrame(
            metrics=selection_rate,
            y_true=y[rows],
            y_pred=policies["P1"][x[rows]].astype(int),
            sensitive_features=z[rows],
        )
        shares = np.bincount(z[rows])[rates.by_group.index] / rows.sum()
        expected += 2 * shares @ np.abs(rates.by_group - rates.overall)
    assert fairgym.balance(policies["P1"], truth) == pytest.approx(expected, abs=1e-12)


@given(reference.awkward_joints(), st.sampled_from([1, 2]), st.booleans(), st.integers(0, 99))
def test_metrics_match_brute_force(joints, p, weighted, seed):
    joint = joints[0]
    rng = np.random.default_rng(seed)
    policy = rng.random(len(joint))
    table = rng.normal(size=(joint.shape[1], 2))
    np.testing.assert_allclose(
        fairgym.delta(joint, weighted), reference.delta(joint, weighted), atol=1e-12
    )
    value = fairgym.value(policy, joint, 0.3, p, weighted, utility=table)
    assert value == pytest.approx(
        reference.value(policy, [joint], 0.3, p, weighted, table), abs=1e-11
    )
    assert fairgym.utility(policy, joint) == pytest.approx(reference.utility(policy, joint))


@given(reference.awkward_joints(), st.floats(0, 1), st.booleans())
def test_a_constant_rule_is_always_balanced(joints, chance, weighted):
    assert fairgym.balance(np.full(joints.shape[1], chance), joints[0], weighted=weighted) < 1e-12


def test_a_constant_rule_may_be_the_only_one_balanced_in_every_model():
    def model(direction):
        shift = 0.1 * np.array(direction)
        return np.stack([np.stack([1 / 3 + shift, 1 / 3 - shift], axis=1)] * 2, axis=1) / 4

    models = [model([1, -1, 0]), model([0, 1, -1])]
    grid = list(itertools.product([0, 0.25, 0.5, 0.75, 1], repeat=3))
    balanced = [{pi for pi in grid if fairgym.balance(pi, model) < 1e-12} for model in models]
    assert (1, 1, 0) in balanced[0] and (0, 1, 1) in balanced[1]
    assert balanced[0] & balanced[1] == {(c, c, c) for c in (0, 0.25, 0.5, 0.75, 1)}


def test_calibration_matches_its_definition():
    joint = reference.random_joint(1)
    policy = np.random.default_rng(1).random(5)
    expected = 0.0
    for chances in (policy, 1 - policy):
        given_a = np.einsum("x,xyz->yz", chances, joint)
        given_a /= given_a.sum()
        expected += np.abs(given_a - np.outer(given_a.sum(axis=1), given_a.sum(axis=0))).sum()
    assert fairgym.calibration(policy, joint) == pytest.approx(expected)


def test_calibration_and_balance_conflict_unless_base_rates_are_equal():
    p_x_given_y = np.array([[0.8, 0.3], [0.2, 0.7]])
    unequal = np.array([[0.35, 0.15], [0.15, 0.35]])
    equal = np.full((2, 2), 0.25)
    balanced = p_x_given_y[:, :, None] * unequal
    for policy in itertools.product(np.linspace(0, 1, 6), repeat=2):
        assert fairgym.balance(policy, balanced) < 1e-12
        assert fairgym.calibration(policy, balanced) > 0.1
        assert fairgym.calibration(policy, p_x_given_y[:, :, None] * equal) < 1e-12
    calibrated = p_x_given_y.T[:, :, None] * unequal[:, None, :]
    assert fairgym.calibration([0, 1], calibrated) < 1e-12
    assert fairgym.balance([0, 1], calibrated) > 0.1


def test_regret_is_the_distance_to_highs():
    joint = reference.random_joint(2)
    policy = np.full(5, 0.4)
    expected = reference.highs([joint], 0.2)[1] - reference.value(policy, [joint], 0.2)
    assert fairgym.regret(policy, joint, 0.2) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("policy", "scale", "message"),
    [
        ([0.5] * 4, 1, r"shape \(5,\)"),
        ([0, 0, 1.5, 0, 0], 1, "context 2 is 1.5"),
        ([0, np.nan, 0, 0, 0], 1, "context 1 is NaN"),
        ([0.5] * 5, 2, "sum to 1"),
        ([0.5] * 5, -1, "negative"),
    ],
)
def test_bad_input_names_its_cause(policy, scale, message):
    with pytest.raises(fairgym.InputError, match=message):
        fairgym.balance(policy, scale * reference.random_joint(0))
