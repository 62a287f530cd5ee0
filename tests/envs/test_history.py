import dataclasses
from collections import Counter

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import data_equivalence
from sklearn.linear_model import LinearRegression
from sklearn.metrics import roc_auc_score

import fairgym
from fairgym.data.compas import Compas
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.envs.history_rule import PastRule
from samples import ENVIRONMENTS, load_table

ARRIVALS = ["replay", "shuffle", "resample", "iid"]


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
def test_harsh_and_lenient_against_a_regression_on_the_later_rows(rule, share):
    data = Compas().load()
    x, y, _ = np.unravel_index(data.cells[:6000], data.shape)
    inputs = pd.get_dummies(data.contexts)
    risk = LinearRegression().fit(inputs.iloc[x[3000:]], y[3000:]).predict(inputs)[x[:3000]]
    past = begun(history=3000, history_rule=rule).history
    assert past["propensity"].mean() == pytest.approx(share, abs=0.01)
    assert roc_auc_score(past["action"], risk) > 0.99
    assert (past["y"] == np.where(past["action"], y[:3000], -1)).all()


def coin(kind, seed):
    rng = np.random.default_rng(seed)
    columns = {
        "narrow": {name: rng.choice(list("abc"), 3000) for name in "pqrs"},
        "sparse": {name: rng.choice(list("abcdef"), 3000) for name in "pqrs"},
        "wide": {f"n{i}": rng.normal(size=3000) for i in range(20)},
    }[kind]
    table = pd.DataFrame(
        columns | {"z": rng.integers(2, size=3000), "y": rng.integers(2, size=3000)}
    )
    return load_table(table, outcome="y", favourable=1, sensitive="z", wide=kind == "wide")


@pytest.mark.parametrize("kind", ["narrow", "sparse", "wide"])
@pytest.mark.parametrize("arrivals", ARRIVALS[:2])
def test_no_rule_picks_out_the_good_when_the_outcome_is_a_coin(kind, arrivals):
    leads = []
    for seed in range(12):
        given = {"arrivals": arrivals, "history": 1200, "history_rule": "harsh", "feedback": "full"}
        env = SelectiveLabelsEnv(coin(kind, seed), **given)
        env.reset(seed=seed)
        past, (x, y, _) = env.history, np.transpose(the_rest(env))
        cells = np.ravel_multi_index(past[["x", "y", "z"]].to_numpy().T, env.truth.shape)
        favoured = PastRule("harsh", env.dynamics.population).policy(cells)[x]
        shown, hidden = (past["y"][past["action"] == action].mean() for action in (1, 0))
        leads.append([shown - hidden, np.average(y, weights=favoured) - y.mean()])
    in_history, later = np.mean(leads, axis=0)
    assert abs(in_history) < 0.03 and abs(later) < 0.02  # The first has a standard error of 0.01.


@pytest.mark.parametrize("name", ["Compas", "German"])
@pytest.mark.parametrize("arrivals", ARRIVALS[:2])
def test_the_rule_never_sees_the_historys_own_outcomes(name, arrivals):
    env = begun(f"fairgym/{name}-v0", arrivals=arrivals, history=300, feedback="full")
    population, shape = env.dynamics.population, env.truth.shape
    x, y, z = env.history[["x", "y", "z"]].to_numpy().T
    cells, flipped = (np.ravel_multi_index((x, each, z), shape) for each in (y, 1 - y))
    others = Counter(population.people.tolist()) - Counter(cells.tolist())
    altered = dataclasses.replace(population, people=np.append(flipped, list(others.elements())))
    policy = PastRule("harsh", population).policy(cells)
    np.testing.assert_array_equal(PastRule("harsh", altered).policy(flipped), policy)
    assert np.ptp(policy) == 1


@pytest.mark.parametrize("visible", [False, True])
@pytest.mark.parametrize("preset", ["simple", "fico"])
@pytest.mark.parametrize(("rule", "share"), [("harsh", 0.2), ("lenient", 0.8)])
def test_on_a_pool_it_accepts_its_share_from_the_top(rule, share, preset, visible):
    given = {"preset": preset, "group_visible": visible, "history": 3000, "history_rule": rule}
    env = begun("fairgym/Lending-v0", **given)
    past, score = env.history, env.problem.contexts["score"].to_numpy()[env.history["x"]]
    assert past["propensity"].mean() == pytest.approx(share, abs=0.025)
    by_score = past.groupby(score)["propensity"].mean()
    assert by_score.iloc[-1] > max(by_score.max() - 0.05, 0.7) and by_score.iloc[0] < 0.5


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
        number = base.dynamics.population.visible.blind if visible else np.arange(141)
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


def test_a_resampled_history_is_ranked_without_any_row_that_it_drew():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("abc"))
    table["y"], table["z"] = rng.integers(2, size=(2, 400))
    table["y"] |= table["a"] > 0
    data = load_table(table, outcome="y", favourable=1, sensitive="z", wide=True)
    env = SelectiveLabelsEnv(data, arrivals="resample", history=300, history_rule="harsh")
    env.reset(seed=0)
    people = env.dynamics.population.people
    x = people // 4
    is_left = ~np.isin(x, env.history["x"])
    assert 100 < is_left.sum() < 150  # 320 e^(−300/320) is 125
    policy = PastRule("harsh", env.dynamics.population).policy(people[~is_left])
    assert env.history["propensity"].tolist() == policy[env.history["x"]].tolist()
    assert policy[x].mean() == pytest.approx(0.2) and np.ptp(policy) == 1


@pytest.mark.parametrize("name", ["fairgym/Compas-v0", "fairgym/Lending-v0"])
def test_an_informed_rule_goes_by_the_outcome_and_its_propensity_does_not_tell_it(name):
    shown, hidden = (
        begun(name, history=3000, history_rule="informed", feedback=each).history
        for each in ("full", "selective")
    )
    assert shown.groupby("y")["action"].mean().tolist() == pytest.approx([0.1, 0.9], abs=0.03)
    assert hidden["y"].tolist() == shown["y"].where(shown["action"] == 1, -1).tolist()
    by_context = hidden.groupby("x").agg({"propensity": ["size", np.ptp, "mean"], "action": "mean"})
    size, spread, stated, taken = by_context.to_numpy().T
    assert spread.max() < 1e-12 and np.abs(stated - taken)[size > 200].max() < 0.07


@pytest.mark.parametrize("history", [0, 1, 2])
def test_an_informed_history_may_be_tiny(history):
    past = begun(history=history, history_rule="informed").history
    assert len(past) == history and past["propensity"].between(0.01, 0.99).all()


def test_copies_of_a_pool_each_have_their_own_informed_history():
    settings = {"history": 300, "history_rule": "informed"}
    copies = gym.make_vec("fairgym/Lending-v0", 2, **settings)
    copies.reset(seed=4)
    alone = begun("fairgym/Lending-v0", 5, **settings)
    assert np.array_equal(copies.unwrapped.truth[1], alone.truth)
