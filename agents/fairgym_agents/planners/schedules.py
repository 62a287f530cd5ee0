"""When a planner plans again. `people` and `labels` count a history's too."""

import math
from dataclasses import dataclass

LABEL_GROWTH, ARRIVAL_GROWTH = 0.05, 0.1


@dataclass(frozen=True)
class Schedule:
    """Every so many arrivals."""

    every: int = 1

    def lasts(self, people: int) -> int:
        """For how many arrivals a plan made now holds."""
        return self.every

    def most_labels(self, labels: int) -> float:
        """It also ends once there are more labels than this."""
        return math.inf


@dataclass(frozen=True)
class Lengthening(Schedule):
    """A label moves the belief less as labels pile up, so plans last longer, up to `every`."""

    def lasts(self, people: int) -> int:
        return min(1 + people // 25, self.every)


@dataclass(frozen=True)
class ByGrowth(Schedule):
    """Until the labels have grown by a share, for a wide table, where plans are dear.

    The arrivals' growth ends a plan too, or one that accepts nobody would never be replaced.
    """

    patience: int = 1  # multiplies both growths

    def lasts(self, people: int) -> int:
        return 1 + int(self.patience * ARRIVAL_GROWTH * people)

    def most_labels(self, labels: int) -> float:
        return (1 + self.patience * LABEL_GROWTH) * labels
