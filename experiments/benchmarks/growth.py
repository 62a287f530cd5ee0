"""How time and memory grow, and what whole commands cost."""

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd

import fairgym
from benchmarks.speed import LAMS, run_task, seconds, study_task
from pages import Figures

LOANS = Path(__file__).parents[2] / "docs" / "examples" / "loans.csv"
ADULT = Path(fairgym.__file__).parent / "data" / "adult.csv.gz"
# Runs a command, and prints the peak memory of its largest process. A process inherits its
# parent's peak, so the parent is this small one.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak * (1 if sys.platform == "darwin" else 1024))
"""


class CommandCost(NamedTuple):
    seconds: float
    megabytes: float  # the peak of its largest process


def command(*arguments: object) -> CommandCost:
    """Run one fairgym command, and measure it."""
    line = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "fairgym", *map(str, arguments)]
    start = time.perf_counter()
    peak = int(subprocess.check_output(line))
    return CommandCost(seconds=time.perf_counter() - start, megabytes=peak / 1e6)


def _peak_megabytes(action: Callable[[], object]) -> float:
    """The most memory that the action holds at once, Numba's arrays included."""
    tracemalloc.start()
    action()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def _run_seconds(tasks: list[Any]) -> list[float]:
    actions = [partial(run_task, task) for task in tasks]
    return seconds(*actions, repeats=2)


def growth() -> None:
    """a run at ten times the size, at lam=0.25"""
    for agent, steps in (("thompson", 2000), ("bayes", 500)):
        sizes = [{"source": "synthetic", "n_x": n_x, "n_z": 12} for n_x in (141, 1410)]
        tasks = [study_task(agent, 0.25, data, horizon=steps) for data in sizes]
        small, large = _run_seconds(tasks)
        print(
            f"{agent:9} 141 -> 1,410 contexts: {small:.2f} s -> {large:.2f} s, {large / small:.1f}x"
        )
    tasks = [
        study_task("thompson", 0.25, arrivals="iid", horizon=steps) for steps in (6000, 60_000)
    ]
    small, large = _run_seconds(tasks)
    print(f"thompson  6,000 -> 60,000 steps: {small:.2f} s -> {large:.2f} s, {large / small:.1f}x")
    peak_bytes = {}
    for steps in (60_000, 180_000):
        task = study_task("accept-all", 0.25, arrivals="iid", horizon=steps)
        peak_bytes[steps] = 1e6 * _peak_megabytes(partial(run_task, task))
    bytes_a_step = (peak_bytes[180_000] - peak_bytes[60_000]) / 120_000
    print(f"peak memory: {bytes_a_step:.0f} bytes more a step")


def _posterior(n_x: int) -> fairgym.DirichletBelief:
    """The belief after 3,000 synthetic arrivals, of whom every second one was accepted."""
    env = gym.make("fairgym/Synthetic-v0", n_x=n_x, n_z=12, horizon=3000)
    belief = fairgym.DirichletBelief(n_x, n_y=2, n_z=12)
    x, _ = env.reset(seed=0)
    for t in range(3000):
        action = t % 2
        next_x, _, _, _, info = env.step(action)
        belief.update(x, fairgym.Outcome(info["y"], info["z"]) if action else None)
        x = next_x
    return belief


def _growth_of_solve(beliefs: list[fairgym.DirichletBelief], k: int) -> dict[str, str]:
    """From the first belief to the second, on k samples, or for k=0 on the mean."""
    rng = np.random.default_rng(0)
    stacks = [belief.sample(k, rng) if k else belief.mean() for belief in beliefs]
    times = []
    peaks = []
    for lam in LAMS:
        solves = [partial(fairgym.solve, joints, lam) for joints in stacks]
        if any(solve().fallback for solve in solves):
            raise AssertionError("the fast path could not certify its answer")
        times.append(seconds(*solves))
        peaks.append([_peak_megabytes(solve) for solve in solves])
    small, large = 1e3 * np.transpose(times)
    small_peak, large_peak = np.transpose(peaks)
    return {
        "Joints": f"k={k}" if k else "A posterior mean",
        "ms at the larger size": f"{large.min():.0f} to {large.max():.0f}",
        "Times the time, at each λ": ", ".join(f"{ratio:.0f}" for ratio in large / small),
        "Times the memory, at most": f"{max(large_peak / small_peak):.0f}",
    }


def contexts() -> Figures:
    """solve at ten times the contexts, on posteriors after 3,000 arrivals"""
    rows = []
    for few, many in ((1410, 14_100), (8300, 83_000)):  # The last is at the limit of cells.
        beliefs = [_posterior(few), _posterior(many)]
        for k in (0, 1, 16):
            rows.append({"Contexts": f"{few:,} to {many:,}"} | _growth_of_solve(beliefs, k))
    return {"table": pd.DataFrame(rows)}


def _task_on_copies_of_adult(copies: int, folder: Path) -> Any:
    frame = pd.concat([pd.read_csv(ADULT)] * copies).sample(frac=1, random_state=0)
    frame["age"] += np.random.default_rng(0).random(len(frame)).round(4)  # distinct rows
    path = folder / f"{copies}.csv"
    frame.to_csv(path, index=False)
    data = {"source": path, "outcome": "income", "favourable": ">50K", "sensitive": "sex"}
    task = study_task("bayes", 0.25, data)
    task.population.oracle()  # Fitting it is no part of the run that is timed.
    return task


def compare() -> None:
    """the default fairgym compare on two workers: Adult against COMPAS; and a longer table"""
    fairgym.solve(np.full((2, 2, 2), 1 / 8), 0.5)  # so that the kernels are compiled
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        costs = {
            data: command("compare", "--data", data, "--jobs", 2, "--out", folder / data)
            for data in ("compas", "adult")
        }
        for data, cost in costs.items():
            ratio = cost.seconds / costs["compas"].seconds
            print(f"{data:6} {cost.seconds:.0f} s, {ratio:.1f}x; {cost.megabytes:.0f} MB")

        tasks = [_task_on_copies_of_adult(copies, folder) for copies in (1, 10)]
        short, long = _run_seconds(tasks)
        print(f"a Bayes run on 48,842 -> 488,420 rows: {short:.1f} s -> {long:.1f} s")


def _fresh_comparison(*flags: object) -> CommandCost:
    """Measure `fairgym compare` in an empty folder, so that it finds no run stored."""
    with tempfile.TemporaryDirectory() as folder:
        return command("compare", *flags, "--out", folder)


def groups() -> None:
    """four seeds of the default comparison on Adult's rows, with 2 groups and with 12"""
    flags = ["--data", ADULT, "--outcome=income", "--favourable=>50K", "--seeds=4", "--jobs=2"]
    few = _fresh_comparison(*flags, "--sensitive=sex", "--ignore=relationship")
    many = _fresh_comparison(*flags, "--sensitive=sex,relationship")
    ratio = many.seconds / few.seconds
    print(f"{few.seconds:.0f} s -> {many.seconds:.0f} s, {ratio:.1f}x; {many.megabytes:.0f} MB")


def table() -> None:
    """fairgym.describe on a CSV file of a million rows and six columns"""
    frame = pd.read_csv(LOANS).sample(1_000_000, replace=True, random_state=0)
    noise = np.random.default_rng(0).normal(0, 500, len(frame))
    frame["income"] = (frame["income"] + noise).round(2)
    columns = {"outcome": "repaid", "favourable": "yes", "sensitive": "sex,race"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "loans.csv"
        frame.to_csv(path, index=False)
        ours, peer = seconds(
            partial(fairgym.describe, path, **columns), partial(pd.read_csv, path, engine="pyarrow")
        )
        print(f"ours {ours:.2f} s, pandas.read_csv with pyarrow {peer:.2f} s")
        flags = [f"--{name}={value}" for name, value in columns.items()]
        cost = command("describe", "--data", path, *flags)
        print(f"the command: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB")


def workers() -> None:
    """a study of 24 seeds on one worker and on two, start-up and report included"""
    flags = ["--lam", 0.25, "--seeds", 24]
    one_worker = _fresh_comparison(*flags, "--jobs", 1).seconds
    two_workers = _fresh_comparison(*flags, "--jobs", 2).seconds
    print(f"{one_worker:.0f} s -> {two_workers:.0f} s, {one_worker / two_workers:.2f}x")


def summary() -> None:
    """fairgym report on 1,000 runs of 6,000 steps"""
    with tempfile.TemporaryDirectory() as folder:
        agents = ["random", "thompson(replan_every=50)"]
        fairgym.compare(agents=agents, lam=0.25, seeds=250, out=folder, progress=False)
        shutil.rmtree(Path(folder) / "figures")
        cost = command("report", folder)
        print(f"{cost.seconds:.0f} s, {cost.megabytes:.0f} MB")
