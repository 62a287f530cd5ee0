"""Run what a study's folder is still missing."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import loky
import numpy as np
from tqdm.auto import tqdm

from fairgym.core.beliefs import DirichletBelief
from fairgym.core.functions import solve
from fairgym.runner.cluster import connected, run_on_cluster
from fairgym.runner.local import run_locally
from fairgym.runner.plan import Plan, Say
from fairgym.runner.task import Task
from fairgym.store.folder import failure_path, record, write_atomically, write_failure
from fairgym.store.records import Entry, Failure
from fairgym.store.run_file import Damaged, read_run
from fairgym.study.spec import Study


def complete(
    study: Study,
    plan: Plan,
    folder: Path,
    jobs: int | None,
    scheduler: str | None,
    say: Say,
    progress: bool,
) -> list[tuple[Entry, Failure]]:
    """Store each missing run, or why it failed, in a claimed folder. Return the failures."""
    jobs = jobs or loky.cpu_count()
    failures: list[tuple[Entry, Failure]] = []
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        record(folder, study, plan.entries, plan.notes)
        missing = [task for task in plan.tasks if not _is_stored(folder / task.file, say)]
        stored = len(plan.tasks) - len(missing)
        say(f"{len(plan.tasks):,} runs in {folder}: {stored:,} stored, {len(missing):,} to do.")
        others = sum(1 for _ in folder.glob("runs/*.parquet")) - sum(
            (folder / task.file).exists() for task in plan.tasks
        )
        if others:
            say(f"{others:,} runs with other settings, data or code are kept there, but not used.")
        if not missing:
            return failures

        _fit_once(missing, say)
        if client is None:
            _compile_once(say)
        results = run_on_cluster(missing, client, say) if client else run_locally(missing, jobs)
        stack.enter_context(closing(results))
        entries = {entry.file: entry for entry in plan.entries}
        bar = tqdm(total=len(missing), unit="run", smoothing=0, disable=not progress, mininterval=1)
        with bar:
            for task, result in results:
                if isinstance(result, Failure):
                    failures.append((entries[task.file], result))
                    write_failure(folder, *failures[-1])
                else:
                    write_atomically(folder / task.file, result)
                    failure_path(folder, task.file).unlink(missing_ok=True)
                bar.update()
    return failures


def _is_stored(path: Path, say: Say) -> bool:
    try:
        read_run(path)
    except FileNotFoundError:
        return False
    except Damaged:
        say(f"{path} is damaged, and will be run again.")
        return False
    return True


@contextmanager
def _explained(wait: str, say: Say) -> Iterator[None]:
    notice = threading.Timer(4, say, [wait])
    notice.start()
    try:
        yield
    finally:
        notice.cancel()


def _fit_once(tasks: list[Task], say: Say) -> None:
    """Or every run would fit the same models."""
    with _explained("Fitting the oracle's models.", say):
        for task in tasks:
            task.population.oracle_joint()


def _compile_once(say: Say) -> None:
    """Fill Numba's cache here, or every worker would compile the same kernels."""
    with _explained("Compiling the solver. Later starts will be quick.", say):
        belief = DirichletBelief(2, 2, 2)
        belief.mean()
        solve(belief.sample(1, np.random.default_rng(0)), 0.5)
