"""One thread for BLAS and OpenMP: more fight each other, and can change last digits."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

_CORES = "LOKY_MAX_CPU_COUNT"  # LightGBM takes as many threads as joblib says there are cores.
# For a process that is about to start. macOS's BLAS can be limited in no other way.
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    _CORES: "1",
}


@lru_cache(maxsize=1)
def _controller(n_modules: int) -> ThreadpoolController:
    """A controller knows only the libraries loaded before it, so `n_modules` keys the cache."""
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded first)

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """A context in which the libraries loaded so far use one, as do those that ask joblib."""
    earlier = os.environ.get(_CORES)
    os.environ[_CORES] = "1"
    try:
        with _controller(len(sys.modules)).limit(limits=1):
            yield
    finally:
        if earlier is None:
            os.environ.pop(_CORES, None)
        else:
            os.environ[_CORES] = earlier
