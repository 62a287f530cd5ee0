"""The files that an agent or a world may read or write, and what a run did to them."""

import glob
import hashlib
import inspect
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from fairgym.core.checks import InputError
from fairgym.core.settings import Options
from fairgym.plugins.agents import options_of
from fairgym.plugins.libraries import SHIPPED, top_package
from fairgym.plugins.models import CarriedModel, texts_in

MOST_FILES = 10_000  # under one path


class Stamp(NamedTuple):
    """What changes whenever a file is written."""

    size: int
    modified: int
    changed: int
    inode: int


@dataclass(frozen=True)
class Use:
    """What one run found under one path, and what happened there while it ran."""

    path: str  # as the agent names it
    digests: dict[str, str] | None  # each file's SHA-256 at the start; None if there are too many
    created: list[str]
    changed: list[str]


@dataclass(frozen=True)
class Watched:
    """An agent's paths. Relative ones start from the working folder, as they do for the agent."""

    named: tuple[str, ...] = ()  # the text in its options, any of which may be a path
    reads: tuple[str, ...] = ()  # as its class declares
    writes: tuple[str, ...] = ()

    @property
    def paths(self) -> list[str]:
        return list(dict.fromkeys([*self.reads, *self.named]))

    def joined(self, other: "Watched") -> "Watched":
        return Watched(
            named=self.named + other.named,
            reads=self.reads + other.reads,
            writes=self.writes + other.writes,
        )

    def stamps(self, path: str) -> dict[str, Stamp] | None:
        """The stamp of each file under one of its paths; None if there are too many."""
        outputs = {os.path.abspath(match) for text in self.writes for match in _matches(text)}
        files = (file for match in _matches(path) for file in _files(match, outputs))
        stamps = {}
        for file in itertools.islice(files, MOST_FILES + 1):
            try:
                status = os.stat(file)
            except OSError:  # Another run has just removed it.
                continue
            stamps[Path(file).as_posix()] = Stamp(
                size=status.st_size,
                modified=status.st_mtime_ns,
                changed=status.st_ctime_ns,
                inode=status.st_ino,
            )
        return None if len(stamps) > MOST_FILES else stamps

    def contents(self, path: str) -> dict[str, str] | None:
        """The SHA-256 of each file under one of its paths; None if there are too many."""
        return _digests(self.stamps(path))


class Watch:
    """Notes an agent's files when it is made, before a run, and says afterwards what changed."""

    def __init__(self, watched: Watched) -> None:
        self._watched = watched
        self._before = {path: watched.stamps(path) for path in watched.paths}
        self._digests_before = {path: _digests(stamps) for path, stamps in self._before.items()}

    def uses(self) -> list[Use]:
        """A `Use` for each path under which there is, or was, a file."""
        uses = []
        for path, before in self._before.items():
            after = self._watched.stamps(path)
            digests = self._digests_before[path]
            if before is None or after is None:
                uses.append(Use(path, digests=None, created=[], changed=[]))
            elif path in self._watched.reads:  # So any change to it is somebody else's.
                uses.append(Use(path, digests=digests, created=[], changed=[]))
            elif before or after:
                created = [file for file in after if file not in before]
                changed = [file for file in before if after.get(file) != before[file]]
                uses.append(Use(path, digests=digests, created=created, changed=changed))
        return uses


def watched_by(cls: type, given: Options) -> Watched:
    """An agent's paths, from the options it is given, its defaults, and what its class declares."""
    defaults, _ = options_of(cls)
    return watched_through(cls, {**defaults, **given})


def watched_through(cls: type, options: Options) -> Watched:
    """The paths of a class with all of these options."""
    reads = _declared(cls, "reads_paths", options)
    writes = _declared(cls, "writes_paths", options)
    word_options = _shipped_options(cls)
    named = []
    for name, value in options.items():
        if name not in word_options or isinstance(value, dict | CarriedModel):
            named += texts_in(value)
    possible_paths = {text for text in named if _could_be_path(text)}
    return Watched(named=tuple(sorted(possible_paths)), reads=reads, writes=writes)


def _could_be_path(text: str) -> bool:
    """Text such as "/", "~" or "*" is not taken for one, since it would match so much."""
    return bool(text.strip("/\\~*{} ")) and "\0" not in text


def _shipped_options(cls: type) -> set[str]:
    """The options that only fairgym's classes take. Their text is a choice of word, no path."""
    shipped: set[str] = set()
    users: set[str] = set()
    for base in cls.__mro__[:-1]:
        if "__init__" in vars(base):
            names = shipped if top_package(base.__module__) in SHIPPED else users
            names.update(inspect.signature(vars(base)["__init__"]).parameters)
    return shipped - users


def _declared(cls: type, attribute: str, options: Options) -> tuple[str, ...]:
    """The paths that a class lists, with each {option} filled in."""
    listed: Any = getattr(cls, attribute, ())
    templates = listed if isinstance(listed, list | tuple) else [listed]
    paths = []
    for template in templates:
        if not isinstance(template, str | os.PathLike):
            raise InputError(f"{cls.__name__}.{attribute} must be a list of paths, not {listed!r}")
        paths += _filled(os.fspath(template), options, f"{cls.__name__}.{attribute}")
    return tuple(paths)


def _filled(template: str, options: Options, where: str) -> list[str]:
    """Fill in each {option}. One that is None gives no path, and a list gives several."""
    pieces = []
    for place, piece in enumerate(re.split(r"\{(\w+)\}", template)):
        if place % 2 == 0:  # Plain text and options' names take turns.
            pieces.append([piece])
        elif piece not in options:
            raise InputError(f"{where} has {{{piece}}}, which is none of its options")
        else:
            value = options[piece]
            values = value if isinstance(value, list | tuple) else [value]
            pieces.append([str(entry) for entry in values if entry is not None])
    return ["".join(parts) for parts in itertools.product(*pieces)]


def _matches(text: str) -> list[str]:
    """The path itself, and the same with any ending, as when "model" loads "model.zip".

    In what looks like a file's name, `*` and a field such as `{seed}` stand for any text.
    """
    path = os.path.expanduser(text)
    if os.path.isdir(path):
        return [path]
    pattern = glob.escape(path)
    looks_like_file = re.search(r"[/\\]|\.\w+$", path)  # It has a slash or an extension.
    if looks_like_file:
        # `glob.escape` has written * as [*].
        pattern = re.sub(r"\[\*\]|\{[^{}]*\}", "*", pattern)
    return sorted({*glob.glob(pattern), *glob.glob(f"{pattern}.*")})


def _files(start: str, outputs: set[str]) -> Iterator[str]:
    """The files under a path, but for `outputs`, hidden folders, caches and fairgym's results."""
    start_path = Path(os.path.abspath(start))
    if any(start_path.is_relative_to(output) for output in outputs):
        return
    if os.path.isfile(start):
        yield start
    visited = set()
    for folder, subfolders, names in os.walk(start, followlinks=True):
        real = os.path.realpath(folder)
        if real in visited or os.path.abspath(folder) in outputs or _is_results(folder):
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(
            name for name in subfolders if not name.startswith(".") and name != "__pycache__"
        )
        for name in sorted(names):
            file = os.path.join(folder, name)
            if os.path.isfile(file) and os.path.abspath(file) not in outputs:
                yield file


def _is_results(folder: str) -> bool:
    """Whether it is a results folder. Its lock is there from the moment that it is claimed."""
    has_ours = Path(folder, ".lock").is_file() or Path(folder, "manifest.json").is_file()
    return has_ours and Path(folder, "runs").is_dir()


def _digests(stamps: dict[str, Stamp] | None) -> dict[str, str] | None:
    if stamps is None:
        return None
    return {file: _digest(os.path.abspath(file), stamp) for file, stamp in stamps.items()}


@lru_cache(maxsize=4 * MOST_FILES)
def _digest(file: str, stamp: Stamp) -> str:
    """`stamp` is for the cache: a process reads each version of a file once."""
    try:
        with open(file, "rb") as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest()
    except OSError:
        return "unreadable"
