"""What a worker process does first. It imports little, since a worker may only ever draw."""

import os
import signal
import threading
import time


def follow(parent: int) -> None:
    """Make this worker exit when the command that started it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
