"""Sweeps: in a study, a list where one value would do asks for a run with each."""

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from fairgym.core.checks import InputError
from fairgym.core.objective import Scoring
from fairgym.core.settings import declared
from fairgym.data import registry
from fairgym.envs.rules import Rules
from fairgym.study.schedule import Schedule

_LONGEST_VALUE = 40  # A setting's name gives a longer policy by its place in the sweep.
# The declaration of each key of [data], and of each key of any section.
DATA_KEYS = {
    name: declaration
    for source in registry.SOURCES
    for name, declaration in declared(source).items()
}
ALL_KEYS = DATA_KEYS | declared(Rules) | declared(Scoring) | declared(Schedule)
Section = dict[str, Any]  # a table of the file as it was written, sweeps and all


class SweepPoint(NamedTuple):
    """A section with one value chosen for each swept key."""

    values: Section
    words: list[str]  # that tell it from the section's other points, such as "feedback=full"


def as_list(name: str, value: Any) -> list[Any]:
    """One value or a list of them, as a list that is not empty."""
    if value == []:
        raise InputError(f"{name} is an empty list")
    return value if isinstance(value, list) else [value]


def distinct(values: Iterable[Any]) -> list[Any]:
    """The values in order, without repeats. They need not be hashable."""
    return list({repr(value): value for value in values}.values())


def combinations(choices: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """Every way to choose one value for each key. The last key varies fastest."""
    chosen_values = itertools.product(*choices.values())
    return [dict(zip(choices, chosen, strict=True)) for chosen in chosen_values]


def count_combinations(choices: dict[str, list[Any]]) -> int:
    return math.prod(len(values) for values in choices.values())


def count_points(section: Section) -> int:
    return count_combinations(_swept_values(section))


def sweep(section: Section) -> list[SweepPoint]:
    """Every combination of a section's swept keys."""
    swept = _swept_values(section)
    varied_keys = [key for key, values in swept.items() if len(values) > 1]
    points = []
    for chosen in combinations(swept):
        words = [in_words(key, chosen[key], swept[key]) for key in varied_keys]
        points.append(SweepPoint(values=section | chosen, words=words))
    return points


def _swept_values(section: Section) -> dict[str, list[Any]]:
    return {
        key: distinct(as_list(key, value))
        for key, value in section.items()
        if _is_sweep(key, value)
    }


def _is_sweep(key: str, value: Any) -> bool:
    """Whether it is a list of the key's values, and not one value that is itself an array."""
    declaration = ALL_KEYS.get(key)
    if declaration is None or not declaration.sweeps or not isinstance(value, list):
        return False
    has_word = any(isinstance(entry, str) for entry in value)  # No array holds a word.
    return has_word or _depth(value) > declaration.depth


def _depth(value: Any) -> int:
    """The levels of list in a value, going by first entries."""
    if not isinstance(value, list):
        return 0
    return 1 + _depth(value[0]) if value else 1


def in_words(key: str, value: Any, all_values: list[Any]) -> str:
    is_long_array = _depth(value) == 1 and len(str(value)) > _LONGEST_VALUE
    if is_long_array:
        return f"{key}=#{all_values.index(value) + 1}"
    return f"{key}={value}"
