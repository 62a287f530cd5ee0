"""A group stops applying where its good applicants are refused."""

import numpy as np

import fairgym
from fairgym_worlds.base import Joint, load_base


class Discouraged:
    """One group applies less as its good applicants are refused, and more as they are accepted.

    The group's mass in the base is multiplied by its willingness, which starts at 1. Each decision
    on one of its people with y=1 moves that a part of the way to a target:

        willingness += rate · (target − willingness),  target = 1 if accepted, else floor

    So a rule that accepts a share q of them holds it near floor + (1 − floor) q. Good and bad
    applicants stay away alike, and other groups apply as ever.

    Args:
        base: "compas", "fico" or "synthetic": the joint when everyone applies.
        group: a name among the base's groups. By default "Male / African-American", "Black" or
            "group 0".
        rate: from 0 to 1. The group remembers about 1 / rate of those decisions.
        floor: from 0 to 1: the share of the group who apply whatever happens.

    Example:
        >>> from fairgym_worlds import Discouraged
        >>> world = Discouraged(base="fico", group="Black", rate=0.5, floor=0)
        >>> print(f"{world.joint(0)[:, :, 0].sum():.3f}")
        0.121
        >>> world.decided(x=100, y=1, z=0, action=0)
        >>> print(f"{world.joint(1)[:, :, 0].sum():.3f}")
        0.064
    """

    def __init__(
        self,
        *,
        base: str = "compas",
        group: str | None = None,
        rate: float = 0.02,
        floor: float = 0.1,
    ) -> None:
        self._rate = fairgym.options.share("rate", rate)
        self._floor = fairgym.options.share("floor", floor)
        self._base = load_base(base, group)
        self.contexts = self._base.contexts
        self.groups = self._base.groups
        self._set_willingness(1.0)

    def reset(self, rng: np.random.Generator) -> None:
        self._set_willingness(1.0)

    def joint(self, t: int) -> Joint:
        return self._joint

    def decided(self, x: int, y: int, z: int, action: int) -> None:
        if z == self._base.z and y == 1:
            target = 1.0 if action else self._floor
            self._set_willingness(self._willingness + self._rate * (target - self._willingness))

    def _set_willingness(self, willingness: float) -> None:
        self._willingness = willingness
        applicants = self._base.joint.copy()
        applicants[:, :, self._base.z] *= willingness
        self._joint: Joint = applicants / applicants.sum()
