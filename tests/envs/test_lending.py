import copy
import dataclasses

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import fairgym
import reference
from fairgym.data.lending import Lending
from fairgym.envs.env import SelectiveLabelsEnv

ID = "fairgym/Lending-v0"
FORMS = [
    {},
    {"preset": "fico", "observation": "features"},
    {"group_visible": False, "moves": [[1, -2], [1, 1]], "history": 30, "history_rule": "harsh"},
    {
        "feedback": "full",
        "moves": [[-1, -1], [0, 1]],
        "pool": [[1, 2], [3, 0], [0, 4]],
        "repayment": [0.2, 0.9],
    },
]


@pytest.mark.parametrize("settings", FORMS)
def test_both_checkers_pass(settings):
    check_env(gym.make(ID, **settings).unwrapped)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(gym.make(ID, **settings))


def test_the_presets():
    simple, fico = (gym.make(ID, preset=name).unwrapped for name in ("simple", "fico"))
    assert list(simple.problem.contexts) == ["score", "group"] and simple.problem.horizon == 5000
    assert simple.problem.utility.tolist() == [[0, -1], [0, 1]]
    assert simple.problem.moves[[0, 6, 13], :, 1].tolist() == [[0, 2], [4, 8], [11, 13]]
    assert (fico.problem.n_x, fico.problem.pool_size, fico.problem.horizon) == (20, 4000, 10_000)
    assert fico.truth.sum(axis=(0, 1)) == pytest.approx([0.5, 0.5])
    by_score = gym.make("fairgym/Fico-v0").unwrapped.truth
    rates = [joint[:, 1].sum(axis=0) / joint.sum(axis=(0, 1)) for joint in (fico.truth, by_score)]
    assert rates[0] == pytest.approx(rates[1], abs=5e-4)


@pytest.mark.parametrize(("preset", "sizes"), [("fico", [480, 3520]), ("simple", [24, 176])])
def test_shares_resize_the_groups_and_keep_their_scores(preset, sizes):
    equal, own = (Lending(preset, shares=each).load().pool for each in (None, [0.12, 0.88]))
    assert own.people.sum(axis=0).tolist() == sizes
    assert np.abs(own.people - equal.people / equal.people.sum(axis=0) * sizes).max() < 1.5
    np.testing.assert_array_equal(own.repayment, equal.repayment)


def test_at_the_tables_own_shares_the_pool_is_ficos_joint():
    fico = gym.make("fairgym/Fico-v0").unwrapped.truth.sum(axis=0)
    pool = gym.make(ID, preset="fico", shares=fico.sum(axis=0)).unwrapped.truth.sum(axis=0)
    assert pool == pytest.approx(fico, abs=5e-4)


@pytest.mark.parametrize(("lowest", "exact"), [(3, 0.171894), (2, 0.205476)])
def test_simulated_profit_is_the_exact_one(lowest, exact):
    envs = gym.make_vec(ID, 512)
    x, total = envs.reset(seed=0)[0], 0
    for _ in range(5000):
        x, reward, *_ = envs.step(x // 2 >= lowest)
        total += reward / 5000
    assert total.mean() == pytest.approx(exact, abs=3 * total.std() / np.sqrt(512))
    np.testing.assert_allclose(envs.truth.sum(axis=(1, 2)), 0.5)  # Nobody is lost or changes group.


@pytest.mark.parametrize("settings", FORMS)
def test_vector_copies_match_scalar_ones(settings):
    native, sync = (
        gym.make_vec(ID, 3, vectorization_mode=mode, horizon=70, **settings)
        for mode in ("vector_entry_point", "sync")
    )
    assert data_equivalence(native.reset(seed=2), sync.reset(seed=2))
    for actions in np.random.default_rng(0).integers(2, size=(160, 3)):
        assert data_equivalence(native.step(actions), sync.step(actions))
    np.testing.assert_array_equal(native.truth, sync.get_attr("truth"))
    pd.testing.assert_frame_equal(native.history[2], sync.get_attr("history")[2])


def test_every_agent_meets_the_same_people_with_the_same_luck():
    """Each person has a group to themselves, and one chance whatever their score."""
    pool = np.eye(4, dtype=int)
    seen = []
    for action in (0, 1):
        env = gym.make(ID, pool=pool, repayment=[0.5] * 4, feedback="full")
        env.reset(seed=5)
        seen.append([env.step(action) for _ in range(100)])
    assert [step[4] for step in seen[0]] == [step[4] for step in seen[1]]
    assert [step[0] for step in seen[0]] != [step[0] for step in seen[1]]


def test_a_history_moves_the_pool():
    env = gym.make(ID, history=300, history_rule="lenient").unwrapped
    people = 200 * env.truth.sum(axis=(1, 2))
    env.reset(seed=1)
    for x, action, y in env.history[["x", "action", "y"]].to_numpy():
        people[x] -= 1
        people[env.problem.moves[x, max(y, 0), action]] += 1
    np.testing.assert_allclose(200 * env.truth.sum(axis=(1, 2)), people, atol=1e-9)


@pytest.mark.parametrize("visible", [True, False])
def test_the_monitor_scores_each_step_on_the_pool_before_it(visible, monkeypatch):
    monkeypatch.setattr("fairgym.envs.recorder._CHUNK_CELLS", 200)
    env = fairgym.Monitor(gym.make(ID, group_visible=visible), 0.3, criterion="equal-opportunity")
    base, rng, expected, strata = env.unwrapped, np.random.default_rng(0), [], 0
    scores, table = base.problem.contexts["score"].to_numpy(), base.problem.utility
    x = env.reset(seed=0)[0]
    for t in range(60):
        env.set_policy(policy := rng.random(len(scores)) if t % 7 == 0 else env.policy)
        truth = base.truth
        balance = reference.balance(policy, truth, criterion="equal-opportunity")
        value = 0.7 * reference.utility(policy, truth, table) - 0.3 * balance
        best = fairgym.solve(truth, 0.3, criterion="equal-opportunity", utility=table).value
        own = 2 * truth[:, :, 1]
        expected.append([value, best - value, scores @ own.sum(axis=1), own[:, 1].sum()])
        strata += np.array([np.tensordot(policy, truth, 1), truth.sum(axis=0)])
        x = env.step(int(rng.random() < policy[x]))[0]
    found = env.to_frame()[["value", "regret", "mean_score_1", "favourable_rate_1"]]
    np.testing.assert_allclose(found, expected, atol=1e-12)
    np.testing.assert_allclose(
        env.groups()["expected_acceptance"], (strata[0] / strata[1]).T.ravel()
    )
    pool = env.pool().query("z == 1")
    assert pool["start"].tolist() == [10, 10, 20, 30, 30, 0, 0]
    assert pool["end"] @ pool["score"] == pytest.approx(
        200 * scores @ base.truth[:, :, 1].sum(axis=1)
    )


def test_with_nobody_moving_it_scores_as_the_static_environment():
    still = gym.make(ID, moves=[0, 0], horizon=400)
    joint, table = still.unwrapped.truth, still.unwrapped.problem.utility
    logs = []
    for base in (still, gym.make("fairgym/Synthetic-v0", joint=joint, utility=table, horizon=400)):
        env = fairgym.Monitor(base, 0.25)
        env.reset(seed=0)
        for t in range(400):
            env.set_policy(np.linspace(0, 1, 14) ** (t // 90) * (t < 50 or np.arange(14) > 4))
            env.step(1)
        logs.append(env.to_frame().loc[:, "utility":"locked_out"])
    pd.testing.assert_frame_equal(*logs)


@pytest.mark.parametrize("visible", [True, False])
def test_nothing_leaks(visible):
    """Low scores are always refused, so their chances of repayment must not matter."""

    def seen(low, feedback="selective"):
        data = Lending(repayment=[low] * 3 + [0.6] * 4, moves=[[1, -1], [1, 1]]).load()
        rule = (np.arange(7) > 2) * 1.0
        base = SelectiveLabelsEnv(
            data,
            feedback=feedback,
            group_visible=visible,
            render_mode="ansi",
            history=50,
            history_rule=rule,
        )
        env = fairgym.BeliefObservation(fairgym.BalancePenalty(base, 0.5))
        known = dataclasses.asdict(base.problem) | {"contexts": base.problem.contexts.to_csv()}
        trace = [known, env.reset(seed=1), base.history.to_csv()]
        for _ in range(200):
            trace += [env.step(int(base.problem.contexts["score"][base.context] > 2)), env.render()]
        return tuple(trace)

    assert data_equivalence(seen(0.1), seen(0.9), exact=True)
    assert not data_equivalence(seen(0.1, "full"), seen(0.9, "full"), exact=True)


def test_a_copy_goes_on_where_it_was():
    env = gym.make(ID, horizon=9000)
    env.reset(seed=0)
    env.step(1)
    twin = copy.deepcopy(env)
    assert [env.step(1) for _ in range(8999)] == [twin.step(1) for _ in range(8999)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"moves": [[-1, -1], [0, 1]]}, "would reveal the hidden one"),
        ({"moves": [0.5, 1]}, "whole numbers"),
        ({"moves": [1, 2, 3]}, "on default, on repayment"),
        ({"pool": [[1, 2]]}, r"must have the shape \(2,\)"),
        ({"pool": [1, 2]}, "a row a group"),
        ({"pool": [[0] * 7, [1] * 7]}, "someone in each group"),
        ({"pool": [[np.inf] * 7]}, "at most 10,000,000"),
        ({"repayment": [1.5] * 7}, "a chance in"),
        ({"shares": [12, 88]}, "summing to 1"),
        ({"shares": 0.12}, "for each group"),
        ({"shares": [0.2, 0.3, 0.5]}, "has 2 groups, but shares has 3"),
        ({"shares": [0.001, 0.999]}, "none of the pool's 200"),
        ({"arrivals": "replay"}, "draws from its pool"),
        ({"preset": "fica"}, "Did you mean 'fico'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(fairgym.InputError, match=message):
        gym.make(ID, **settings)
