"""Which contexts an agent has stopped accepting.

A context is locked out while its recent mean chance of acceptance is under OPEN_CHANCE. That is,
while its *excess* is negative:

    excess(t) = excess(t − 1) + weight(t) · (chance(t) − OPEN_CHANCE),  weight(t) = exp(t / memory)

The memory is MEMORY_SHARE of the horizon. Under one policy the excess changes sign at most once.
"""

import numpy as np

from fairgym.core.agent import Problem
from fairgym.core.checks import Floats, Ints
from fairgym.envs.recorder import Chunk

OPEN_CHANCE = 0.01
MEMORY_SHARE = 0.05
LEAST_MEMORY = 5


def _excesses(start: Floats, rates: Floats, weights: Floats, bounds: Ints) -> tuple[Floats, Floats]:
    """Each context's excess before each policy's first step, and after its last; both [n, X].

    `rates` are the policies less OPEN_CHANCE, and `weights` has one for each step.
    """
    summed = np.append(0, weights.cumsum())
    added = rates * np.diff(summed[bounds])[:, None]
    after = start + added.cumsum(axis=0)
    return after - added, after


class LockOutTracker:
    """
    Attributes:
        by_stratum: the share of each (y, z) that was locked out at the last step.
    """

    def __init__(self, problem: Problem) -> None:
        self._memory = max(problem.horizon * MEMORY_SHARE, LEAST_MEMORY)
        # One imagined step at 1/2 keeps the first policy alone from locking anyone out.
        self._excess = np.full(problem.n_x, 0.5 - OPEN_CHANCE)
        self.by_stratum = np.full((problem.n_y, problem.n_z), np.nan)

    def follow(self, chunk: Chunk) -> Floats:
        """Take in the next steps, and return the share of people locked out at each."""
        if not len(chunk.policies):
            return np.empty(0)
        bounds = chunk.bounds
        lasted = chunk.lasted
        scorer = chunk.truths.scorer
        weights = np.exp(np.arange(1, bounds[-1] + 1) / self._memory)
        is_given = ~np.isnan(chunk.policies[:, 0])
        rates = np.where(is_given[:, None], chunk.policies - OPEN_CHANCE, 0)
        before, after = _excesses(self._excess, rates, weights, bounds)
        locked_first = before + rates * weights[bounds[:-1], None] < 0
        locked_last = after < 0
        self._excess = after[-1] / weights[-1]  # so that the next chunk's weights can start anew

        truth = scorer.last_truth()
        with np.errstate(invalid="ignore"):
            locked = np.where(is_given[-1], locked_last[-1], np.nan)
            self.by_stratum = np.tensordot(locked, truth, 1) / truth.sum(axis=0)

        at_first = scorer.share_of(locked_first.astype(float))
        shares = np.where(is_given, at_first, np.nan).repeat(lasted)
        turns = locked_first != locked_last
        mass = np.broadcast_to(scorer.mass, turns.shape)
        for i in np.flatnonzero(turns.any(axis=1) & (lasted > 1)):
            steps = slice(bounds[i], bounds[i + 1])
            x = np.flatnonzero(turns[i])
            turn_at = np.searchsorted(weights[steps].cumsum()[:-1], -before[i, x] / rates[i, x])
            gained = np.where(locked_last[i, x], mass[i, x], -mass[i, x])
            shares[steps] += np.bincount(turn_at, gained, lasted[i]).cumsum()
        return np.clip(shares, 0, None)
