"""Showing what is under way, so that no wait goes unexplained."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Self

from tqdm import tqdm  # tqdm.auto warns in a notebook that lacks ipywidgets.

from fairgym.core.checks import listing

Say = Callable[[str], None]
LONG_WAIT = 5.0  # seconds


@contextmanager
def explained(wait: str, say: Say) -> Iterator[None]:
    """Say what is going on, if it takes long."""
    notice = threading.Timer(LONG_WAIT, say, [wait])
    notice.start()
    try:
        yield
    finally:
        notice.cancel()


class Progress:
    """A bar with the longest-running runs beside it. A Ctrl-C gets a note of those under way."""

    def __init__(self, names: dict[str, str], shown: bool) -> None:
        """`names` says each run to be done in words, by its file."""
        self._names = dict(names)
        self._since: dict[str, float] = {}
        self._bar = tqdm(
            total=len(names), unit="run", smoothing=0, disable=not shown, mininterval=1
        )
        self._over = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def started(self, file: str) -> None:
        self._since[file] = time.monotonic()

    def finished(self, file: str) -> None:
        del self._names[file]
        self._since.pop(file, None)
        self._bar.update()

    def _running(self, least: float) -> list[str]:
        """The runs that have been under way for at least so many seconds, in words."""
        now = time.monotonic()
        names = self._names.copy()  # Another thread changes these.
        lasted = {file: now - since for file, since in self._since.copy().items() if file in names}
        return [f"{names[file]} ({s:.0f} s)" for file, s in lasted.items() if s >= least]

    def _tick(self) -> None:
        while not self._over.wait(1):
            slow = self._running(2 * LONG_WAIT)
            if slow or getattr(self._bar, "postfix", None):
                self._bar.set_postfix_str(f"running {listing(slow, 2)}" if slow else "")

    def __enter__(self) -> Self:
        self._ticker.start()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        self._over.set()
        self._ticker.join()
        self._bar.set_postfix_str("", refresh=False)
        self._bar.close()
        if isinstance(error, KeyboardInterrupt) and (running := self._running(0)):
            error.add_note(f"Still running: {listing(running, 8)}. --timeout ends a stuck run.")
