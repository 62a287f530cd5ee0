"""What is maximised: V = (1 − λ) U − λ F."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks, metrics
from fairgym.core.checks import Floats
from fairgym.core.settings import Settings, choice, setting, switch
from fairgym.core.solver.solve import Given, Limits, Solution, maximise

_table = lru_cache(maxsize=32)(checks.as_utility)


@dataclass(frozen=True, kw_only=True)
class Scoring(Settings):
    """The form of the balance F."""

    p: int = setting(1, checks.power, "1|2", "the power of balance's terms", sweeps=True)
    weighted: bool = switch(True, "weigh balance's terms by the groups' sizes")
    criterion: str = choice(
        metrics.ODDS,
        metrics.CRITERIA,
        "equal chances among people with the same outcome, with y=1, or among everyone",
    )


class Terms(NamedTuple):
    """Value is a constant + policy @ gain − λ · violation(policy @ delta)."""

    gain: Floats  # [..., X]
    delta: Floats  # [..., X, Y·Z]; Z columns under the criteria other than equalised odds


@dataclass(frozen=True)
class Objective(Scoring):
    """The value of a policy [X] on a joint [X, Y, Z], in the forms that an agent needs.

    Args:
        lam: the weight of balance, in [0, 1].
        utility: the table u[y, a], by default 1{y = a}.
        p, weighted, criterion: the form of balance, as in `fairgym.balance`.
    """

    lam: float = setting(0.0, checks.share, "LAM", "the weight of balance")
    utility: ArrayLike | None = setting(None, checks.nested, "TABLE", "the table u[y, a]")

    def value(self, policy: ArrayLike, joint: ArrayLike) -> float:
        """V of one policy on one joint."""
        accept, mass = checks.as_policy_and_joint(policy, joint)
        utility = metrics.utility(accept, mass, self.utility)
        return (1 - self.lam) * utility - self.lam * float(self.balance(accept, mass))

    def balance(self, policy: Floats, joints: Floats) -> Floats:
        """F on each of `joints` [..., X, Y, Z]."""
        # Balance depends on the policy only through the joint of (a, y, z), which is far smaller.
        both = np.stack([1 - policy, policy])
        *rest, n_x, n_y, n_z = joints.shape
        decided = (both @ joints.reshape(*rest, n_x, n_y * n_z)).reshape(*rest, 2, n_y, n_z)
        return self.violation(self.terms(decided).delta[..., 1, :])

    def terms(self, joints: Floats) -> Terms:
        """The parts of value that are linear in the policy, for `joints` [..., X, Y, Z]."""
        table = _table(self.utility, joints.shape[-2])  # type: ignore[arg-type]
        gain = joints.sum(axis=-1) @ ((1 - self.lam) * (table[:, 1] - table[:, 0]))
        delta = metrics.delta(joints, self.weighted, criterion=self.criterion)
        *rest, n_y, n_z = delta.shape
        return Terms(gain, delta.reshape(*rest, n_y * n_z))

    def violation(self, deviation: Floats) -> Floats:
        """F from the deviations policy @ delta, shape [..., Y·Z].

        Δ sums to 0 over x, so rejection's deviations mirror acceptance's: hence the factor 2.
        """
        return np.asarray(2 * (np.abs(deviation) ** self.p).sum(axis=-1))

    def slope(self, deviation: Floats) -> Floats:
        """∂F/∂deviation, so that ∂F/∂policy is delta @ slope. Rounding error counts as 0."""
        deviation = np.round(deviation, 12)
        return 2 * np.sign(deviation) if self.p == 1 else 4 * deviation

    def solve(
        self,
        joints: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        bonus: ArrayLike | None = None,
        limit: float | None = None,
        quota: float | None = None,
        bad_rate: float | None = None,
    ) -> Solution:
        """The best policy for the mean over `joints`: see `fairgym.solve`."""
        stack = checks.floats("joints", joints)
        if stack.ndim == 3:
            stack = stack[None]
        if stack.ndim != 4 or stack.size == 0:
            checks.as_joint(stack, stacked=True)
        table = _table(self.utility, stack.shape[2])  # type: ignore[arg-type]
        limits = Limits.checked(limit, quota, bad_rate)
        form = self.lam, self.weighted, metrics.CRITERIA.index(self.criterion)
        return maximise(Given(stack, weights, table, bonus, *form), self.p, limits)
