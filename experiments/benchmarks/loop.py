"""The edit-and-run loop, against the first release. It needs git, and this project's history."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
FIRST_RELEASE = "1a5b5e4"
COMMAND = [sys.executable, "-m", "fairgym", "compare", "--steps", "20", "--jobs", "2", "--out"]
# The results folders of each kind of run, in order. The first run compiles the kernels, and one
# into a folder that was used before finds all its runs stored.
OUTS_BY_KIND = {
    "first after an install": ["a"],
    "small comparison": ["b", "c", "d", "e", "f"],
    "repeat": ["b", "c", "d"],
}


def _seconds(source: Path, scratch: Path, out: str) -> float:
    """Time the command on the code in `source`, with its results and kernels in `scratch`."""
    variables = {
        "PYTHONPATH": os.pathsep.join([str(source), str(source / "agents")]),
        "NUMBA_CACHE_DIR": str(scratch / "kernels"),
    }
    start = time.perf_counter()
    subprocess.run(
        [*COMMAND, out], cwd=scratch, env=os.environ | variables, check=True, capture_output=True
    )
    return time.perf_counter() - start


def loop() -> None:
    """median seconds for fairgym compare --steps 20: at the first release, and now"""
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "release", filter="data")
        (folder / "then").mkdir()
        (folder / "now").mkdir()
        for kind, outs in OUTS_BY_KIND.items():
            times_then = []
            times_now = []
            for out in outs:
                times_then.append(_seconds(folder / "release", folder / "then", out))
                times_now.append(_seconds(ROOT, folder / "now", out))
            then = statistics.median(times_then)
            now = statistics.median(times_now)
            print(f"{kind:23} {then:5.1f} -> {now:4.1f}  {then / now:.1f}x")
