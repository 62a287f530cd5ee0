"""A group's outcomes change, once."""

import numpy as np

import fairgym
from fairgym_worlds.base import Joint, load_base


class Shift:
    """One group's outcomes are worse, or better, until a given step.

    Before that step, the group's odds of y=1 in each context are multiplied by `odds`. Its mass in
    each context stays, so nothing but a label can show the change.

    Args:
        base: "compas", "fico" or "synthetic": the joint from step `until` on.
        group: a name among the base's groups. By default "Male / African-American", "Black" or
            "group 0".
        odds: above 0. Below 1, the group starts worse off and then recovers.
        until: the first step of the base's own joint. At 0, only a history has the other.

    Example:
        >>> from fairgym_worlds import Shift
        >>> world = Shift(base="fico", group="Black", odds=0.2, until=100)
        >>> for t in (99, 100):
        ...     bad, good = world.joint(t)[:, :, 0].sum(axis=0)
        ...     print(f"step {t}: share {bad + good:.2f}, of whom {good / (bad + good):.2f} repay")
        step 99: share 0.12, of whom 0.18 repay
        step 100: share 0.12, of whom 0.34 repay
    """

    def __init__(
        self, *, base: str = "compas", group: str | None = None, odds: float = 0.2, until: int = 500
    ) -> None:
        odds = fairgym.options.number("odds", odds)
        if odds == 0:
            raise fairgym.InputError("odds must be above 0")
        self._until = fairgym.options.whole("until", until, low=0)
        problem = load_base(base, group)
        self.contexts = problem.contexts
        self.groups = problem.groups

        people = problem.joint[:, :, problem.z]  # [X, Y]
        tilted = people * [1, odds]
        totals = tilted.sum(axis=1, keepdims=True)
        chances = np.divide(tilted, totals, out=np.zeros_like(tilted), where=totals > 0)
        self._after = problem.joint
        self._before = problem.joint.copy()
        self._before[:, :, problem.z] = chances * people.sum(axis=1, keepdims=True)

    def joint(self, t: int) -> Joint:
        return self._before if t < self._until else self._after
