"""The explorer's belief about a narrow table's outcomes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit

import fairgym
from fairgym.core.beliefs.basis import PRIOR_SCALE, Basis, narrow_basis
from fairgym.core.beliefs.hierarchy import HierarchicalBelief
from fairgym.core.beliefs.laplace import Laplace
from fairgym.core.beliefs.multilevel import MultilevelLogistic


def problem_of(contexts, n_y=2, quantities=None):
    utility = np.eye(n_y, 2)
    return fairgym.Problem(
        len(contexts), n_y, 1, 1000, utility, contexts, ("all",), quantities=quantities
    )


def grid(side):
    return pd.MultiIndex.from_product([range(side)] * 2, names=["a", "b"]).to_frame(index=False)


def taught(problem, xs, ys):
    belief = HierarchicalBelief(problem)
    for x, y in zip(xs, ys, strict=True):
        belief.update(x, fairgym.Outcome(int(y), 0))
    return belief


def chances(joints):
    by_outcome = joints.sum(axis=-1)
    return by_outcome / by_outcome.sum(axis=-1, keepdims=True)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(0, 4), st.sampled_from([2, 30, 5000]))
def test_it_is_the_plain_model_with_a_flag_for_each_context(seed, n_x, n_features, most):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(n_x, n_features))
    families = np.arange(n_features) // 2
    trials = rng.integers(0, most, n_x) * (rng.random(n_x) < 0.8)
    hits = rng.binomial(trials, rng.beta(0.3, 0.3, n_x))
    model = MultilevelLogistic(Basis(features, families), own_scale=0.4, offset=-0.7)
    model.fit(hits, trials)

    rows = np.column_stack([np.ones(n_x), features, 0.4 * np.eye(n_x)])
    all_families = np.concatenate([[-1], families, np.full(n_x, len(set(families)))])
    plain = Laplace(rows.shape[1], PRIOR_SCALE, offset=-0.7, families=all_families)
    plain.fit(rows, hits, trials)
    mode = rows @ plain.mode - 0.7
    covariance = rows @ plain.root @ plain.root.T @ rows.T

    expected = expit(mode / np.sqrt(1 + np.pi / 8 * np.diag(covariance)))
    np.testing.assert_allclose(model.mean(), expected, atol=1e-4)
    drawn = logit(model.sample(20_000, rng)) - mode
    deviations = np.sqrt(np.diag(covariance))
    errors = (drawn.T @ drawn / len(drawn) - covariance) / np.outer(deviations, deviations)
    assert np.abs(errors).max() < 0.05


@pytest.mark.parametrize("lumps", [0, 0.7])
@pytest.mark.parametrize("rate", [0.15, 0.5])
def test_its_intervals_hold_each_contexts_chance(rate, lumps):
    rng = np.random.default_rng(0)
    contexts = grid(4)
    held = []
    for _ in range(8):
        trend = (contexts.to_numpy() - 1.5) @ rng.normal(0, 0.4, 2)
        truth = expit(logit(rate) + trend + lumps * rng.standard_normal(16))
        xs = rng.integers(16, size=250)
        belief = taught(problem_of(contexts), xs, rng.random(250) < truth[xs])
        low, high = np.quantile(chances(belief.sample(400, rng))[..., 1], [0.05, 0.95], axis=0)
        held.append((low < truth) & (truth < high))
    assert 0.8 < np.mean(held) < 0.99


def test_a_trend_in_bins_reaches_those_with_no_labels():
    """The bins are text, and their ranks are the problem's quantities."""
    ranks = grid(4).astype(float)
    problem = problem_of(ranks.astype(str), quantities=ranks)
    truth = expit(1.5 - ranks["a"].to_numpy())
    rng = np.random.default_rng(0)
    xs = rng.integers(12, size=600)
    belief = taught(problem, xs, rng.random(600) < truth[xs])
    np.testing.assert_allclose(chances(belief.mean())[12:, 1], truth[12:], atol=0.1)


def test_many_labels_give_each_context_its_own_frequencies():
    rng = np.random.default_rng(0)
    truth = rng.dirichlet(np.ones(3), 9)
    xs = rng.integers(9, size=20_000)
    ys = (rng.random((len(xs), 1)) > truth.cumsum(axis=1)[xs]).sum(axis=1)
    belief = taught(problem_of(grid(3), n_y=3), xs, ys)
    counted = pd.crosstab(xs, ys, normalize="index").to_numpy()
    np.testing.assert_allclose(chances(belief.mean()), counted, atol=0.01)


def test_a_column_that_only_names_contexts_gives_no_features():
    names = pd.DataFrame({"context": range(50)})
    assert narrow_basis(problem_of(names, quantities=names[[]])).features.shape == (50, 0)


def test_missing_and_infinite_quantities_give_finite_features():
    contexts = pd.DataFrame({"a": [0, 1, 2, np.nan, np.inf], "b": np.nan, "c": list("xxyyz")})
    features = narrow_basis(problem_of(contexts)).features
    assert np.isfinite(features).all()
    assert len(np.unique(features, axis=0)) == 5
