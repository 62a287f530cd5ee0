"""Run tasks on this machine's cores."""

import os
import random
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from loky import BrokenProcessPool, ProcessPoolExecutor

from fairgym.runner.task import Task, execute, execute_within, timed_out
from fairgym.store.records import Failure

ATTEMPTS = 2
DIED = "its worker process died: a crash, an exit or too little memory"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky takes an agent's import of PyTorch for a leak, and replaces the worker at no loss.
warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")


def run_locally(
    tasks: list[Task], jobs: int, timeout: float | None, started: Callable[[str], None]
) -> Generator[tuple[Task, bytes | Failure]]:
    """Yield each task with its result as it finishes. One job, untimed, means this very process."""
    if jobs == 1 and timeout is None:
        for task in tasks:
            started(task.file)
            yield task, execute(task)
        return

    # A pool for each worker, so that a death is traced to one run and disturbs no other.
    pools = [_pool() for _ in range(min(jobs, len(tasks)))]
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
                future = pools[lane].submit(*work)
            except BrokenProcessPool:
                pools[lane].shutdown(kill_workers=True)
                pools[lane] = _pool()
                future = pools[lane].submit(*work)
            running[future] = lane, task, attempt

    try:
        for lane in range(len(pools)):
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
        for pool in pools:
            pool.shutdown(kill_workers=True)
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


def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD)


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


def _follow(parent: int) -> None:
    """Make this worker exit when the command that started it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
