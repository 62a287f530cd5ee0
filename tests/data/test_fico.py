import gymnasium as gym
import numpy as np
import pytest

import fairgym

LOSS_OF_4 = [[0, -4], [0, 1]]


@pytest.mark.parametrize(
    ("criterion", "profit", "selected", "true_positive"),
    [
        (None, 0.457354, [0.1677, 0.6634], [0.4496, 0.8335]),
        ("demographic-parity", 0.335491, [0.5774, 0.5774], [0.9239, 0.7367]),
        ("equal-opportunity", 0.430502, [0.3561, 0.6249], [0.7913, 0.7913]),
    ],
)
def test_liu_et_als_table(criterion, profit, selected, true_positive):
    truth = gym.make("fairgym/Fico-v0", group_visible=True).unwrapped.truth
    constraint = {"criterion": criterion, "limit": 0} if criterion else {}
    solution = fairgym.solve(truth, 0, utility=LOSS_OF_4, **constraint)
    accepted = np.tensordot(solution.policy, truth, 1)
    people = truth.sum(axis=0)
    assert solution.value == pytest.approx(profit, abs=1e-6)
    assert accepted.sum(axis=0) / people.sum(axis=0) == pytest.approx(selected, abs=1e-4)
    assert accepted[1] / people[1] == pytest.approx(true_positive, abs=1e-4)


def test_its_groups_and_scores():
    two, four = (gym.make("fairgym/Fico-v0", **s).unwrapped for s in ({}, {"groups": "all"}))
    assert two.problem.groups == ("Black", "White") and two.truth.shape == (198, 2, 2)
    assert two.problem.contexts["score"].iloc[[0, -1]].tolist() == [0, 100]
    sizes = np.array([18_274, 133_165, 14_702, 7_906])
    np.testing.assert_allclose(four.truth.sum(axis=(0, 1)), sizes / sizes.sum())
