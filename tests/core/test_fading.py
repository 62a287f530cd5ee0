"""Beliefs with a `half_life`, against weights that are worked out person by person."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

import fairgym
import reference
from fairgym.core.beliefs.bootstrap import BootstrapBelief
from fairgym.core.beliefs.fading import Fading
from fairgym.core.beliefs.hierarchy import HierarchicalBelief

SHAPE = (3, 2, 2)


def people(n, seed=0, n_x=3):
    """Random people, of whom a third have no outcome."""
    rng = np.random.default_rng(seed)
    return [
        (int(x), fairgym.Outcome(int(y), int(z)) if shown else None)
        for x, y, z, shown in rng.integers((n_x, 2, 2, 3), size=(n, 4))
    ]


def weights(n, half_life):
    return 0.5 ** (np.arange(n)[::-1] / half_life)


def counts(seen, half_life, shape=SHAPE):
    arrivals = np.zeros(shape[0])
    labels = np.zeros(shape)
    for (x, outcome), weight in zip(seen, weights(len(seen), half_life), strict=True):
        arrivals[x] += weight
        if outcome is not None:
            labels[x, outcome.y, outcome.z] += weight
    return arrivals, labels


def told(belief, seen):
    for person in seen:
        belief.update(*person)
    return belief


def shares(array, axis=-1):
    return array / array.sum(axis=axis, keepdims=True)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 1500), st.sampled_from([1, 2.5, 40, 1e4, 1e30]), st.integers(0, 99))
def test_the_dirichlet_belief_is_its_prior_plus_the_weighted_counts(n, half_life, seed):
    seen = people(n, seed)
    belief = told(fairgym.DirichletBelief(*SHAPE, prior=0.3, half_life=half_life), seen)
    arrivals, labels = counts(seen, half_life)
    np.testing.assert_allclose(belief.arrivals, arrivals, atol=1e-12)
    np.testing.assert_allclose(belief.labels, labels, atol=1e-12)
    p_xy = shares(arrivals + 0.3)[:, None] * shares(labels.sum(axis=2) + 0.3)
    np.testing.assert_allclose(belief.mean(), p_xy[..., None] * shares(labels + 0.3))
    assert Fading(half_life).total_weight(n) == pytest.approx(arrivals.sum())


def test_samples_are_as_unsure_as_the_weighted_counts_leave_them():
    seen = people(600)
    belief = told(fairgym.DirichletBelief(*SHAPE, half_life=30), seen)
    good = shares(belief.sample(4000, np.random.default_rng(0)).sum(axis=3))[..., 1]
    alpha = counts(seen, 30)[1].sum(axis=2) + 0.5
    variance = shares(alpha).prod(axis=1) / (alpha.sum(axis=1) + 1)
    np.testing.assert_allclose(good.var(axis=0), variance, rtol=0.1)


def test_the_bootstrap_resamples_the_weighted_counts():
    seen = [person for person in people(3000) if person[1] is not None]
    belief = told(BootstrapBelief(*SHAPE, prior=1e-3, half_life=200), seen)
    good = shares(belief.sample(4000, np.random.default_rng(0)).sum(axis=3))[..., 1]
    labels = counts(seen, 200)[1].sum(axis=2)
    np.testing.assert_allclose(good.mean(axis=0), shares(labels)[:, 1], atol=0.004)
    binomial = shares(labels).prod(axis=1) / labels.sum(axis=1)
    np.testing.assert_allclose(good.var(axis=0), binomial, rtol=0.1)


def test_the_finite_belief_weighs_each_log_likelihood_and_keeps_its_prior():
    models = np.array([reference.random_joint(seed, SHAPE) for seed in range(4)])
    prior = np.array([0.7, 0.2, 0.1, 0])
    seen = people(200)
    belief = told(fairgym.FiniteBelief(models, prior, half_life=3), seen)
    arrivals, labels = counts(seen, 3)
    hidden = arrivals - labels.sum(axis=(1, 2))
    score = (labels * np.log(models)).sum(axis=(1, 2, 3)) + np.log(models.sum(axis=(2, 3))) @ hidden
    np.testing.assert_allclose(belief.weights, shares(prior * softmax(score)))


@pytest.mark.parametrize("half_life", [2, 150])
def test_the_logistic_belief_fits_as_scikit_learn_does_with_sample_weights(half_life):
    features = np.random.default_rng(0).normal(size=(30, 2))
    seen = people(800, n_x=30) + [(0, None)] * 3
    belief = fairgym.LogisticBelief(features, 2, 2, half_life=half_life)
    told(belief, seen[:-3]).mean()  # That fit must not outlast the refusals that follow.
    mean = told(belief, seen[-3:]).mean()

    shown = [outcome is not None for _, outcome in seen]
    x, y, z = np.transpose([(x, *outcome) for x, outcome in seen if outcome is not None])
    rows = np.column_stack([np.ones(len(x)), features[x]])
    fits = ((belief._outcomes, rows, y), (belief._groups, np.column_stack([rows, y]), z))
    for chain, inputs, target in fits:
        peer = LogisticRegression(fit_intercept=False, tol=1e-10)
        peer.fit(inputs, target == 0, sample_weight=weights(len(seen), half_life)[shown])
        np.testing.assert_allclose(chain._models[0].mode, peer.coef_[0], atol=1e-4)
    arrivals, _ = counts(seen, half_life, (30, 2, 2))
    np.testing.assert_allclose(mean.sum(axis=(1, 2)), shares(arrivals + 0.5))


def test_a_belief_that_hears_no_more_labels_returns_to_its_prior():
    features = [[-1], [0], [1]]
    problem = gym.make("fairgym/Synthetic-v0", n_x=3).unwrapped.problem
    for new in (
        lambda: HierarchicalBelief(problem, half_life=1),
        lambda: fairgym.DirichletBelief(*SHAPE, half_life=1),
        lambda: fairgym.LogisticBelief(features, 2, 2, half_life=1),
    ):
        belief = told(new(), people(50) + [(0, None)] * 2500)
        expected = shares(new().mean().reshape(3, 4))
        np.testing.assert_allclose(shares(belief.mean().reshape(3, 4)), expected, atol=1e-5)


def test_in_a_pool_the_outcomes_fade_and_the_people_do_not():
    problem = gym.make("fairgym/Lending-v0", group_visible=False).unwrapped.problem
    shape = problem.n_x, problem.n_y, problem.n_z
    seen = people(300, n_x=problem.n_x)
    forgetful, lasting = (
        told(fairgym.PoolBelief(problem, fairgym.DirichletBelief(*shape, half_life=h)), seen).mean()
        for h in (20, None)
    )
    np.testing.assert_allclose(forgetful.sum(axis=1), lasting.sum(axis=1))
    labels = counts(seen, 20, shape)[1]
    p_yz = shares(labels.sum(axis=2) + 0.5)[..., None] * shares(labels + 0.5)
    np.testing.assert_allclose(shares(forgetful, axis=1), shares(p_yz, axis=1))


@pytest.mark.parametrize("half_life", [0, 0.5, -3, np.nan, np.inf, True, "long"])
def test_a_half_life_is_a_number_of_at_least_one(half_life):
    with pytest.raises(fairgym.InputError, match="half_life must be a number of at least 1"):
        fairgym.DirichletBelief(*SHAPE, half_life=half_life)
