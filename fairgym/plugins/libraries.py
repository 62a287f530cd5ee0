"""Telling installed libraries from users' own code, and hashing a package's source."""

import hashlib
import importlib.util
import sys
import sysconfig
import time
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from fairgym.core.checks import InputError
from fairgym.version import IMPORTED_AT

OURS = ("fairgym", "fairgym_agents")
SHIPPED = (*OURS, "fairgym_worlds")  # The worlds' source counts only in the runs that play one.
# The parts of fairgym that a run passes through. An edit to any other leaves stored runs valid.
_RUN_LAYERS = ("core", "data", "envs", "plugins", "runner")
_COMPILED_PATTERNS = ("*.so", "*.pyd", "*/*.so", "*/*.pyd")
_first_digests: dict[str, str] = {}  # by package
_known_libraries: dict[str, object] = {}  # by name, to save time: a process has thousands


def top_package(module: str) -> str:
    """As "scipy" is for "scipy.stats"."""
    return module.partition(".")[0]


@cache
def is_library(module: str, file: str | None) -> bool:
    """Whether every worker can be expected to import this module by itself."""
    package = top_package(module)
    if file is None or not file.endswith(".py") or package in SHIPPED:
        return True
    path = Path(file).resolve()
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    if path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve()):
        return True
    depth = module.count(".")
    if path.name == "__init__.py":
        depth += 1
    return depth < len(path.parents) and _is_installed_in(path.parents[depth], package)


@cache
def _is_installed_in(folder: Path, package: str) -> bool:
    """Tell a library from the user's own code in a folder on PYTHONPATH, where both can be."""
    installed = _installed_by_pip(folder)
    if installed:
        return package in installed
    if package == "gymnasium":
        return True
    if not package or not (folder / package / "__init__.py").is_file():
        return False
    # Compiled modules cannot be imported twice, and so cannot be isolated.
    return any(any(folder.glob(f"{package}/{pattern}")) for pattern in _COMPILED_PATTERNS)


@cache
def _installed_by_pip(folder: Path) -> set[str]:
    """The packages and modules that pip has put in a folder, as with --target."""
    names = set()
    for record in folder.glob("*.dist-info/RECORD"):
        for line in record.read_text(errors="replace").splitlines():
            path, _, _ = line.partition(",")
            first_part, _, _ = path.partition("/")
            names.add(first_part.removesuffix(".py"))
    return names


def own_modules() -> list[str]:
    """The imported modules that are the user's own, the running script aside."""
    users_modules = set()
    without_file = set()
    for name, module in list(sys.modules.items()):
        if _known_libraries.get(name) is module:
            continue
        attributes = getattr(module, "__dict__", {})
        file = attributes.get("__file__")
        if file is None:
            without_file.add(name)
        elif not isinstance(file, str):
            continue
        elif is_library(str(attributes.get("__name__")), file):
            _known_libraries[name] = module
        elif name not in ("__main__", "__mp_main__"):
            users_modules.add(name)
    # A folder with no __init__.py has no file, and is the user's if a module in it is.
    parents = {parent for name in users_modules for parent in parent_packages(name)}
    return sorted(users_modules | (parents & without_file))


def parent_packages(module: str) -> list[str]:
    """As "a" and "a.b" are for "a.b.c"."""
    parts = module.split(".")
    return [".".join(parts[:length]) for length in range(1, len(parts))]


def sha256(parts: Iterable[bytes]) -> str:
    """One hash of several parts, which also depends on where each ends."""
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


def package_digest(package: str) -> str:
    """A hash of an imported package's source, which must not have changed under this process."""
    files = _source_files(package)
    digest = sha256(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    # fairgym's core may have been imported long before this module was.
    is_first_look = package == "fairgym" and package not in _first_digests
    is_edited = is_first_look and any(map(_is_edited_since_import, files))
    if is_edited or _first_digests.setdefault(package, digest) != digest:
        raise InputError(
            f"the source of {package} has changed since it was imported: restart Python"
        )
    return digest


def _source_files(package: str) -> list[Path]:
    spec = importlib.util.find_spec(package)
    if spec is None:
        raise InputError(f"the package {package} is not installed here")
    if package == "fairgym":
        folders = [Path(__file__).parents[1] / layer for layer in _RUN_LAYERS]
    else:
        folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    if not files and spec.has_location:  # It is a single module.
        return [Path(str(spec.origin))]
    return files


def _is_edited_since_import(file: Path) -> bool:
    return IMPORTED_AT < file.stat().st_mtime < time.time()


def own_digest() -> str:
    """A hash of the parts of fairgym that a run passes through, and of the shipped agents."""
    return sha256(package_digest(package).encode() for package in OURS)


own_digest()  # now, while the files are those that are being imported
