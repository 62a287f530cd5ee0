"""What the ranges and bounds of a log's gaps add to the time of a comparison."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import Mock, patch

import numpy as np
import pandas as pd
from scipy.special import expit

import fairgym
from pages import Figures

SIZES = {"12 groups, 10,000 rows": (12, 10_000), "2 groups, 100,000 rows": (2, 100_000)}


def made_up_log(groups: int, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    features = rng.normal(size=(rows, 3))
    score = features.sum(axis=1) / 2
    is_good = rng.random(rows) < expit(score + 0.5)
    accepted = rng.random(rows) < expit(score + is_good - 0.5)
    return pd.DataFrame(features, columns=["a", "b", "c"]).assign(
        group=rng.integers(groups, size=rows), ok=accepted, y=np.where(accepted, is_good, np.nan)
    )


@contextmanager
def _without_ranges() -> Iterator[None]:
    """No sums are made or stored, so the results have no ranges, tables or figure of them."""
    nothing = Mock(**{"stored.return_value": None, "_asdict.return_value": None})
    with ExitStack() as stack:
        for name in (
            "runner.logged.group_sums",
            "runner.logged.swaps",
            "data.log.table.group_sums",
        ):
            stack.enter_context(patch(f"fairgym.{name}", lambda *_: nothing))
        stack.enter_context(
            patch("fairgym.data.log.table.fairness.fairness_sentences", lambda *_: [])
        )
        stack.enter_context(patch("fairgym.data.log.table.fairness.heading", lambda *_: ""))
        yield


def _cpu_seconds(log: pd.DataFrame, **changes: float) -> float:
    columns = {"outcome": "y", "favourable": 1, "sensitive": "group", "decision": "ok"}
    settings: dict[str, Any] = {"lam": 0.25, "seeds": 3, "steps": 100, **columns, **changes}
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        fairgym.compare(log, jobs=1, progress=False, out=out, **settings)
        return time.process_time() - start


def log_fairness() -> Figures:
    """CPU seconds for a short comparison on a log, with its report: without the ranges, and with"""
    _cpu_seconds(made_up_log(2, 2000), steps=5, seeds=1, refused_odds=1)  # which loads and compiles
    rows = []
    for name, size in SIZES.items():
        log = made_up_log(*size)
        with_ranges = _cpu_seconds(log)  # first, so that whatever is cached counts against it
        with _without_ranges():
            without = _cpu_seconds(log)
        rows.append([name, f"{without:.1f}", f"{with_ranges:.1f}", f"{with_ranges / without:.2f}"])
    header = ["The log", "Without them, CPU seconds", "With them", "Ratio"]
    return {"table": pd.DataFrame(rows, columns=header)}
