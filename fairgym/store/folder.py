"""A results folder: whole files or none, one writer at a time, and nothing overwritten."""

import hashlib
import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from fairgym.core.checks import InputError
from fairgym.store.records import Entry, Failure, Manifest, Notes
from fairgym.store.run_file import FORMAT
from fairgym.study.spec import Study, read_study

MANIFEST, STUDY = "manifest.json", "study.toml"
_OUTPUTS = [MANIFEST, "summary.csv", "summary.tex", "report.html"]
_OUTPUTS += ["runs.csv", "groups.csv", "differences.csv"]


def slug(text: str) -> str:
    """Text that is safe in a file name anywhere."""
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:40] or "x"


def write_atomically(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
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
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"another fairgym command is working in {folder}. Wait for it, or use another folder."
        ) from None
    try:
        for partial in folder.glob("runs/.*.partial"):
            partial.unlink()
        yield
    finally:
        lock.release()


def record(folder: Path, study: Study, entries: list[Entry], notes: dict[str, Notes]) -> None:
    """Make this study the folder's own. A different earlier study file is kept beside it."""
    text, path = study.to_toml(folder), folder / STUDY
    try:
        same = read_study(path).to_toml(folder) == text
    except InputError:
        same = False
    if not same:
        if path.exists():
            original = path.read_bytes()
            name = f"study-earlier-{hashlib.sha256(original).hexdigest()[:8]}.toml"
            write_atomically(folder / name, original)
        write_atomically(path, text.encode())
    manifest = {
        "fairgym_format": FORMAT,
        "study": text,
        "notes": {setting: each._asdict() for setting, each in notes.items()},
        "runs": [entry._asdict() for entry in entries],
    }
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1, default=repr).encode())


def _manifest(folder: Path) -> Manifest | None:
    try:
        stored = json.loads((folder / MANIFEST).read_bytes())
        if stored["fairgym_format"] > FORMAT:
            raise InputError(f"{folder} is from a later fairgym: upgrade it")
        runs = [Entry(*(run[name] for name in Entry._fields)) for run in stored["runs"]]
        notes = {
            name: Notes(each["truth"], each["warnings"])
            for name, each in stored.get("notes", {}).items()
        }
        return Manifest(stored["study"], runs, notes)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None


def read_manifest(folder: Path) -> Manifest:
    manifest = _manifest(folder)
    if manifest is not None:
        return manifest
    if not (folder / "runs").is_dir():
        raise InputError(f"{folder} is not a folder of fairgym results")
    raise InputError(
        f"{folder / MANIFEST} is missing or damaged. This rebuilds it and reuses the runs: "
        f"fairgym run {folder / STUDY} --out {folder}"
    )


def failure_path(folder: Path, run_file: str) -> Path:
    return folder / "failures" / f"{Path(run_file).stem}.json"


def write_failure(folder: Path, entry: Entry, failure: Failure) -> None:
    stored = {"agent": entry.agent, "lam": entry.lam, "seed": entry.seed, **failure._asdict()}
    write_atomically(failure_path(folder, entry.file), json.dumps(stored, indent=1).encode())
