"""The inputs that models get: a quantity as one number, a category one-hot."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import scale

import fairgym
from fairgym_agents import Classifier, Logistic, Marginal


def made(name, **settings):
    return gym.make(f"fairgym/{name}-v0", **settings)


def test_a_score_is_one_number_and_a_visible_group_is_one_hot():
    problem = made("Fico", group_visible=True).unwrapped.problem
    expected = [scale(problem.contexts["score"]), pd.get_dummies(problem.contexts["group"])]
    np.testing.assert_allclose(problem.covariates, np.column_stack(expected), atol=1e-6)
    assert not problem.covariates.flags.writeable


@pytest.mark.parametrize("name", ["Synthetic", "German"])
@pytest.mark.parametrize("visible", [False, True])
def test_they_are_the_features_where_numbers_are_names_or_the_table_is_wide(name, visible):
    problem = made(name, group_visible=visible).unwrapped.problem
    np.testing.assert_array_equal(problem.covariates, problem.features)


def test_a_narrow_table_gives_ranks_of_bins_flags_and_one_hot_codes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "income": rng.uniform(0, 300, 3000),
            "loans": rng.choice([0, 1, 7, np.nan], 3000),
            "branch": rng.choice([10, 20, 30], 3000),
            "sex": rng.choice(["f", "m"], 3000),
            "repaid": rng.integers(2, size=3000),
        }
    )
    settings = {"edges": {"income": [20, 100]}, "categorical": ["branch"], "wide": False}
    env = made("Table", data=table, outcome="repaid", favourable=1, sensitive="sex", **settings)
    contexts = env.unwrapped.problem.contexts
    ranks = contexts["income"].map({"<20": 0, "[20, 100)": 1, ">=100": 2})
    loans = pd.to_numeric(contexts["loans"], errors="coerce")
    numbers = [scale(ranks), np.nan_to_num(scale(loans)), loans.isna()]
    expected = np.column_stack([*numbers, pd.get_dummies(contexts["branch"])])
    np.testing.assert_allclose(env.unwrapped.problem.covariates, expected, atol=1e-6)


@pytest.mark.parametrize("name", ["Compas", "Fico", "Lending"])
def test_every_kind_of_environment_can_show_them(name):
    env = fairgym.BeliefObservation(made(name, observation="covariates"))
    rows, (shown, _) = env.unwrapped.problem.covariates, env.reset(seed=0)
    assert shown in env.observation_space
    np.testing.assert_array_equal(shown[: rows.shape[1]], rows[env.unwrapped.context])
    many = (
        gym.make_vec(f"fairgym/{name}-v0", 5, observation=kind)
        for kind in ("discrete", "covariates")
    )
    x, shown = (each.reset(seed=0)[0] for each in many)
    np.testing.assert_array_equal(shown, rows[x])


@pytest.mark.parametrize(
    ("agent", "options"), [(Logistic, {}), (Classifier, {}), (Marginal, {"belief": "logistic"})]
)
def test_models_carry_a_trend_to_scores_that_they_have_not_met(agent, options):
    problem = made("Fico").unwrapped.problem
    learner = agent(problem, lam=0, rng=np.random.default_rng(0), **options)
    for x, y in [(80, 0), (120, 1)] * 100:
        learner.observe(x, 1, fairgym.Outcome(y, 0))
    policy = learner.policy()
    assert policy[:60].max() < 0.1 < 0.9 < policy[140:].min()
