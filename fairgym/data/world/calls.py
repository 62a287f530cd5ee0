"""Calling a user's world. Its answers are checked, and a fault names the world and the step."""

import copy
import inspect
import traceback
from typing import Any

import numpy as np

from fairgym.core import checks
from fairgym.core.cells import Shape
from fairgym.core.checks import Floats, InputError

_ARGUMENTS = {"joint": ("t",), "reset": ("rng",), "decided": ("x", "y", "z", "action")}


class WorldError(InputError):
    """A world raised an error, or gave something that is no joint."""

    step = 0  # negative during a history


def is_world(given: Any) -> bool:
    """Whether it is meant as one: a class, or an object with a method `joint`."""
    if isinstance(given, type) or hasattr(type(given), "joint"):
        return True
    return callable(getattr(given, "joint", None))  # A DataFrame may have a column of that name.


def check_methods(world: Any) -> None:
    name = type(world).__name__
    for method, arguments in _ARGUMENTS.items():
        function = getattr(world, method, None)
        if function is None and method != "joint":
            continue
        call = f"{method}({', '.join(arguments)})"
        if function is None:
            raise InputError(f"the world {name} needs a method {call}")
        if not callable(function):
            raise InputError(
                f"the world {name} has an attribute `{method}`, which is the name of a world's "
                f"method {call}: rename it"
            )
        try:
            inspect.signature(function).bind(*arguments)
        except TypeError:
            raise InputError(f"the world {name}'s method {method} must take {call}") from None
        except ValueError:
            pass  # It is compiled, and has no signature.


def copied(world: Any) -> Any:
    try:
        return copy.deepcopy(world)
    except Exception as error:
        raise InputError(
            f"the world {type(world).__name__} cannot be copied ({error}). Each episode plays a "
            "deep copy, so make that part of it in reset(rng)."
        ) from error


def cause_of(error: BaseException) -> str:
    """An error that has just come out of a user's function, with its line in that file."""
    if isinstance(error, InputError):
        return str(error)
    _, *frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{place}"


class WorldCopy:
    """A deep copy of a world, for one episode. Without `shape`, its first joint sets that.

    Attributes:
        world: the copy itself.
    """

    def __init__(self, world: Any, shape: Shape | None = None) -> None:
        self.world = copied(world)
        self._shape = shape
        self._content = b""  # of its last answer
        self._joint: Floats | None = None

    def reset(self, t: int, rng: np.random.Generator) -> None:
        if getattr(self.world, "reset", None) is None:
            return
        try:
            self.world.reset(rng)
        except (Exception, SystemExit) as error:
            raise self._fault(t, f"reset() raised {cause_of(error)}") from error

    def decided(self, t: int, x: int, y: int, z: int, action: int) -> None:
        try:
            self.world.decided(x, y, z, action)
        except (Exception, SystemExit) as error:
            raise self._fault(t, f"decided() raised {cause_of(error)}") from error

    def joint(self, t: int) -> Floats:
        """A read-only copy, which is the very same array for as long as the numbers stay."""
        try:
            answer = self.world.joint(t)
        except (Exception, SystemExit) as error:
            raise self._fault(t, f"joint() raised {cause_of(error)}") from error
        try:
            return self._checked(answer)
        except InputError as error:
            raise self._fault(t, str(error)) from None

    def _checked(self, answer: Any) -> Floats:
        if answer is None:
            raise InputError("joint() returned None: it must return an array [X, Y, Z]")
        given = checks.floats("a joint", answer)
        if given.shape != self._shape:
            self._settle_shape(given.shape)
        # The lengths are equal, so this compares the two without a copy.
        if self._joint is not None and self._content.startswith(given.data):
            return self._joint
        joint: Floats = given / _checked_total(given)
        joint.flags.writeable = False
        self._joint = joint
        self._content = given.tobytes()
        return joint

    def _settle_shape(self, shape: Shape) -> None:
        if self._shape is not None:
            raise InputError(f"its joint has the shape {shape}, but had {self._shape} before")
        if len(shape) != 3 or 0 in shape:
            raise InputError(f"a joint has shape [X, Y, Z], not {shape}")
        checks.size(*shape)
        self._shape = shape

    def _fault(self, t: int, cause: str) -> WorldError:
        when = f"step {t:,}" if t >= 0 else f"step {t:,}, in the history"
        error = WorldError(f"the world {type(self.world).__name__} fails at {when}: {cause}")
        error.step = t
        return error


def _checked_total(joint: Floats) -> float:
    if not joint.min() >= 0:
        x, y, z = np.argwhere(~(joint >= 0))[0]
        entry = "NaN" if np.isnan(joint[x, y, z]) else f"the negative number {joint[x, y, z]:.3g}"
        raise InputError(f"its joint has {entry} at x={x}, y={y}, z={z}")
    total = float(joint.sum())
    if abs(total - 1) > checks.SUM_TOLERANCE:
        raise InputError(f"its joint must sum to 1, not {total:.9g}")
    return total
