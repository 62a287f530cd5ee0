import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import fairgym
import fairgym_agents as agents
from fairgym.core.beliefs.basis import bumps
from fairgym.core.beliefs.hierarchy import HierarchicalBelief
from fairgym.runner.episode import Episode
from fairgym_agents.planners.explorer import matched
from samples import wide_table


def played(cls, env, lam=0.0, seed=0, **options):
    episode = Episode(env, lam, seed)
    episode.play(cls(env.problem, lam=lam, rng=episode.streams.agent, **options))
    return episode.log()


def test_it_stops_when_little_is_left_to_learn():
    joint = np.tile([[[0.4, 0.4], [0.1, 0.1]]], (3, 1, 1)) / 3
    env = gym.make("fairgym/Synthetic-v0", joint=joint, horizon=1500).unwrapped
    log = played(agents.Explorer, env)
    assert log["action"][:20].any() and log["action"][500:].mean() < 0.02


def test_a_poor_start_on_a_weak_trend_does_not_end_its_exploring():
    """Sixteen ordered contexts have had two good labels in five, and 3,000 people are to come."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(4, size=(2000, 2)), columns=["test", "grade"])
    table["good"] = rng.integers(2, size=len(table))
    table["sex"] = rng.choice(["F", "M"], len(table))
    columns = {"outcome": "good", "favourable": 1, "sensitive": "sex"}
    env = gym.make("fairgym/Table-v0", data=table, arrivals="iid", horizon=3000, **columns)

    def accepted(seed, curiosity):
        rng = np.random.default_rng(seed)
        agent = agents.Explorer(env.unwrapped.problem, lam=0, rng=rng, curiosity=curiosity)
        for y in (0, 1, 0, 1, 0):
            for x in range(16):
                agent.observe(x, 1, fairgym.Outcome(y, 0))
        return agent.policy().sum()

    assert all(accepted(seed, curiosity=1) > 0 for seed in range(10))
    assert accepted(0, curiosity=0) == 0


def test_three_bad_labels_do_not_end_its_exploring():
    problem = gym.make("fairgym/Synthetic-v0", n_x=20, n_z=3).unwrapped.problem
    agent = agents.Explorer(problem, lam=0.25, rng=np.random.default_rng(0))
    for x in range(3):
        agent.observe(x, 1, fairgym.Outcome(0, x))
    assert np.mean([(agent.observe(4, 0, None), agent.policy().mean())[1] for _ in range(30)]) > 0.3


def test_it_passes_a_linear_model_where_the_data_bends():
    columns = {"outcome": "y", "favourable": 1, "sensitive": "z", "wide": True}
    env = gym.make("fairgym/Table-v0", data=wide_table(2000, curved=True), **columns).unwrapped
    curved = [played(agents.Explorer, env, seed=seed)["utility"].iloc[-1] for seed in range(6)]
    linear = played(agents.Explorer, env, shrink=False)["utility"].iloc[-1]
    # The true model has about 0.73, and one that finds only one good quadrant 0.62.
    assert min(curved) > 0.7 and linear < 0.62


def test_neighbouring_scores_inform_each_other():
    env = gym.make("fairgym/Fico-v0", history=400).unwrapped
    env.reset(seed=0)
    errors = []
    for belief in (HierarchicalBelief(env.problem), fairgym.DirichletBelief(198, 2, 2)):
        for x, y, z in env.history[["x", "y", "z"]].to_numpy():
            belief.update(x, fairgym.Outcome(y, z))
        errors.append(fairgym.regret(fairgym.solve(belief.mean(), 0).policy, env.truth, 0))
    assert errors[0] < 0.01 and errors[1] > 0.03


def test_a_family_of_useless_features_is_shrunk():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(300, 41))
    chance = expit(3 * features[:, 0])
    errors = []
    outcomes = rng.random(300) < chance
    for families in ([0] + [1] * 40, None):
        belief = fairgym.LogisticBelief(features, 2, 1, scale=0.3, families=families)
        for x, y in enumerate(outcomes):
            belief.update(x, fairgym.Outcome(int(y), 0))
        errors.append(np.mean((300 * belief.mean()[:, 1, 0] - chance) ** 2))
    assert errors[0] < errors[1] / 2
    with pytest.raises(fairgym.InputError, match="families must be 41"):
        fairgym.LogisticBelief(features, 2, 1, families=[0])


@pytest.mark.parametrize("groups", [True, False])
def test_matched_samples_have_the_exact_mean_and_keep_their_doubt(groups):
    rng = np.random.default_rng(0)
    belief = fairgym.LogisticBelief(rng.standard_normal((2000, 30)) / 5, 2, 2)
    exact = belief.mean() if groups else belief.mean().sum(axis=2, keepdims=True)
    drawn = belief.sample(32, rng, groups)
    joints = matched(drawn, belief.mean())

    def chance_of_y(joints):
        return joints[:, :, 1].sum(axis=2) / joints.sum(axis=(2, 3))

    assert np.abs(drawn.mean(axis=0) / exact - 1).mean() > 0.1
    np.testing.assert_allclose(joints.mean(axis=0), exact, rtol=0.04)
    np.testing.assert_allclose(joints.sum(axis=(1, 2, 3)), 1)
    assert chance_of_y(joints).std() == pytest.approx(chance_of_y(drawn).std(), rel=0.03)


@pytest.mark.parametrize("shape", [(2, 1, 2, 1), (5, 40, 2, 2), (3, 7, 3, 4)])
def test_matched_samples_follow_the_plain_formula(shape):
    rng = np.random.default_rng(0)
    drawn = rng.random(shape)
    drawn[0, 0] = 0  # a context that one sample gives no mass
    drawn[:, -1, 0] = 0  # an outcome that none does
    drawn[0, -1, 1] = 1
    mean = rng.random(shape[1:])
    before = drawn.copy()

    shares = drawn / np.maximum(drawn.sum(axis=(2, 3), keepdims=True), 1e-100)
    plain = shares * mean / np.maximum(shares.mean(axis=0), 1e-100)
    plain /= plain.sum(axis=(1, 2, 3), keepdims=True)
    np.testing.assert_allclose(matched(drawn, mean), plain, rtol=1e-12)
    np.testing.assert_array_equal(drawn, before)


def test_families_with_few_labels_learn_their_scale_from_the_others():
    rng = np.random.default_rng(0)
    features = np.hstack([rng.standard_normal((1500, 12)) / 10, np.zeros((1500, 1))])
    features[0] = np.arange(13) == 12  # Only context 0 has the last, and it is never labelled.

    def doubt(size):
        belief = fairgym.LogisticBelief(features, 2, 1, families=range(13))
        for x, y in enumerate(rng.random(1499) < expit(size * features[1:].sum(axis=1)), 1):
            belief.update(x, fairgym.Outcome(int(y), 0))
        joints = belief.sample(2000, rng)[:, 0, :, 0]
        return np.log(joints[:, 1] / joints[:, 0]).std()

    assert doubt(5) == pytest.approx(5, rel=0.25) and doubt(0) < 1


def test_its_interval_of_balance_holds_the_truth_where_the_papers_does_not(here, no_figures):
    agents = ["explorer", "marginal"]
    sizes = {"seeds": 6, "steps": 600, "jobs": 1}
    runs = fairgym.compare("compas", agents, lam=0, arrivals="iid", **sizes).runs
    held = runs.groupby("agent")["interval_held"].mean()
    assert held["explorer"] >= 0.85 and held["marginal"] < 0.6


@pytest.mark.parametrize("draws", [1, 2, 40])
def test_asking_for_its_balance_leaves_its_belief_as_it_was(draws):
    problem = gym.make("fairgym/Compas-v0").unwrapped.problem
    belief = agents.Explorer(problem, lam=0, rng=np.random.default_rng(0)).belief
    for x in range(100):
        belief.update(x, fairgym.Outcome(x % 2, x % 5))
    before = belief.mean()
    interval = belief.balance(np.arange(141) % 2, draws=draws, rng=0)
    assert 0 < interval.low <= interval.mean <= interval.high and np.array_equal(
        belief.mean(), before
    )


def test_bumps_let_a_linear_model_fit_what_no_sum_of_columns_can():
    rows = np.random.default_rng(0).standard_normal((3000, 3))
    xor = np.sign(rows[:, 0] * rows[:, 1] * rows[:, 2])
    features = bumps(rows)
    right = [
        np.sign(design @ np.linalg.lstsq(design, xor, rcond=None)[0]) == xor
        for design in (features, rows)
    ]
    assert right[0].mean() > 0.8 and right[1].mean() < 0.55
    assert features.var(axis=0).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "rows", [np.ones((5, 2)), np.empty((4, 0)), np.eye(2), np.eye(3000)[:, :1], np.eye(1)]
)
def test_bumps_are_finite_where_rows_hardly_differ(rows):
    features = bumps(rows)
    assert len(features) == len(rows) and np.isfinite(features).all()
