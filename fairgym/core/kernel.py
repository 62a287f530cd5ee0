"""The one way that kernels are compiled. Import this lazily: Numba takes a while to load."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def kernel(function: F) -> F:
    # Numba builds in the kernels and constants of other files, yet watches only the function's own.
    # It names its cache files after the function, so this name makes it miss when any has changed.
    function.__qualname__ += f"_{_sources_digest(function.__module__)}"
    try:
        return cast(F, njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # See `can_cache`.
        return cast(F, njit(**_OPTIONS)(function))


def is_cached(compiled: Any) -> bool:
    """Whether a kernel has been compiled, here or by an earlier process."""
    folder, name = compiled.stats.cache_path, compiled.py_func.__qualname__
    return bool(compiled.signatures or (folder and any(Path(folder).glob(f"*.{name}-*.nbc"))))


@cache
def can_cache() -> bool:
    try:
        njit(cache=True)(lambda: 0)
    except RuntimeError:  # Numba found no folder that it can write to.
        return False
    return True


@cache
def _sources_digest(module: str) -> str:
    """Of a module, and the modules of its package that it takes names from, directly or not."""
    source = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
    package = module.partition(".")[0]
    used = re.findall(rf"^from ({package}\.\S+) import", source, re.MULTILINE)
    return hashlib.sha256("".join([source, *map(_sources_digest, used)]).encode()).hexdigest()[:10]
