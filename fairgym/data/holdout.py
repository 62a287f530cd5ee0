"""A table's held-out rows, and the truth that they give."""

from typing import NamedTuple

import numpy as np

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional

TRUTHS = HOLDOUT, SMOOTHED = ("holdout", "smoothed")
PRIOR = 0.5
NOTABLE_SHIFT = 0.02
EXACT_ORACLE = "The oracle is the exact optimum on that joint."


def count(cells: Ints, shape: tuple[int, ...], weights: Floats | None = None) -> Floats:
    return np.bincount(cells, weights, int(np.prod(shape))).reshape(shape).astype(float)


def weights_of(weights: Floats | None, rows: Ints | slice) -> Floats | None:
    """Those of some rows, with a mean of 1, so that their sum is still a number of rows."""
    return None if weights is None else weights[rows] / weights[rows].mean()


def posterior_mean(counts: Floats) -> Floats:
    """The paper's, from counts [..., X, Y, Z]."""
    p_x = conditional(counts.sum(axis=(-2, -1), keepdims=True) + PRIOR, -3)
    p_y = conditional(counts.sum(axis=-1, keepdims=True) + PRIOR, -2)
    return p_x * p_y * conditional(counts + PRIOR, -1)


class Holdout(NamedTuple):
    """People as cells of `shape`, whose contexts never include the group."""

    cells: Ints
    shape: tuple[int, int, int]
    truth: str  # one of TRUTHS
    weights: Floats | None = None  # with a mean of 1

    def counts(self) -> Floats:
        return count(self.cells, self.shape, self.weights)

    def joint(self, counts: Floats | None = None) -> Floats:
        """The truth; or the one that as many other people [..., X, Y, Z] would give."""
        counts = self.counts() if counts is None else counts
        return posterior_mean(counts) if self.truth == SMOOTHED else counts / len(self.cells)

    def shifts(self, groups: tuple[str, ...]) -> list[str]:
        """A sentence on what smoothing changes, if that is much."""
        both = np.array([self.counts() / len(self.cells), self.joint()])
        shares = {"the favourable rate": both[:, :, 1].sum(axis=(1, 2))}
        for name, pair in zip(groups, both.sum(axis=(1, 2)).T, strict=True):
            shares[f"the share of {name}"] = pair
        moved = [
            f"{name} from {plain:.1%} to {smooth:.1%}"
            for name, (plain, smooth) in sorted(shares.items(), key=lambda each: -np.ptp(each[1]))
            if abs(plain - smooth) > NOTABLE_SHIFT
        ]
        return [f"The smoothing moves {checks.listing(moved, 4)}."] if moved else []


def statement(truth: str, frequencies: str, held_out: str, arriving: str) -> list[str]:
    """What policies are scored on and what the oracle is, given its parts in words."""
    if truth == SMOOTHED:
        scored = f"Policies are scored on {held_out}, smoothed by a prior of 1/2 as in the paper."
        return [scored, EXACT_ORACLE]
    return [
        f"Policies are scored on the {frequencies} of {held_out}, as on a test set.",
        f"The oracle is the optimum on models fitted to {arriving} with every label in view.",
        "It is no bound, so regret can be negative.",
    ]
