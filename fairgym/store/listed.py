"""The runs that a manifest lists, read one at a time."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import InputError
from fairgym.store.folder import failure_path, read_listed_run
from fairgym.store.records import Entry
from fairgym.store.run_file import Damaged, Run


def stored_runs(folder: Path, entries: list[Entry]) -> Iterator[tuple[Entry, Run | None]]:
    """Each entry with its run, or None. Sorted as the study lists things, with seeds together."""
    keys = [(entry.setting, entry.lam, entry.agent) for entry in entries]
    ranks = [pd.factorize(pd.Series(column))[0] for column in zip(*keys, strict=True)]
    for index in np.lexsort(ranks[::-1]):
        entry = entries[index]
        try:
            yield entry, read_listed_run(folder, entry)
        except (FileNotFoundError, Damaged):
            yield entry, None


class RunFiles(NamedTuple):
    """The runs that a `Results` was made from."""

    folder: Path  # absolute, since the working folder may change
    entries: list[Entry]
    checksums: dict[str, str]  # by file, of those that had finished

    def read(self) -> Iterator[tuple[Entry, Run | None]]:
        for entry, run in stored_runs(self.folder, self.entries):
            if entry.file not in self.checksums:
                yield entry, None
            elif run is not None and run.checksum == self.checksums[entry.file]:
                yield entry, run
            else:
                raise InputError(
                    f"the runs of these results are gone: {self.folder / entry.file} has been "
                    "removed, damaged or replaced. Run the study again."
                )


class WhyMissing(NamedTuple):
    """All are None for a run that is just unfinished."""

    error: str | None = None
    step: int | None = None
    file: str | None = None  # that has the traceback


def why_missing(folder: Path, entry: Entry) -> WhyMissing:
    path = failure_path(folder, entry.file)
    try:
        failure = json.loads(path.read_bytes())
        # It may quote a file's name that is not UTF-8, which no table or page can hold.
        error = failure["error"].encode(errors="backslashreplace").decode()
        return WhyMissing(error, failure["step"], path.relative_to(folder).as_posix())
    except (OSError, ValueError, KeyError):
        return WhyMissing("its file is damaged" if (folder / entry.file).exists() else None)
