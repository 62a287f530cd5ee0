"""Whether an agent that picks its own actions follows the policy that it is scored on."""

import numpy as np

from fairgym.core.checks import InputError

FALSE_ALARM = 1e-9  # a run
_STAKES = np.array([0.03, 0.1, 0.3, 0.9])


class ActionAudit:
    """Bets against a learner's stated chances, and objects once it has won too much.

    The bets are that it accepts more, or less; that it is more sure, or less; and that it errs in a
    context as it did before. If the chances are true, each fortune is a martingale, so by Ville's
    inequality an honest run is stopped with a chance below FALSE_ALARM, whenever betting began.
    """

    def __init__(self, n_x: int, horizon: int) -> None:
        self._fortunes = np.zeros((5, len(_STAKES)))  # logarithms, by bet and stake
        self._enough = np.log(self._fortunes.size * horizon / FALSE_ALARM)
        self._excess = np.zeros(n_x)  # acceptances beyond those that were stated
        self._steps = 0
        self._accepted = 0

    def add(self, x: int, chance: float, action: int) -> None:
        """Raises InputError once the actions cannot be the stated policy's."""
        leaning = np.sign(chance - 0.5)
        excess = action - chance
        sides = np.array([1, -1, leaning, -leaning, np.sign(self._excess[x])])
        won = np.log1p(np.outer(sides * excess, _STAKES))
        self._fortunes = np.maximum(self._fortunes + won, 0)
        self._excess[x] += excess
        self._steps += 1
        self._accepted += action
        if chance == 1 - action:
            fault = f"the agent took action {action} in context {x}, which has no chance"
        elif self._fortunes.max() > self._enough:
            taken = self._accepted / self._steps
            stated = taken - self._excess.sum() / self._steps
            fault = (
                f"the agent's actions do not follow its policy() (so far {taken:.0%} accepted, and "
                f"{stated:.0%} stated), as when an evaluation callback steps the same environment"
            )
        else:
            return
        raise InputError(f"{fault}: policy() must be the rule that it really acts with")
