"""Compiling an agent's inner loop with Numba."""

from typing import Any

from numba import njit


def compiled(function: Any) -> Any:
    try:
        return njit(cache=True, fastmath={"reassoc", "contract"})(function)
    except RuntimeError:  # Numba found no folder that it can write to.
        return njit(fastmath={"reassoc", "contract"})(function)
