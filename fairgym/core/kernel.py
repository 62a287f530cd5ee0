"""The one way that kernels are compiled. Import this lazily: Numba takes a while to load."""

import hashlib
import pickletools
import re
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.extending import is_jitted

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_OPTIONS["no_cfunc_wrapper"] = True  # No kernel is passed as a value, so that need not be compiled.
# Each caller has its own copy of a kernel, which may order its sums differently. A call by name
# would reach whichever copy the process had loaded first, and so change last digits.
_OPTIONS["forceinline"] = True
# Numba compiles a kernel again for each Python constant that it is passed, but not for NumPy's.
# So one kernel passes these to another, and starts from ZERO a count that it will pass.
ZERO, ONE = cast(int, np.int64(0)), cast(int, np.int64(1))
NO, YES = cast(bool, np.False_), cast(bool, np.True_)


def kernel(function: F, **more: Any) -> F:
    # Numba builds in the kernels and constants of other files, yet watches only the function's own.
    # It names its cache files after the function, so this name makes it miss when any has changed.
    function.__qualname__ += f"_{_sources_digest(function.__module__)}"
    try:
        compiled = njit(cache=True, **_OPTIONS | more)(function)
    except RuntimeError:  # See `can_cache`.
        compiled = njit(**_OPTIONS | more)(function)
    if not is_jitted(compiled):  # NUMBA_DISABLE_JIT. Compiled, it wraps round without a warning.
        return np.errstate(all="ignore")(function)
    for file in _cache_files(compiled):
        _discard_if_cut_short(file)
    return cast(F, compiled)


def inlined(function: F) -> F:
    """For a thin layer over large kernels, all of which would be optimised once more for it."""
    return kernel(function, inline="always")


def is_cached(compiled: Any) -> bool:
    """Whether a kernel has been compiled, here or by an earlier process."""
    return bool(not is_jitted(compiled) or compiled.signatures or _cache_files(compiled))


def _cache_files(compiled: Any) -> list[Path]:
    folder = compiled.stats.cache_path
    return list(Path(folder).glob(f"*.{compiled.py_func.__qualname__}-*.nb[ic]")) if folder else []


def _discard_if_cut_short(file: Path) -> None:
    """A full disk leaves such files, and Numba would fail on them at every later start."""
    with suppress(OSError), file.open("rb") as content:
        try:
            for _ in range(1 + (file.suffix == ".nbi")):  # An index is two pickles.
                deque(pickletools.genops(content), 0)
        except ValueError:
            content.close()
            file.unlink()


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
