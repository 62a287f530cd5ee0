"""A [[data]] table whose source is a world. Swept options make it several tables."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.data import registry
from fairgym.data.world.calls import is_world
from fairgym.plugins.code import entry_points
from fairgym.plugins.naming import WORLD, Named, unstatable
from fairgym.plugins.worlds import instance_name, name_world
from fairgym.study.sweeps import (
    DATA_KEYS,
    Section,
    as_list,
    combinations,
    count_combinations,
    distinct,
    in_words,
)

MAX_WORLDS = 5000
_KEYS = ("source", "options", "path", "label", "environment")
_AS_CODE = re.compile(
    r"""
    .+ \.py (:.*)?                   # a file, with or without its class
    | [\w.]+ : \w+ \s* (\(.*)?       # module:Class
    | [\w-]+ \s* \( .* \)            # a name with options
    """,
    re.DOTALL | re.VERBOSE,
)


def names_world(table: Mapping[str, Any], base: Path) -> bool:
    """Whether its source is meant as a world. Paths start from `base`."""
    source = table.get("source")
    if not isinstance(source, str):
        return is_world(source)
    if source in registry.BUILT_IN:
        return False
    if "outcome" in table and _exists(base / source):  # A table may have any name.
        return False
    is_registered = source in entry_points(WORLD)
    return is_registered or bool(instance_name(source) or _AS_CODE.fullmatch(source.strip()))


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # A text with options may be too long for a file's name.
        return False


def world_sections(table: Mapping[str, Any]) -> list[Section]:
    """A table for each combination of swept options, with its `world`, and a `label`."""
    stated = {key: value for key, value in table.items() if value is not None}
    _check_keys(stated)
    named = name_world(stated["source"])
    if named.target in registry.BUILT_IN:
        raise InputError(
            f"{named.target} is no world, so its settings do not go in brackets: give each as a "
            "flag, keyword or key"
        )
    options = stated.get("options", {})
    path = stated.get("path", "")
    label = stated.get("label", instance_name(named.target) or named.short_name())
    if not isinstance(options, dict) or not isinstance(path, str) or not isinstance(label, str):
        raise InputError("a world's options must be a table, and its path and label text")
    twice = [name for name in options if name in named.options]
    if twice:
        raise InputError(f"the option {twice[0]} is given twice: in brackets, and in `options`")

    choices = {name: distinct(as_list(f"the option {name}", options[name])) for name in options}
    checks.whole("the number of worlds", count_combinations(choices), high=MAX_WORLDS)
    swept = tuple(name for name in options if isinstance(options[name], list))
    varied = [name for name in swept if len(choices[name]) > 1]
    kept = {"environment": stated["environment"]} if "environment" in stated else {}
    sections = []
    for chosen in combinations(choices):
        world = Named(named.target, {**named.options, **chosen}, path=path, swept=swept)
        _check_options(world)
        words = [in_words(name, chosen[name], choices[name]) for name in varied]
        names = {"source": world.text(), "world": world, "label": ", ".join([label, *words])}
        sections.append(names | kept)
    return sections


def _check_keys(table: Section) -> None:
    for key in table:
        if key in _KEYS:
            continue
        what = "is for other data than a world" if key in DATA_KEYS else "is no setting"
        raise InputError(
            f"{key} {what}. A world's own options go in brackets, as in '{WORLD.example}', or in "
            f"`options`, as in options={{{key!r}: ...}}."
        )


def _check_options(world: Named) -> None:
    for name, value in world.options.items():
        shown = unstatable(name, value)
        if shown is not None:
            raise InputError(
                f"the option {name} must be a finite number, text or a list of those, not {shown}. "
                "For anything else, build the world yourself and pass the instance."
            )
