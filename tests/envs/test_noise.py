"""Outcomes that are recorded wrongly."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fairgym
from fairgym_worlds import Gaming

SMALL = {"n_x": 3, "n_z": 3}
GROUPS = gym.make("fairgym/Synthetic-v0", **SMALL).unwrapped.problem.groups
NOISE = {GROUPS[0]: (0.1, 0.4), GROUPS[2]: (1, 0)}
CHANCES = np.array([[0.1, 0.4], [0, 0], [1, 0]])  # by group and outcome


def played(steps, action=lambda t: 1, **rules):
    env = fairgym.Monitor(gym.make("fairgym/Synthetic-v0", horizon=steps, **SMALL, **rules))
    env.reset(seed=0)
    env.set_policy([0.5] * 3)
    rewards = [env.step(action(t))[1] for t in range(steps)]
    return env.to_frame().assign(reward=rewards), env.unwrapped.history


def assert_wrong_at_the_chances(recorded_y, real_y, z):
    wrong = pd.Series(np.not_equal(recorded_y, real_y)).groupby([z, real_y]).agg(["sum", "size"])
    for (n_wrong, n), chance in zip(wrong.to_numpy(), CHANCES.ravel(), strict=True):
        assert stats.binomtest(n_wrong, n, chance).pvalue > 0.001


def test_each_group_and_outcome_is_wrong_at_its_own_chance():
    log, history = played(6000, label_noise=NOISE, history=6000)
    exact_log, exact_history = played(6000, history=6000)
    assert_wrong_at_the_chances(log["y"], log["true_y"], log["z"])
    assert_wrong_at_the_chances(history["y"], exact_history["y"], history["z"])
    assert (log["reward"] == 2 * log["y"] - 1).all()
    scored = log.columns.drop(["y", "reward"])
    pd.testing.assert_frame_equal(log[scored], exact_log[scored])


def test_a_record_does_not_depend_on_earlier_decisions():
    everyone, _ = played(600, label_noise=0.3)
    some, _ = played(600, action=lambda t: t % 2, label_noise=0.3)
    assert some["y"][1::2].tolist() == everyone["y"][1::2].tolist()


def test_a_wait_goes_by_the_record():
    log, _ = played(300, label_noise=1, delay=20, bad_delay=0)
    assert (log.loc[log["true_y"] == 1, "wait"] == 0).all()
    assert (log[:280].loc[log["true_y"] == 0, "wait"] == 20).all()


@pytest.mark.parametrize(
    ("name", "settings"),
    [("Compas", {}), ("Synthetic", {"history": 9}), ("World", {"world": Gaming(), "history": 9})],
)
def test_the_vector_form_has_each_copys_own_noise(name, settings):
    def played_as(mode):
        rules = {"label_noise": 0.3, "horizon": 270, **settings}
        envs = gym.make_vec(f"fairgym/{name}-v0", 2, vectorization_mode=mode, **rules)
        envs.reset(seed=5)
        return [envs.step(np.array([1, t % 2]))[4]["y"].tolist() for t in range(280)]

    assert played_as("vector_entry_point") == played_as("sync")


@pytest.mark.parametrize(
    ("name", "rules", "message"),
    [
        ("Lending", {"label_noise": 0.1}, "lending takes no label_noise"),
        ("Synthetic", {"label_noise": 0.1, "n_y": 3}, "label_noise needs two outcomes"),
        ("Synthetic", {"label_noise": 10}, r"label_noise must be a number in \[0, 1\]"),
        ("Synthetic", {"label_noise": (0.1, 0.2)}, "one number, or a pair by a group's name"),
        ("Compas", {"label_noise": {"Male / Caucasian": 0.1}}, "must be a pair of chances"),
        ("Compas", {"label_noise": {0: (0, 0.1)}}, "a group's name, as text"),
        ("Compas", {"label_noise": {"Male/Caucasian": (0, 0.1)}}, "mean 'Male / Caucasian'"),
    ],
)
def test_what_has_no_meaning_is_refused(name, rules, message):
    with pytest.raises(fairgym.InputError, match=message):
        gym.make(f"fairgym/{name}-v0", **rules)
