"""What keeping policies and contexts costs a study, and what episodes cost in memory.

It needs git, and this project's history.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.speed import run_task, study_task
from fairgym.study.schedule import Schedule
from pages import Figures

ROOT = Path(__file__).parents[2]
RELEASE_BEFORE = "27848cf"  # the last that kept neither
SHARED = 'agents = ["thompson", "logistic"]\nlam = 0.25\n'  # Logistic's policies hardly compress.
STUDIES = {
    "COMPAS, 3 seeds": 'seeds = 3\ndata = "compas"',
    "Adult, which is wide, 1 seed": 'seeds = 1\ndata = "adult"',
}
WARM_UP = 'seeds = 1\ndata = "synthetic"\nenvironment.horizon = 20'  # It compiles the kernels.
EPISODES = (2, 50)


class StudyCost(NamedTuple):
    seconds: float  # of the processor
    stored_bytes: int


def _cost(source: Path, study: str) -> StudyCost:
    """Of its runs in one process, with the code in `source`. A part draws no report."""
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(source), str(source / "agents")])}
    line = [sys.executable, "-m", "fairgym", "run", "s.toml", "--part", "1/1", "--jobs", "1"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.toml").write_text(SHARED + study, encoding="utf-8")
        before = os.times()
        subprocess.run(line, cwd=folder, env=variables, check=True, capture_output=True)
        after = os.times()
        seconds = after.children_user + after.children_system
        seconds -= before.children_user + before.children_system
        files = filter(Path.is_file, Path(folder, "results").rglob("*"))
        return StudyCost(seconds, sum(file.stat().st_size for file in files))


def _ratios(release: Path, study: str) -> dict[str, str]:
    then = _cost(release, study)
    now = _cost(ROOT, study)
    return {
        "Time": f"{now.seconds / then.seconds:.2f}×",
        "Disk": f"{now.stored_bytes / then.stored_bytes:.2f}×",
    }


def _peak_megabytes(episodes: int) -> float:
    task = study_task("random", 0.25, arrivals="iid", horizon=6000)
    task = replace(task, settings=replace(task.settings, schedule=Schedule(episodes=episodes)))
    run_task(task)  # What is loaded or cached once is not counted.
    tracemalloc.start()
    run_task(task)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def training() -> Figures:
    """a study's time and disk beside the release before episodes; a run's memory by episodes"""
    archive = subprocess.check_output(["git", "archive", RELEASE_BEFORE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as name:
        release = Path(name)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release, filter="data")
        for source in (release, ROOT):
            _cost(source, WARM_UP)
        rows = [{"Study": title, **_ratios(release, study)} for title, study in STUDIES.items()]
    peaks = [
        f"{_peak_megabytes(episodes):.1f} MB with {episodes} episodes" for episodes in EPISODES
    ]
    return {"table": pd.DataFrame(rows), "memory": ", and ".join(peaks)}
