"""Other processes that draw beside this one. A figure that one of them fails at is drawn here."""

import gc
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import cache
from typing import Any

Files = tuple[bytes, bytes]
FIGURES_A_HELPER = 6  # Starting one takes about as long as drawing so many.
_QUEUED = 2


def _render(name: str, shown: Any) -> Files:
    from fairgym.report.canvas import render  # Matplotlib takes a while to load.

    return render(name, shown)


@cache
def _load() -> None:
    from fairgym.report import canvas

    canvas.warm_up()
    gc.freeze()  # or each search for garbage goes through all that was imported


class Helpers:
    """`hire` gives the executor of a worker by its number, below `most`."""

    def __init__(self, hire: Callable[[int], Executor] | None = None, most: int = 0) -> None:
        self._hire, self._most = hire, most

    def get_ready(self, figures: int) -> list[Executor]:
        """Have as many load Matplotlib as so many figures are worth."""
        count = min(self._most, figures // FIGURES_A_HELPER)
        hired = [self._hire(i) for i in range(count)] if self._hire else []
        for each in hired:
            with suppress(RuntimeError):  # Its worker has died.
                each.submit(_load)
        return hired

    def render(self, jobs: list[tuple[str, Any]]) -> Iterator[tuple[int, Files]]:
        """Each job's place in the list, with its files."""
        waiting = deque(range(len(jobs)))
        lanes: dict[Executor, deque[tuple[int, Future[Files]]]] = {
            each: deque() for each in self.get_ready(len(jobs))
        }
        while waiting or any(lanes.values()):
            for executor, sent in lanes.items():
                while sent and (sent[0][1].done() or not waiting):
                    place, future = sent.popleft()
                    yield place, _render(*jobs[place]) if future.exception() else future.result()
                with suppress(RuntimeError):
                    while len(sent) < min(_QUEUED, len(waiting) - 1):
                        sent.append((waiting[-1], executor.submit(_render, *jobs[waiting[-1]])))
                        waiting.pop()
            if waiting:
                place = waiting.popleft()
                yield place, _render(*jobs[place])
