"""The monitor's columns for a researcher: their own metrics, and who each person really was."""

import gymnasium as gym
import numpy as np
import pytest

import fairgym
from fairgym.envs.own_metrics import check_names


def steps_under(env, policies, seed=0):
    rng = np.random.default_rng(seed)
    x, _ = env.reset(seed=seed)
    for policy in policies:
        env.set_policy(policy)
        x, *_ = env.step(int(policy is None or rng.random() < policy[x]))
    return env.to_frame()


@pytest.mark.parametrize("name", ["Compas", "Lending"])
def test_a_metric_is_scored_as_balance_is_and_called_only_at_a_change(name):
    calls = []

    def mine(policy, joint):
        calls.append(policy.tobytes() + joint.tobytes())
        assert not policy.flags.writeable and not joint.flags.writeable
        return fairgym.balance(policy, joint)

    env = fairgym.Monitor(gym.make(f"fairgym/{name}-v0"), metrics={"mine": mine})
    first, second = np.random.default_rng(0).random((2, env.unwrapped.problem.n_x))
    log = steps_under(env, [first] * 900 + [None] + [second.copy() for _ in range(50)])
    np.testing.assert_allclose(log["mine"], log["balance"], atol=1e-12)
    assert all(call != last for call, last in zip(calls[1:], calls, strict=False))
    assert len(calls) == 2 if name == "Compas" else 2 < len(calls) < 900


@pytest.mark.parametrize("answer", [None, "0.5", np.nan, np.inf, [0.5], np.ones(1), 1j, {}])
def test_a_metric_that_gives_no_number_is_named_with_its_step(answer):
    metrics = {"mine": lambda policy, joint: answer if policy[0] else np.float32(1)}
    env = fairgym.Monitor(gym.make("fairgym/Synthetic-v0", n_x=1), metrics=metrics)
    with pytest.raises(fairgym.InputError, match=r"metric mine gave .* not a finite") as raised:
        steps_under(env, [[0], [0], [1]])
    assert raised.value.step == 2


@pytest.mark.parametrize(
    "names",
    [
        *(["balance"], ["x"], ["final_regret"], ["value_low"], ["agent_loss"], ["share_1"]),
        *(["a", "a_high"], ["final_a", "a"], [""], ["=a"], ["a\nb"], [3], ["a" * 41]),
    ],
)
def test_a_name_that_could_not_be_its_own_column_is_refused(names):
    check_names(["four-fifths", "4/5 ratio", "calibration", "top_10", "my_regret", "Verhältnis"])
    with pytest.raises(fairgym.InputError, match="metric"):
        check_names(names)


def test_the_log_says_who_each_person_was_and_the_chance_that_they_had():
    policy = np.linspace(0, 1, 141)
    log = steps_under(fairgym.Monitor(gym.make("fairgym/Compas-v0")), [policy] * 60 + [None])
    full = fairgym.Monitor(gym.make("fairgym/Compas-v0", feedback="full"))
    shown = steps_under(full, [policy] * 61)
    assert (log["y"] == -1).any()
    assert log["true_y"].equals(shown["y"]) and log["true_z"].equals(shown["z"])
    np.testing.assert_array_equal(log["propensity"], [*policy[log["x"][:60]], np.nan])


def test_each_copy_of_a_vector_environment_can_have_a_monitor():
    envs = gym.make_vec("fairgym/Lending-v0", 2, "sync", wrappers=[fairgym.Monitor], horizon=5)
    policy = np.ones(envs.get_attr("problem")[0].n_x)
    envs.reset(seed=3)
    envs.call("set_policy", policy)
    for _ in range(5):
        envs.step(np.ones(2, int))
    for seed, log in enumerate(envs.call("to_frame"), 3):
        alone = fairgym.Monitor(gym.make("fairgym/Lending-v0", horizon=5))
        assert log.equals(steps_under(alone, [policy] * 5, seed))
    with pytest.raises(fairgym.InputError, match='vectorization_mode="sync"'):
        fairgym.Monitor(gym.make_vec("fairgym/Lending-v0", 2))
