"""A results folder: whole files or none, one writer at a time, and nothing overwritten."""

import hashlib
import json
import os
import re
import secrets
import shutil
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from numbers import Real
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from fairgym.core.checks import InputError
from fairgym.store.records import Entry, Failure, Manifest, Notes, Place
from fairgym.store.run_file import FORMAT, Run, read_run
from fairgym.study.grid import Study
from fairgym.study.spec import read_study

MANIFEST = "manifest.json"
STUDY = "study.toml"
_OUTPUTS = [MANIFEST, "summary.csv", "summary.tex", "report.html"]
_OUTPUTS += ["runs.csv", "groups.csv", "differences.csv", "pools.csv", "leaderboard.csv"]
_OUTPUTS += ["episodes.csv"]


def slug(text: str) -> str:
    """Text that is safe in a file name anywhere."""
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:40] or "x"


def run_file_name(agent: str, lam: float, seed: int, key: str) -> str:
    return f"runs/{slug(agent)}-lam{lam:g}-seed{seed}-{key}.parquet"


def write_atomically(path: Path, content: bytes, *, sync: bool = True) -> None:
    """`sync` waits for the disk. A file that is made again if a power cut spoils it need not."""
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Hold the folder for one command. The lock dies with its process."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"the results folder {folder} is a file")
    taken = [name for name in _OUTPUTS if (folder / name).exists()]
    if _manifest(folder) is None and taken and not any(folder.glob("runs/*-seed*.parquet")):
        raise InputError(f"{folder} holds a {taken[0]} that is not fairgym's: use another folder")
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    lock = _locked(folder)
    try:
        for partial in folder.glob("runs/.*.partial"):
            partial.unlink()
        yield
    finally:
        lock.release()


def _locked(folder: Path) -> BaseFileLock:
    path = folder / ".lock"
    try:
        try:
            lock: BaseFileLock = FileLock(path)
            lock.acquire(blocking=False)
        except NotImplementedError:  # The disk has no locks, so the file itself must be one.
            path.unlink(missing_ok=True)  # The attempt has just made it.
            lock = SoftFileLock(folder / ".lock-held")
            lock.acquire(blocking=False)
    except Timeout as error:
        raise InputError(
            f"another fairgym command is working in {folder}. Wait for it, or use another folder. "
            f"If it was killed, on a disk that has no locks, delete {error.lock_file}."
        ) from None
    return lock


@contextmanager
def outputs_restored(folder: Path) -> Iterator[None]:
    """If one of the folder's tables or its page cannot be written, put the others back."""
    paths = [folder / name for name in _OUTPUTS if name != MANIFEST]
    earlier = {path: path.read_bytes() for path in paths if path.is_file()}
    try:
        yield
    except OSError:
        for path, content in earlier.items():
            with suppress(OSError):
                if not path.is_file() or path.read_bytes() != content:
                    write_atomically(path, content)
        raise


def record(
    folder: Path,
    study: Study,
    entries: list[Entry],
    notes: dict[str, Notes],
    say: Callable[[str], None],
    replaces_runs: bool,
) -> list[Entry]:
    """Make this study the folder's own, and keep what it replaces. Return the earlier runs.

    `replaces_runs` says that some stored runs are about to be done again under the same names.
    """
    earlier = _manifest(folder)
    before = earlier.runs if earlier else []
    text = study.to_toml(folder)
    if replaces_runs or _listing(before) != _listing(entries):
        _keep_outputs(folder, say)
    _write_study(folder, text, say)
    manifest = {
        "fairgym_format": FORMAT,
        "study": text,
        "notes": {setting: told._asdict() for setting, told in notes.items()},
        "runs": [entry._asdict() for entry in entries],
    }
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1, default=repr).encode())
    return before


def _listing(entries: list[Entry]) -> list[tuple[Place, str]]:
    return [(entry.place, entry.file) for entry in entries]


def _write_study(folder: Path, text: str, say: Callable[[str], None]) -> None:
    """A file that means the same is left as its user wrote it, and any other is kept."""
    path = folder / STUDY
    with suppress(InputError):
        if read_study(path).to_toml(folder) == text:
            return
    if path.exists():
        original = path.read_bytes()
        kept = folder / f"study-earlier-{hashlib.sha256(original).hexdigest()[:8]}.toml"
        write_atomically(kept, original)
        say(f"The earlier study is kept as {kept}.")
    write_atomically(path, text.encode())


def _keep_outputs(folder: Path, say: Callable[[str], None]) -> None:
    outputs = [folder / name for name in _OUTPUTS if name != MANIFEST and (folder / name).exists()]
    if not outputs:
        return
    numbers = [int(path.name) for path in folder.glob("earlier/*") if path.name.isdecimal()]
    kept = folder / "earlier" / str(max(numbers, default=0) + 1)
    kept.mkdir(parents=True)
    moved: list[Path] = []
    try:
        for figure in filter(Path.is_file, folder.glob("figures/**/*")):
            # Copied, since some may be the user's.
            write_atomically(kept / figure.relative_to(folder), figure.read_bytes(), sync=False)
        for path in outputs:
            path.replace(kept / path.name)
            moved.append(path)
    except OSError:
        for path in moved:
            (kept / path.name).replace(path)
        shutil.rmtree(kept, ignore_errors=True)
        raise
    say(f"The earlier report, tables and figures are kept in {kept}.")


def set_aside(run: Path) -> None:
    """Rename a stale run. The report would else take it for this study's, if its rerun failed."""
    run.replace(run.with_name(f"stale-{run.stat().st_mtime_ns}-{run.name}"))


def home_of(study: Path) -> Path | None:
    """The results folder that a study file was stored in, if it was."""
    is_ours = re.fullmatch(r"study(-earlier-\w+)?\.toml", study.name)
    return study.parent if is_ours and (study.parent / "runs").is_dir() else None


def _manifest(folder: Path) -> Manifest | None:
    try:
        stored = json.loads((folder / MANIFEST).read_bytes())
        if stored["fairgym_format"] > FORMAT:
            raise InputError(f"{folder} is from a later fairgym: upgrade it")
        runs = [Entry(*(run[name] for name in Entry._fields)) for run in stored["runs"]]
        notes = {
            setting: Notes(told["truth"], told["warnings"], told.get("account", ()))
            for setting, told in stored.get("notes", {}).items()
        }
        tomllib.loads(stored["study"])
        return Manifest(stored["study"], runs, notes) if _is_whole_grid(runs) else None
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None


def _is_whole_grid(runs: list[Entry]) -> bool:
    """Whether each agent of a setting has every λ and seed once, in a file that is named so."""
    for run in runs:
        name = rf"runs/[a-z0-9-]+-lam{re.escape(f'{run.lam:g}')}-seed{run.seed:d}-[0-9a-f]{{16}}"
        if not re.fullmatch(rf"{name}\.parquet", run.file) or not isinstance(run.options, dict):
            return False
    cells = len({run.lam for run in runs}) * len({run.seed for run in runs})
    sizes = Counter((run.setting, run.agent) for run in runs)
    return set(sizes.values()) == {cells} and len({run.place for run in runs}) == len(runs)


def read_listed_run(folder: Path, entry: Entry) -> Run:
    """As `read_run`; and InputError if the run itself says otherwise than the manifest."""
    run = read_run(folder / entry.file)
    settings = run.about.settings
    # Not text: a run has a named model's hash, and a set as its worker happened to spell it.
    numbers = {name: value for name, value in entry.options.items() if isinstance(value, Real)}
    has_options = all(settings.agent.options.get(name) == value for name, value in numbers.items())
    if (entry.lam, entry.seed) != (settings.lam, settings.seed) or not has_options:
        raise _damaged_manifest(folder)
    return run


def _damaged_manifest(folder: Path) -> InputError:
    return InputError(
        f"{folder / MANIFEST} is missing or damaged. This rebuilds it and reuses the runs: "
        f"fairgym run {folder / STUDY} --out {folder}"
    )


def read_manifest(folder: Path) -> Manifest:
    manifest = _manifest(folder)
    if manifest is not None:
        return manifest
    if not (folder / "runs").is_dir():
        raise InputError(f"{folder} is not a folder of fairgym results")
    raise _damaged_manifest(folder)


def failure_path(folder: Path, run_file: str) -> Path:
    return folder / "failures" / f"{Path(run_file).stem}.json"


def write_failure(folder: Path, entry: Entry, failure: Failure) -> None:
    stored = {"agent": entry.agent, "lam": entry.lam, "seed": entry.seed, **failure._asdict()}
    write_atomically(failure_path(folder, entry.file), json.dumps(stored, indent=1).encode())
