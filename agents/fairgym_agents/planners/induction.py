"""What one person in a pool will still earn, by backward induction over their context."""

import numpy as np

from fairgym.core.checks import Floats, Ints
from fairgym.core.kernel import kernel


@kernel
def induce(
    worth: Floats, outcomes: Floats, utility: Floats, moves: Ints, chance: float, steps: int
) -> Floats:
    """The worth [X] of a person `steps` steps earlier, under the best rule for utility alone.

    In each step they are drawn with `chance`, and then `outcomes` [X, Y] is P(y | x):

        W(x) ← W(x) + chance · (max_a Σ_y P(y|x) [u(y, a) + W(moves[x, y, a])] − W(x))
    """
    n_x, n_y = outcomes.shape
    later = worth.copy()
    earlier = np.empty(n_x)
    for _ in range(steps):
        for x in range(n_x):
            refused = 0.0
            accepted = 0.0
            for y in range(n_y):
                refused += outcomes[x, y] * (utility[y, 0] + later[moves[x, y, 0]])
                accepted += outcomes[x, y] * (utility[y, 1] + later[moves[x, y, 1]])
            earlier[x] = later[x] + chance * (max(refused, accepted) - later[x])
        later, earlier = earlier, later
    return later
