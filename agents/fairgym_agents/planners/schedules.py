"""When a planner plans again.

`people` and `labels` include those of a history. Under a `half_life` they are sums of faded
weights, which level off, so plans stop lengthening.
"""

import math
from dataclasses import dataclass, field

LABEL_GROWTH = 0.05
ARRIVAL_GROWTH = 0.1


@dataclass(frozen=True)
class Periodic:
    """Plans again after a fixed number of arrivals."""

    every: int = 1

    def lasts(self, people: float) -> int:
        """For how many arrivals a plan made now holds."""
        return self.every

    def most_labels(self, labels: float) -> float:
        """A plan made now ends early once there are more labels than this."""
        return math.inf


@dataclass(frozen=True)
class Lengthening(Periodic):
    """A label moves the belief less as labels pile up, so plans last longer, up to `every`."""

    def lasts(self, people: float) -> int:
        return min(1 + int(people // 25), self.every)


@dataclass(frozen=True)
class ByGrowth(Periodic):
    """Plans again when the labels have grown by a share. It is for plans that are dear to make.

    The arrivals' growth ends a plan too, or one that accepts nobody would never be replaced.
    """

    every: int = field(default=1, init=False)  # unused, so no argument may land here
    patience: int = 1  # multiplies both growths

    def lasts(self, people: float) -> int:
        return 1 + int(self.patience * ARRIVAL_GROWTH * people)

    def most_labels(self, labels: float) -> float:
        return (1 + self.patience * LABEL_GROWTH) * labels
