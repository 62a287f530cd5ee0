"""The explorer's rescaling of sampled joints toward their belief's mean, compiled."""

import numpy as np

from fairgym.core.checks import Floats
from fairgym.core.kernel import kernel

_TINY = 1e-100


@kernel
def rescale_to_mean(joints: Floats, mean: Floats) -> Floats:
    """Samples [k, X, strata], rescaled toward the mean [X, strata].

    A sample's P(stratum | x) is multiplied by mean[x, stratum] / the samples' mean P(stratum | x),
    and then the whole sample is scaled to sum to 1.
    """
    k, n_x, n_strata = joints.shape
    shares = np.empty((k, n_x * n_strata))
    summed_shares = np.zeros(n_x * n_strata)
    for s in range(k):
        _set_shares(joints[s], shares[s])
        for cell in range(len(summed_shares)):
            summed_shares[cell] += shares[s, cell]
    factors = mean.ravel() / np.maximum(summed_shares / k, _TINY)
    for s in range(k):
        _rescale(shares[s], factors)
    return shares.reshape(k, n_x, n_strata)


@kernel
def _set_shares(joint: Floats, shares: Floats) -> None:
    """Fill the flat `shares` with P(stratum | x), from a joint [X, strata]."""
    n_x, n_strata = joint.shape
    by_context = shares.reshape(n_x, n_strata)
    for x in range(n_x):
        p_x = 0.0
        for stratum in range(n_strata):
            p_x += joint[x, stratum]
        scale = 1 / max(p_x, _TINY)
        for stratum in range(n_strata):
            by_context[x, stratum] = scale * joint[x, stratum]


@kernel
def _rescale(shares: Floats, factors: Floats) -> None:
    """Multiply the shares by their factors, and scale them to sum to 1."""
    total = 0.0
    for cell in range(len(shares)):
        total += shares[cell] * factors[cell]
    scale = 1 / total
    for cell in range(len(shares)):
        shares[cell] *= scale * factors[cell]
