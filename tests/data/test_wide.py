"""Wide tables: what they are scored on, what agents see of them, and what they cannot see."""

import subprocess
import sys
from importlib import resources

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from fairlearn.metrics import MetricFrame, selection_rate
from gymnasium.utils.env_checker import data_equivalence
from scipy.special import expit
from sklearn.metrics import accuracy_score
from sklearn.preprocessing import StandardScaler

import fairgym
from fairgym.data import compas
from fairgym.data.wide import fitting
from samples import COLUMNS, load_table, loans, wide_table

WIDE = {"outcome": "y", "favourable": 1, "sensitive": "z", "wide": True}


def make(table, **settings):
    return gym.make("fairgym/Table-v0", data=table, **WIDE | settings).unwrapped


def shipped(name):
    with resources.as_file(resources.files("fairgym.data") / name) as path:
        return pd.read_csv(path)


def raw_compas():
    """The shipped rows, with the raw file's uncapped count and age in years made up again."""
    table = shipped("compas.csv")
    rng = np.random.default_rng(0)
    table["priors_count"] += (table["priors_count"] == 2) * rng.integers(20, size=len(table))
    table["age"] = rng.integers(18, 70, len(table))
    options = {"outcome": "two_year_recid", "favourable": 0, "sensitive": "race", "holdout": 1214}
    with pytest.warns(UserWarning, match="Tiny groups"):
        env = make(table, **options, wide=None, features=["age", *compas.FEATURES[1:]])
    return env, table.tail(1214).eval("y = two_year_recid == 0").rename(columns={"race": "z"})


REAL = {
    "adult": lambda: (
        gym.make("fairgym/Adult-v0").unwrapped,
        shipped("adult.csv.gz").tail(16_281).eval("y = income == '>50K'\nz = sex"),
    ),
    "german": lambda: (
        gym.make("fairgym/German-v0").unwrapped,
        shipped("german.csv.gz").tail(200).eval("y = risk == 'good'\nz = age_group"),
    ),
    "compas": raw_compas,
}
RULES = {
    "adult": "education_num > 12 & marital_status == 'Married-civ-spouse' | capital_gain > 5000",
    "german": "duration < 25 & amount < 5000 | checking_account == 'A14'",
    "compas": "priors_count * 9 < age & c_charge_degree == 'F' | age > 55",
}


@pytest.mark.parametrize("name", REAL)
def test_a_fixed_policy_scores_as_in_scikit_learn_and_fairlearn(name):
    env, held_out = REAL[name]()
    monitor = fairgym.Monitor(env)
    decided = held_out.eval(RULES[name])
    monitor.set_policy(env.problem.contexts.eval(RULES[name]))
    monitor.reset()
    monitor.step(0)
    assert env.problem.wide and 0.1 < decided.mean() < 0.9
    utility = monitor.to_frame()["utility"][0]
    assert utility == pytest.approx(accuracy_score(held_out["y"], decided), abs=1e-9)
    cells = held_out[["z", "y"]].astype({"y": int})
    peer = MetricFrame(
        metrics=selection_rate, y_true=held_out["y"], y_pred=decided, sensitive_features=cells
    ).by_group
    ours = monitor.groups().set_index(["group", "y"])["expected_acceptance"]
    np.testing.assert_allclose(ours[peer.index], peer, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "horizon", "groups", "everyone"),
    [
        ("Adult", 6000, ("Female", "Male"), 3846 / 16_281),
        ("German", 800, ("over 25", "up to 25"), 0.695),
    ],
)
def test_the_built_in_problems(name, horizon, groups, everyone):
    env = gym.make(f"fairgym/{name}-v0").unwrapped
    assert (env.problem.horizon, env.problem.groups) == (horizon, groups)
    assert fairgym.utility(np.ones(env.problem.n_x), env.truth) == pytest.approx(everyone)
    assert not {"fnlwgt", "race", "sex", "age_group"} & set(env.problem.contexts)
    assert ("age" in env.problem.contexts) == (name == "Adult")


def test_scikit_learn_is_loaded_only_for_the_oracle():
    code = (
        "import sys, gymnasium; env = gymnasium.make('fairgym:fairgym/German-v0'); env.reset();"
        "env.step(1); print('sklearn' in sys.modules); env.unwrapped.oracle_joint;"
        "print('sklearn' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).split() == [b"False", b"True"]


@pytest.mark.parametrize(
    ("holdout", "option", "is_wide"),
    [(240, None, False), (239, None, True), (239, False, False), (240, True, True)],
)
def test_a_table_is_wide_under_five_held_out_rows_a_context(holdout, option, is_wide):
    env = make(loans(2500), **COLUMNS, holdout=holdout, wide=option)
    assert env.problem.wide == is_wide and (env.problem.n_x == 48) != is_wide


def arrivals(env):
    seen = []
    x, _ = env.reset(seed=0)
    for _ in range(env.problem.horizon):
        following, _, _, _, info = env.step(1)
        seen.append((x, info["y"], info["z"]))
        x = following
    return np.array(seen).T


def test_real_rows_arrive_with_their_values_and_standardised_features():
    table = wide_table(400).assign(flat=3.0)
    table.loc[[5, 390], "a"] = np.nan
    env = make(table, bins={"b": 3, "*": 9})
    x, y, z = arrivals(env)
    problem = env.problem
    np.testing.assert_array_equal([y, z], [table["y"][:320], table["z"][:320] == "B"])
    pd.testing.assert_frame_equal(
        problem.contexts.iloc[x].reset_index(drop=True)[["a", "kind"]], table[["a", "kind"]][:320]
    )
    assert problem.contexts["b"].nunique() == 3
    standard = np.nan_to_num(StandardScaler().fit_transform(table[["a"]][:320]))
    expected = np.column_stack([standard, table["a"].isna()[:320], np.zeros(320)])
    np.testing.assert_allclose(problem.features[x][:, [0, 1, 5]], expected, atol=1e-6)
    np.testing.assert_array_equal(problem.features[x][:, 6:], pd.get_dummies(table["kind"][:320]))


def test_a_long_table_gives_no_more_contexts_than_a_run_can_meet():
    data = load_table(wide_table(120_000), **WIDE)
    assert "10,000 of the 24,000 held-out rows" in data.description()
    sizes = [len(data.population(way, 500).truth) for way in ("replay", "shuffle")]
    assert sizes == [10_500, 30_000] and data.default_horizon() == 6000
    assert len(load_table(wide_table(30_000), **WIDE, holdout=12_000).held_out) == 12_000


def test_rare_levels_share_a_column():
    table = wide_table(1000).assign(kind=lambda t: "k" + (t.index % 300).astype(str))
    with pytest.warns(UserWarning, match="In 600 of 1,000 rows.* its 100 commonest levels"):
        problem = make(table).problem
    assert problem.features.shape[1] == 2 + 101 and problem.contexts["kind"].nunique() == 300


@pytest.mark.parametrize("outlier", [1e12, 1e300, np.inf])
def test_an_outlier_is_survived_and_named(outlier):
    table = wide_table(300)
    table.loc[290, "a"] = outlier
    with pytest.warns(UserWarning, match="dwarfs the others"):
        assert np.abs(make(table).problem.features).max() < 4
    table.loc[3, "a"] = outlier
    data = load_table(table, **WIDE)
    assert np.isfinite(data.population("iid", 9).truth).all()
    assert "in 2 of its rows: that dwarfs the others" in data.description()


@pytest.mark.parametrize(("curved", "model"), [(False, "logistic"), (True, "boosted trees")])
def test_the_fitted_joint_finds_the_true_chances_with_the_right_model(curved, model):
    population = load_table(wide_table(4000, curved), **WIDE).population("iid", 9)
    a = population.contexts["a"]
    b = population.contexts["b"]
    truth = population.truth
    expected = expit(2 * a * b if curved else 2 * a - b)
    assert np.abs(truth[:, 1].sum(axis=1) * 4000 - expected).mean() < (0.09 if curved else 0.02)
    assert np.abs(truth[:, 1, 1] / truth[:, 1].sum(axis=1) - expit(a + 0.5)).mean() < 0.03
    assert population.oracle().models.startswith(model) and population.oracle_is_exact


@pytest.mark.parametrize("rows", [3, 6, 15])
def test_a_tiny_table_with_a_rare_group_can_be_fitted(rows):
    table = wide_table(rows).assign(y=np.arange(rows) == rows - 1, z=np.minimum(np.arange(rows), 2))
    for way in ("replay", "iid"):
        joint = load_table(table, **WIDE).population(way, 1).oracle().joint
        assert joint.sum() == pytest.approx(1) and joint.shape[1:] == (2, 3)


def test_regret_is_against_the_fitted_oracle_and_not_clipped():
    env = make(wide_table(400))
    monitor = fairgym.Monitor(env, 0.1)
    oracle = fairgym.solve(env.oracle_joint, 0.1).policy
    monitor.reset()
    for policy in (oracle, fairgym.solve(env.truth, 0.1).policy):
        monitor.set_policy(policy)
        monitor.step(0)
    log = monitor.to_frame()
    assert log["regret"][0] == 0 and 0.7 < log["utility"][0] < 0.9
    assert (
        log["regret"][1] == pytest.approx(log["value"][0] - log["value"][1])
        and log["regret"][1] < -0.1
    )


def flipped(table, rows):
    other = table.assign(y=1 - table["y"], z=table["z"].map({"A": "B", "B": "A"}))
    return table.mask(pd.Series(rows), other, axis=0)


AGENTS = ["bayes", "marginal", "thompson", "explorer", "optimistic", "logistic"]
LEARNERS = ["ppo(n_steps=32)", "ppo(n_steps=32, belief_features=True)", "dqn"]


def logs(table, agents, out):
    if agents is LEARNERS:
        pytest.importorskip("stable_baselines3")
    fairgym.compare(table, agents, lam=0.2, seeds=1, steps=130, jobs=1, out=out, **WIDE)
    return fairgym.load_results(out).query("agent != 'reject-all'").reset_index()


@pytest.mark.parametrize("agents", [AGENTS, LEARNERS], ids=["planners", "learners"])
def test_held_out_labels_change_no_action(here, no_figures, agents):
    table = wide_table(300)
    plain = logs(table, agents, "a")
    other = logs(flipped(table, table.index >= 240), agents, "b")
    pd.testing.assert_frame_equal(*(log[["agent", "action", "entropy"]] for log in (plain, other)))
    oracle = plain["agent"] == "oracle"
    assert plain["utility"][oracle].mean() > 0.7 > 0.3 > other["utility"][oracle].mean()


@pytest.mark.parametrize("agent", AGENTS)
def test_a_rejected_persons_label_changes_no_action(here, no_figures, agent):
    table = wide_table(300)
    plain = logs(table, [agent], "a").query("agent == @agent")
    rejected = table.index.isin(plain.query("action == 0")["t"])
    other = logs(flipped(table, rejected), [agent], "b").query("agent == @agent")
    seen = ["x", "action", "y", "z", "utility", "believed_balance"]
    pd.testing.assert_frame_equal(plain[seen], other[seen])
    assert (plain["realised_utility"] != other["realised_utility"]).sum() == rejected.sum() > 0


@pytest.mark.parametrize("way", ["replay", "shuffle"])
def test_nothing_leaks_through_the_wrappers(way):
    table = wide_table(300)

    def seen(rows, feedback="selective"):
        base = make(rows, arrivals=way, feedback=feedback, render_mode="ansi")
        env = fairgym.BeliefObservation(fairgym.BalancePenalty(base, 0.5))
        trace = [base.problem.features, base.problem.contexts.to_csv(), env.reset(seed=1)]
        for _ in range(100):
            trace += [env.step(int(base.problem.contexts["b"][base.context] < 0)), env.render()]
        return tuple(trace)

    altered = flipped(table, (table["b"] >= 0) | (table.index >= 240))
    assert data_equivalence(seen(table), seen(altered), exact=True)
    assert not data_equivalence(seen(table, "full"), seen(altered, "full"), exact=True)


@pytest.mark.parametrize("way", ["replay", "iid"])
def test_models_are_fitted_once_a_study(here, no_figures, monkeypatch, way):
    fits = []
    real = fitting.Conditionals.__init__
    monkeypatch.setattr(
        fitting.Conditionals, "__init__", lambda *a, **k: fits.append(1) or real(*a, **k)
    )
    wide_table(300).to_csv("t.csv", index=False)
    study = {"data": {"source": "t.csv", **WIDE}, "agents": ["random"], "seeds": 3}
    fairgym.run_study(study | {"environment": {"arrivals": way, "horizon": [5, 9]}}, "out", jobs=1)
    assert len(fits) == 1


@pytest.mark.parametrize("data", ["compas", "german"])
def test_a_split_seed_gives_each_run_its_own_holdout(here, no_figures, data):
    def references(split_seed):
        options = {"lam": 0, "seeds": 2, "steps": 5, "jobs": 1, "split_seed": split_seed}
        runs = fairgym.compare(data, ["accept-all"], **options).runs
        return runs.groupby("seed")["utility"].agg(tuple).tolist()

    by_run = references("run")
    assert by_run[0] != by_run[1] and references(1) == [by_run[1]] * 2 != references(None)


def test_a_split_seed_keeps_each_row_whole_and_mends_a_sorted_file():
    table = wide_table(300).sort_values("y")
    assert "sorted by y" in load_table(table, **WIDE).description()
    env = make(table, split_seed=0)
    x, y, _ = arrivals(env)
    np.testing.assert_array_equal(table.set_index("a")["y"][env.problem.contexts["a"][x]], y)
