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

ROOT, FIRST_RELEASE = Path(__file__).parents[2], "1a5b5e4"
COMMAND = [sys.executable, "-m", "fairgym", "compare", "--steps", "20", "--jobs", "2", "--out"]
KINDS = ("first after an install", "small comparison", "repeat")


def _seconds(source: Path, scratch: Path, out: str) -> float:
    paths = {"PYTHONPATH": os.pathsep.join(map(str, (source, source / "agents")))}
    caches = {"NUMBA_CACHE_DIR": str(scratch / "kernels")}
    start = time.perf_counter()
    subprocess.run(
        [*COMMAND, out],
        cwd=scratch,
        env=os.environ | paths | caches,
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start


def loop() -> None:
    """median seconds for fairgym compare --steps 20: at the first release, and now"""
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "release", filter="data")
        sides = {folder / "release": folder / "then", ROOT: folder / "now"}
        for scratch in sides.values():
            scratch.mkdir()
        for kind, outs in zip(KINDS, ("a", "bcdef", "bcd"), strict=True):
            times = [[_seconds(*side, out) for side in sides.items()] for out in outs]
            then, now = map(statistics.median, zip(*times, strict=True))
            print(f"{kind:23} {then:5.1f} -> {now:4.1f}  {then / now:.1f}x")
