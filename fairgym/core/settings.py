"""Settings as typed records. Keywords, study keys, flags and a run's identity follow from them."""

import ast
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from fairgym.core import checks

Check = Callable[[str, Any], Any]
Options = Mapping[str, Any]  # keywords as a user gave them, for an agent or a source to check


def literal(text: str) -> Any:
    """A flag's text as the number, list or yes/no that it spells; else as it is."""
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError, TypeError, RecursionError):
        return {"yes": True, "true": True, "no": False, "false": False}.get(text.lower(), text)


def plain(value: Any) -> Any:
    """Any array, sequence, mapping or path, as the types that TOML and JSON have."""
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, range):
        checks.whole("the length of a range", len(value), low=0, high=checks.MAX_CELLS)
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | bytearray):
        return [plain(entry) for entry in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class Declaration(NamedTuple):
    """One setting's default, check and help, and how studies and flags treat it."""

    default: Any  # None leaves it to the data, or unused
    check: Check  # from the name and what was given to the value kept, or InputError
    form: str  # how a value looks, for --help
    help: str
    sweeps: bool = False  # in a study, a list of values is a sweep
    depth: int = 0  # the levels of list in one value
    per_run: bool = False  # in a study, "run" stands for each run's seed
    flag: str | None = None  # if it is not the setting's name
    read: Callable[[str], Any] = literal  # from a flag's text
    repeats: bool = False  # the flag may be given again, to add to a list or mapping

    def about(self) -> str:
        return self.help if self.default is None else f"{self.help} (default: {self.default})"


def setting(default: Any, check: Check, form: str, help: str, **traits: Any) -> Any:
    """A field of a `Settings` record; see `Declaration`."""
    declaration = Declaration(default=default, check=check, form=form, help=help, **traits)
    return field(default=default, metadata={"declaration": declaration})


def choice(default: str | None, valid: Iterable[str], help: str) -> Any:
    """A setting that is one of a few words."""
    words = tuple(valid)
    check = partial(checks.one_of, valid=words)
    return setting(default, check, "|".join(words), help, sweeps=True, read=str)


def switch(default: bool | None, help: str) -> Any:
    """A setting that is true or false."""
    return setting(default, checks.flag, "yes|no", help, sweeps=True)


def array(check: Check, depth: int, help: str) -> Any:
    """A list of numbers, or at depth 2 a table of them. A list of such is a sweep."""
    form = "TABLE" if depth > 1 else "LIST"
    return setting(None, check, form, help, sweeps=True, depth=depth)


def seed(default: int | None, help: str) -> Any:
    """A setting that seeds a generator. In a study, "run" stands for each run's seed."""
    check = partial(checks.whole, low=0, high=2**63 - 1)
    return setting(default, check, "N|run", help, sweeps=True, per_run=True)


@dataclass(frozen=True)
class Settings:
    """A record whose fields, made by `setting`, are checked when it is built."""

    def __post_init__(self) -> None:
        for name, declaration in declared(type(self)).items():
            given = getattr(self, name)
            if given is not None or declaration.default is not None:
                object.__setattr__(self, name, declaration.check(name, given))


def declared(record: type) -> dict[str, Declaration]:
    """The declaration of each of a record's settings, by name."""
    return {
        member.name: member.metadata["declaration"]
        for member in fields(record)
        if "declaration" in member.metadata
    }


def manual(*records: type[Settings]) -> str:
    """The `Args:` section of a docstring, for these records' settings."""
    lines = ["Args:"]
    for record in records:
        for name, declaration in declared(record).items():
            lines.append(f"    {name}: {declaration.about()}")
    return "\n".join(lines)


S = TypeVar("S", bound=Settings)


def build(record: type[S], given: Options, kind: str = "setting") -> S:
    """Build a record from keywords, and refuse an unknown one. None stands for the default."""
    valid = [member.name for member in fields(record)]
    for name in given:
        checks.one_of(kind, name, valid)
    return record(**{name: value for name, value in given.items() if value is not None})


def take(record: type, given: dict[str, Any]) -> dict[str, Any]:
    """Remove a record's own keywords from `given`, and return them."""
    names = [member.name for member in fields(record)]
    return {name: given.pop(name) for name in names if name in given}
