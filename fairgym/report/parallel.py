"""Draw figures in worker processes and in this one. What a worker fails at is drawn here."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

FigureFiles = tuple[bytes, bytes]  # the PNG and the PDF
GetWorker = Callable[[int], Executor]  # gives a worker by its number, and starts it if need be
FIGURES_PER_WORKER = 6  # Starting one takes about as long as drawing so many.
_QUEUED_PER_WORKER = 6  # It draws these while this process loads Matplotlib.


class FigureJob(NamedTuple):
    kind: str
    shown: Any  # a `Panel`, or the leaderboard's table


class _SentJob(NamedTuple):
    place: int  # in the list of jobs
    future: Future[FigureFiles]


def _render(job: FigureJob) -> FigureFiles:
    from fairgym.report.canvas import render  # Matplotlib takes a while to load.

    return render(job.kind, job.shown)


def get_ready() -> None:
    """Load what drawing needs, in a worker that would be idle."""
    import_module("fairgym.report.canvas")


def render_all(
    jobs: list[FigureJob], get_worker: GetWorker, most_workers: int
) -> Iterator[tuple[int, FigureFiles]]:
    """Draw every job, and give its place in the list with its files, in no fixed order.

    Workers take jobs from the end of the list, and this process takes them from the start.
    """
    waiting = deque(range(len(jobs)))
    n_workers = min(most_workers, len(jobs) // FIGURES_PER_WORKER)
    queues = {get_worker(number): deque[_SentJob]() for number in range(n_workers)}
    while waiting or any(queues.values()):
        for worker, queue in queues.items():
            # Wait for a worker only when there is nothing left to draw here.
            while queue and (queue[0].future.done() or not waiting):
                place, future = queue.popleft()
                files = _render(jobs[place]) if future.exception() else future.result()
                yield place, files
            _fill_queue(worker, queue, jobs, waiting)
        if waiting:
            place = waiting.popleft()
            yield place, _render(jobs[place])


def _fill_queue(
    worker: Executor, queue: deque[_SentJob], jobs: list[FigureJob], waiting: deque[int]
) -> None:
    """Move jobs from `waiting` to a worker, but always leave one for this process."""
    with suppress(RuntimeError):  # The worker has died, so the job goes on waiting.
        while len(queue) < min(_QUEUED_PER_WORKER, len(waiting) - 1):
            place = waiting[-1]
            queue.append(_SentJob(place, worker.submit(_render, jobs[place])))
            waiting.pop()
