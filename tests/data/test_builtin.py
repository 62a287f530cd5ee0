from importlib import resources

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import fairgym
import reference
from fairgym.data.compas import Compas


@pytest.mark.parametrize(
    ("cohort", "rows", "reoffend"),
    [("paper", 7214, 3251), ("propublica", 6172, 2809), ("two-year", 5304, 1941)],
)
def test_cohorts(cohort, rows, reoffend):
    data = Compas(cohort).load()
    y = np.unravel_index(data.cells, data.shape)[1]
    assert (len(y), (y == 0).sum()) == (rows, reoffend)
    assert 0.8 < data.n_arriving / rows < 0.86


def test_the_papers_problem():
    problem = gym.make("fairgym/Compas-v0").unwrapped.problem
    assert (problem.n_x, problem.n_y, problem.n_z, problem.horizon) == (141, 2, 12, 6000)
    assert problem.groups[0] == "Female / African-American"
    assert len(np.unique(problem.features, axis=0)) == 141


def test_the_shipped_table_identifies_nobody():
    with (resources.files("fairgym.data") / "compas.csv").open("rb") as file:
        assert pd.read_csv(file).nunique().max() <= 6


def synthetic(**options):
    return gym.make("fairgym/Synthetic-v0", **options).unwrapped


def test_a_random_joint_follows_its_seed_and_size():
    truth = synthetic(n_x=11, n_y=3, n_z=4, problem_seed=1).truth
    assert truth.shape == (11, 3, 4) and truth.sum() == pytest.approx(1)
    assert (truth == synthetic(n_x=11, n_y=3, n_z=4, problem_seed=1).truth).all()
    assert (truth != synthetic(n_x=11, n_y=3, n_z=4, problem_seed=2).truth).all()


def test_a_given_joint_is_the_truth():
    joint = reference.random_joint(0)
    np.testing.assert_allclose(synthetic(joint=joint.tolist()).truth, joint)


def test_any_of_the_models_can_be_the_truth():
    places = set()
    for seed in range(40):
        env = synthetic(models=4, problem_seed=seed)
        (place,) = [
            i for i, model in enumerate(env.problem.models) if np.allclose(model, env.truth)
        ]
        places.add(place)
    assert places == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_x": 0}, "n_x must be"),
        ({"n_x": 10**9}, "limit"),
        ({"joint": np.ones((2, 2, 2))}, "sum to 1"),
        ({"joint": reference.random_joint(0), "n_x": 9}, "the joint's"),
        ({"joint": reference.random_joint(0), "models": 3}, "one of the models"),
    ],
)
def test_bad_synthetic_options(options, message):
    with pytest.raises(fairgym.InputError, match=message):
        synthetic(**options)


@pytest.mark.parametrize(
    ("groups", "column", "races"),
    [("race", "race", None), ("sex", "sex", None), ("black-white", "race", "African|Caucasian")],
)
def test_compas_groups_are_as_pandas_counts_them(groups, column, races):
    rows = pd.read_csv(resources.files("fairgym.data") / "compas.csv")
    rows = rows[rows["race"].str.match(races or "")]
    counts = pd.crosstab(1 - rows["two_year_recid"], rows[column], normalize=True)
    env = gym.make("fairgym/Compas-v0", groups=groups, arrivals="iid").unwrapped
    assert env.problem.groups == tuple(counts.columns)
    np.testing.assert_allclose(env.truth.sum(axis=0), counts)
    horizon = gym.make("fairgym/Compas-v0", groups=groups).unwrapped.problem.horizon
    assert horizon == (rows.index < 6000).sum()
