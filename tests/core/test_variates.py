import numpy as np
import pytest
from numba import njit
from scipy import stats

from fairgym.core.beliefs.variates import HEIGHTS, TAIL, WIDTHS, bits, gammas, normal


@njit
def normals(state, count):
    out = np.empty(count)
    for i in range(count):
        out[i], state = normal(state)
    return out


def test_the_first_output_is_splitmix64s():
    assert bits(np.uint64(0))[0] == 0xE220A8397B1DCDAF


def test_the_layers_have_equal_areas():
    areas = WIDTHS[1:-1] * np.diff(HEIGHTS)[1:]
    np.testing.assert_allclose(areas, WIDTHS[0] * HEIGHTS[1], rtol=1e-9)


def test_normal_draws_fit_in_the_body_and_in_the_tails():
    draws = normals(np.uint64(1), 8_000_000)
    edges = np.concatenate([[-np.inf], np.linspace(-4, 4, 401), [np.inf]])
    expected = len(draws) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 1e-3
    far = np.abs(draws[np.abs(draws) > TAIL])
    assert stats.kstest(far, stats.truncnorm(TAIL, np.inf).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(draws[1:] ** 2, draws[:-1] ** 2)[0, 1]) < 4 / np.sqrt(len(draws))


@pytest.mark.parametrize("shape", [0.05, 0.5, 0.7, 1.0, 1.5, 12.5, 1e7])
def test_gamma_draws_fit(shape):
    out = np.empty((100_000, 2))
    gammas(np.uint64(2), np.full(2, shape), out)
    assert stats.kstest(out.ravel(), stats.gamma(shape).cdf).pvalue > 1e-3
