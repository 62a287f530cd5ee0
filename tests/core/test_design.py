import numpy as np
import pytest

from fairgym.core.beliefs.design import DesignMatrix
from fairgym.core.beliefs.laplace import Laplace


@pytest.mark.parametrize("n_features", [0, 5, 47, 94, 95, 96, 208])
@pytest.mark.parametrize("n_shifts", [0, 2])
def test_the_variances_are_those_of_the_plain_quadratic_form(n_features, n_shifts):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(60, n_features))
    rows = np.column_stack([np.ones(60), features])
    model = Laplace(1 + n_features + n_shifts, scale=1.0, offset=0.0)
    shifts = rng.integers(2, size=(60, n_shifts))
    model.fit(np.hstack([rows, shifts]), hits=rng.integers(2, size=60), trials=np.ones(60))
    root = model.root[: 1 + n_features]

    plain = ((rows @ root @ root.T) * rows).sum(axis=1)
    np.testing.assert_allclose(DesignMatrix(features).variances(root), plain, rtol=1e-5)
