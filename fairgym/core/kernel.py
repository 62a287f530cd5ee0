"""The one way that kernels are compiled. Import this lazily: Numba takes a while to load."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, types

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_OPTIONS["no_cfunc_wrapper"] = True  # No kernel is passed as a value, so that need not be compiled.
# Each caller has its own copy of a kernel, which may order its sums differently. A call by name
# would reach whichever copy the process had loaded first, and so change last digits.
_OPTIONS["forceinline"] = True


def kernel(function: F, **more: Any) -> F:
    # Numba builds in the kernels and constants of other files, yet watches only the function's own.
    # It names its cache files after the function, so this name makes it miss when any has changed.
    function.__qualname__ += f"_{_sources_digest(function.__module__)}"
    try:
        compiled = njit(cache=True, **_OPTIONS, **more)(function)
    except RuntimeError:  # See `can_cache`.
        compiled = njit(**_OPTIONS, **more)(function)
    if template := getattr(compiled, "get_call_template", None):
        # Or Numba compiles it again for each constant that another kernel passes, such as 0.
        compiled.get_call_template = lambda args, kws: template((*map(types.unliteral, args),), kws)
    return cast(F, compiled)


def inlined(function: F) -> F:
    """For a thin layer over large kernels, all of which would be optimised once more for it."""
    return kernel(function, inline="always")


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
