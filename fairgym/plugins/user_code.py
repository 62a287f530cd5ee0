"""Users' agent classes: importing them from files, telling when they change, and shipping them."""

import ast
import hashlib
import importlib
import importlib.metadata
import io
import marshal
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

_CLASS_NOISE = {"__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__"}
_CLASS_NOISE |= {"__slotnames__", "_abc_impl", "__dataclass_fields__", "__dataclass_params__"}


@cache
def entry_points() -> dict[str, list[importlib.metadata.EntryPoint]]:
    found: dict[str, list[importlib.metadata.EntryPoint]] = {}
    for point in importlib.metadata.entry_points(group="fairgym.agents"):
        found.setdefault(point.name, []).append(point)
    return found


@cache
def _installed_roots() -> tuple[tuple[Path, ...], frozenset[str]]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    packages = {p.module.partition(".")[0] for points in entry_points().values() for p in points}
    return tuple(Path(each).resolve() for each in folders), frozenset({"fairgym", *packages})


def is_installed(module_name: str | None) -> bool:
    """Whether a worker can be expected to import this module by itself."""
    folders, packages = _installed_roots()
    module = sys.modules.get(module_name or "")
    if module_name == "__main__" or module is None:
        return False
    file = getattr(module, "__file__", None)
    if file is None or module.__name__.partition(".")[0] in packages:
        return True
    return any(Path(file).resolve().is_relative_to(folder) for folder in folders)


def local_files(path: Path, root: Path) -> list[Path]:
    """A source file, and those under `root` that it imports, directly or not."""
    files = [path]
    for file in files:
        for node in ast.walk(ast.parse(file.read_bytes(), str(file))):
            if isinstance(node, ast.Import):
                base, names = root, [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = file.parents[node.level - 1] if node.level else root
                names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
            else:
                continue
            for name in names:
                stem = base
                for part in filter(None, name.split(".")):
                    stem = stem / part
                    candidates = stem.with_name(f"{part}.py"), stem / "__init__.py"
                    files += [each for each in candidates if each.is_file() and each not in files]
    return files


@contextmanager
def imported_afresh(path: Path, root: Path, name: str | None) -> Iterator[types.ModuleType]:
    """Import a file as it now is on disk, and leave `sys.modules` and `sys.path` as they were."""
    files = {str(file) for file in local_files(path, root)}

    def evict() -> dict[str, types.ModuleType]:
        names = [
            key
            for key, module in list(sys.modules.items())
            if getattr(module, "__dict__", {}).get("__file__") in files and not is_installed(key)
        ]
        return {key: sys.modules.pop(key) for key in names if key != "__main__"}

    earlier, wrote_bytecode = evict(), sys.dont_write_bytecode
    sys.path.insert(0, str(root))
    sys.dont_write_bytecode = True  # Bytecode goes stale unnoticed if a file is edited quickly.
    importlib.invalidate_caches()
    try:
        if name is None:
            module = types.ModuleType(f"_fairgym_user_{path.stem.replace('.', '_')}")
            module.__file__ = str(path)
            sys.modules[module.__name__] = module
            code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
            exec(code, module.__dict__)
        else:
            module = importlib.import_module(name)
        yield module
    finally:
        sys.path.remove(str(root))
        sys.dont_write_bytecode = wrote_bytecode
        evict()
        sys.modules.update(earlier)


def allow_imports(root: str | None) -> None:
    """Let an agent's methods import the files beside it."""
    if root is not None and root not in sys.path:
        sys.path.append(root)


def pack(cls: type) -> tuple[bytes, str]:
    """The class as bytes that any worker can load, and a hash that changes when its code does."""
    walk = _Walk()
    walk.add(cls)
    for base in cls.__mro__:
        file = getattr(sys.modules.get(base.__module__), "__file__", None)
        if (
            file
            and is_installed(base.__module__)
            and base.__module__ not in sys.stdlib_module_names
        ):
            in_package = Path(file).with_name("__init__.py").exists()
            walk.add(
                hash_files(sorted(Path(file).parent.glob("*.py")) if in_package else [Path(file)])
            )
    known = cloudpickle.list_registry_pickle_by_value()
    shipped = [
        sys.modules[name] for name in walk.modules - known - {"__main__"} if name in sys.modules
    ]
    for module in shipped:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(payload := io.BytesIO()).dump(cls)
        return payload.getvalue(), walk.digest.hexdigest()
    finally:
        for module in shipped:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, types.CodeType):
            return marshal.loads, (marshal.dumps(obj),)  # Keeps the file's name for tracebacks.
        reduced = super().reducer_override(obj)
        if (
            isinstance(obj, type)
            and reduced is not NotImplemented
            and "skeleton" in reduced[0].__name__
        ):
            # With its tracking id, loading would overwrite the user's own class with a copy of its
            # methods that no longer sees their globals. Without, each load is a fresh class.
            *arguments, _, extra = reduced[1]
            return reduced[0], (*arguments, None, extra), *reduced[2:]
        return reduced


def hash_files(files: list[Path]) -> str:
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


class _Walk:
    """Hashes the code and constants that an object reaches, stopping at installed packages.

    A pickle would not do: its bytes differ from one process or notebook cell to the next.
    """

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.modules: set[str] = set()
        self._seen: dict[int, Any] = {}

    def add(self, item: Any) -> None:
        if item is None or isinstance(item, str | bytes | int | float | complex):
            self.digest.update(repr(item).encode() + b",")
            return
        if not isinstance(item, tuple | frozenset):
            if id(item) in self._seen:
                return
            self._seen[id(item)] = item
        self.digest.update(b"(")
        for part in self._parts(item):
            self.add(part)
        self.digest.update(b")")

    def _parts(self, item: Any) -> list[Any]:
        if isinstance(item, list | tuple):
            return list(item)
        if isinstance(item, set | frozenset):
            return sorted(item, key=repr)
        if isinstance(item, dict):
            return list(item.items())
        if isinstance(item, types.CodeType):
            return [item.co_code, item.co_names, item.co_consts]
        if isinstance(item, property):
            return [item.fget, item.fset]
        if not isinstance(item, type | types.FunctionType | types.ModuleType):
            return self._state(item)
        home = item.__name__ if isinstance(item, types.ModuleType) else item.__module__
        if is_installed(home):
            return [home, getattr(item, "__qualname__", None)]
        self.modules.add(home)
        if isinstance(item, types.ModuleType):
            return [pair for pair in vars(item).items() if not pair[0].startswith("__")]
        if isinstance(item, type):
            members = sorted((k, v) for k, v in vars(item).items() if k not in _CLASS_NOISE)
            return [item.__name__, item.__bases__, members]
        used = [
            item.__globals__[name] for name in _names(item.__code__) if name in item.__globals__
        ]
        cells = [cell.cell_contents for cell in item.__closure__ or () if cell != types.CellType()]
        return [item.__code__, item.__defaults__, item.__kwdefaults__, used, cells]

    def _state(self, item: Any) -> list[Any]:
        for attribute in ("__func__", "__wrapped__", "func"):  # methods and decorated functions
            if callable(inner := getattr(item, attribute, None)):
                return [inner, getattr(item, "args", None), getattr(item, "keywords", None)]
        if not is_installed(type(item).__module__):
            return [type(item), getattr(item, "__dict__", None)]
        try:
            return [cloudpickle.dumps(item)]
        except Exception:  # What cannot be pickled cannot reach a worker either.
            return [type(item)]


def _names(code: types.CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, types.CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names(each))]
