"""What a table's policies are scored on, against pandas, Fairlearn and the paper's prior."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from fairlearn import metrics

import fairgym
from samples import wide_table

OPTIONS = {"outcome": "y", "favourable": 1, "sensitive": "z"}


def scores(rows=4000):
    rng = np.random.default_rng(0)
    score = rng.binomial(39, 0.5, rows)
    return pd.DataFrame(
        {
            "score": score,
            "branch": rng.choice(list("abcd"), rows),
            "z": rng.choice(list("ABC"), rows, p=[0.7, 0.25, 0.05]),
            "y": (rng.random(rows) < np.where(score >= 19, 0.95, 0.3)).astype(int),
        }
    )


def narrow(table, **settings):
    options = OPTIONS | {"categorical": ["score"], "wide": False}
    return gym.make("fairgym/Table-v0", data=table, **options, **settings).unwrapped


@pytest.mark.parametrize("visible", [False, True])
def test_a_narrow_table_is_scored_on_its_held_out_people(visible):
    table = scores()
    env = fairgym.Monitor(narrow(table, group_visible=visible))
    env.set_policy(env.unwrapped.problem.contexts["score"].astype(float) >= 19)
    env.reset(seed=0)
    env.step(1)
    step = env.to_frame().iloc[0]
    held = table.tail(800)
    given = held["y"], held["score"] >= 19
    assert step["utility"] == pytest.approx((given[0] == given[1]).mean(), abs=1e-12)
    for column, peer in {
        "selection_gap": metrics.demographic_parity_difference,
        "tpr_gap": metrics.true_positive_rate_difference,
        "fpr_gap": metrics.false_positive_rate_difference,
    }.items():
        assert step[column] == pytest.approx(peer(*given, sensitive_features=held["z"]))


def test_its_oracle_learns_from_the_arriving_labels_alone():
    table = scores()
    flipped = table.assign(y=table["y"].where(table.index < 3200, 1 - table["y"]))
    with pytest.warns(UserWarning, match="holdout is unlike"):
        other = narrow(flipped)
    env = narrow(table)
    np.testing.assert_array_equal(env.oracle_joint, other.oracle_joint)
    right = (env.problem.contexts["score"].astype(float) >= 19).to_numpy()
    agrees = fairgym.solve(env.oracle_joint, 0).policy == right
    assert env.truth.sum(axis=(1, 2)) @ agrees > 0.99


def test_well_filled_contexts_speak_for_themselves():
    """The models tell only a column's 100 commonest levels apart."""
    rng = np.random.default_rng(0)
    level = rng.integers(300, size=18_000)
    y = (rng.random(len(level)) < np.where(level % 2, 0.9, 0.1)).astype(int)
    env = narrow(pd.DataFrame({"score": level, "z": rng.integers(2, size=len(y)), "y": y}))
    odd = env.problem.contexts["score"].astype(int) % 2
    assert fairgym.solve(env.oracle_joint, 0).policy.tolist() == odd.tolist()


@pytest.mark.parametrize(("table", "wide"), [(scores(), False), (wide_table(300), True)])
def test_smoothed_is_the_papers_posterior_mean_and_its_own_oracle(table, wide):
    plain, smoothed = (
        gym.make("fairgym/Table-v0", data=table, **OPTIONS, wide=wide, truth=truth).unwrapped
        for truth in ("holdout", "smoothed")
    )
    belief = fairgym.DirichletBelief(*plain.truth.shape)
    counts = plain.truth * (len(table) // 5)
    for (x, y, z), people in np.ndenumerate(counts.round()):
        for _ in range(int(people)):
            belief.update(x, fairgym.Outcome(y, z))
    np.testing.assert_allclose(smoothed.truth, belief.mean())
    np.testing.assert_array_equal(smoothed.oracle_joint, smoothed.truth)


@pytest.mark.parametrize(("name", "default"), [("Compas", "smoothed"), ("German", "holdout")])
def test_each_built_in_table_has_both_truths(name, default):
    def truth(**settings):
        return gym.make(f"fairgym/{name}-v0", **settings).unwrapped.truth

    truths = {kind: truth(truth=kind) for kind in ("holdout", "smoothed")}
    np.testing.assert_array_equal(truth(), truths[default])
    people = truths["holdout"] * {"Compas": 1214, "German": 200}[name]
    np.testing.assert_allclose(people, people.round(), atol=1e-9)
    assert truths["smoothed"].min() > 0
    iid = [truth(truth=kind, arrivals="iid", horizon=1) for kind in truths]
    np.testing.assert_array_equal(*iid)


def test_a_study_sweeps_the_truth(here, no_figures):
    data = {"source": "compas", "truth": ["holdout", "smoothed"]}
    study = {"data": data, "agents": ["random"], "lam": 0, "seeds": 1}
    runs = fairgym.run_study(study | {"environment": {"horizon": 5}}, jobs=1).runs
    utilities = runs.query("agent == 'accept-all'")["utility"]
    held = pd.read_csv(fairgym.__path__[0] + "/data/compas.csv").tail(1214)
    assert utilities.tolist() == pytest.approx(
        [1 - held["two_year_recid"].mean(), 0.5413], abs=5e-5
    )


def test_known_joints_have_no_such_setting():
    with pytest.raises(fairgym.InputError, match="truth is for a table"):
        fairgym.describe("fico", truth="holdout")
    with pytest.raises(fairgym.InputError, match="Did you mean 'smoothed'"):
        fairgym.describe("compas", truth="smooth")
