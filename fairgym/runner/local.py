"""Run tasks on this machine's cores."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager

from loky import BrokenProcessPool, ProcessPoolExecutor

from fairgym.runner.task import Task, execute
from fairgym.store.records import Failure

ATTEMPTS = 2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_locally(tasks: list[Task], jobs: int) -> Generator[tuple[Task, bytes | Failure]]:
    """Yield each task with its result as it finishes. One job means this very process."""
    if jobs == 1:
        for task in tasks:
            yield task, execute(task)
        return

    # A pool for each worker, so that a death is traced to one run and disturbs no other.
    pools = [_pool() for _ in range(min(jobs, len(tasks)))]
    waiting = deque((task, 1) for task in tasks)
    running: dict[Future[bytes | Failure], tuple[int, Task, int]] = {}

    def start(lane: int) -> None:
        if not waiting:
            return
        task, attempt = waiting.popleft()
        with _interrupts_held():
            try:
                future = pools[lane].submit(execute, task)
            except BrokenProcessPool:
                pools[lane].shutdown(kill_workers=True)
                pools[lane] = _pool()
                future = pools[lane].submit(execute, task)
            running[future] = lane, task, attempt

    try:
        for lane in range(len(pools)):
            start(lane)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                lane, task, attempt = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                if died and attempt < ATTEMPTS:
                    waiting.appendleft((task, attempt + 1))
                start(lane)
                if not died:
                    yield task, future.result()
                elif attempt == ATTEMPTS:
                    cause = "a crash, an exit or too little memory"
                    error = f"its worker process died {ATTEMPTS} times: {cause}"
                    yield task, Failure(error, traceback=str(future.exception()))
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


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
