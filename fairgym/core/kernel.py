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

_OPTIONS: dict[str, Any] = {
    # Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    # No kernel is passed as a value, so that wrapper need not be compiled.
    "no_cfunc_wrapper": True,
    # Each caller has its own copy of a kernel, which may order its sums differently. A call by name
    # would reach whichever copy the process had loaded first, and so change last digits.
    "forceinline": True,
}
# Numba compiles a kernel again for each Python constant that it is passed, but not for NumPy's.
# So one kernel passes these to another, and starts from ZERO a count that it will pass.
ZERO = cast(int, np.int64(0))
ONE = cast(int, np.int64(1))
NO = cast(bool, np.False_)
YES = cast(bool, np.True_)


def kernel(function: F, **numba_options: Any) -> F:
    """Compile a function with Numba at its first call, and keep the result on disk if possible."""
    # Numba builds in the kernels and constants of other files, yet watches only the function's own.
    # It names its cache files after the function, so this name makes it miss when any has changed.
    function.__qualname__ += f"_{_sources_digest(function.__module__)}"
    options = _OPTIONS | numba_options
    try:
        compiled = njit(cache=True, **options)(function)
    except RuntimeError:  # See `can_cache`.
        compiled = njit(**options)(function)
    if not is_jitted(compiled):  # NUMBA_DISABLE_JIT. Compiled, it wraps round without a warning.
        return np.errstate(all="ignore")(function)
    for file in _cache_files(compiled):
        _discard_if_cut_short(file)
    return cast(F, compiled)


def inlined(function: F) -> F:
    """A kernel that is pasted into its callers before they are compiled.

    It suits a named step of one kernel. It also suits a thin layer over large kernels, all of which
    would otherwise be optimised once more for it.
    """
    return kernel(function, inline="always")


def is_cached(compiled: Any) -> bool:
    """Whether a kernel has been compiled, here or by an earlier process."""
    return bool(not is_jitted(compiled) or compiled.signatures or _cache_files(compiled))


def _cache_files(compiled: Any) -> list[Path]:
    folder = compiled.stats.cache_path
    if not folder:
        return []
    return list(Path(folder).glob(f"*.{compiled.py_func.__qualname__}-*.nb[ic]"))


def _discard_if_cut_short(file: Path) -> None:
    """A full disk leaves such files, and Numba would fail on them at every later start."""
    n_pickles = 2 if file.suffix == ".nbi" else 1
    with suppress(OSError), file.open("rb") as content:
        try:
            for _ in range(n_pickles):
                deque(pickletools.genops(content), maxlen=0)  # This reads it without loading it.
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
    """A hash of a module, and of those of its package that it takes names from, directly or not."""
    source = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
    package = module.partition(".")[0]
    imported = re.findall(rf"^from ({package}\.\S+) import", source, re.MULTILINE)
    text = source + "".join(_sources_digest(name) for name in imported)
    return hashlib.sha256(text.encode()).hexdigest()[:10]
