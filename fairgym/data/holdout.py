"""A table's held-out rows, and the truth that they give."""

from typing import NamedTuple

import numpy as np

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional

HOLDOUT = "holdout"
SMOOTHED = "smoothed"
TRUTHS = (HOLDOUT, SMOOTHED)
PRIOR = 0.5
NOTABLE_SHIFT = 0.02
EXACT_ORACLE = "The oracle is the exact optimum on that joint."


def count(cells: Ints, shape: tuple[int, ...], weights: Floats | None = None) -> Floats:
    """The number, or the total weight, of the people in each cell of an array of `shape`."""
    return np.bincount(cells, weights, int(np.prod(shape))).reshape(shape).astype(float)


def weights_of(weights: Floats | None, rows: Ints | slice) -> Floats | None:
    """The weights of some rows, scaled to a mean of 1 so that they sum to a number of rows."""
    return None if weights is None else weights[rows] / weights[rows].mean()


def posterior_mean(counts: Floats) -> Floats:
    """The joint that the paper's Dirichlet prior expects, given counts [..., X, Y, Z]."""
    p_x = conditional(counts.sum(axis=(-2, -1), keepdims=True) + PRIOR, -3)
    p_y = conditional(counts.sum(axis=-1, keepdims=True) + PRIOR, -2)
    return p_x * p_y * conditional(counts + PRIOR, -1)


class Holdout(NamedTuple):
    """The held-out people, as cells of `shape`. Their contexts never include the group."""

    cells: Ints
    shape: tuple[int, int, int]
    truth: str  # one of TRUTHS
    weights: Floats | None = None  # with a mean of 1

    def counts(self) -> Floats:
        return count(self.cells, self.shape, self.weights)

    def joint(self, counts: Floats | None = None) -> Floats:
        """The joint that policies are scored on.

        Given the `counts` [..., X, Y, Z] of as many other people, it is the one that they give.
        """
        counts = self.counts() if counts is None else counts
        return posterior_mean(counts) if self.truth == SMOOTHED else counts / len(self.cells)

    def shifts(self, groups: tuple[str, ...]) -> list[str]:
        """A sentence on what smoothing changes, if that is much."""
        joints = np.array([self.counts() / len(self.cells), self.joint()])  # plain, then smoothed
        shares = {"the favourable rate": joints[:, :, 1].sum(axis=(1, 2))}
        for name, pair in zip(groups, joints.sum(axis=(1, 2)).T, strict=True):
            shares[f"the share of {name}"] = pair
        moved = []
        for name in sorted(shares, key=lambda name: -np.ptp(shares[name])):
            plain, smoothed = shares[name]
            if abs(plain - smoothed) > NOTABLE_SHIFT:
                moved.append(f"{name} from {plain:.1%} to {smoothed:.1%}")
        return [f"The smoothing moves {checks.listing(moved, 4)}."] if moved else []


def statement(truth: str, frequencies: str, held_out: str, arriving: str) -> list[str]:
    """Sentences on what policies are scored on, and on what the oracle is.

    The last three arguments are phrases, such as "plain frequencies" and "the 500 held-out rows".
    """
    if truth == SMOOTHED:
        scored = f"Policies are scored on {held_out}, smoothed by a prior of 1/2 as in the paper."
        return [scored, EXACT_ORACLE]
    return [
        f"Policies are scored on the {frequencies} of {held_out}, as on a test set.",
        f"The oracle is the optimum on models fitted to {arriving} with every label in view.",
        "It is no bound, so regret can be negative.",
    ]
