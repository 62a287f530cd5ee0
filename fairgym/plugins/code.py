"""A user's agent, world or metric: where its code is, what identifies it, and how to open it."""

import importlib.metadata
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.plugins import live
from fairgym.plugins.libraries import OURS, is_library, package_digest, sha256, top_package
from fairgym.plugins.naming import METRIC, Role
from fairgym.plugins.sources import ModuleSource, isolated


@dataclass(frozen=True, eq=False)
class Code:
    """A class by its module and name, or pickled, with the user's own modules that it imports."""

    module: str
    name: str
    digest: str
    packages: dict[str, str]  # the digests of the installed packages that it inherits from
    root: str | None = None  # the folder that its imports start from
    sources: dict[str, ModuleSource] = field(default_factory=dict)
    pickled: bytes | None = None

    @property
    def is_installed(self) -> bool:
        return self.pickled is None and not self.sources

    @contextmanager
    def opened(self) -> Iterator["Opened"]:
        """The class, with nothing left of any earlier run in the user's own modules."""
        for package, digest in self.packages.items():
            if package_digest(package) != digest:
                raise InputError(f"a worker has another version of the package {package}")
        late_sources: dict[str, str] = {}
        if self.is_installed and top_package(self.module) in OURS:  # It imports no user's module.
            yield Opened(self._import_class(), late_sources)
            return
        with isolated(self.sources, self.root) as finder:
            if self.pickled is None:
                yield Opened(self._import_class(), late_sources)
            else:
                with live.unpacked(self.pickled, set(self.sources)) as cls:
                    yield Opened(cls, late_sources)
            for name, source in finder.sources.items():
                if name not in self.sources and source.text:
                    late_sources[self._from_root(source.path)] = sha256([source.text])

    def _import_class(self) -> type:
        return _member_in(import_module(self.module), self.name, self.module, callable)

    def _from_root(self, file: str) -> str:
        """A file's path from the root, which is the same in a copy of the code elsewhere."""
        if self.root and Path(file).is_relative_to(self.root):
            return Path(file).relative_to(self.root).as_posix()
        return file


class Opened(NamedTuple):
    cls: type  # or the function, or the instance that was carried
    late_sources: dict[str, str]  # once closed: the hash of each unforeseen file that it imported


class Loaded(NamedTuple):
    cls: type  # to inspect; `code` opens one to run
    code: Code


def have_changed(late_sources: dict[str, str], root: str | None) -> list[str]:
    """The files of `Opened.late_sources` that are gone, or no longer have their hash."""
    changed = []
    for file, digest in late_sources.items():
        path = Path(root or "", file)
        if not path.is_file() or sha256([path.read_bytes()]) != digest:
            changed.append(file)
    return changed


@cache
def entry_points(role: Role) -> dict[str, set[str]]:
    """Each registered name, with every "module:Class" that some package gives it to."""
    targets: dict[str, set[str]] = {}
    for point in importlib.metadata.entry_points(group=role.group):
        targets.setdefault(point.name, set()).add(f"{point.module}:{point.attr}")
    return targets


def load_code(target: str | type, base: Path, role: Role) -> Loaded:
    """Find the class. Paths, and modules that are not installed, are looked for from `base`."""
    try:
        if isinstance(target, type):
            return _from_class(target, role)
        return _from_text(target, base, role)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}{_place_in_module(error)}"
        raise InputError(f"cannot load the {role.noun} {target}: {cause}") from error


def _place_in_module(error: BaseException) -> str:
    """The file and line of the innermost module that was being imported, in brackets, if any."""
    frames = traceback.extract_tb(error.__traceback__)
    module_frames = [frame for frame in frames if frame.name == "<module>"]
    if not module_frames:
        return ""
    return f" ({module_frames[-1].filename}, line {module_frames[-1].lineno})"


def _from_text(target: str, base: Path, role: Role) -> Loaded:
    if ":" not in target:
        module, _, name = _registered(target, role).partition(":")
        return _from_module(module, name, role, root=None)
    where, _, name = target.rpartition(":")
    if where == "__main__":
        kind = "function" if role.is_function else "class"
        raise InputError(
            f"the {role.noun} {name} was defined in a script or notebook. Pass the {kind} to "
            f"fairgym.compare there, or put it in a file and name it as file.py:{name}."
        )
    if where.endswith(".py"):
        return _from_file(base / Path(where).expanduser(), name, role)
    return _from_module(where, name, role, root=str(base.resolve()))


def _registered(name: str, role: Role) -> str:
    """The "module:Class" that a name is registered for."""
    if name.endswith(".py"):
        raise InputError(
            f"name the class in the {role.noun} file too, as in {name}:My{role.noun.title()}"
        )
    if name not in entry_points(role):
        raise checks.unknown(role.noun, name, sorted(entry_points(role)))
    targets = sorted(entry_points(role)[name])
    if len(targets) > 1:
        raise InputError(
            f"the {role.noun} name {name!r} is registered twice: use {' or '.join(targets)}"
        )
    return targets[0]


def _from_file(path: Path, name: str, role: Role) -> Loaded:
    if not path.is_file():
        raise InputError(f"the {role.noun} file {path} does not exist")
    module = _module_name_for(path.stem)
    path = path.resolve()
    source = ModuleSource(path=str(path), text=path.read_bytes())
    return _from_module(module, name, role, root=str(path.parent), source=source)


def _module_name_for(stem: str) -> str:
    """The file's own name, unless that is a library's or could not be imported."""
    file = _file_of(stem)
    is_taken = stem in sys.stdlib_module_names or (file and is_library(stem, file))
    if is_taken or not stem.isidentifier() or stem.startswith("__"):
        return f"_fairgym_user_{stem.replace('.', '_')}"
    return stem


def _from_module(
    module: str, name: str, role: Role, root: str | None, source: ModuleSource | None = None
) -> Loaded:
    """`source` is the module itself, if it was named by its file."""
    known_sources = {module: source} if source else {}
    where = Path(source.path).name if source else module
    with isolated(known_sources, root) as finder:
        fits = callable if role.is_function else inspect.isclass
        cls = _member_in(import_module(module), name, where, fits)
        finder.follow()
        homes = _modules_of_bases(cls)
        if module not in finder.sources:
            homes.append(module)
        packages = _package_digests(homes)
    code = Code(
        module=module,
        name=name,
        digest=_digest(f"{module}:{name}", packages, finder.sources),
        packages=packages,
        root=root,
        sources=finder.sources,
    )
    return Loaded(cls, code)


def _from_class(cls: type, role: Role) -> Loaded:
    module = sys.modules.get(cls.__module__)
    if is_installed(cls.__module__) and getattr(module, cls.__qualname__, None) is cls:
        return _from_module(cls.__module__, cls.__qualname__, role, root=None)
    remedy = "Make that in __init__, or put the class in a file and name it as file.py:Class."
    code = _by_value(cls, cls, f"{role.noun} {cls.__name__}", remedy)
    version = vars(cls).get("version")
    if isinstance(version, str | int | float):  # Then its author says when it has changed.
        digest = _digest(f"{cls.__qualname__}, version {version!r}", packages={}, sources={})
        code = replace(code, digest=digest)
    return Loaded(cls, code)


def carry_instance(instance: Any, role: Role) -> Code:
    """Code that opens as a copy of it. Its digest covers its state as well as its class."""
    cls = type(instance)
    return _by_value(instance, cls, f"{role.noun} {cls.__name__}", "Make that in reset(rng).")


def carry_function(name: str, function: Any) -> Code:
    """Likewise for a metric. Its digest covers the globals that it uses."""
    remedy = f"Put it in a file, and name it as in '{METRIC.example}'."
    return _by_value(function, type(function), f"{METRIC.noun} {name}", remedy)


def _by_value(carried: Any, cls: type, title: str, remedy: str) -> Code:
    """`carried` is `cls`, or an instance of it."""
    try:
        packed = live.pack(carried)
    except Exception as error:
        raise InputError(
            f"the {title} uses something that cannot be pickled ({error}). {remedy}"
        ) from error
    with isolated({}, root=None) as finder:
        finder.follow(packed.imports)
    packages = _package_digests(_modules_of_bases(cls))
    return Code(
        module=cls.__module__,
        name=cls.__qualname__,
        digest=_digest(packed.digest, packages, finder.sources),
        packages=packages,
        sources=finder.sources,
        pickled=packed.pickled,
    )


def _file_of(module: str) -> str | None:
    """None if the module has not been imported, or has no file."""
    return getattr(sys.modules.get(module), "__file__", None)


def is_installed(module: str) -> bool:
    """Whether a module that has been imported is a library's."""
    file = _file_of(module)
    return file is not None and module != "__main__" and is_library(module, file)


def _modules_of_bases(cls: type) -> list[str]:
    """A function has only its own."""
    return [getattr(base, "__module__", None) or "" for base in getattr(cls, "__mro__", [cls])]


def _package_digests(modules: list[str]) -> dict[str, str]:
    """The digest of each installed package that holds one of these, Python's and ours aside."""
    packages = {top_package(module) for module in modules if is_installed(module)}
    third_party = packages - sys.stdlib_module_names - set(OURS)
    return {package: package_digest(package) for package in sorted(third_party)}


def _digest(what: str, packages: dict[str, str], sources: dict[str, ModuleSource]) -> str:
    parts = [repr((what, packages)).encode()]
    for name in sorted(sources):
        parts += [name.encode(), sources[name].text]
    return sha256(parts)


def _member_in(module: Any, name: str, where: str, fits: Callable[[Any], bool]) -> Any:
    """`name` has dots if the class is inside another. `where` names the module in an error."""
    member = module
    for part in name.split("."):
        member = getattr(member, part, None)
    if not fits(member):
        kind = "class" if fits is inspect.isclass else "function"
        names = [key for key, value in vars(module).items() if fits(value)]
        raise checks.unknown(f"{kind} in {where}:", name, names)
    return member


def folder_of(target: str | type, base: Path) -> Path | None:
    """The folder that the module of a class, or of "module:Class", is imported from.

    None if it is installed, or has no file that could be imported again.
    """
    if isinstance(target, str):
        module, _, _ = target.rpartition(":")
    else:
        module = target.__module__
    if module in ("", "__main__") or "<locals>" in getattr(target, "__qualname__", ""):
        return None
    file = _find_users_file(module, base) if isinstance(target, str) else _file_of(module)
    if file is None or is_library(module, file):
        return None
    depth = module.count(".")
    if file.endswith("__init__.py"):
        depth += 1
    return Path(file).resolve().parents[depth]


def _find_users_file(module: str, base: Path) -> str | None:
    """Look for a module of the user's from `base`, without running it."""
    with isolated({}, str(base.resolve())) as finder:
        finder.follow([module])
    source = finder.sources.get(module)
    return source.path if source else None
