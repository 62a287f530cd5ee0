"""An agent's code: where it is found, what identifies it, and how any worker opens it."""

import importlib.metadata
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, reduce
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.plugins import live
from fairgym.plugins.libraries import OURS, is_library, package_digest, sha256
from fairgym.plugins.sources import Source, isolated


@dataclass(frozen=True, eq=False)
class Code:
    """A class by its module and name, or pickled, with the user's own modules that it imports."""

    module: str
    name: str
    digest: str
    packages: dict[str, str]  # the digests of the installed packages that it inherits from
    root: str | None = None  # the folder that its imports start from
    sources: dict[str, Source] = field(default_factory=dict)
    pickled: bytes | None = None

    @property
    def is_installed(self) -> bool:
        return self.pickled is None and not self.sources

    @contextmanager
    def opened(self) -> Iterator["Opened"]:
        """The class, with nothing left of any earlier run in the user's own modules."""
        for top, digest in self.packages.items():
            if package_digest(top) != digest:
                raise InputError(f"a worker has another version of the package {top}")
        late: dict[str, str] = {}
        if self.is_installed and self.module.partition(".")[0] in OURS:  # It imports none of them.
            yield Opened(_class_in(import_module(self.module), self.name, self.module), late)
            return
        with isolated(self.sources, self.root) as finder:
            if self.pickled is None:
                yield Opened(_class_in(import_module(self.module), self.name, self.module), late)
            else:
                with live.unpacked(self.pickled, set(self.sources)) as cls:
                    yield Opened(cls, late)
            further = (each for name, each in finder.sources.items() if name not in self.sources)
            late |= {self._within(each.path): sha256([each.text]) for each in further if each.text}

    def _within(self, file: str) -> str:
        """From the root, so that it is the same file in a copy of the code elsewhere."""
        if self.root and Path(file).is_relative_to(self.root):
            return Path(file).relative_to(self.root).as_posix()
        return file


class Opened(NamedTuple):
    cls: type
    late_sources: dict[str, str]  # once closed: the hash of each unforeseen file that it imported


class Loaded(NamedTuple):
    cls: type  # to inspect; `code` opens one to run
    code: Code


def have_changed(late_sources: dict[str, str], root: str | None) -> list[str]:
    changed = []
    for file, digest in late_sources.items():
        path = Path(root or "", file)
        if not path.is_file() or sha256([path.read_bytes()]) != digest:
            changed.append(file)
    return changed


@cache
def entry_points() -> dict[str, set[str]]:
    found: dict[str, set[str]] = {}
    for point in importlib.metadata.entry_points(group="fairgym.agents"):
        found.setdefault(point.name, set()).add(f"{point.module}:{point.attr}")
    return found


def load_code(target: str | type, base: Path) -> Loaded:
    """Find the class. Paths, and modules that are not installed, are looked for from `base`."""
    try:
        if isinstance(target, type):
            return _from_class(target)
        where, colon, name = target.rpartition(":")
        if not colon:
            where, _, name = _registered(target).partition(":")
            return _from_module(where, name, None)
        if where == "__main__":
            raise InputError(
                f"the agent {name} was defined in a script or notebook. Pass the class to "
                f"fairgym.compare there, or put it in a file and name it as file.py:{name}."
            )
        if where.endswith(".py"):
            return _from_file(base / Path(where).expanduser(), name)
        return _from_module(where, name, str(base.resolve()))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.name == "<module>"]
        place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
        raise InputError(
            f"cannot load the agent {target}: {type(error).__name__}: {error}{place}"
        ) from error


def _registered(name: str) -> str:
    if name.endswith(".py"):
        raise InputError(f"name the class in the agent file too, as in {name}:MyAgent")
    if name not in entry_points():
        raise checks.unknown("agent", name, sorted(entry_points()))
    target, *others = sorted(entry_points()[name])
    if others:
        both = " or ".join([target, *others])
        raise InputError(f"the agent name {name!r} is registered twice: use {both}")
    return target


def _from_file(path: Path, name: str) -> Loaded:
    if not path.is_file():
        raise InputError(f"the agent file {path} does not exist")
    path, module = path.resolve(), path.stem
    file = getattr(sys.modules.get(module), "__file__", None)
    is_taken = module in sys.stdlib_module_names or (file and is_library(module, file))
    if is_taken or not module.isidentifier() or module.startswith("__"):
        module = f"_fairgym_user_{module.replace('.', '_')}"
    return _from_module(module, name, str(path.parent), Source(str(path), path.read_bytes()))


def _from_module(module: str, name: str, root: str | None, source: Source | None = None) -> Loaded:
    with isolated({module: source} if source else {}, root) as finder:
        cls = _class_in(import_module(module), name, Path(source.path).name if source else module)
        finder.follow()
        packages = _packages(cls, *([] if module in finder.sources else [module]))
    digest = _digest(f"{module}:{name}", packages, finder.sources)
    return Loaded(cls, Code(module, name, digest, packages, root, finder.sources))


def _from_class(cls: type) -> Loaded:
    module = sys.modules.get(cls.__module__)
    if _is_installed(cls.__module__) and getattr(module, cls.__qualname__, None) is cls:
        return _from_module(cls.__module__, cls.__qualname__, None)
    try:
        packed = live.pack(cls)
    except Exception as error:
        raise InputError(
            f"the agent {cls.__name__} uses something that cannot be pickled ({error}). Make that "
            "in __init__, or put the class in a file and name it as file.py:Class."
        ) from error
    with isolated({}, None) as finder:
        finder.follow(packed.imports)
    packages, version = _packages(cls), vars(cls).get("version")
    if isinstance(version, str | int | float):
        digest = _digest(f"{cls.__qualname__}, version {version!r}", {}, {})
    else:
        digest = _digest(packed.digest, packages, finder.sources)
    code = Code(
        cls.__module__, cls.__qualname__, digest, packages, None, finder.sources, packed.pickled
    )
    return Loaded(cls, code)


def _is_installed(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    return file is not None and module != "__main__" and is_library(module, file)


def _packages(cls: type, *modules: str) -> dict[str, str]:
    homes = [*modules, *(base.__module__ for base in cls.__mro__)]
    tops = {home.partition(".")[0] for home in homes if _is_installed(home)}
    return {top: package_digest(top) for top in sorted(tops - sys.stdlib_module_names - {*OURS})}


def _digest(what: str, packages: dict[str, str], sources: dict[str, Source]) -> str:
    texts = (part for name in sorted(sources) for part in (name.encode(), sources[name].text))
    return sha256([repr((what, packages)).encode(), *texts])


def _class_in(module: Any, name: str, where: str) -> type:
    cls = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), module)
    if not isinstance(cls, type):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise checks.unknown(f"class in {where}:", name, classes)
    return cls


def folder_of(target: str | type, base: Path) -> Path | None:
    """The folder that the module of a class, or of "module:Class", is imported from.

    None if it is installed, or has no file that could be imported again.
    """
    module = target.rpartition(":")[0] if isinstance(target, str) else target.__module__
    if module in ("", "__main__") or "<locals>" in getattr(target, "__qualname__", ""):
        return None
    file = getattr(sys.modules.get(module), "__file__", None)
    if isinstance(target, str):
        with isolated({}, str(base.resolve())) as finder:
            finder.follow([module])
        file = finder.sources[module].path if module in finder.sources else None
    if file is None or is_library(module, file):
        return None
    return Path(file).resolve().parents[module.count(".") + file.endswith("__init__.py")]
