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
# The parts of fairgym that a run passes through. An edit to any other leaves stored runs valid.
_RUN_LAYERS = ("core", "data", "envs", "plugins", "runner")
_first_seen: dict[str, str] = {}
_libraries: dict[str, object] = {}  # Modules known to be so. A process has thousands.


@cache
def is_library(module: str, file: str | None) -> bool:
    """Whether every worker can be expected to import this module by itself."""
    top = module.partition(".")[0]
    if file is None or not file.endswith(".py") or top in OURS:
        return True
    path = Path(file).resolve()
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    if path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve()):
        return True
    depth = module.count(".") + (path.name == "__init__.py")
    return depth < len(path.parents) and _is_installed_in(path.parents[depth], top)


@cache
def _is_installed_in(folder: Path, top: str) -> bool:
    """For a folder on PYTHONPATH, where libraries and the user's own code can both be."""
    if listed := _installed_in(folder):
        return top in listed
    # Compiled modules cannot be imported twice, and so cannot be isolated.
    patterns = (f"{top}/{depth}.{end}" for depth in ("*", "*/*") for end in ("so", "pyd"))
    is_package = bool(top) and (folder / top / "__init__.py").is_file()
    return top == "gymnasium" or (is_package and any(any(folder.glob(p)) for p in patterns))


@cache
def _installed_in(folder: Path) -> set[str]:
    """What pip has put in a folder, as with --target."""
    records = (file.read_text(errors="replace") for file in folder.glob("*.dist-info/RECORD"))
    lines = (line for record in records for line in record.splitlines())
    return {line.partition(",")[0].partition("/")[0].removesuffix(".py") for line in lines}


def own_modules() -> list[str]:
    """The imported modules that are the user's own, the running script aside."""
    files: dict[str, object] = {}
    own = set()
    for name, module in list(sys.modules.items()):
        if _libraries.get(name) is module:
            continue
        found = getattr(module, "__dict__", {})
        files[name] = file = found.get("__file__")
        if isinstance(file, str) and is_library(str(found.get("__name__")), file):
            _libraries[name] = module
        elif isinstance(file, str) and name not in ("__main__", "__mp_main__"):
            own.add(name)
    folders = {name.rsplit(".", up)[0] for name in own for up in range(1, name.count(".") + 1)}
    return sorted(own | {name for name in folders if name in files and files[name] is None})


def sha256(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


def package_digest(top: str) -> str:
    """Of the source of an imported package. It must not have changed under this process."""
    spec = importlib.util.find_spec(top)
    if spec is None:
        raise InputError(f"the package {top} is not installed here")
    folders = [Path(each) for each in spec.submodule_search_locations or ()]
    if top == "fairgym":
        folders = [Path(__file__).parents[1] / layer for layer in _RUN_LAYERS]
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    files = files or [Path(spec.origin)] * spec.has_location  # type: ignore[arg-type]
    digest = sha256(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    # fairgym's core may have been imported long before this module was.
    is_first = top == "fairgym" and top not in _first_seen
    is_edited = is_first and any(IMPORTED_AT < f.stat().st_mtime < time.time() for f in files)
    if is_edited or _first_seen.setdefault(top, digest) != digest:
        raise InputError(f"the source of {top} has changed since it was imported: restart Python")
    return digest


def own_digest() -> str:
    return sha256(package_digest(top).encode() for top in OURS)


own_digest()  # now, while the files are those that are being imported
