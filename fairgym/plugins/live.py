"""A class from a notebook or a script: it travels by cloudpickle, which also identifies it."""

import dis
import hashlib
import importlib
import io
import marshal
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from fairgym.plugins.libraries import own_modules, parent_packages


class Packed(NamedTuple):
    pickled: bytes
    digest: str  # equal only if the code, and all the state that it reaches, are
    imports: set[str]  # what its functions import when they run


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle, except that each load of a class makes a new class."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            return marshal.loads, (marshal.dumps(obj),)  # Keeps the file's name for tracebacks.
        reduced = super().reducer_override(obj)
        is_by_value = isinstance(obj, type) and reduced is not NotImplemented
        if not is_by_value:
            return reduced
        make_class, arguments, *state = reduced
        if "skeleton" not in make_class.__name__:
            return reduced
        # With its tracking id, loading would overwrite the user's own class with a copy of its
        # methods that no longer sees their globals. Without, each load is a fresh class.
        *definition, _tracking_id, extra = arguments
        return make_class, (*definition, None, extra), *state


class _Fingerprint(_Pickler):
    """A pickle less what differs by chance: line numbers, sets' order and addresses.

    Any other such difference only makes an agent run again.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.imports: set[str] = set()
        self.named: dict[int, Any] = {}  # the classes and functions met

    def reducer_override(self, obj: Any) -> Any:
        reduced = super().reducer_override(obj)
        if isinstance(obj, type) and reduced is not NotImplemented and len(reduced) > 2:
            state = reduced[2]
            attributes = state[0]  # a copy of the class's
            attributes.pop("__firstlineno__", None)
            attributes.pop(
                "__slotnames__", None
            )  # Python adds it when an instance is first copied.
        return reduced

    def persistent_id(self, obj: Any) -> Any:
        """What to pickle in an object's place, or None to pickle the object itself."""
        if type(obj) is str:
            return sys.intern(obj)  # Pickle tells equal texts apart if they are two objects.
        if type(obj) in (set, frozenset) and all(type(member) in (str, int) for member in obj):
            return [type(obj).__name__, *sorted(map(repr, obj))]
        if isinstance(obj, CodeType):
            self._note_imports(obj)
            return _code_without_lines(obj)
        if isinstance(obj, type | FunctionType):
            self.named[id(obj)] = obj
        torch = sys.modules.get("torch")
        if torch is not None and isinstance(obj, torch.storage.TypedStorage | torch.UntypedStorage):
            return _storage_without_address(obj, torch)
        return None

    def _note_imports(self, code: CodeType) -> None:
        """Add each module that the code imports, and each name that may be a module in one."""
        instructions = list(dis.get_instructions(code))
        self.imports.update(op.argval for op in instructions if op.opname == "IMPORT_NAME")
        from_names = [op.argval for op in instructions if op.opname == "IMPORT_FROM"]
        for module in self.imports & set(code.co_names):
            self.imports.update(f"{module}.{name}" for name in from_names)


def _code_without_lines(code: CodeType) -> list[Any]:
    counts = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags)
    names = (code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars)
    return [repr((code.co_code, code.co_exceptiontable, counts, names)), *code.co_consts]


def _storage_without_address(storage: Any, torch: Any) -> list[Any]:
    """The type and content of a PyTorch storage, whose own pickle holds its address."""
    raw = getattr(storage, "_untyped_storage", storage).cpu()
    content = torch.empty(0, dtype=torch.uint8).set_(raw).numpy()
    return [str(getattr(storage, "dtype", "")), hashlib.sha256(content).digest()]


def pack(cls: Any) -> Packed:
    """Pickle a class or a model by value, with the user's classes and functions that it reaches."""
    users_modules = {"__main__", *own_modules()}
    fingerprinted = io.BytesIO()
    pickled = io.BytesIO()
    with _pickled_by_value(users_modules - {"__main__"}):
        fingerprint = _Fingerprint(fingerprinted)
        fingerprint.dump(cls)
        top_level_parts = [
            part
            for part in fingerprint.named.values()
            if part.__module__ in users_modules and part.__qualname__.isidentifier()
        ]
        _Pickler(pickled).dump((cls, top_level_parts))
    return Packed(
        pickled=pickled.getvalue(),
        digest=hashlib.sha256(fingerprinted.getvalue()).hexdigest(),
        imports=fingerprint.imports,
    )


@contextmanager
def _pickled_by_value(module_names: set[str]) -> Iterator[None]:
    """Meanwhile, cloudpickle treats these modules as it always treats __main__."""
    with ExitStack() as stack:
        for name in module_names - cloudpickle.list_registry_pickle_by_value():
            module = sys.modules[name]
            if getattr(module, "__name__", None) == name:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


@contextmanager
def unpacked(pickled: bytes, importable: set[str]) -> Iterator[type]:
    """A fresh copy of the class. Meanwhile its parts go by their names, so that they pickle.

    Each part is put in its module if that is `importable`, and else in a stand-in for it.
    """
    cls, top_level_parts = pickle.loads(pickled)
    replaced: dict[str, ModuleType | None] = {}
    try:
        for part in top_level_parts:
            for name in [*parent_packages(part.__module__), part.__module__]:
                if name in importable:
                    importlib.import_module(name)
                elif name not in replaced:
                    replaced[name] = sys.modules.get(name)
                    sys.modules[name] = _stand_in(name, replaced[name])
            setattr(sys.modules[part.__module__], part.__qualname__, part)
        yield cls
    finally:
        for name, original in replaced.items():
            sys.modules.pop(name, None)
            if original is not None:
                sys.modules[name] = original


def _stand_in(name: str, original: ModuleType | None) -> ModuleType:
    """A new module with all that the original has, so that the original is never changed."""
    module = ModuleType(name)
    vars(module).update(getattr(original, "__dict__", {}))
    return module
