"""One thread for BLAS and OpenMP: more fight each other, and can change last digits."""

import sys
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _controller(modules: int) -> ThreadpoolController:
    """It knows the libraries that were loaded when it was made, so a new module renews it."""
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded first)

    return ThreadpoolController()


def one_thread() -> Any:
    """A context in which the libraries loaded so far use one."""
    return _controller(len(sys.modules)).limit(limits=1)
