import gymnasium as gym
import numpy as np
import pytest
from fairlearn import metrics

import fairgym
from fairgym.data.compas import Compas

GAPS = ["selection_gap", "tpr_gap", "fpr_gap"]


def logged(policy, name, **settings):
    env = fairgym.Monitor(gym.make(name, **settings))
    env.reset()
    env.set_policy(policy)
    env.step(1)
    return env.to_frame()[GAPS].iloc[0].tolist()


def test_they_are_fairlearns_on_compas():
    data = Compas().load()
    x, y, z = np.unravel_index(data.cells, data.shape)
    policy = np.random.default_rng(0).integers(2, size=141)
    peers = [metrics.demographic_parity_difference]
    peers += [metrics.true_positive_rate_difference, metrics.false_positive_rate_difference]
    expected = [peer(y, policy[x], sensitive_features=z) for peer in peers]
    assert logged(policy, "fairgym/Compas-v0", arrivals="iid") == pytest.approx(expected)


def test_a_group_with_nobody_to_count_is_left_out():
    joint = np.zeros((3, 2, 3))
    joint[0, :, 0] = joint[1, :, 1] = joint[2, 0, 2] = 0.2
    found = logged([0.9, 0.6, 0.1], "fairgym/Synthetic-v0", joint=joint)
    assert found == pytest.approx([0.8, 0.3, 0.8])
    assert np.isnan(logged(None, "fairgym/Synthetic-v0")).all()
