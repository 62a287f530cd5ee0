import dataclasses

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import fairgym
import reference

JOINT = reference.random_joint(1)
TABLE = [[1, -1], [0, 2]]
FORMS = pytest.mark.parametrize(("p", "weighted"), [(1, True), (1, False), (2, True), (2, False)])


@FORMS
def test_the_terms_add_up_to_the_value(p, weighted):
    objective = fairgym.Objective(0.3, TABLE, p=p, weighted=weighted)
    gain, delta = objective.terms(JOINT)
    policy = np.random.default_rng(0).random(5)
    expected = reference.value(policy, [JOINT], 0.3, p, weighted, TABLE)
    constant = reference.value(np.zeros(5), [JOINT], 0.3, p, weighted, TABLE)
    assert objective.value(policy, JOINT) == pytest.approx(expected)
    value = constant + policy @ gain - 0.3 * objective.violation(policy @ delta)
    assert value == pytest.approx(expected)


@FORMS
def test_the_slope_follows_finite_differences(p, weighted):
    objective = fairgym.Objective(p=p, weighted=weighted)
    policy = np.linspace(0.1, 0.9, 5)
    delta = objective.terms(JOINT).delta
    expected = approx_fprime(policy, lambda nearby: reference.balance(nearby, JOINT, p, weighted))
    np.testing.assert_allclose(delta @ objective.slope(policy @ delta), expected, atol=1e-6)
    assert not objective.slope(np.full(5, 0.3) @ delta).any()


def test_rounding_in_a_policy_is_clipped_and_more_is_refused():
    rounded = [1.0000000000000002, -1e-17, np.float32(1.0000001), 0.5, 0]
    assert fairgym.value(rounded, JOINT, 0.3) == fairgym.value([1, 0, 1, 0.5, 0], JOINT, 0.3)
    with pytest.raises(fairgym.InputError, match=r"context 3 is 1\.00001"):
        fairgym.value([*rounded[:3], 1.00001, 0], JOINT, 0.3)


def test_it_is_an_immutable_value():
    table = np.array(TABLE, dtype=float)
    objective = fairgym.Objective(0.5, table)
    table[0, 0] = 9
    assert {objective} == {fairgym.Objective(0.5, TABLE)}
    with pytest.raises(dataclasses.FrozenInstanceError):
        objective.lam = 0


@pytest.mark.parametrize("wrong", [{"lam": 2}, {"p": 3}, {"weighted": "no"}, {"utility": "x"}])
def test_it_is_checked_when_built(wrong):
    with pytest.raises(fairgym.InputError, match=f"{next(iter(wrong))} must be"):
        fairgym.Objective(**wrong)
