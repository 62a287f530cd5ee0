"""The features of every context, laid out for the logistic belief's products."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fairgym.core import checks
from fairgym.core.agent import LARGEST_FEATURE
from fairgym.core.checks import Floats, Singles

_SPARSE = 0.2  # Features count as sparse if a smaller share of them is not 0.
_BAND = 48  # rows of a triangular matrix that are multiplied at a time: whole tiles of BLAS's


def _triangular_product(lower: Singles, matrix: Singles) -> Singles:
    """lower @ matrix, in bands of rows that each leave out their zeros beyond the diagonal."""
    n_rows = len(lower)
    product = np.empty((n_rows, matrix.shape[1]), np.float32)
    edges = [0, *range(_BAND, n_rows - _BAND + 1, _BAND), n_rows]
    for start, stop in pairwise(edges):
        np.matmul(lower[start:stop, :stop], matrix[:stop], out=product[start:stop])
    return product


class DesignMatrix:
    """An intercept and the features, in single precision. It never changes, so copies share it.

    Attributes:
        by_feature: a row of ones, and then a row for each feature, shape [1 + D, X]. That way round
            it multiplies quickest.
        by_context: its transpose, shape [X, 1 + D].
    """

    def __init__(self, features: Floats) -> None:
        n_x, n_features = features.shape
        self.by_feature = np.ones((1 + n_features, n_x), np.float32)
        self.by_feature[1:] = np.clip(features.T, -LARGEST_FEATURE, LARGEST_FEATURE)
        self.by_context = np.ascontiguousarray(self.by_feature.T)

    def __deepcopy__(self, memo: dict[int, Any]) -> "DesignMatrix":
        return self

    @cached_property
    def _sparse_rows(self) -> Any:
        """The rows as a sparse matrix, if they are mostly one-hot columns' zeros; else None."""
        from scipy.sparse import csr_array

        is_sparse = np.count_nonzero(self.by_context) < _SPARSE * self.by_context.size
        return csr_array(self.by_context) if is_sparse else None

    @checks.singles
    def variances(self, root: Floats) -> Floats:
        """Each context's variance of row · w, shape [X], if w has the covariance root @ root.T.

        `root` must be 0 below its diagonal, as a `Laplace` model's is.
        """
        from fairgym.core.beliefs.logits import sparse_variances  # Numba is slow to load.

        rows = self._sparse_rows
        if rows is not None:
            return sparse_variances(rows.indptr, rows.indices, rows.data, root @ root.T)
        spread = _triangular_product(root.T.astype(np.float32), self.by_feature)
        return np.asarray(np.einsum("dx,dx->x", spread, spread))
