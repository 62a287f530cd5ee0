"""What a delay costs, beside the same run without one."""

import time
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed import run_task, study_task
from pages import Figures

STEPS = 6000
AGENTS = (
    "accept-all",
    "thompson(pending='weigh')",
    "explorer",
    "marginal(belief='logistic', replan_every=20, pending='weigh')",
    "classifier(accept_first=100, pending='weigh')",
)
TIMINGS: dict[str, dict[str, int]] = {
    "None": {},
    "Delay of 10": {"delay": 10},
    "1,000": {"delay": 1000},
    "3,000": {"delay": 3000},
    "Weighing, 10": {"delay": 10, "bad_delay": 4},
    "Weighing, 1,000": {"delay": 1000, "bad_delay": 400},
    "Weighing, 3,000": {"delay": 3000, "bad_delay": 1200},
}


def _cpu_seconds(task: Any) -> float:
    start = time.process_time()
    run_task(task)
    return time.process_time() - start


def _row(agent: str) -> dict[str, str]:
    tasks = [
        study_task(agent, 0, arrivals="iid", horizon=STEPS, **timing) for timing in TIMINGS.values()
    ]
    prompt, *late = np.min([[_cpu_seconds(task) for task in tasks] for _ in range(3)], axis=0)
    name = "Logistic `marginal`" if "logistic" in agent else f"`{agent.partition('(')[0]}`"
    ratios = [f"{seconds / prompt:.2f}" for seconds in late]
    return {"Agent": name} | dict(zip(list(TIMINGS)[1:], ratios, strict=True))


def delay() -> Figures:
    """the time of a stored run on COMPAS under a delay, over that without one"""
    return {"times": pd.DataFrame([_row(agent) for agent in AGENTS])}
