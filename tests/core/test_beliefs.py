import numpy as np
import pytest
from scipy import stats

import fairgym
import reference
from fairgym import DirichletBelief, FiniteBelief, Outcome

COUNTS = np.array([[[0, 1, 4], [0, 0, 0]], [[2, 0, 0], [1, 30, 0]]])
HIDDEN = np.array([3, 0])


def informed(belief):
    for x, y, z in np.argwhere(COUNTS):
        for _ in range(COUNTS[x, y, z]):
            belief.update(x, Outcome(y, z))
    for _ in range(HIDDEN[0]):
        belief.update(0, None)
    return belief


def test_the_mean_counts_a_rejection_towards_p_x_alone():
    belief = informed(DirichletBelief(2, 2, 3))
    arrivals = COUNTS.sum(axis=(1, 2)) + HIDDEN
    np.testing.assert_allclose(belief.mean(), reference.posterior_mean(COUNTS, arrivals))
    np.testing.assert_array_equal(belief.labels, COUNTS)
    np.testing.assert_array_equal(belief.arrivals, arrivals)


@pytest.mark.parametrize("prior", [0.5, 0.01, 2.0])
def test_samples_have_dirichlet_moments(prior):
    belief = informed(DirichletBelief(2, 2, 3, prior))
    rng = np.random.default_rng(0)
    joints = np.concatenate([belief.sample(4000, rng) for _ in range(10)])

    def moment(counts, order):
        alpha = counts + prior
        return stats.beta(alpha, alpha.sum(axis=-1, keepdims=True) - alpha).moment(order)

    for order in (1, 2):
        p_x = moment(COUNTS.sum(axis=(1, 2)) + HIDDEN, order)[:, None, None]
        expected = p_x * moment(COUNTS.sum(axis=2), order)[..., None] * moment(COUNTS, order)
        error = (joints**order).std(axis=0) / np.sqrt(len(joints))
        assert (np.abs((joints**order).mean(axis=0) - expected) < 5 * error + 1e-9).all()
    assert len(np.unique(joints[:, 1, 1, 1])) == len(joints)


@pytest.mark.parametrize(
    ("cell", "a", "b"), [((0, 0, 0), 0.5, 6), ((0, 0, 1), 1.5, 5), ((0, 0, 2), 4.5, 2)]
)
def test_each_way_of_drawing_gives_the_beta_distribution(cell, a, b):
    joints = informed(DirichletBelief(2, 2, 3)).sample(4000, np.random.default_rng(1))
    shares = joints[:, *cell] / joints[:, *cell[:2]].sum(axis=1)
    assert stats.kstest(shares, stats.beta(a, b).cdf).pvalue > 1e-3


def test_samples_without_groups_have_the_same_margins():
    belief = informed(DirichletBelief(2, 2, 3))
    rng = np.random.default_rng(2)
    plain = belief.sample(4000, rng, groups=False)
    whole = belief.sample(4000, rng)
    assert plain.shape == (4000, 2, 2, 1)
    assert stats.ks_2samp(plain[:, 0, 1, 0], whole[:, 0, 1].sum(axis=1)).pvalue > 1e-3


def test_a_tiny_prior_still_gives_distributions():
    joints = DirichletBelief(6, 2, 3, 1e-9).sample(200, np.random.default_rng(0))
    np.testing.assert_allclose(joints.sum(axis=(1, 2, 3)), 1)


def test_the_finite_posterior_is_bayes_rule():
    models = np.array([reference.random_joint(seed, (2, 2, 3), 30) for seed in range(4)])
    belief = informed(FiniteBelief(models, [1, 2, 3, 4]))
    weights = (
        [1, 2, 3, 4] * (models**COUNTS).prod(axis=(1, 2, 3)) * models[:, 0].sum(axis=(1, 2)) ** 3
    )
    weights /= weights.sum()
    np.testing.assert_allclose(belief.weights, weights)
    np.testing.assert_allclose(belief.mean(), np.einsum("m,mxyz->xyz", weights, models))
    drawn = belief.sample(4000, np.random.default_rng(0))[:, 0, 0, 0]
    assert [(drawn == corner).mean() for corner in models[:, 0, 0, 0]] == pytest.approx(
        weights, abs=0.03
    )
    balances = [reference.balance([0, 1], model) for model in models]
    assert belief.balance([0, 1]).mean == pytest.approx(weights @ balances)
    assert belief.balance([0, 1], level=1 - 1e-12)[1:] == pytest.approx(
        (min(balances), max(balances))
    )


def test_the_credible_interval_covers_truths_drawn_from_the_prior():
    rng = np.random.default_rng(0)
    policy = [1, 0, 0.3]
    covered = []
    errors = []
    for _ in range(400):
        p_x = rng.dirichlet([0.5] * 3)
        p_y = rng.dirichlet([0.5] * 2, 3)
        truth = p_x[:, None, None] * p_y[..., None] * rng.dirichlet([0.5] * 2, (3, 2))
        belief = DirichletBelief(3, 2, 2)
        for x, y, z in zip(
            *np.unravel_index(rng.choice(12, 30, p=truth.ravel()), truth.shape), strict=True
        ):
            belief.update(x, Outcome(y, z) if rng.random() < 0.3 + 0.3 * x else None)
        mean, low, high = belief.balance(policy, level=0.8, draws=39, rng=rng)
        covered.append(low <= fairgym.balance(policy, truth) <= high)
        errors.append(mean - fairgym.balance(policy, truth))
    assert np.mean(covered) == pytest.approx(0.8, abs=0.06)
    assert abs(np.mean(errors)) < 4 * stats.sem(errors)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: DirichletBelief(2, 2, 2, prior=0), "positive"),
        (lambda: DirichletBelief(2, 2, 2).update(0, Outcome(-1, -1)), "hidden outcome is None"),
        (lambda: DirichletBelief(10**7, 2, 2), "limit"),
        (lambda: DirichletBelief(2, 2, 2).sample(10**9, None), "limit"),
        (lambda: DirichletBelief(10**4, 2, 12).sample(4000, None), "smaller k"),
        (lambda: FiniteBelief([[[[1.0, 0.0]]]]).update(0, Outcome(0, 1)), "impossible"),
    ],
)
def test_bad_input_names_its_cause(act, message):
    with pytest.raises(fairgym.InputError, match=message):
        act()
