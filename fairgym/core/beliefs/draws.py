"""The mean of a product of Dirichlet distributions, and exact draws from it."""

import numpy as np

from fairgym.core.beliefs.variates import State, bits, gammas, uniform
from fairgym.core.checks import Floats
from fairgym.core.kernel import kernel

FAINT = 0.1  # With parameters that sum to less, every gamma draw could underflow.


@kernel
def mean_joint(alpha_x: Floats, alpha_y: Floats, alpha_z: Floats) -> Floats:
    """P(x) P(y|x) P(z|x,y), where each factor is its parameter's share along the last axis."""
    n_x, n_y, n_z = alpha_z.shape
    joint = np.empty((n_x, n_y, n_z))
    total_x = alpha_x.sum()
    for x in range(n_x):
        total_y = 0.0
        for y in range(n_y):
            total_y += alpha_y[x, y]
        for y in range(n_y):
            total_z = 0.0
            for z in range(n_z):
                total_z += alpha_z[x, y, z]
            scale = (alpha_x[x] / total_x) * (alpha_y[x, y] / total_y) / total_z
            for z in range(n_z):
                joint[x, y, z] = scale * alpha_z[x, y, z]
    return joint


@kernel
def draw_joints(seed: float, k: int, alpha_x: Floats, alpha_y: Floats, alpha_z: Floats) -> Floats:
    """k joints P(x) P(y|x) P(z|x,y), from parameters [X], [X, Y] and [X, Y, Z].

    `seed` is a uniform number from the caller's generator.
    """
    n_x, n_y, n_z = alpha_z.shape
    state, _ = bits(State(seed * 2.0**53))  # The scrambled seed is the first state.
    p_x, state = _share_out(state, np.ones((k, 1)), alpha_x.reshape(1, n_x))
    p_xy, state = _share_out(state, p_x, alpha_y)
    joints, state = _share_out(state, p_xy, alpha_z.reshape(n_x * n_y, n_z))
    return joints.reshape(k, n_x, n_y, n_z)


@kernel
def _share_out(state: State, mass: Floats, alpha: Floats) -> tuple[Floats, State]:
    """Divide each mass[s, i] into n parts by a draw from Dirichlet(alpha[i]): [k, rows · n]."""
    k = len(mass)
    rows, n = alpha.shape
    if n == 1:
        return mass, state
    flat = np.empty((k, rows * n))
    state = gammas(state, alpha.reshape(rows * n), flat)
    out = flat.reshape(k, rows, n)
    for i in range(rows):
        if alpha[i, 0] < FAINT and alpha[i].sum() < FAINT:
            state = _redraw_in_logarithms(state, alpha[i], out, i)
    for s in range(k):
        for i in range(rows):
            total = 0.0
            for j in range(n):
                total += out[s, i, j]
            scale = mass[s, i] / total
            for j in range(n):
                out[s, i, j] *= scale
    return flat, state


@kernel
def _redraw_in_logarithms(state: State, alpha: Floats, out: Floats, i: int) -> State:
    """Draw out[:, i] anew, each draw scaled so that its largest part is 1.

    log Gamma(α) = log Gamma(α + 1) + log(U) / α, for a uniform U, and that cannot underflow.
    """
    parts = np.empty((len(out), len(alpha)))
    state = gammas(state, alpha + 1, parts)
    for s in range(len(out)):
        largest = -np.inf
        for j in range(len(alpha)):
            u, state = uniform(state)
            parts[s, j] = np.log(parts[s, j]) + np.log(u) / alpha[j]
            largest = max(largest, parts[s, j])
        for j in range(len(alpha)):
            out[s, i, j] = np.exp(parts[s, j] - largest)
    return state
