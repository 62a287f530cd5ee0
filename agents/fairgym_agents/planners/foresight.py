"""What accepting a person in a pool adds to their later worth.

A person's worth is the utility that they will still bring, under the best rule for utility alone.
"""

from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats, Ints

# A learner joins steps into stages, in each of which a person is drawn with at most this chance.
STAGE_CHANCE = 0.25
FEWEST_STAGES = 50
MOST_STAGES = 2000
KEPT_EVERY = 128  # The oracle keeps one step's worths in so many, and works out the rest again.


class PoolRules(NamedTuple):
    """What everyone knows of a pool. Below, `outcomes` is P(y | x), shape [X, Y]."""

    utility: Floats  # u[y, a]
    moves: Ints  # a person's next context, by [x, y, a]
    size: int  # each of so many people is as likely to come next

    def earlier_worth(self, worth: Floats, outcomes: Floats, chance: float, steps: int) -> Floats:
        """The worth [X] so many steps earlier, if in each a person is drawn with this chance."""
        from fairgym_agents.planners.induction import induce  # Numba is slow to load.

        return induce(worth, outcomes, self.utility, self.moves, chance, steps)

    def worth_of_moves(self, worth: Floats, outcomes: Floats) -> Floats:
        """Σ_y P(y | x) [worth(where accepting leads) − worth(where rejecting leads)], shape [X]."""
        differences = worth[self.moves[..., 1]] - worth[self.moves[..., 0]]
        return np.asarray((outcomes * differences).sum(axis=1))


def estimated_worth_of_moves(rules: PoolRules, joint: Floats, steps_left: int) -> Floats:
    """The worth of moves under a joint, by a quick induction over stages of many steps."""
    p_xy = joint.sum(axis=2) + 1e-300
    outcomes = p_xy / p_xy.sum(axis=1, keepdims=True)
    visits = min(steps_left / rules.size, STAGE_CHANCE * MOST_STAGES)
    stages = min(steps_left, max(int(np.ceil(visits / STAGE_CHANCE)), FEWEST_STAGES))
    worth = rules.earlier_worth(
        np.zeros(len(joint)), outcomes, chance=visits / stages, steps=stages
    )
    return rules.worth_of_moves(worth, outcomes)


class PoolForesight:
    """The exact worth of moves at every step, on the true chances of each outcome.

    Args:
        outcomes_by_group: P(y | x, z), shape [X, Y, Z].
        first_joint: the truth at step 0.

    Attributes:
        expected_utility: the best rule's mean utility a step.
    """

    def __init__(
        self, rules: PoolRules, outcomes_by_group: Floats, first_joint: Floats, horizon: int
    ) -> None:
        self._rules = rules
        self._outcomes = outcomes_by_group.sum(axis=2) / outcomes_by_group.sum(axis=(1, 2))[:, None]
        self._kept_worths = [np.zeros(len(first_joint))]
        for _ in range(horizon // KEPT_EVERY):
            self._kept_worths.append(self._earlier(self._kept_worths[-1], KEPT_EVERY))
        people = rules.size * first_joint.sum(axis=(1, 2))
        self.expected_utility = float(people @ self._worth(horizon)) / horizon

    def worth_of_moves(self, steps_left: int) -> Floats:
        return self._rules.worth_of_moves(self._worth(steps_left), self._outcomes)

    def _worth(self, steps_left: int) -> Floats:
        kept, further_steps = divmod(steps_left, KEPT_EVERY)
        return self._earlier(self._kept_worths[kept], further_steps)

    def _earlier(self, worth: Floats, steps: int) -> Floats:
        chance = 1 / self._rules.size
        return self._rules.earlier_worth(worth, self._outcomes, chance=chance, steps=steps)
