"""Exact normal and gamma draws that compile into their caller.

NumPy's generators are reached through a function pointer, which costs more than the draw itself.
Here the bits are SplitMix64's (Steele, Lea and Flood, 2014), whose state is one number: each
function takes it, and returns it advanced. Callers seed it afresh from a NumPy generator.
"""

import math

import numpy as np

from fairgym.core.checks import Floats
from fairgym.core.kernel import kernel

State = np.uint64
LAYERS = 256
TAIL = 3.6541528853610088  # With this tail the ziggurat's top layer ends at 0.
_UNIT = 2.0**-53


def _ziggurat() -> Floats:
    """The widths of layers of equal area under exp(−x²/2); the lowest includes the tail's area."""
    height = math.exp(-(TAIL**2) / 2)
    area = TAIL * height + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))
    widths = [area / height, TAIL]
    while len(widths) < LAYERS:
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


WIDTHS = _ziggurat()
HEIGHTS = np.exp(-(WIDTHS**2) / 2)


@kernel
def bits(state: State) -> tuple[State, State]:
    """64 random bits."""
    state += State(0x9E3779B97F4A7C15)
    mixed = (state ^ (state >> State(30))) * State(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> State(27))) * State(0x94D049BB133111EB)
    return mixed ^ (mixed >> State(31)), state


@kernel
def uniform(state: State) -> tuple[float, State]:
    """A uniform draw from (0, 1]."""
    word, state = bits(state)
    return float(np.int64(word >> State(11)) + 1) * _UNIT, state


@kernel
def normal(state: State) -> tuple[float, State]:
    """Marsaglia and Tsang's ziggurat (2000). The layer and the place in it share no bits."""
    word, state = bits(state)
    layer = word & State(LAYERS - 1)
    x = (float(np.int64(word) >> 10) + 0.5) * _UNIT * WIDTHS[layer]
    if abs(x) < WIDTHS[layer + State(1)]:
        return x, state
    return _past_the_core(x, layer, state)


@kernel
def _past_the_core(x: float, layer: State, state: State) -> tuple[float, State]:
    """Finish a draw whose first point may lie above the curve, or in the tail beyond layer 0."""
    while abs(x) >= WIDTHS[layer + State(1)]:
        u, state = uniform(state)
        if layer == 0:
            v, state = uniform(state)
            beyond = -np.log(u) / TAIL
            if -2 * np.log(v) > beyond**2:
                return math.copysign(TAIL + beyond, x), state
            continue
        low = HEIGHTS[layer]
        high = HEIGHTS[layer + State(1)]
        if low + u * (high - low) < np.exp(-x * x / 2):
            break
        word, state = bits(state)
        layer = word & State(LAYERS - 1)
        x = (float(np.int64(word) >> 10) + 0.5) * _UNIT * WIDTHS[layer]
    return x, state


@kernel
def gammas(state: State, alpha: Floats, out: Floats) -> State:
    """Fill out[s, i] from Gamma(alpha[i]), by Marsaglia and Tsang's method (2000).

    For a shape a ≥ 1 it proposes d (1 + c x)³, with x normal, d = a − 1/3 and c = 1/√(9d). For a
    smaller one, Gamma(a) = Gamma(a + 1) · U^(1/a), with U uniform.
    """
    for i in range(len(alpha)):
        shape = alpha[i]
        if shape == 0.5:  # as most cells are: half a squared normal
            for s in range(len(out)):
                x, state = normal(state)
                out[s, i] = 0.5 * x * x
            continue
        d = shape + (shape < 1) - 1 / 3
        c = 1 / np.sqrt(9 * d)
        for s in range(len(out)):
            while True:
                x, state = normal(state)
                u, state = uniform(state)
                v = (1 + c * x) ** 3
                # The first test is a cheap bound on the second, and passes most draws.
                if v > 0 and (
                    u < 1 - 0.0331 * x**4 or np.log(u) < x * x / 2 + d * (1 - v + np.log(v))
                ):
                    break
            out[s, i] = d * v
        if shape < 1:
            for s in range(len(out)):
                u, state = uniform(state)
                out[s, i] *= u ** (1 / shape)
    return state
