import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import fairgym
import reference
from fairgym.data.holdout import Holdout
from fairgym.data.population import Population, Split
from fairgym.runner.holdout_checks import check_holdout


def compas(**settings):
    env = gym.make("fairgym/Compas-v0", **settings).unwrapped
    return env, env.dynamics.population


@pytest.mark.parametrize(("lam", "regret"), [(0, 0.0278), (0.25, 0.0336)])
def test_what_all_of_compas_arriving_labels_would_have_taught(lam, regret):
    env, population = compas()
    belief, _ = fairgym.DirichletBelief(141, 2, 12), env.reset(seed=0)
    for _ in range(6000):
        x, info = env.context, env.step(1)[4]
        belief.update(x, fairgym.Outcome(info["y"], info["z"]))
    expected = fairgym.regret(fairgym.solve(belief.mean(), lam).policy, env.truth, lam)
    found = check_holdout(population, fairgym.Objective(lam), np.ones((1, 141)))
    assert found.taught_regret == pytest.approx(expected) == pytest.approx(regret, abs=1e-4)
    assert (found.rows, found.floor) == (1214, pytest.approx(0, abs=1e-12))


@pytest.mark.parametrize("truth", ["smoothed", "holdout"])
def test_the_floor_on_compas(truth):
    policy, population = fairgym.solve(compas()[0].truth, 0).policy, compas(truth=truth)[1]
    found = check_holdout(population, fairgym.Objective(0), policy[None])
    assert found.floor == pytest.approx(0.135, abs=0.006)
    assert (found.taught_regret is None) == (truth == "holdout")


@pytest.mark.parametrize("criterion", ["equalised-odds", "demographic-parity"])
def test_the_floor_is_what_a_fair_rule_scores_on_fresh_people(criterion):
    rng, shape = np.random.default_rng(0), (4, 2, 3)
    fair = rng.dirichlet([9] * 8).reshape(4, 2, 1) * [0.6, 0.3, 0.1]
    policy, objective = np.array([0, 1, 0.5, 1]), fairgym.Objective(criterion=criterion)
    holdouts = [Holdout(rng.choice(24, 500, p=fair.ravel()), shape, "holdout") for _ in range(300)]
    scored = [reference.balance(policy, each.joint(), criterion=criterion) for each in holdouts]
    population = Population(pd.DataFrame(), (), holdouts[0].joint(), Split(holdouts[0], None))
    found = check_holdout(population, objective, policy[None]).floor
    assert found == pytest.approx(np.mean(scored), rel=0.12)


@pytest.mark.parametrize("visible", [False, True])
def test_resampling_gives_a_test_sets_standard_errors(visible):
    env, population = compas(truth="holdout", group_visible=visible)
    priors = env.problem.contexts["priors_count"].to_numpy()
    first, second = (
        check_holdout(
            population, fairgym.Objective(0.25), np.array([priors < 0, priors <= n]) * 1.0
        )
        for n in (0, 1)
    )
    held = pd.read_csv(fairgym.__path__[0] + "/data/compas.csv").tail(1214)
    right = [((held["priors_count"] <= n) != held["two_year_recid"]) * 1.0 for n in (0, 1)]
    own, other = (np.array(each.changes["final_utility"]) for each in (first, second))
    assert own.std() == pytest.approx(right[0].sem(), rel=0.12)
    assert (own - other).std() == pytest.approx((right[0] - right[1]).sem(), rel=0.12)
    whole = (right[0] + held["two_year_recid"]) / 2  # Half of the run refused everyone.
    assert np.std(first.changes["utility"]) == pytest.approx(whole.sem(), rel=0.12)


def test_a_rule_that_ignores_the_group_has_one_floor_whether_it_is_visible_or_not():
    found = []
    for visible in (False, True):
        env, population = compas(truth="holdout", group_visible=visible)
        policy = (env.problem.contexts["priors_count"].to_numpy() == 0) * 1.0
        found.append(check_holdout(population, fairgym.Objective(), policy[None]).floor)
    assert found[0] == pytest.approx(found[1])


def test_without_a_holdout_there_is_nothing_to_check():
    assert check_holdout(compas(arrivals="iid")[1], fairgym.Objective(), np.ones((1, 141))) is None
