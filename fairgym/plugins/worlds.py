"""From what a user gives as a world, to code that any worker can build it from."""

import copy
import inspect
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.core.fingerprint import fingerprint
from fairgym.core.settings import Options
from fairgym.data.world.calls import cause_of
from fairgym.data.world.source import World, WorldData
from fairgym.plugins.code import Code, Loaded, carry_instance, load_code
from fairgym.plugins.naming import WORLD, Named, parse_named
from fairgym.plugins.paths import Watched, watched_through

_FROM_PYTHON = re.compile(r"<(\w+) [0-9a-f]{8}>")  # the text of a `CarriedWorld`


class CarriedWorld(str):
    """Text that identifies an instance, and carries it by value."""

    code: Code
    watched: Watched

    @classmethod
    def of(cls, world: Any) -> "CarriedWorld":
        code = carry_instance(world, WORLD)
        text = cls(f"<{type(world).__name__} {code.digest[:8]}>")
        text.code = code
        attributes = getattr(world, "__dict__", {}).items()
        simple = str, os.PathLike, int, float, type(None)
        options = {name: value for name, value in attributes if isinstance(value, simple)}
        text.watched = watched_through(type(world), options)
        return text


def instance_name(target: object) -> str | None:
    """Its class's name, if this text stands for an instance."""
    match = _FROM_PYTHON.fullmatch(target) if isinstance(target, str) else None
    return match[1] if match else None


def name_world(given: Any) -> Named:
    """From a text, a class or an instance."""
    if isinstance(given, type) or instance_name(given):
        return Named(given)
    if isinstance(given, str):
        return parse_named(given, WORLD)
    return Named(CarriedWorld.of(given))


class BuiltWorld(NamedTuple):
    data: WorldData
    late_sources: dict[str, str]  # as in `Opened`, by their whole paths


@dataclass(frozen=True, eq=False)
class WorldCode:
    """All that a world is built from. `options` is None for an instance, which is built already."""

    name: str
    code: Code
    options: Options | None
    watched: Watched
    warnings: tuple[str, ...] = ()

    @contextmanager
    def built(self) -> Iterator[BuiltWorld]:
        """A new world, with nothing left of any earlier run in the user's own modules."""
        late_sources: dict[str, str] = {}
        with self.code.opened() as opened:
            yield BuiltWorld(World(self._instance(opened.cls)).load(), late_sources)
        for file, digest in opened.late_sources.items():
            late_sources[str(Path(self.code.root or "", file))] = digest

    def _instance(self, opened: Any) -> Any:
        if self.options is None:
            return opened
        try:
            return opened(**copy.deepcopy(dict(self.options)))
        except (Exception, SystemExit) as error:
            raise InputError(f"the world {self.name} cannot be built: {cause_of(error)}") from error

    def load(self) -> WorldData:
        """Its data, less the world itself: that could not travel without its code."""
        with self.built() as (data, _):
            return replace(
                data,
                origin=replace(data.origin, world=None),
                code_sha256=fingerprint((self.code.digest, sorted((self.options or {}).items()))),
                warnings=self.warnings,
            )


class WorldLoader:
    """Loads each class once, however many settings sweep its options."""

    def __init__(self) -> None:
        self._loaded: dict[tuple[str | type, Path], Loaded] = {}

    def code_of(self, world: Named, base: Path) -> WorldCode:
        target = world.target
        name = instance_name(target)
        if name is not None:
            return _of_instance(name, world)
        key = target, base / world.path
        if key not in self._loaded:
            self._loaded[key] = load_code(*key, WORLD)
        cls, code = self._loaded[key]
        defaults = _checked_defaults(cls, world.options)
        return WorldCode(
            name=cls.__name__,
            code=code,
            options=world.options,
            watched=watched_through(cls, {**defaults, **world.options}),
            warnings=tuple(world.swept_by_mistake(defaults)),
        )


def _of_instance(name: str, world: Named) -> WorldCode:
    if not isinstance(world.target, CarriedWorld):
        raise InputError(
            f"the world {name} was given from Python, as an instance: run that again, or name its "
            f"class as file.py:{name}"
        )
    if world.options:
        raise InputError(f"this {name} is built already, so it takes no options: pass its class")
    return WorldCode(name, world.target.code, options=None, watched=world.target.watched)


def _checked_defaults(cls: type, given: Options) -> Options:
    """The default of each of the class's options, once those that were given are seen to fit."""
    name = cls.__name__
    if not callable(getattr(cls, "joint", None)):
        raise InputError(f"the world {name} needs a method joint(t)")
    parameters = inspect.signature(cls).parameters.values()
    defaults = {
        parameter.name: parameter.default
        for parameter in parameters
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }
    takes_others = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    for option in given:
        if option not in defaults and not takes_others:
            raise checks.unknown(f"option of {name}:", option, defaults)
    for option, default in defaults.items():
        if default is inspect.Parameter.empty and option not in given:
            raise InputError(f"the world {name} needs a value for its option {option}")
    return defaults
