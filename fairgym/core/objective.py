"""What is maximised: V = (1 − λ) U − λ F."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks, metrics
from fairgym.core.checks import Floats
from fairgym.core.settings import Settings, choice, setting, switch
from fairgym.core.solver.solve import Limits, Solution, maximise

_utility_table = lru_cache(maxsize=32)(checks.as_utility)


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

    Raises:
        InputError: if a setting is not valid.

    Example:
        >>> import fairgym
        >>> joint = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]  # each context is one group
        >>> objective = fairgym.Objective(lam=0.25)
        >>> round(objective.value([0, 1], joint), 3)  # accurate, but far from balanced
        0.28
        >>> round(objective.solve(joint).value, 3)
        0.375
    """

    lam: float = setting(0.0, checks.share, "LAM", "the weight of balance")
    utility: ArrayLike | None = setting(None, checks.nested, "TABLE", "the table u[y, a]")

    def value(self, policy: ArrayLike, joint: ArrayLike) -> float:
        """The value V = (1 − λ) U − λ F of one policy on one joint.

        Args:
            policy: P(a=1 | x), shape [X].
            joint: P(x, y, z), shape [X, Y, Z].

        Returns:
            V.

        Raises:
            InputError: if a shape is wrong, or either is not made of probabilities.

        Example:
            >>> import fairgym
            >>> joint = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]
            >>> round(fairgym.Objective(lam=0.25).value([1, 1], joint), 3)  # U is 0.5, and F is 0
            0.375
        """
        accept, mass = checks.as_policy_and_joint(policy, joint)
        utility = metrics.utility(accept, mass, self.utility)
        return (1 - self.lam) * utility - self.lam * float(self.balance(accept, mass))

    def balance(self, policy: Floats, joints: Floats) -> Floats:
        """The balance F of one policy on each of `joints`.

        Unlike `fairgym.balance`, it takes NumPy arrays only, and does not check them.

        Args:
            policy: P(a=1 | x), shape [X].
            joints: shape [..., X, Y, Z].

        Returns:
            F on each joint, shape [...].

        Example:
            >>> import numpy as np
            >>> import fairgym
            >>> joint = np.array([[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]])
            >>> joints = np.stack([joint, np.full((2, 2, 2), 1 / 8)])
            >>> fairgym.Objective().balance(np.array([0.0, 1.0]), joints).round(3).tolist()
            [1.28, 0.0]
        """
        # Balance depends on the policy only through the joint of (a, y, z), which is far smaller.
        by_action = np.stack([1 - policy, policy])
        *stack_shape, n_x, n_y, n_z = joints.shape
        decided = by_action @ joints.reshape(*stack_shape, n_x, n_y * n_z)
        delta = self.terms(decided.reshape(*stack_shape, 2, n_y, n_z)).delta
        return self.violation(delta[..., 1, :])

    def terms(self, joints: Floats) -> Terms:
        """The parts of value that are linear in the policy, for `joints` [..., X, Y, Z].

        Value is a constant + policy @ gain − λ · violation(policy @ delta).

        Args:
            joints: a NumPy array of one joint, or of a stack of them.

        Returns:
            The pair `(gain, delta)`. `gain` is what accepting each context adds to (1 − λ) U, shape
            [..., X]. `delta` is that of `fairgym.delta`, shape [..., X, Y·Z]; under the criteria
            other than equalised odds, [..., X, Z].

        Example:
            >>> import numpy as np
            >>> import fairgym
            >>> joint = np.array([[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]])
            >>> gain, delta = fairgym.Objective(lam=0.5).terms(joint)
            >>> gain.round(3).tolist(), delta.shape
            ([-0.15, 0.15], (2, 4))
        """
        table = _utility_table(self.utility, joints.shape[-2])  # type: ignore[arg-type]
        gain = joints.sum(axis=-1) @ ((1 - self.lam) * (table[:, 1] - table[:, 0]))
        delta = metrics.delta(joints, self.weighted, criterion=self.criterion)
        *leading_shape, n_y, n_z = delta.shape
        return Terms(gain, delta.reshape(*leading_shape, n_y * n_z))

    def violation(self, deviation: Floats) -> Floats:
        """The balance F = 2 Σ |deviation|^p, from the deviations `policy @ delta`.

        Δ sums to 0 over x, so rejection's deviations mirror acceptance's: hence the factor 2.

        Args:
            deviation: `policy @ delta`, with the `delta` of `terms`; shape [..., Y·Z].

        Returns:
            F, shape [...].

        Example:
            >>> import numpy as np
            >>> import fairgym
            >>> float(fairgym.Objective(p=2).violation(np.array([0.25, -0.25])))
            0.25
        """
        return np.asarray(2 * (np.abs(deviation) ** self.p).sum(axis=-1))

    def slope(self, deviation: Floats) -> Floats:
        """∂F/∂deviation, so that ∂F/∂policy is delta @ slope. Rounding error counts as 0.

        Args:
            deviation: `policy @ delta`, with the `delta` of `terms`; shape [..., Y·Z].

        Returns:
            The slopes, in the same shape. For p=1, a deviation of 0 has the slope 0.

        Example:
            >>> import numpy as np
            >>> import fairgym
            >>> fairgym.Objective().slope(np.array([0.25, -0.25, 1e-17])).tolist()
            [2.0, -2.0, 0.0]
        """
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
        """The best policy for the mean over `joints`: see `fairgym.solve`.

        Args:
            joints: shape [k, X, Y, Z]; one joint [X, Y, Z] counts as k=1.
            weights: of the joints in the mean, shape [k]; equal by default.
            bonus: extra value for each person accepted in context x, shape [X].
            limit, quota, bad_rate: the most that a policy may have of F, of P(a=1), and of
                P(y=0 | a=1).

        Returns:
            A `Solution`: the policy, its value, and how far that can be from the optimum.

        Raises:
            InputError: if an argument is not valid, or the joints are too large.

        Example:
            >>> import fairgym
            >>> joint = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]  # P(y=1 | x) is 0.2 and 0.8
            >>> fairgym.Objective(lam=0).solve(joint, quota=0.25).policy.round(3).tolist()
            [0.0, 0.5]
        """
        stack = checks.floats("joints", joints)
        if stack.ndim == 3:
            stack = stack[None]
        if stack.ndim != 4 or stack.size == 0:
            checks.as_joint(stack, stacked=True)  # It raises. The solver checks the entries.
        return maximise(
            stack,
            weights=weights,
            utility=_utility_table(self.utility, stack.shape[2]),  # type: ignore[arg-type]
            bonus=bonus,
            lam=self.lam,
            p=self.p,
            weighted=self.weighted,
            criterion=self.criterion,
            limits=Limits.checked(limit, quota, bad_rate),
        )
