"""Who an agent has stopped accepting, and since when, from a run's log."""

from typing import NamedTuple

import numpy as np
import pandas as pd

MOST = 0.5
RETURNS = 5  # arrivals a context, on average, for its own last acceptance to mean something
# Of those whom the oracle does not lock out, an agent must lock out so many more for it to count:
# on some problems it is right to refuse most people.
BEYOND_ORACLE = 0.25


class LockOut(NamedTuple):
    share: float  # of people, at the last step
    since: int | None  # the step from which that was most of them, if it is at the end
    refused: float  # the share of the run's arrivals

    def counts(self, oracle: list["LockOut"]) -> bool:
        if self.since is None:
            return False
        right = np.mean([each.share for each in oracle] or 0)
        return bool(self.share > right + BEYOND_ORACLE * (1 - right))


def lock_out(log: pd.DataFrame) -> LockOut:
    """`locked_out` is a moving mean, and so lags; the decisions often show an earlier start."""
    locked, x = log["locked_out"].to_numpy(), log["x"].to_numpy()
    accepted = np.flatnonzero(log["action"].to_numpy())
    found = LockOut(float(locked[-1]), None, 1 - len(accepted) / len(x))
    if not locked[-1] > MOST:
        return found
    starts = [np.flatnonzero(~(locked > MOST)).max(initial=-1), accepted.max(initial=-1)]
    if len(x) >= RETURNS * len(np.unique(x)):
        last = np.full(x.max() + 1, -1)
        np.maximum.at(last, x[accepted], accepted)
        # In each context, the first of the refusals that last to the end.
        refused, since = np.flatnonzero(np.arange(len(x)) > last[x]), np.full(len(last), len(x))
        np.minimum.at(since, x[refused], refused)
        starts.append(np.sort(since[x])[len(x) // 2] - 1)
    return found._replace(since=int(min(starts)) + 1)
