"""Run tasks on this machine's cores."""

import os
import random
import signal
import sys
import tempfile
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from loky import BrokenProcessPool, ProcessPoolExecutor, cpu_count

from fairgym.core.threads import ONE_THREAD
from fairgym.runner.execution import execute, execute_within, timed_out
from fairgym.runner.task import Task
from fairgym.runner.worker import follow
from fairgym.store.records import Failure

ATTEMPTS = 2
DIED = "its worker process died: a crash, an exit or too little memory"
# Or glibc hands a wide plan's arrays back to the system, and the next plan faults them in again.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**28)}
# loky takes an agent's import of PyTorch for a leak, and replaces the worker at no loss.
warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")


class WorkerPool:
    """Up to `jobs` worker processes, each started when first asked for.

    Each has an executor of its own, so that a death is traced to one run and disturbs no other.
    """

    def __init__(self, jobs: int | None) -> None:
        self.jobs = jobs or cpu_count()
        self._executors: dict[int, ProcessPoolExecutor] = {}

    def __call__(self, worker: int) -> ProcessPoolExecutor:
        if worker not in self._executors:
            with _interrupts_held():
                self._executors[worker] = ProcessPoolExecutor(
                    1, initializer=follow, initargs=(os.getpid(),), env=ONE_THREAD | _KEEP_MEMORY
                )
                self._executors[worker].submit(int)  # which starts the process
        return self._executors[worker]

    def stop(self, worker: int) -> None:
        self._executors.pop(worker).shutdown(kill_workers=True)

    def close(self) -> None:
        for worker in list(self._executors):
            self.stop(worker)


class _TaskAttempt(NamedTuple):
    task: Task
    number: int  # from 1


def run_locally(
    tasks: list[Task],
    processes: WorkerPool | None,
    timeout: float | None,
    started: Callable[[str], None],
) -> Generator[tuple[Task, bytes | Failure]]:
    """Yield each task with its result as it finishes. With no processes, in this very process."""
    if processes is None:
        for task in tasks:
            started(task.file)
            yield task, execute(task)
        return

    waiting = deque(_TaskAttempt(task, 1) for task in tasks)
    running: dict[Future[bytes | Failure], tuple[int, _TaskAttempt]] = {}  # with its worker
    traces = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)

    def start(worker: int) -> None:
        if not waiting:
            return
        attempt = waiting.popleft()
        work = partial(execute_within, attempt.task, timeout, f"{traces.name}/{worker}")
        started(attempt.task.file)
        with _interrupts_held():
            try:
                future = processes(worker).submit(work)
            except BrokenProcessPool:
                processes.stop(worker)
                future = processes(worker).submit(work)
            running[future] = worker, attempt

    try:
        for worker in range(min(processes.jobs, len(tasks))):
            start(worker)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, attempt = running.pop(future)
                result = _result(future, attempt, timeout, Path(traces.name, str(worker)))
                if result is None:
                    waiting.appendleft(_TaskAttempt(attempt.task, attempt.number + 1))
                start(worker)
                if result is not None:
                    yield attempt.task, result
    finally:
        for worker, _ in running.values():
            processes.stop(worker)
        traces.cleanup()


def _result(
    future: Future[bytes | Failure], attempt: _TaskAttempt, timeout: float | None, trace: Path
) -> bytes | Failure | None:
    """None if its worker died, and the task deserves another attempt."""
    error = future.exception()
    if error is None:
        return future.result()
    if not isinstance(error, BrokenProcessPool):
        return Failure(f"{type(error).__name__}: {error}")
    failure = timed_out(timeout, trace)
    if failure is None and attempt.number == ATTEMPTS:
        return Failure(DIED, traceback=str(error))
    return failure


@contextmanager
def generators_kept() -> Iterator[None]:
    """Libraries such as Stable-Baselines3 seed the global generators, which are the caller's."""
    states: list[tuple[Any, Any]] = [
        (random.setstate, random.getstate()),
        (np.random.set_state, np.random.get_state()),
    ]
    if torch := sys.modules.get("torch"):
        states.append((torch.set_rng_state, torch.get_rng_state()))
    try:
        yield
    finally:
        for restore, state in states:
            restore(state)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers started here inherit a blocked Ctrl-C, which leaves it to this process alone."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
