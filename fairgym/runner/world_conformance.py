"""`check_world`: tell a world's author what is wrong before a study does."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.data.world.calls import WorldError, is_world
from fairgym.data.world.source import WorldData
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.plugins.naming import Named
from fairgym.plugins.worlds import WorldLoader, name_world
from fairgym.runner.local import generators_kept
from fairgym.runner.worlds import in_play


class _Play(NamedTuple):
    words: str
    chance: float  # of acceptance
    has_history: bool


_PLAYS = [
    _Play("with decisions by a coin", 0.5, has_history=False),
    _Play("with everyone refused", 0.0, has_history=False),
    _Play("with everyone accepted", 1.0, has_history=True),
]


def check_world(world: Any, *, steps: int = 6000, history: int = 200, **options: Any) -> None:
    """Play a world twice in each of a few ways, and raise InputError if anything is wrong.

    It must not raise. Every joint must have one shape [X, Y, Z], sum to 1, and hold no NaN or
    negative number; `contexts` and `groups` must fit it. The same `rng` and decisions must give the
    same joints, in a copy that shares nothing with the last.

    Args:
        world: a class, an instance, or a text such as "mine.py:Recession(at=500)".
        steps: the length of each episode.
        history: that of one episode's history, during which `t` is negative.
        options: passed to its constructor.

    Raises:
        InputError: with what is wrong, and at which step.

    Example:
        >>> import numpy as np
        >>> import fairgym
        >>> class Recession:
        ...     def __init__(self, *, at=2000):
        ...         self.at = at
        ...     def joint(self, t):
        ...         joint = np.full((3, 2, 2), 1 / 12)
        ...         if t >= self.at:
        ...             joint[:, 1] /= 2  # The others should gain what the good lose.
        ...         return joint
        >>> fairgym.check_world(Recession, steps=100)
        >>> try:
        ...     fairgym.check_world(Recession, at=50)
        ... except fairgym.InputError as error:
        ...     print(error)
        the world Recession fails at step 50: its joint must sum to 1, not 0.75 (with decisions ...)
    """
    steps = checks.whole("steps", steps, high=checks.MAX_RUN_STEPS)
    history = checks.whole("history", history, low=0, high=checks.MAX_RUN_STEPS)
    if not isinstance(world, str) and not is_world(world):
        raise InputError(f"the world {type(world).__name__} needs a method joint(t)")
    named = name_world(world)
    code = WorldLoader().code_of(Named(named.target, {**named.options, **options}), Path())
    with generators_kept():
        planned = code.load().population("iid", steps)
        for play in _PLAYS:
            with code.built() as (data, _):
                _check(data, play, steps, history if play.has_history else 0)
        with in_play(planned, code):  # It compares this build's first joint with the other's.
            pass


def _check(data: WorldData, play: _Play, steps: int, history: int) -> None:
    """Two episodes with one seed, each on a copy of one instance."""
    env = SelectiveLabelsEnv(data, horizon=steps, history=history)
    try:
        first = _joints_hashes(env, play.chance)
        second = _joints_hashes(env, play.chance)
    except WorldError as error:
        raise InputError(f"{error} ({play.words})") from error
    if first != second:
        step = int(np.argmax(np.array(first) != np.array(second)))
        raise InputError(
            f"the world {data.origin.name} is not reproducible: two episodes with one seed have "
            f"other joints at step {step:,} ({play.words}). Draw only from the rng that "
            "reset(rng) is given, and keep whatever changes on self, not in the class or module."
        )


def _joints_hashes(env: SelectiveLabelsEnv, chance: float) -> list[int]:
    """One for each step of an episode."""
    env.reset(seed=0)
    hashes = []
    for is_accepted in np.random.default_rng(0).random(env.problem.horizon) < chance:
        hashes.append(hash(env.truth.tobytes()))
        env.step(int(is_accepted))
    return hashes
