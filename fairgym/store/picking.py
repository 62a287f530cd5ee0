"""Picking among a study's runs by keyword, and reading what those runs kept."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.core.settings import plain
from fairgym.store.contexts import read_contexts
from fairgym.store.listed import RunFiles
from fairgym.store.records import Entry, Place
from fairgym.store.run_file import Run
from fairgym.store.training import means_by_episode


class Choice(NamedTuple):
    """Each part is one value, a list of them, or None for all."""

    setting: Any = None
    agent: Any = None
    lam: Any = None
    seed: Any = None

    def among(self, entries: list[Entry]) -> list[Entry]:
        for name, given in self._asdict().items():
            if given is None:
                continue
            values = plain(given)
            wanted = values if isinstance(values, list) else [values]
            valid = list(dict.fromkeys(getattr(entry, name) for entry in entries))
            for value in wanted:
                if value not in valid:
                    raise checks.unknown(name, value, valid)
            entries = [entry for entry in entries if getattr(entry, name) in wanted]
        return entries


def stacked(tables: dict[Place, pd.DataFrame]) -> pd.DataFrame:
    """Runs' own tables as one, with each run's names in front."""
    names = list(Place._fields)
    return pd.concat(tables, names=names).reset_index(names).reset_index(drop=True)


def lacking(run: Run, what: str) -> InputError:
    return InputError(
        f"these runs have no {what}: they were stored by an earlier fairgym "
        f"({run.about.settings.fairgym}), which kept none. Run the study again."
    )


def _finished(files: RunFiles, entries: list[Entry]) -> list[Entry]:
    finished = [entry for entry in entries if entry.file in files.checksums]
    if not finished:
        raise InputError("none of those runs has finished: see `missing`")
    return finished


def _runs(files: RunFiles, entries: list[Entry]) -> Iterator[tuple[Entry, Run]]:
    for entry, run in files._replace(entries=_finished(files, entries)).read():
        assert run is not None
        yield entry, run


def warn_of_unfinished(files: RunFiles, choice: Choice) -> None:
    """At the line that called a method of `Results`."""
    entries = choice.among(files.entries)
    unfinished = len(entries) - len(_finished(files, entries))
    if unfinished:
        share = f"{unfinished:,} of these {len(entries):,} runs"
        warnings.warn(f"{share} are unfinished, failed or damaged", stacklevel=3)


def episodes(files: RunFiles, choice: Choice) -> pd.DataFrame:
    tables = {}
    for entry, run in _runs(files, choice.among(files.entries)):
        means = means_by_episode(run)
        numbers = np.arange(len(means["labels"]))
        tables[entry.place] = pd.DataFrame({"episode": numbers, **means}).astype({"labels": int})
    return stacked(tables)


def policies(files: RunFiles, choice: Choice) -> pd.DataFrame:
    tables = {}
    for entry, run in _runs(files, choice.among(files.entries)):
        if not run.learned.archive:
            raise lacking(run, "policies")
        steps, chances = run.learned.snapshots()
        place, x = np.indices(chances.shape).reshape(2, -1)
        tables[entry.place] = pd.DataFrame({"t": steps[place], "x": x, "chance": chances[place, x]})
    return stacked(tables)


def contexts(files: RunFiles, choice: Choice) -> pd.DataFrame:
    entries = _finished(files, choice.among(files.entries))
    # All the runs of one setting and seed have the same.
    one_of_each = list({(entry.setting, entry.seed): entry for entry in entries}.values())
    by_digest: dict[str, Entry] = {}
    for entry, run in _runs(files, one_of_each):
        if not run.about.settings.contexts_sha256:
            raise lacking(run, "contexts")
        by_digest.setdefault(run.about.settings.contexts_sha256, entry)
        if len(by_digest) > 1:
            first, other = by_digest.values()
            name = "seed" if first.setting == other.setting else "setting"
            raise InputError(f"the contexts differ by {name}: {_how_to_pick(name, entries)}")
    (digest,) = by_digest
    return read_contexts(files.folder, digest)


def artifacts(files: RunFiles, choice: Choice) -> dict[str, bytes]:
    entries = choice.among(files.entries)
    entry, run = next(_runs(files, entries))
    if not run.learned.archive:
        raise lacking(run, "artifacts")
    varied = [name for name in Place._fields if len({getattr(one, name) for one in entries}) > 1]
    if varied:
        advice = "; and ".join(_how_to_pick(name, entries) for name in varied)
        raise InputError(f"each of these {len(entries):,} runs has its own artifacts: {advice}")
    for remark in run.about.remarks:
        if "artifact" in remark:
            warnings.warn(f"{entry.agent}: {remark}", stacklevel=3)
    return run.learned.artifacts()


def _how_to_pick(name: str, entries: list[Entry]) -> str:
    values = dict.fromkeys(repr(getattr(entry, name)) for entry in entries)
    return f"pass {name}=, one of {checks.listing(values, 8)}"
