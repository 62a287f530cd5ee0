"""What a user's world costs, beside the same people from `synthetic`."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

import fairgym
from benchmarks.speed import run_task, study_task
from fairgym.core.checks import Floats
from pages import Figures

STEPS = 6000
LAMS = (0.0, 0.25)
AGENTS = ("accept-all", "thompson")
LONG_RUNS = (20_000, 60_000)


class StillWorld:
    def __init__(self, joint: Floats) -> None:
        self._joint = joint

    def joint(self, t: int) -> Floats:
        return self._joint


class DriftingWorld:
    """It goes from a joint to the one with its outcomes swapped, a little at every step."""

    def __init__(self, joint: Floats, steps: int) -> None:
        self._first = joint
        self._stride = (joint[:, ::-1] - joint) / steps

    def joint(self, t: int) -> Floats:
        return self._first + t * self._stride


def _compas() -> Floats:
    return gym.make("fairgym/Compas-v0", arrivals="iid").get_wrapper_attr("truth")


def _cpu_seconds(*actions: Callable[[], Any], repeats: int = 3) -> list[float]:
    """The least processor time of each action. They take turns."""
    least = [np.inf] * len(actions)
    for _ in range(repeats):
        for place, action in enumerate(actions):
            start = time.process_time()
            action()
            least[place] = min(least[place], time.process_time() - start)
    return least


def _run(
    agent: str, lam: float, source: Any, steps: int = STEPS, **data: Any
) -> Callable[[], None]:
    return partial(run_task, study_task(agent, lam, {"source": source, **data}, horizon=steps))


def _solve_each_step(world: DriftingWorld, lam: float) -> None:
    for t in range(STEPS):
        fairgym.solve(world.joint(t), lam)


def _times(agent: str, lam: float) -> dict[str, str]:
    joint = _compas()
    drifting_world = DriftingWorld(joint, STEPS)
    seconds = _cpu_seconds(
        _run(agent, lam, "synthetic", joint=joint),
        _run(agent, lam, StillWorld(joint)),
        _run(agent, lam, drifting_world),
        partial(_solve_each_step, drifting_world, lam),
    )
    synthetic, still, drifting, solve = 1e6 * np.array(seconds) / STEPS
    return {
        "Agent": f"`{agent}`",
        "λ": f"{lam:g}",
        "`synthetic`": f"{synthetic:.1f}",
        "A still world": f"{still:.1f}",
        "Ratio": f"{still / synthetic:.1f}",
        "A drifting world": f"{drifting:.0f}",
        "One `solve`": f"{solve:.0f}",
        "Drifting less still, in solves": f"{(drifting - still) / solve:.1f}",
    }


def _peak_bytes(steps: int) -> int:
    run = _run("accept-all", 0.0, DriftingWorld(_compas(), steps), steps)
    tracemalloc.start()
    run()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def worlds() -> Figures:
    """microseconds a step of a stored run in a world, on COMPAS's joint; and its memory"""
    times = pd.DataFrame([_times(agent, lam) for agent in AGENTS for lam in LAMS])
    short, long = LONG_RUNS
    bytes_a_step = (_peak_bytes(long) - _peak_bytes(short)) / (long - short)
    return {
        "times": times,
        "bytes_a_step": f"{bytes_a_step:,.0f}",
        "bytes_of_joint": f"{_compas().nbytes:,}",
    }
