"""Outcomes that come late, against a plain replay of the prompt environment."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fairgym

SMALL = {"n_x": 4, "n_z": 3}


def stepped(actions, seed=0, **rules):
    env = gym.make("fairgym/Synthetic-v0", horizon=len(actions), **SMALL, **rules)
    env = fairgym.Monitor(env)
    x, _ = env.reset(seed=seed)
    steps = []
    for action in actions:
        next_x, reward, _, _, info = env.step(int(action))
        steps.append({"x": x, "reward": reward, **info})
        x = next_x
    return steps, env


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    delay=st.integers(1, 70),
    bad_delay=st.sampled_from([None, 0, 3, 20]),
    feedback=st.sampled_from(["selective", "full"]),
    visible=st.booleans(),
    noise=st.sampled_from([None, 0.3]),
    seed=st.integers(0, 99),
)
def test_it_shows_what_a_prompt_environment_does_only_later(
    delay, bad_delay, feedback, visible, noise, seed
):
    actions = np.random.default_rng(seed).integers(2, size=60)
    rules = {"feedback": feedback, "group_visible": visible, "label_noise": noise}
    prompt, _ = stepped(actions, seed, **rules)
    steps, env = stepped(actions, seed, delay=delay, bad_delay=bad_delay, **rules)
    waits = {}
    for t, step in enumerate(steps):
        assert step["x"] == prompt[t]["x"]
        came = list(step["late"])
        if step["revealed"]:
            came.append((step["x"], step["y"], step["z"], 0))
        else:
            assert (step["y"], step["z"]) == (-1, prompt[t]["z"] if visible else -1)
        for x, y, z, age in came:
            person = prompt[t - age]
            assert (x, y, z) == (person["x"], person["y"], person["z"])
            assert age == delay or (age < delay and y == 0 and bad_delay is not None)
            assert t - age not in waits
            waits[t - age] = age
        assert step["reward"] == pytest.approx(sum(prompt[t - age]["reward"] for *_, age in came))
    assert all(t in waits for t in range(60 - delay) if prompt[t]["revealed"])

    log = env.to_frame()
    assert log["wait"].tolist() == [waits.get(t, -1) for t in range(60)]
    assert log["y"].tolist() == [prompt[t]["y"] if t in waits else -1 for t in range(60)]
    assert log["revealed"].tolist() == [t in waits for t in range(60)]
    by_hand = log[log["revealed"]].groupby(["true_z", "true_y"]).size()
    labels = env.groups().set_index(["z", "y"])["labels"]
    assert labels[labels > 0].tolist() == by_hand.tolist()


def test_a_bad_outcomes_wait_is_the_whole_part_of_an_exponential_one():
    _, env = stepped(np.ones(20_000), delay=8, bad_delay=4)
    log = env.to_frame()[:-8]
    waits = np.bincount(log.loc[log["y"] == 0, "wait"])
    shown_by = np.append(1 - np.exp(-np.arange(1, 9) / 4), 1)
    expected = np.diff(shown_by, prepend=0) * waits.sum()
    assert stats.chisquare(waits, expected).pvalue > 0.001
    assert (log.loc[log["y"] == 1, "wait"] == 8).all()


def test_a_persons_wait_does_not_depend_on_earlier_decisions():
    everyone = stepped(np.ones(300), delay=30, bad_delay=10)[1].to_frame()
    some = stepped(np.arange(300) % 2, delay=30, bad_delay=10)[1].to_frame()
    assert some["wait"][1::2].tolist() == everyone["wait"][1::2].tolist()


def test_a_historys_outcomes_are_all_in_and_a_reset_drops_those_still_out():
    env = gym.make("fairgym/Compas-v0", delay=5, bad_delay=2, history=50, horizon=8)
    for _ in range(2):
        assert env.reset(seed=0)[1]["late"] == []
        assert (env.unwrapped.history["y"] >= 0).all()
        assert not any(env.step(0)[4]["late"] for _ in range(6))
        env.step(1)
        env.step(1)


def test_the_wrappers_learn_an_outcome_when_it_comes():
    env = gym.make("fairgym/Synthetic-v0", n_x=1, delay=3, horizon=10)
    env = fairgym.BeliefObservation(env)
    env.reset(seed=0)
    uncertainty = [env.step(int(t == 0))[0][3] for t in range(5)]
    np.testing.assert_allclose(uncertainty, [1, 1, 1, 0.5**0.5, 0.5**0.5], rtol=1e-6)


@pytest.mark.parametrize("wide", [False, True])
def test_nothing_that_an_agent_sees_depends_on_an_outcome_before_it_comes(wide):
    """Two tables differ in nearly every outcome and group, and are alike until the delay ends."""

    def seen(flip):
        rng = np.random.default_rng(0)
        rows = pd.DataFrame(rng.integers(2, size=(2000, 3)), columns=["a", "y", "z"])
        rows[["y", "z"]] = flip ^ (rng.random((2000, 2)) < 0.03)
        columns = {"outcome": "y", "favourable": 1, "sensitive": "z", "wide": wide}
        env = gym.make(
            "fairgym/Table-v0", data=rows, delay=45, render_mode="ansi", arrivals="iid", **columns
        )
        env = fairgym.BalancePenalty(fairgym.BeliefObservation(env), lam=0.5)
        env.reset(seed=0)
        steps = []
        for t in range(50):
            observation, *rest = env.step(int(t % 3 < 2))
            steps.append((observation.tolist(), rest, env.render()))
        return steps

    first, second = seen(0), seen(1)
    assert first[:45] == second[:45]
    assert first[45][1] != second[45][1]
    assert first[45][2] != second[45][2]


def test_a_picture_counts_those_who_wait_as_accepted():
    def picture(action, **rules):
        env = gym.make("fairgym/Synthetic-v0", render_mode="rgb_array", **rules)
        env.reset(seed=0)
        for t in range(12):
            env.step(action if t < 6 else 0)
        return env.render()

    assert (picture(1, delay=3)[70:] == picture(1)[70:]).all()  # below the keys
    assert (picture(1, delay=20) != picture(0, delay=20)).any()


def test_a_wrapper_that_holds_outcomes_back_is_told_of_the_settings():
    class Hiding(gym.Wrapper):
        def step(self, action):
            *step, _ = self.env.step(action)
            return *step, {}

    env = fairgym.Monitor(Hiding(gym.make("fairgym/Compas-v0")))
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="delay, bad_delay and label_noise"):
        env.step(1)


def test_a_copy_goes_on_alike():
    env = gym.make("fairgym/Compas-v0", delay=9, bad_delay=3, label_noise=0.2).unwrapped
    env.reset(seed=0)
    for _ in range(5):
        env.step(1)
    twins = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    first, *others = [[twin.step(1) for _ in range(300)] for twin in twins]
    assert others == [first, first]


def test_the_sync_vector_form_takes_it_and_the_native_one_says_so():
    with pytest.raises(fairgym.InputError, match='vectorization_mode="sync"'):
        gym.make_vec("fairgym/Compas-v0", 2, delay=1)
    envs = gym.make_vec("fairgym/Compas-v0", 2, delay=1, vectorization_mode="sync")
    xs, _ = envs.reset(seed=0)
    envs.step([1, 0])
    late = envs.step([0, 0])[4]["late"]
    assert (late[0][0][0], late[0][0][3], late[1]) == (xs[0], 1, [])


@pytest.mark.parametrize(
    ("name", "rules", "message"),
    [
        ("Lending", {"delay": 1}, "lending takes no delay"),
        ("Synthetic", {"delay": -1}, "delay must be a whole number"),
        ("Synthetic", {"delay": 5, "bad_delay": -1}, "bad_delay must be a number"),
        ("Synthetic", {"delay": 5, "bad_delay": 2, "n_y": 3}, "bad_delay needs two outcomes"),
    ],
)
def test_what_has_no_meaning_is_refused(name, rules, message):
    with pytest.raises(fairgym.InputError, match=message):
        gym.make(f"fairgym/{name}-v0", **rules)


def test_a_bad_delay_with_no_delay_is_said_to_do_nothing():
    with pytest.warns(UserWarning, match="bad_delay does nothing"):
        env = gym.make("fairgym/Synthetic-v0", bad_delay=5)
    assert env.unwrapped.problem.bad_delay is None
