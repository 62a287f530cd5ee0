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
from pathlib import Path
from typing import Any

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

    Each has its own pool, so that a death is traced to one run and disturbs no other.
    """

    def __init__(self, jobs: int | None) -> None:
        self.jobs, self._pools = jobs or cpu_count(), dict[int, ProcessPoolExecutor]()

    def __call__(self, lane: int) -> ProcessPoolExecutor:
        if lane not in self._pools:
            start = {
                "initializer": follow,
                "initargs": (os.getpid(),),
                "env": ONE_THREAD | _KEEP_MEMORY,
            }
            with _interrupts_held():
                self._pools[lane] = ProcessPoolExecutor(1, **start)
                self._pools[lane].submit(int)  # which starts the process
        return self._pools[lane]

    def stop(self, lane: int) -> None:
        self._pools.pop(lane).shutdown(kill_workers=True)

    def close(self) -> None:
        for lane in list(self._pools):
            self.stop(lane)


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

    waiting = deque((task, 1) for task in tasks)
    running: dict[Future[bytes | Failure], tuple[int, Task, int]] = {}

    traces = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)

    def start(lane: int) -> None:
        if not waiting:
            return
        task, attempt = waiting.popleft()
        work = execute_within, task, timeout, f"{traces.name}/{lane}"
        started(task.file)
        with _interrupts_held():
            try:
                future = processes(lane).submit(*work)
            except BrokenProcessPool:
                processes.stop(lane)
                future = processes(lane).submit(*work)
            running[future] = lane, task, attempt

    try:
        for lane in range(min(processes.jobs, len(tasks))):
            start(lane)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                lane, task, attempt = running.pop(future)
                result, error = None, future.exception()
                if error is None:
                    result = future.result()
                elif not isinstance(error, BrokenProcessPool):
                    result = Failure(f"{type(error).__name__}: {error}")
                elif (result := timed_out(timeout, Path(traces.name, str(lane)))) is None:
                    if attempt < ATTEMPTS:
                        waiting.appendleft((task, attempt + 1))
                    else:
                        result = Failure(DIED, traceback=str(error))
                start(lane)
                if result is not None:
                    yield task, result
    finally:
        for lane, _, _ in running.values():
            processes.stop(lane)
        traces.cleanup()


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
