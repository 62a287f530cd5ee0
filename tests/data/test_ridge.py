import numpy as np
from sklearn.linear_model import BayesianRidge

from fairgym.data.ridge import slopes


def test_it_is_bayesian_ridge_regression_on_the_people_behind_the_counts():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(60, 12))
    x = rng.integers(60, size=400)
    y = rng.random(400) < 0.5 + 0.2 * np.tanh(features[x, 0] - features[x, 1])
    fitted = slopes(features, np.bincount(x, minlength=60) * 1.0, np.bincount(x, y, 60))
    np.testing.assert_allclose(fitted, BayesianRidge().fit(features[x], y).coef_, atol=0.005)
    assert fitted[0] > 0.02 > -0.02 > fitted[1]


def test_noise_seldom_counts_as_evidence():
    rng = np.random.default_rng(0)
    has_slopes = [
        slopes(rng.normal(size=(300, 8)), np.ones(300), rng.integers(2, size=300) * 1.0).any()
        for _ in range(1000)
    ]
    assert 0.005 < np.mean(has_slopes) < 0.045
    assert not slopes(np.eye(3), np.zeros(3), np.zeros(3)).any()
