"""A study in parts, for a cluster's job arrays: sharing out its runs, and joining the folders."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fairgym.core.checks import InputError
from fairgym.runner.plan import Plan
from fairgym.runner.progress import Say
from fairgym.runner.staleness import Trace, disagreement
from fairgym.store.contexts import contexts_file
from fairgym.store.folder import (
    failure_path,
    read_listed_run,
    read_manifest,
    record,
    set_aside,
    write_atomically,
)
from fairgym.store.records import Manifest
from fairgym.store.run_file import Damaged
from fairgym.study.spec import parse_study


class Part(NamedTuple):
    number: int  # from 1
    parts: int

    @classmethod
    def read(cls, text: object) -> "Part":
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text))
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"part must be I/N, with I from 1 to N, such as 3/10; not {text!r}")
        return cls(int(match[1]), int(match[2]))

    def of(self, plan: Plan) -> Plan:
        """Each agent's runs are dealt out in turn, so that the parts take about as long."""
        if self.parts > len(plan.tasks):
            raise InputError(f"{len(plan.tasks):,} runs are too few for {self.parts:,} parts")
        agents = {entry.file: entry.agent for entry in plan.entries}
        tasks = sorted(plan.tasks, key=lambda task: agents[task.file])
        return plan._replace(tasks=tasks[self.number - 1 :: self.parts])


def _shared_manifest(folders: Sequence[Path]) -> Manifest:
    """A run's file is named by all that it was handed, so the same names mean the same study."""
    if not folders:
        raise InputError("name the folders of the parts")
    first, *others = map(read_manifest, folders)
    for folder, other in zip(folders[1:], others, strict=True):
        if [run.place for run in other.runs] != [run.place for run in first.runs]:
            why = "settings, agents, λ or seeds"
        elif [run.file for run in other.runs] != [run.file for run in first.runs]:
            why = "data, options, agents' code or version of fairgym"
        else:
            continue
        raise InputError(f"{folders[0]} and {folder} are of different studies: their {why} differ")
    return first


class _Copy(NamedTuple):
    """A whole run, in one of the folders."""

    folder: Path
    checksum: str
    trace: Trace
    contexts: str  # their file


def _copies(manifest: Manifest, folder: Path) -> dict[str, _Copy]:
    copies = {}
    for file, entry in {entry.file: entry for entry in manifest.runs}.items():
        try:
            run = read_listed_run(folder, entry)
        except (FileNotFoundError, Damaged):
            continue
        contexts = contexts_file(run.about.settings.contexts_sha256)
        copies[file] = _Copy(folder, run.checksum, Trace.of(entry.agent, run.about), contexts)
    return copies


class Parts:
    """The folders of one study's parts. Raises InputError if they do not belong together."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = folders
        self.manifest = _shared_manifest(folders)
        by_folder = [_copies(self.manifest, folder) for folder in folders]
        every_copy = [copy for copies in by_folder for copy in copies.values()]
        conflict = disagreement([copy.trace for copy in every_copy])
        if conflict is not None:
            first = every_copy[conflict.first]
            second = every_copy[conflict.second]
            where = " and ".join(dict.fromkeys([str(first.folder), str(second.folder)]))
            raise InputError(
                f"the runs of {first.trace.agent} in {where} read different versions of "
                f"{conflict.file}. Run each part again, which redoes only what is stale. If that "
                "file is no input, list it in the class's `writes_paths`."
            )
        self._runs = {file: copy for copies in reversed(by_folder) for file, copy in copies.items()}

    def join(self, out: Path, say: Say) -> None:
        """Copy every whole run into a claimed folder; and for any other, why it failed."""
        manifest = self.manifest
        present = _copies(manifest, out)
        stale = self._outdated(present)
        study = parse_study(tomllib.loads(manifest.study), self._folders[0])
        record(out, study, manifest.runs, manifest.notes, say, bool(stale))
        for file in stale:
            set_aside(out / file)
            del present[file]
        for file in dict.fromkeys(run.file for run in manifest.runs):
            failures = [failure_path(folder, file) for folder in self._folders]
            failures = [path for path in failures if path.exists()]
            if file in present or file in self._runs:
                failure_path(out, file).unlink(missing_ok=True)
            elif failures:
                write_atomically(failure_path(out, file), failures[0].read_bytes())
            if file in self._runs and file not in present:
                content = (self._runs[file].folder / file).read_bytes()
                write_atomically(out / file, content, sync=False)
        self._copy_contexts(out)

    def _copy_contexts(self, out: Path) -> None:
        for file in {copy.contexts for copy in self._runs.values()}:
            paths = [folder / file for folder in self._folders if (folder / file).is_file()]
            if paths:
                write_atomically(out / file, paths[0].read_bytes(), sync=False)

    def _outdated(self, present: dict[str, _Copy]) -> list[str]:
        """Of the runs that an earlier merge left, those that the parts overrule."""
        overruled = set()
        for agent in {copy.trace.agent for copy in present.values()}:
            copies = [*self._runs.values(), *present.values()]
            if disagreement([copy.trace for copy in copies if copy.trace.agent == agent]):
                overruled.add(agent)
        outdated = []
        for file, copy in present.items():
            if file in self._runs:
                is_outdated = copy.checksum != self._runs[file].checksum
            else:
                is_outdated = copy.trace.agent in overruled
            if is_outdated:
                outdated.append(file)
        return outdated
