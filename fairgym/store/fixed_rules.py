"""Telling from its runs that an agent is one rule, which never learns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fairgym.envs.metric_table import CURVES
from fairgym.store.reduction import ReducedRun
from fairgym.store.statistics import ROUNDING
from fairgym.study.schedule import Schedule

_SCORES = [CURVES.index(name) for name in ("utility", "balance", "accepted_share")]


def never_learns(runs: Sequence[ReducedRun]) -> bool:
    """Whether an agent that is no known learner has one policy at every step of all these seeds."""
    first = runs[0]
    if any(run.about.learns for run in runs):
        return False
    # A frozen learner has one policy too, and only another seed would show the difference.
    may_be_frozen = first.about.learns is None and first.about.settings.schedule != Schedule()
    if may_be_frozen and len(runs) == 1:
        return False
    return all(_is_constant(run) and _have_one_policy(run, first) for run in runs)


def _is_constant(run: ReducedRun) -> bool:
    spreads = np.ptp(run.curves.metrics[:, _SCORES], axis=0)
    return not len(run.curves.believed) and bool((spreads <= ROUNDING).all())


def _have_one_policy(run: ReducedRun, other: ReducedRun) -> bool:
    """By whom they accept, since each seed of a log has its own outcomes, and so its own scores."""
    rates = _acceptance_rates(run)
    others = _acceptance_rates(other)
    return len(rates) == len(others) and np.allclose(rates, others, rtol=0, atol=ROUNDING)


def _acceptance_rates(run: ReducedRun) -> list[float]:
    """Among everyone, and at each level of each feature."""
    by_level = run.about.policy.get("accepted", pd.Series(dtype=float))
    return [run.curves.metrics[-1, CURVES.index("accepted_share")], *by_level.fillna(0)]
