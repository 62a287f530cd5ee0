import dataclasses

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import data_equivalence

import fairgym
from fairgym.data.compas import Compas
from fairgym.envs.env import SelectiveLabelsEnv
from samples import ENVIRONMENTS

ARRIVALS = ["replay", "shuffle", "iid"]


def begun(name="fairgym/Compas-v0", seed=0, **settings):
    env = gym.make(name, **settings).unwrapped
    env.reset(seed=seed)
    return env


def the_rest(env):
    seen = []
    for _ in range(env.problem.horizon):
        x, info = env.context, env.step(1)[4]
        seen.append((x, info["y"], info["z"]))
    return seen


@pytest.mark.parametrize("arrivals", ["replay", "shuffle"])
def test_the_past_takes_the_first_rows_and_they_do_not_come_again(arrivals):
    env = begun(arrivals=arrivals, history=5900)
    assert env.problem.horizon == 100 and list(env.history) == [
        "x",
        "action",
        "propensity",
        "y",
        "z",
    ]
    past = list(env.history[["x", "y", "z"]].itertuples(index=False, name=None))
    assert past + the_rest(env) == the_rest(begun(arrivals=arrivals))


def test_iid_arrivals_are_those_of_a_cold_start():
    env = begun(arrivals="iid", history=300, horizon=300)
    arrivals = the_rest(env)
    assert arrivals == the_rest(begun(arrivals="iid", horizon=300))
    assert np.mean(env.history["x"] == [x for x, _, _ in arrivals]) < 0.2
    assert begun().history.empty


@pytest.mark.parametrize(("rule", "share"), [("harsh", 0.2), ("lenient", 0.8)])
def test_harsh_and_lenient_against_a_pandas_count(rule, share):
    data = Compas().load()
    rows = pd.DataFrame(np.transpose(np.unravel_index(data.cells[:6000], data.shape)))
    env = begun(history=5999, history_rule=rule)
    past = env.history.assign(rate=rows.groupby(0)[1].transform("mean"))
    assert past["propensity"].mean() == pytest.approx(share, abs=2e-4)
    assert past.query("propensity > 0")["rate"].min() >= past.query("propensity < 1")["rate"].max()
    assert (past["y"] == rows[1][:5999].where(past["action"] == 1, -1)).all()
    assert past["action"].mean() == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_a_harsh_rule_is_good_but_not_clairvoyant(name):
    given = ENVIRONMENTS[name] | {"history": 700, "horizon": 5, "feedback": "full"}
    past = begun(name, **given, history_rule="harsh").history
    good = (past["y"] == 1).groupby(past["action"]).mean()
    assert past["action"].mean() == pytest.approx(0.2, abs=0.05)
    assert good[0] < good[1] and good[0] > 0.05


def test_the_rule_never_sees_the_holdout():
    data = Compas().load()
    flipped = np.where(np.arange(7214) < 6000, data.cells, data.cells // 24 * 24)
    both = [
        SelectiveLabelsEnv(d, history=3000, history_rule="harsh")
        for d in (data, dataclasses.replace(data, cells=flipped))
    ]
    for env in both:
        env.reset(seed=0)
    pd.testing.assert_frame_equal(both[0].history, both[1].history)


@pytest.mark.parametrize("visible", [False, True])
@pytest.mark.parametrize("arrivals", ARRIVALS)
def test_nothing_leaks(arrivals, visible):
    data = Compas().load()
    refused = np.random.default_rng(0).random(141) < 0.5
    x, y, z = np.unravel_index(data.cells, data.shape)
    changed = np.ravel_multi_index((x, 1 - y, z if visible else (z + 5) % 12), data.shape)
    altered = dataclasses.replace(data, cells=np.where(refused[x], changed, data.cells))

    def seen(dataset, feedback="selective"):
        base = SelectiveLabelsEnv(
            dataset,
            **{"arrivals": arrivals, "feedback": feedback, "group_visible": visible},
            **{"history": 300, "history_rule": 0.7 * ~refused, "render_mode": "rgb_array"},
        )
        env = fairgym.BeliefObservation(fairgym.BalancePenalty(base, 0.5))
        number = base.dynamics.population.blind_context if visible else np.arange(141)
        trace = [env.reset(seed=1), base.history.to_csv(), base.problem.contexts.to_csv()]
        trace += [env.step(int(not refused[number[base.context]])) for _ in range(80)]
        return (*trace, base.render())

    assert data_equivalence(seen(data), seen(altered), exact=True)
    assert not data_equivalence(seen(data, "full"), seen(altered, "full"), exact=True)


@pytest.mark.parametrize("arrivals", ARRIVALS)
def test_vector_copies_match_scalar_ones(arrivals):
    given = {"history": 40, "history_rule": "random", "group_visible": True, "cost": 0.3}
    given |= {"arrivals": arrivals, "horizon": 4}
    native, sync = (
        gym.make_vec("fairgym/Compas-v0", 3, vectorization_mode=mode, **given)
        for mode in ("vector_entry_point", "sync")
    )
    assert data_equivalence(native.reset(seed=2), sync.reset(seed=2))
    for _ in range(7):
        assert data_equivalence(native.step([0, 1, 0]), sync.step([0, 1, 0]))
        for ours, theirs in zip(native.history, sync.get_attr("history"), strict=True):
            pd.testing.assert_frame_equal(ours, theirs)


def test_wrappers_start_from_it_with_the_clock_at_0():
    base = gym.make("fairgym/Synthetic-v0", history=500, history_rule="random", horizon=10)
    env = fairgym.Monitor(fairgym.BeliefObservation(base))
    observation = env.reset(seed=0)[0]
    own = base.unwrapped.history.query(f"x == {base.unwrapped.context} and y >= 0")
    assert observation[9] == pytest.approx((own["y"].sum() + 0.5) / (len(own) + 1))
    assert observation[-1] == 1 and env.to_frame().empty


def test_cost_is_short_for_a_utility_table():
    env = begun("fairgym/Synthetic-v0", n_y=3, cost=0.25)
    assert env.problem.utility.tolist() == [[0, -0.25], [0, 0.75], [0, 1.75]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"history": 6000}, "more than the 6,000 rows"),
        ({"history": 10, "horizon": 5991}, "shorter history"),
        ({"history": -1}, "at least 0"),
        ({"history_rule": "harsh"}, "needs history"),
        ({"history": 5, "history_rule": "hard"}, "Did you mean 'harsh'"),
        ({"history": 5, "history_rule": [1, 0]}, "has 141 contexts"),
        ({"history": 5, "history_rule": [2] * 141}, r"range \[0, 1\]"),
        ({"history": 5, "history_rule": 0.5}, "or a policy"),
        ({"cost": 0.5, "utility": np.eye(2)}, "not both"),
        ({"cost": float("nan")}, "cost must be"),
        ({"group_visible": "maybe"}, "true or false"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(fairgym.InputError, match=message):
        gym.make("fairgym/Compas-v0", **settings)
