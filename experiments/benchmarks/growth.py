"""How time and memory grow, and what whole commands cost."""

import itertools
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import fairgym
from benchmarks.speed import LAMS, run_task, seconds, study_task

LOANS = Path(__file__).parents[2] / "docs" / "examples" / "loans.csv"
# Runs a command, and prints the peak memory of its largest process. A process inherits its
# parent's peak, so the parent is this small one.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak * (1 if sys.platform == "darwin" else 1024))
"""


def command(*arguments: object) -> tuple[float, float]:
    """Seconds, and the MB of the largest process, for one fairgym command."""
    line = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "fairgym", *map(str, arguments)]
    start = time.perf_counter()
    peak = int(subprocess.check_output(line))
    return time.perf_counter() - start, peak / 1e6


def growth() -> None:
    """a run at ten times the size, at lam=0.25"""
    for agent, steps in (("thompson", 2000), ("bayes", 500)):
        sizes = [{"source": "synthetic", "n_x": n_x, "n_z": 12} for n_x in (141, 1410)]
        tasks = [study_task(agent, 0.25, data, horizon=steps) for data in sizes]
        small, large = seconds(*(partial(run_task, task) for task in tasks), repeats=2)
        print(
            f"{agent:9} 141 -> 1,410 contexts: {small:.2f} s -> {large:.2f} s, {large / small:.1f}x"
        )
    tasks = [
        study_task("thompson", 0.25, arrivals="iid", horizon=steps) for steps in (6000, 60_000)
    ]
    small, large = seconds(*(partial(run_task, task) for task in tasks), repeats=2)
    print(f"thompson  6,000 -> 60,000 steps: {small:.2f} s -> {large:.2f} s, {large / small:.1f}x")
    peaks = []
    for steps in (60_000, 180_000):
        task = study_task("accept-all", 0.25, arrivals="iid", horizon=steps)
        peaks.append(1e6 * _peak(partial(run_task, task)))
    print(f"peak memory: {(peaks[1] - peaks[0]) / 120_000:.0f} bytes more a step")


def contexts() -> None:
    """solve at ten times the contexts, on posteriors after 3,000 arrivals: ms and peak MB"""
    for pair in ((1410, 14_100), (8300, 83_000)):  # The last is at the limit of cells.
        beliefs = [_posterior(n_x) for n_x in pair]
        for k, lam in itertools.product((0, 1, 16), LAMS):
            rng = np.random.default_rng(0)
            stacks = [belief.sample(k, rng) if k else belief.mean() for belief in beliefs]
            solves = [partial(fairgym.solve, joints, lam) for joints in stacks]
            if any(solve().fallback for solve in solves):
                raise AssertionError("the fast path could not certify its answer")
            (small, large), peaks = seconds(*solves), [_peak(solve) for solve in solves]
            print(
                f"{pair[0]:,} -> {pair[1]:,}  {f'k={k}' if k else 'mean':4}  lam={lam:<4}  "
                f"{1e3 * small:6.1f} -> {1e3 * large:6.1f} ms {large / small:5.1f}x   "
                f"{peaks[0]:5.1f} -> {peaks[1]:5.1f} MB {peaks[1] / peaks[0]:5.1f}x"
            )


def _posterior(n_x: int) -> fairgym.DirichletBelief:
    env = gym.make("fairgym/Synthetic-v0", n_x=n_x, n_z=12, horizon=3000)
    belief, (x, _) = fairgym.DirichletBelief(n_x, 2, 12), env.reset(seed=0)
    for t in range(3000):
        following, _, _, _, info = env.step(t % 2)
        belief.update(x, fairgym.Outcome(info["y"], info["z"]) if t % 2 else None)
        x = following
    return belief


def _peak(action: Callable[[], object]) -> float:
    """The most MB that it holds at once, Numba's arrays included."""
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compare() -> None:
    """the default fairgym compare on two workers: Adult against COMPAS; and a longer table"""
    fairgym.solve(np.full((2, 2, 2), 1 / 8), 0.5)  # so that the kernels are compiled
    with tempfile.TemporaryDirectory() as folder:
        costs = {
            data: command("compare", "--data", data, "--jobs", 2, "--out", Path(folder) / data)
            for data in ("compas", "adult")
        }
        for data, (taken, peak) in costs.items():
            print(f"{data:6} {taken:.0f} s, {taken / costs['compas'][0]:.1f}x; {peak:.0f} MB")

        adult, tasks = pd.read_csv(Path(fairgym.__file__).parent / "data" / "adult.csv.gz"), []
        for copies in (1, 10):
            frame = pd.concat([adult] * copies).sample(frac=1, random_state=0)
            frame["age"] += np.random.default_rng(0).random(len(frame)).round(4)  # distinct rows
            frame.to_csv(path := Path(folder) / f"{copies}.csv", index=False)
            table = {"source": path, "outcome": "income", "favourable": ">50K", "sensitive": "sex"}
            tasks.append(study_task("bayes", 0.25, table))
            tasks[-1].population.oracle()
        short, long = seconds(*(partial(run_task, task) for task in tasks), repeats=2)
        print(f"a Bayes run on 48,842 -> 488,420 rows: {short:.1f} s -> {long:.1f} s")


def groups() -> None:
    """four seeds of the default comparison on Adult's rows, with 2 groups and with 12"""
    path, taken = Path(fairgym.__file__).parent / "data" / "adult.csv.gz", []
    flags = "--outcome=income", "--favourable=>50K", "--seeds=4", "--jobs=2"
    for sensitive in (
        ["--sensitive=sex", "--ignore=relationship"],
        ["--sensitive=sex,relationship"],
    ):
        with tempfile.TemporaryDirectory() as folder:
            taken.append(command("compare", "--data", path, *flags, *sensitive, "--out", folder))
    (few, _), (many, peak) = taken
    print(f"{few:.0f} s -> {many:.0f} s, {many / few:.1f}x; {peak:.0f} MB")


def table() -> None:
    """fairgym.describe on a CSV file of a million rows and six columns"""
    frame = pd.read_csv(LOANS).sample(1_000_000, replace=True, random_state=0)
    frame["income"] = (frame["income"] + np.random.default_rng(0).normal(0, 500, len(frame))).round(
        2
    )
    columns = {"outcome": "repaid", "favourable": "yes", "sensitive": "sex,race"}
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "loans.csv", index=False)
        ours, peer = seconds(
            partial(fairgym.describe, path, **columns), partial(pd.read_csv, path, engine="pyarrow")
        )
        print(f"ours {ours:.2f} s, pandas.read_csv with pyarrow {peer:.2f} s")
        flags = [f"--{name}={value}" for name, value in columns.items()]
        print(
            "the command: {:.1f} s, {:.0f} MB".format(*command("describe", "--data", path, *flags))
        )


def workers() -> None:
    """a study of 24 seeds on one worker and on two, start-up and report included"""
    times = []
    for jobs in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            times.append(
                command("compare", "--lam", 0.25, "--seeds", 24, "--jobs", jobs, "--out", folder)[0]
            )
    print(f"{times[0]:.0f} s -> {times[1]:.0f} s, {times[0] / times[1]:.2f}x")


def summary() -> None:
    """fairgym report on 1,000 runs of 6,000 steps"""
    with tempfile.TemporaryDirectory() as folder:
        agents = ["random", "thompson(replan_every=50)"]
        fairgym.compare(agents=agents, lam=0.25, seeds=250, out=folder, progress=False)
        shutil.rmtree(Path(folder) / "figures")
        print("{:.0f} s, {:.0f} MB".format(*command("report", folder)))
