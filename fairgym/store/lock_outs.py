"""Who an agent has stopped accepting, and since when, from a run's log."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Ints
from fairgym.plugins.agents import ORACLE

MOST = 0.5
RETURNS = 5  # arrivals a context, on average, for its own last acceptance to mean something
# Of those whom the oracle does not lock out, an agent must lock out so many more for it to count:
# on some problems it is right to refuse most people.
BEYOND_ORACLE = 0.25


class LockOut(NamedTuple):
    share: float  # of people, at the last step
    since: float  # the step from which that was most of them; NaN unless it is at the end


def lock_out(log: pd.DataFrame) -> LockOut:
    """`locked_out` is a moving mean, and so lags; the decisions often show an earlier start."""
    locked = log["locked_out"].to_numpy()
    if not locked[-1] > MOST:
        return LockOut(locked[-1], np.nan)
    x = log["x"].to_numpy()
    accepted = np.flatnonzero(log["action"].to_numpy())
    # By each of these signs, the last step before the lock-out:
    mostly_open = np.flatnonzero(~(locked > MOST))
    last_open = [int(mostly_open.max(initial=-1)), int(accepted.max(initial=-1))]
    if len(x) >= RETURNS * len(np.unique(x)):
        last_open.append(_refused_for_good(x, accepted) - 1)
    return LockOut(locked[-1], min(last_open) + 1)


def _refused_for_good(x: Ints, accepted: Ints) -> int:
    """The step from which the median person's context is refused to the end.

    `x` is by step, and `accepted` lists the steps with an acceptance.
    """
    last_accepted = np.full(x.max() + 1, -1)
    np.maximum.at(last_accepted, x[accepted], accepted)
    final_refusals = np.flatnonzero(np.arange(len(x)) > last_accepted[x])
    since = np.full(len(last_accepted), len(x))
    np.minimum.at(since, x[final_refusals], final_refusals)
    return int(np.sort(since[x])[len(x) // 2])


def is_beyond_oracle(runs: pd.DataFrame, lock_outs: pd.DataFrame) -> pd.Series:
    """Whether each run locks out far more people than its oracle. Its `LockOut` is a row."""
    oracles = lock_outs["share"].where(runs["agent"] == ORACLE)
    right = oracles.groupby([runs["setting"], runs["lam"]]).transform("mean").fillna(0)
    return lock_outs["since"].notna() & (lock_outs["share"] > right + BEYOND_ORACLE * (1 - right))
