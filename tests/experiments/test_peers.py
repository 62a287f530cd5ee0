import numpy as np
import pytest

import fairgym
import reference
from benchmarks import peers


@pytest.mark.parametrize("formulation", [*peers.FORMULATIONS, "linprog"])
def test_the_benchmarks_peers_solve_the_same_problem(formulation):
    joints = np.array([reference.random_joint(seed, (9, 2, 3)) for seed in range(3)])
    if formulation == "linprog":
        policy = peers.scipy_solve(joints, 0.2)
    else:
        policy = peers.highs_solve(joints, 0.2, formulation)
    assert reference.value(policy, joints, 0.2) == pytest.approx(fairgym.solve(joints, 0.2).value)
