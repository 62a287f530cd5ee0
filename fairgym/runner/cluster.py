"""Run tasks on a Dask cluster. Data and code go out once each, and a run's file comes back."""

import itertools
import logging
import os
import pickle
import queue
import secrets
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from fairgym.core import checks
from fairgym.runner.execution import build, execute, timed_out
from fairgym.runner.local import DIED
from fairgym.runner.progress import Say
from fairgym.runner.task import Task
from fairgym.store.records import Failure

CONNECT_SECONDS = 10
WORKER_WAIT = 60  # seconds; FAIRGYM_WORKER_WAIT overrides it
_LEAST_IN_FLIGHT = 64
_KEPT = "Finished runs are kept: run the command again to go on."
_CHILD = """
import pathlib, pickle, sys
from fairgym.runner.execution import execute_within
file = pathlib.Path(sys.argv[1])
file.write_bytes(pickle.dumps(execute_within(*pickle.loads(file.read_bytes()))))
"""


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise checks.missing_extra("--scheduler", "dask") from None
    # Dask logs a lost connection with tracebacks, where our error says it in a line.
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise checks.InputError(
                f"cannot reach a Dask scheduler at {address}: {error}"
            ) from None
        stack.enter_context(closing(client))
        _check_workers(client, list(client.nthreads()))
        yield client


def _check_workers(client: Any, addresses: list[str]) -> None:
    answers = client.run(build, workers=addresses, on_error="return") if addresses else {}
    for address, theirs in answers.items():
        if theirs != build() and address in client.nthreads():
            installed = theirs if isinstance(theirs, str) else "another fairgym, or none"
            raise checks.InputError(
                f"the Dask worker {address} has {installed}, but this command has {build()}. "
                "Install the same on every worker."
            )


def _work(bare: bytes, timeout: float | None, topic: str, **parts: bytes) -> bytes | Failure:
    """On a worker. The parts are bytes, so that Dask does not search them for graphs."""
    from distributed import get_worker

    task = replace(pickle.loads(bare), **{name: pickle.loads(parts[name]) for name in parts})
    get_worker().log_event(topic, task.file)
    if timeout is None:
        return execute(task)
    with tempfile.TemporaryDirectory() as folder:  # Only a process of its own can be stopped.
        file = Path(folder, "task")
        trace = Path(folder, "trace")
        file.write_bytes(pickle.dumps((task, timeout, str(trace))))
        if subprocess.run([sys.executable, "-c", _CHILD, file], check=False).returncode:
            return timed_out(timeout, trace) or Failure(DIED)
        return pickle.loads(file.read_bytes())


def _shared_parts(task: Task) -> dict[str, Any]:
    """By the name of their field."""
    parts = {"population": task.population, "code": task.code}
    return parts if task.world is None else parts | {"world": task.world}


class _SharedParts:
    """What tasks have in common, on the cluster once, and for only as long as one needs it."""

    def __init__(self, client: Any, tasks: list[Task]) -> None:
        self._client = client
        self._futures: dict[object, Any] = {}
        self._needed = Counter(part for task in tasks for part in _shared_parts(task).values())

    def of(self, part: object) -> Any:
        if part not in self._futures:
            # As a task and not scattered, so that the scheduler can replace a dead worker's copy.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._futures[part] = self._client.submit(bytes, pickle.dumps(part), pure=False)
        return self._futures[part]

    def done_with(self, task: Task) -> None:
        for part in _shared_parts(task).values():
            self._needed[part] -= 1
            if not self._needed[part]:
                self._futures.pop(part).release()


class _WorkerWatch:
    """Checks each worker that joins, and does not wait for ever once all have gone."""

    def __init__(self, client: Any, say: Say) -> None:
        self._client = client
        self._say = say
        self._known = set(client.nthreads())
        self._gone_since: float | None = None
        self._wait = float(os.environ.get("FAIRGYM_WORKER_WAIT", WORKER_WAIT))
        if not self._known:
            say("The cluster has no workers yet: waiting for one.")

    def threads(self) -> int:
        present = self._client.nthreads()
        _check_workers(self._client, list(present.keys() - self._known))
        self._known |= present.keys()
        if present or not self._known:
            self._gone_since = None
        elif self._gone_since is None:
            self._gone_since = time.monotonic()
            self._say(f"Every Dask worker is gone: waiting {self._wait:g} s for another.")
        elif time.monotonic() - self._gone_since > self._wait:
            raise checks.InputError(
                f"the cluster has had no worker for {self._wait:g} s (FAIRGYM_WORKER_WAIT sets the "
                f"wait). {_KEPT}"
            )
        return sum(present.values())


def run_on_cluster(
    tasks: list[Task], client: Any, timeout: float | None, started: Callable[[str], None], say: Say
) -> Generator[tuple[Task, bytes | Failure]]:
    waiting = iter(tasks)
    running: dict[Any, Task] = {}  # by future
    finished = queue.SimpleQueue[Any]()
    lost = checks.InputError(f"the Dask scheduler was lost. {_KEPT}")
    try:
        workers = _WorkerWatch(client, say)
        shared = _SharedParts(client, tasks)
        topic = secrets.token_hex()
        client.subscribe_topic(topic, lambda event: started(event[1]))
        while True:
            if client.status != "running":
                raise lost
            room = max(_LEAST_IN_FLIGHT, 2 * workers.threads()) - len(running)
            for task in itertools.islice(waiting, max(room, 0)):
                parts = {name: shared.of(part) for name, part in _shared_parts(task).items()}
                bare = pickle.dumps(replace(task, **dict.fromkeys(parts)))  # type: ignore[arg-type]
                future = client.submit(_work, bare, timeout, topic, pure=False, **parts)
                running[future] = task
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=1)
                result = future.result(timeout=CONNECT_SECONDS)
            except queue.Empty:
                continue
            except TimeoutError:  # Its worker has died with the result, so it will run again.
                future.add_done_callback(finished.put)
                continue
            except CancelledError:
                raise lost from None
            except Exception as error:  # The task never ran, or killed worker after worker.
                if client.status != "running":
                    raise lost from None
                workers.threads()
                result = Failure(f"{type(error).__name__}: {error}", None, traceback.format_exc())
            task = running.pop(future)
            future.release()
            shared.done_with(task)
            yield task, result
    except (OSError, CancelledError):
        raise lost from None
