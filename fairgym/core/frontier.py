"""The best trade-offs between utility and balance that a joint allows."""

from collections import deque
from dataclasses import replace

from fairgym.core import metrics
from fairgym.core.checks import Floats
from fairgym.core.objective import Objective

Point = tuple[float, float]  # balance and utility
TOLERANCE = 1e-5
MAX_SOLVES = 300


def frontier(joint: Floats, objective: Objective, truth: Floats | None = None) -> list[Point]:
    """Optimal (balance, utility) points, by rising balance; as they score on `truth`, if given.

    At the λ that ties two neighbours, either some policy beats both and joins them, or the segment
    between them is the frontier, to within TOLERANCE in value.
    """
    if truth is None:
        truth = joint
    on_truth: dict[Point, Point] = {}

    def score(policy: Floats, scored_joint: Floats) -> Point:
        balance = float(objective.balance(policy, scored_joint))
        return balance, metrics.utility(policy, scored_joint, objective.utility)

    def optimum(lam: float) -> Point:
        policy = replace(objective, lam=lam).solve(joint).policy
        point = score(policy, joint)
        on_truth[point] = score(policy, truth)
        return point

    fairest = optimum(1 - 1e-4)
    most_useful = optimum(0.0)
    points = [fairest, most_useful]
    segments = deque([(fairest, most_useful)])
    for _ in range(MAX_SOLVES):
        if not segments:
            break
        left, right = segments.popleft()
        run, rise = _difference(left, right)
        if run <= 1e-9 or rise <= 1e-9:
            continue
        lam = rise / (rise + run)
        middle = optimum(lam)
        more_balance, more_utility = _difference(left, middle)
        if (1 - lam) * more_utility - lam * more_balance > TOLERANCE:
            points.append(middle)
            segments.extend([(left, middle), (middle, right)])
    return [on_truth[point] for point in sorted(points)]


def _difference(start: Point, end: Point) -> Point:
    return end[0] - start[0], end[1] - start[1]
