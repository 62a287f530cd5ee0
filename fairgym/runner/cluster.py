"""Run tasks on a Dask cluster. Data and agent go out with each task, and its file comes back."""

import itertools
import logging
import pickle
import traceback
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from fairgym.core import checks
from fairgym.runner.task import Task, execute
from fairgym.store.records import Failure

CONNECT_SECONDS = 10
_LEAST_IN_FLIGHT = 64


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
        yield stack.enter_context(closing(client))


def _execute_pickled(task: bytes) -> bytes | Failure:
    return execute(pickle.loads(task))


def run_on_cluster(
    tasks: list[Task], client: Any, say: Callable[[str], None]
) -> Generator[tuple[Task, bytes | Failure]]:
    from distributed import as_completed

    if tasks and not client.nthreads():
        say("The cluster has no workers yet: waiting for one.")
    waiting = iter(tasks)
    running: dict[str, Task] = {}
    finished = as_completed(loop=client.loop)

    def top_up() -> None:
        room = max(_LEAST_IN_FLIGHT, 2 * sum(client.nthreads().values())) - len(running)
        for task in itertools.islice(waiting, max(room, 0)):
            # As bytes, so that Dask does not search the task for graphs.
            future = client.submit(_execute_pickled, pickle.dumps(task), pure=False)
            running[future.key] = task
            finished.add(future)

    lost = checks.InputError(
        "the Dask scheduler was lost. Finished runs are kept: run the command again to go on."
    )
    try:
        top_up()
        for future in finished:
            try:
                result = future.result()
            except CancelledError:
                raise lost from None
            except Exception as error:  # The task never ran, or killed worker after worker.
                if client.status != "running":
                    raise lost from None
                result = Failure(f"{type(error).__name__}: {error}", None, traceback.format_exc())
            future.release()
            yield running.pop(future.key), result
            top_up()
    except OSError:
        raise lost from None
