"""Importing an agent's own modules as ordinary Python, apart from any other agent's."""

import ast
import importlib.abc
import importlib.util
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from fairgym.plugins.libraries import is_library, own_modules


class ModuleSource(NamedTuple):
    """A module as it was read; a folder with no __init__.py has an empty one."""

    path: str
    text: bytes

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"


class _Loader(importlib.abc.SourceLoader):
    """Loads the text that was hashed: never a file that has changed since, nor old bytecode."""

    def __init__(self, source: ModuleSource) -> None:
        self._source = source

    def get_filename(self, fullname: str | None = None) -> str:
        return self._source.path

    def get_data(self, path: str) -> bytes:
        return self._source.text if path == self._source.path else Path(path).read_bytes()

    def get_resource_reader(self, name: str) -> object:
        return SourceFileLoader(name, self._source.path).get_resource_reader(name)


class Finder(importlib.abc.MetaPathFinder):
    """Serves `sources`, and adds to them each further module of the user's that is imported."""

    def __init__(self, sources: dict[str, ModuleSource]) -> None:
        self.sources = dict(sources)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self.sources:
            spec = self._ask_other_finders(name, path)
            if spec is None or not self._adopt(name, spec.origin, spec.submodule_search_locations):
                return spec
        source = self.sources[name]
        folders = [str(Path(source.path).parent)] if source.is_package else None
        return importlib.util.spec_from_file_location(
            name, source.path, loader=_Loader(source), submodule_search_locations=folders
        )

    def _ask_other_finders(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """Only those behind it: an agent's and a metric's would ask each other for ever."""
        finders = list(sys.meta_path)
        start = finders.index(self) + 1 if self in finders else 0
        for finder in finders[start:]:
            spec = finder.find_spec(name, path)
            if spec is not None:
                return spec
        return None

    def _adopt(self, name: str, file: str | None, folders: Iterable[str] | None) -> bool:
        """Add a module to `sources` if it is the user's, and say whether it is there."""
        if file is not None:
            if not is_library(name, file) and Path(file).is_file():
                self.sources[name] = ModuleSource(path=file, text=Path(file).read_bytes())
            return name in self.sources
        places = list(folders or ())
        if len(places) == 1:  # It is one folder with no __init__.py.
            absent_file = str(Path(places[0]) / "__init__.py")
            if not is_library(name, absent_file):
                self.sources[name] = ModuleSource(path=absent_file, text=b"")
        return name in self.sources

    def follow(self, names: Iterable[str] = ()) -> None:
        """Add, without running them, these modules and all that any source's text imports."""
        waiting = list(names)
        scanned = set[str]()
        while True:
            for name in self.sources.keys() - scanned:
                scanned.add(name)
                waiting += _imported_by(name, self.sources[name])
            if not waiting:
                return
            self._look_up(waiting.pop())

    def _look_up(self, name: str) -> None:
        """Add a module and the packages that hold it, if they are the user's."""
        parent, _, last = name.rpartition(".")
        if name in self.sources or not last.isidentifier():
            return
        if not parent:
            if name not in sys.modules:
                self.find_spec(name)
            return
        self._look_up(parent)
        if parent in self.sources and self.sources[parent].is_package:
            stem = Path(self.sources[parent].path).with_name(last)
            candidates = (stem / "__init__.py", stem.with_suffix(".py"))
            files = [str(file) for file in candidates if file.is_file()]
            if files:
                self._adopt(name, file=files[0], folders=None)
            elif stem.is_dir():
                self._adopt(name, file=None, folders=[str(stem)])


def _imported_by(name: str, source: ModuleSource) -> Iterator[str]:
    """Every name in the module's import statements that may be a module."""
    package = name if source.is_package else name.rpartition(".")[0]
    # A file that cannot be read as Python fails with its own error, if it is ever imported.
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source.text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    written = "." * node.level + (node.module or "")
                    base = importlib.util.resolve_name(written, package)
                    yield base
                    yield from (f"{base}.{alias.name}" for alias in node.names)


@contextmanager
def isolated(sources: dict[str, ModuleSource], root: str | None) -> Iterator[Finder]:
    """Put the user's modules aside, so that any import of one is fresh; then put all back."""
    finder = Finder(sources)

    def put_aside() -> dict[str, ModuleType]:
        names = {*own_modules(), *finder.sources} & sys.modules.keys()
        return {name: sys.modules.pop(name) for name in names}

    earlier_modules = put_aside()
    earlier_path = list(sys.path)
    sys.meta_path.insert(0, finder)
    if root:
        sys.path.insert(0, root)
    importlib.invalidate_caches()
    try:
        yield finder
    finally:
        sys.meta_path.remove(finder)
        # A library may have added to the path for good; the agent's own additions must go.
        added = [folder for folder in sys.path if folder not in earlier_path]
        sys.path[:] = earlier_path + [folder for folder in added if _holds_libraries(folder)]
        put_aside()
        sys.modules.update(earlier_modules)


def _holds_libraries(folder: str) -> bool:
    """Whether any module in this folder would count as a library."""
    return is_library("", f"{folder}/_.py")
