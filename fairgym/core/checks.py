"""Validation of what users pass in, with messages that name the cause."""

import difflib
import math
import sys
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
T = TypeVar("T")

MAX_CELLS = 2_000_000
MAX_SAMPLED_CELLS = 50_000_000
MAX_K = 4096
MAX_STEPS = 100_000_000
MAX_RUN_STEPS = 3_000_000  # A study's run keeps its log, and storing it takes 600 bytes a step.
SUM_TOLERANCE = 1e-6
_BITS_OF_ONE = int(np.float64(1).view(np.uint64))
ROUNDING = 5e-7  # A probability may stray so far, as a sum in single precision does.


class InputError(ValueError):
    """Something that the user gave cannot be used; the message says what and why.

    It is a `ValueError`. An agent may raise it too, for an option or a problem that it cannot take.

    Example:
        >>> import fairgym
        >>> try:
        ...     fairgym.Objective(lam=2)
        ... except fairgym.InputError as error:
        ...     print(error)
        lam must be a number in [0, 1], not 2
    """


def singles(function: T) -> T:
    """Decorate a function of single-precision products, so that it ignores the invalid flag.

    OpenBLAS can raise that flag on such products with no cause.
    """
    return np.errstate(invalid="ignore")(function)  # type: ignore[type-var]


def unknown(kind: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest that is."""
    names = [str(choice) for choice in valid]
    folded = {choice.casefold(): choice for choice in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Valid: {listing(names) or 'none'}.")


class Notice(UserWarning):
    """An agent's warning as it is built. A study gives it once, and keeps it in the report."""


def listing(values: Iterable[object], most: int = 30) -> str:
    """The first `most` values with commas between them, and how many more there are."""
    names = [str(value) for value in values]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def missing_extra(purpose: str, extra: str) -> InputError:
    return InputError(
        f'{purpose} needs the {extra!r} extra. In the fairgym folder: pip install ".[{extra}]"'
    )


def one_of(name: str, given: T, valid: Iterable[T]) -> T:
    """Check that an option is one of a few words or whole numbers.

    Args:
        name: the option's name, for the message.
        given: its value.
        valid: the values that it may have.

    Returns:
        `given`.

    Raises:
        InputError: if it is none of them. The message suggests the nearest.

    Example:
        >>> from fairgym import options
        >>> options.one_of("method", "exact", ["exact", "gradient"])
        'exact'
        >>> options.one_of("method", "exatc", ["exact", "gradient"])
        Traceback (most recent call last):
        fairgym.core.checks.InputError: unknown method 'exatc'. Did you mean 'exact'? Valid: ...
    """
    choices = list(valid)
    if not isinstance(given, str | Integral) or given not in choices:
        raise unknown(name, given, choices)
    return given


def flag(name: str, given: Any) -> bool:
    """Check that an option is true or false.

    Args:
        name: the option's name, for the message.
        given: its value. 1 and 0 serve too.

    Returns:
        The value as a `bool`.

    Raises:
        InputError: for anything else, text included.

    Example:
        >>> from fairgym import options
        >>> options.flag("shared", 1)
        True
        >>> options.flag("shared", "no")
        Traceback (most recent call last):
        fairgym.core.checks.InputError: shared must be true or false, not 'no'
    """
    if not isinstance(given, Real | np.bool_) or given not in (0, 1):
        raise InputError(f"{name} must be true or false, not {given!r}")
    return bool(given)


def whole(name: str, given: Any, low: int = 1, high: float = math.inf) -> int:
    """Check that an option is a whole number within bounds.

    Args:
        name: the option's name, for the message.
        given: its value, a Python or NumPy integer.
        low, high: the least and the greatest that it may be.

    Returns:
        The value as an `int`.

    Raises:
        InputError: if it is out of bounds, or of another type, as 2.0 and True are.

    Example:
        >>> from fairgym import options
        >>> options.whole("k", 16)
        16
        >>> options.whole("k", 0)
        Traceback (most recent call last):
        fairgym.core.checks.InputError: k must be a whole number of at least 1, not 0
    """
    if isinstance(given, bool) or not isinstance(given, int | np.integer) or given < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {given!r}")
    if given > high:
        raise InputError(f"{name} is {given:,}, above the limit of {high:,}")
    return int(given)


def number(name: str, given: Any, low: float = 0.0, high: float | None = None) -> float:
    """Check that an option is a number within bounds.

    Args:
        name: the option's name, for the message.
        given: its value.
        low: the least that it may be.
        high: the greatest that it may be; by default, any finite number.

    Returns:
        The value as a `float`.

    Raises:
        InputError: if it is out of bounds, NaN, a `bool`, or no number.

    Example:
        >>> from fairgym import options
        >>> options.number("learning_rate", 2)
        2.0
        >>> options.number("learning_rate", -1)
        Traceback (most recent call last):
        fairgym.core.checks.InputError: learning_rate must be a number of at least 0, not -1
    """
    greatest = sys.float_info.max if high is None else high
    is_real = type(given) is float or (isinstance(given, Real) and not isinstance(given, bool))
    if not is_real or not low <= given <= greatest:
        bounds = f"of at least {low:g}" if high is None else f"in [{low:g}, {high:g}]"
        raise InputError(f"{name} must be a number {bounds}, not {given!r}")
    return float(given)


def share(name: str, given: Any) -> float:
    """Check that an option is a number from 0 to 1.

    Args:
        name: the option's name, for the message.
        given: its value.

    Returns:
        The value as a `float`.

    Raises:
        InputError: for anything else.

    Example:
        >>> from fairgym import options
        >>> options.share("epsilon", 0.1)
        0.1
        >>> options.share("epsilon", 10)
        Traceback (most recent call last):
        fairgym.core.checks.InputError: epsilon must be a number in [0, 1], not 10
    """
    return number(name, given, 0.0, 1.0)


def power(name: str, given: Any) -> int:
    if isinstance(given, bool) or given not in (1, 2):
        raise InputError(f"{name} must be 1 or 2, not {given!r}")
    return int(given)


def floats(name: str, given: ArrayLike) -> Floats:
    try:
        return np.asarray(given, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None


def nested(name: str, given: ArrayLike) -> Any:
    """An array of numbers as tuples, which a record can compare, hash and store."""
    array = floats(name, given)
    return tuple(nested(name, part) for part in array) if array.ndim else float(array)


def size(n_x: int, n_y: int, n_z: int, k: int = 1) -> None:
    """Refuse a problem too large to hold, before anything is allocated."""
    cells = whole("n_x", n_x) * whole("n_y", n_y) * whole("n_z", n_z)
    if cells > MAX_CELLS:
        raise InputError(
            f"{n_x:,} contexts x {n_y:,} outcomes x {n_z:,} groups is {cells:,} cells, above the "
            f"limit of {MAX_CELLS:,}. Use fewer features, bins or groups."
        )
    sampled_cells = whole("k", k, high=MAX_K) * cells
    if sampled_cells > MAX_SAMPLED_CELLS:
        raise InputError(
            f"k={k:,} joints of {cells:,} cells is above the limit of {MAX_SAMPLED_CELLS:,} "
            "cells at once. Use a smaller k."
        )


def as_policy(given: ArrayLike, n_x: int) -> Floats:
    policy = floats("a policy", given)
    if policy.shape != (n_x,):
        raise InputError(
            f"a policy must have shape ({n_x},), one probability per context, not {policy.shape}"
        )
    bits = policy.view(np.uint64)  # Read so, NaN and negative numbers are above 1 too.
    if bits[bits.argmax()] > _BITS_OF_ONE:
        is_nearly_in_range = np.abs(policy - 0.5) <= 0.5 + ROUNDING
        if is_nearly_in_range.all():
            return np.clip(policy, 0, 1)
        x = int(np.argmin(is_nearly_in_range))
        fault = "is NaN" if np.isnan(policy[x]) else f"is {float(policy[x])!r}"
        raise InputError(f"a policy must lie in the range [0, 1], but context {x} {fault}")
    return policy


def as_joint(given: ArrayLike, stacked: bool = False) -> Floats:
    """One joint [X, Y, Z], or a stack [k, X, Y, Z] of them."""
    joint = floats("a joint", given)
    n_axes = 4 if stacked else 3
    if joint.ndim != n_axes or joint.size == 0:
        wanted = "joints must have shape [k, X, Y, Z]" if stacked else "a joint has shape [X, Y, Z]"
        raise InputError(f"{wanted}, not {joint.shape}")
    if not joint.min() >= 0:
        raise InputError("a joint cannot hold a negative number or NaN")
    totals = np.ravel(joint.sum(axis=(-3, -2, -1)))
    worst = totals[np.argmax(np.abs(totals - 1))]
    if abs(worst - 1) > SUM_TOLERANCE:
        raise InputError(f"a joint must sum to 1, not {worst:.9g}")
    return joint


def as_policy_and_joint(policy: ArrayLike, joint: ArrayLike) -> tuple[Floats, Floats]:
    mass = as_joint(joint)
    return as_policy(policy, len(mass)), mass


def as_utility(given: ArrayLike | None, n_y: int) -> Floats:
    """The table u[y, a]; by default 1{y = a}."""
    if given is None:
        return np.eye(n_y, 2)
    table = floats("utility", given)
    if table.shape != (n_y, 2):
        raise InputError(f"utility must have shape ({n_y}, 2), as u[y, a], not {table.shape}")
    if not np.isfinite(table).all():
        raise InputError("utility must be finite")
    return table


def as_context_group(given: ArrayLike | None, n_x: int, n_z: int) -> Ints | None:
    if given is None:
        return None
    groups = floats("context_group", given)
    if groups.shape != (n_x,) or not np.isin(groups, np.arange(n_z)).all():
        raise InputError(f"context_group must give each of {n_x} contexts a group below {n_z}")
    return groups.astype(np.int64)


def as_weights(given: ArrayLike | None, k: int) -> Floats:
    if given is None:
        return np.full(k, 1 / k)
    weights = floats("weights", given)
    if weights.shape != (k,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise InputError(f"weights must be {k} non-negative numbers, one per joint, not all 0")
    return weights / weights.sum()
