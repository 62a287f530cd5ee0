import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fairgym
import reference

JOINT = reference.random_joint(2, (6, 3, 3))
POLICY = np.linspace(0.1, 0.8, 6)
criteria = st.sampled_from(reference.CRITERIA[1:])


@pytest.mark.parametrize("criterion", reference.CRITERIA)
@pytest.mark.parametrize(("p", "weighted"), [(1, True), (1, False), (2, True)])
def test_every_door_takes_the_criterion(criterion, p, weighted):
    form = {"p": p, "weighted": weighted, "criterion": criterion}
    expected = reference.balance(POLICY, JOINT, **form)
    value = 0.6 * reference.utility(POLICY, JOINT) - 0.4 * expected
    np.testing.assert_allclose(
        fairgym.delta(JOINT, weighted, criterion=criterion),
        reference.delta(JOINT, weighted, criterion),
        atol=1e-15,
    )
    assert fairgym.balance(POLICY, JOINT, **form) == pytest.approx(expected)
    assert fairgym.value(POLICY, JOINT, 0.4, **form) == pytest.approx(value)
    assert fairgym.FiniteBelief([JOINT]).balance(POLICY, **form).mean == pytest.approx(expected)
    best = fairgym.solve(JOINT, 0.4, **form)
    assert best.value == pytest.approx(fairgym.value(best.policy, JOINT, 0.4, **form))
    assert fairgym.regret(POLICY, JOINT, 0.4, **form) == pytest.approx(best.value - value)


def test_each_criterion_is_met_by_its_own_rule():
    """The context is (y, z), and the groups' base rates are 1/4 and 3/4."""
    joint = (np.eye(4) * [3, 1, 1, 3] / 8).reshape(4, 2, 2)
    rules = {"perfect": [0, 0, 1, 1], "lax to one group": [1, 0, 1, 1], "quota": [1, 0, 0, 1]}
    met = {
        name: [fairgym.balance(rule, joint, criterion=c) < 1e-15 for c in reference.CRITERIA]
        for name, rule in rules.items()
    }
    assert list(met.values()) == [[True, True, False], [False, True, False], [False, False, True]]


@given(reference.awkward_joints(), reference.lams, st.booleans(), criteria)
def test_solve_matches_highs(joints, lam, weighted, criterion):
    solution = fairgym.solve(joints, lam, weighted=weighted, criterion=criterion)
    constant, g, rows, weight = reference.programme(joints, lam, weighted, criterion)
    reached = constant + g @ solution.policy - weight * np.abs(rows @ solution.policy).sum()
    assert solution.gap <= 1e-6 and solution.value == pytest.approx(reached, abs=1e-10)
    assert solution.value >= reference.highs(joints, lam, weighted, criterion)[1] - 1e-8


def test_with_one_outcome_there_is_no_opportunity_to_equalise():
    joint = reference.random_joint(0, (4, 1, 2))
    assert fairgym.balance([0, 1, 0, 1], joint, criterion="equal-opportunity") == 0
    assert fairgym.solve(joint, 0.5, criterion="equal-opportunity").value == pytest.approx(0.5)


def test_a_misspelt_criterion():
    with pytest.raises(fairgym.InputError, match="Did you mean 'equalised-odds'"):
        fairgym.solve(JOINT, 0.5, criterion="equalized-odds")
