"""What every belief over joints can do. A belief stays exact when outcomes are hidden."""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks, metrics
from fairgym.core.agent import Outcome
from fairgym.core.beliefs.waiting import Waiting
from fairgym.core.cells import pack_cell
from fairgym.core.checks import Floats, Ints
from fairgym.core.objective import Objective

Seed = np.random.Generator | int | None
Balances = tuple[Floats, Floats | None]  # values of F, with their probabilities unless drawn
_CELLS_PER_BATCH = 2_000_000
_check_size = lru_cache(maxsize=32, typed=True)(checks.size)


class Interval(NamedTuple):
    """A posterior mean and an equal-tailed credible interval."""

    mean: float
    low: float
    high: float


class Belief(ABC):
    """A distribution over joints of the shape (X, Y, Z).

    A subclass sets `shape`, and writes `update`, `mean` and `sample`. It then has `balance` too.

    Attributes:
        shape: the numbers of contexts, outcomes and groups.
        half_life: after how many further updates a person's weight has halved; None if it never
            does. A subclass that forgets sets it.

    Example:
        >>> import fairgym
        >>> belief = fairgym.DirichletBelief(n_x=3, n_y=2, n_z=2)
        >>> isinstance(belief, fairgym.Belief), belief.shape
        (True, (3, 2, 2))
    """

    shape: tuple[int, int, int]
    half_life: float | None = None
    _context_group: Ints | None = None  # each context's group, where groups are visible

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A subclass with an `update` of its own must not have late outcomes go past that."""
        super().__init_subclass__(**keywords)
        if "update" in vars(cls) and "update_late" not in vars(cls):
            for name in ("update_waiting", "update_late", "weigh"):
                setattr(cls, name, vars(cls).get(name, vars(Belief)[name]))

    @abstractmethod
    def update(self, x: int, outcome: Outcome | None) -> None:
        """Learn from one arrival; `outcome` is None when y and z stayed hidden.

        Args:
            x: the person's context.
            outcome: their outcome and group, or None.

        Raises:
            InputError: if the person is outside `shape`, or the belief rules them out.

        Example:
            >>> import fairgym
            >>> belief = fairgym.DirichletBelief(n_x=2, n_y=2, n_z=2)
            >>> belief.update(0, fairgym.Outcome(y=1, z=0))
            >>> belief.update(1, None)
            >>> belief.arrivals.tolist(), belief.labels.sum(axis=(1, 2)).tolist()
            ([1.0, 1.0], [1.0, 0.0])
        """

    def update_waiting(self, x: int) -> None:  # noqa: B027
        """Learn of an arrival whose outcome is still to come, through `update_late`.

        A subclass that writes neither method hears of such a person once, in `update`, when their
        outcome comes.

        Args:
            x: the person's context.

        Example:
            >>> import fairgym
            >>> belief = fairgym.DirichletBelief(n_x=2, n_y=2, n_z=2)
            >>> belief.update_waiting(0)
            >>> belief.arrivals.tolist(), belief.labels.sum(axis=(1, 2)).tolist()
            ([1.0, 0.0], [0.0, 0.0])
        """

    def update_late(self, x: int, outcome: Outcome, age: int) -> None:
        """Learn the outcome of a person who was given to `update_waiting`.

        Args:
            x: the person's context.
            outcome: their outcome and group.
            age: how many arrivals have followed theirs. Under a `half_life` they have faded by so
                many.

        Raises:
            InputError: as `update` does.

        Example:
            >>> import fairgym
            >>> belief = fairgym.DirichletBelief(n_x=2, n_y=2, n_z=2)
            >>> belief.update_waiting(0)
            >>> belief.update(1, None)
            >>> belief.update_late(0, fairgym.Outcome(y=1, z=0), age=1)
            >>> belief.arrivals.tolist(), belief.labels.sum(axis=(1, 2)).tolist()
            ([1.0, 1.0], [1.0, 0.0])
        """
        self.update(x, outcome)

    def weigh(self, waiting: Waiting) -> None:
        """Take in that some people's bad outcomes could have shown by now, and have not.

        The planners call it before each plan, under `pending="weigh"`.

        Args:
            waiting: the planner's record of those people. Its form may change.

        Raises:
            InputError: if the belief cannot.

        Example:
            A bad outcome would have shown by now with the chance 1 − 1/e.

            >>> import fairgym
            >>> from fairgym.core.beliefs.waiting import Waiting
            >>> waiting = Waiting(n_x=1, delay=10, bad_delay=1)
            >>> waiting.add(0)
            >>> belief = fairgym.DirichletBelief(n_x=1, n_y=2, n_z=1)
            >>> belief.weigh(waiting)
            >>> belief.mean().ravel().round(3).tolist()
            [0.306, 0.694]
        """
        raise checks.InputError(
            f"a {type(self).__name__} cannot weigh the people who wait: pass pending='wait'"
        )

    @abstractmethod
    def mean(self) -> Floats:
        """The posterior mean joint, shape [X, Y, Z].

        Returns:
            P(x, y, z), which sums to 1.

        Example:
            >>> import fairgym
            >>> belief = fairgym.DirichletBelief(n_x=1, n_y=2, n_z=1)
            >>> belief.update(0, fairgym.Outcome(y=1, z=0))
            >>> belief.mean().ravel().round(3).tolist()  # The prior adds 1/2 to each count.
            [0.25, 0.75]
        """

    @abstractmethod
    def sample(self, k: int, rng: np.random.Generator, groups: bool = True) -> Floats:
        """Draw k joints from the posterior, shape [k, X, Y, Z].

        Args:
            k: how many.
            rng: the generator to draw with.
            groups: if false, the joints are summed over z, to the shape [k, X, Y, 1]. That is
                quicker, and is enough where balance does not count.

        Returns:
            Fresh draws, each of which sums to 1.

        Raises:
            InputError: if k joints are too many to hold: see `check_size`.

        Example:
            >>> import numpy as np
            >>> import fairgym
            >>> belief = fairgym.DirichletBelief(n_x=3, n_y=2, n_z=2)
            >>> joints = belief.sample(4, np.random.default_rng(0))
            >>> joints.shape, joints.sum(axis=(1, 2, 3)).round(6).tolist()
            ((4, 3, 2, 2), [1.0, 1.0, 1.0, 1.0])
        """

    def check_size(self, k: int) -> None:
        """Raise InputError if k samples at once are past the limits.

        An agent can call it as it is built, so that too large a `k` fails before the run starts.

        Args:
            k: the number of joints in one call of `sample`.

        Raises:
            InputError: if k is above 4,096, or k joints have more than 50 million cells.

        Example:
            >>> import fairgym
            >>> fairgym.DirichletBelief(n_x=3, n_y=2, n_z=2).check_size(5000)
            Traceback (most recent call last):
            fairgym.core.checks.InputError: k is 5,000, above the limit of 4,096
        """
        _check_size(*self.shape, k)

    def balance(
        self,
        policy: ArrayLike,
        p: int = 1,
        weighted: bool = True,
        *,
        criterion: str = metrics.ODDS,
        level: float = 0.95,
        draws: int = 999,
        rng: Seed = None,
    ) -> Interval:
        """The Bayesian balance of a policy, E[F], with a credible interval for F.

        Args:
            policy: P(a=1 | x), shape [X].
            p, weighted, criterion: the form of balance, as in `fairgym.balance`.
            level: the posterior probability that the interval holds F.
            draws: how many joints to estimate from. A `FiniteBelief` is exact, and draws none.
            rng: a generator or a seed, for those draws.

        Returns:
            The named tuple `(mean, low, high)`. The interval has equal tails.

        Raises:
            InputError: if an argument is not valid.

        Example:
            The policy has F = 1.28 on the first model, and 0 on the second.

            >>> import numpy as np
            >>> import fairgym
            >>> segregated = [[[0.4, 0], [0.1, 0]], [[0, 0.1], [0, 0.4]]]
            >>> belief = fairgym.FiniteBelief([segregated, np.full((2, 2, 2), 1 / 8)])
            >>> [round(number, 3) for number in belief.balance([0, 1])]
            [0.64, 0.0, 1.28]
        """
        accept = checks.as_policy(policy, self.shape[0])
        tail = (1 - checks.share("level", level)) / 2
        objective = Objective(p=p, weighted=bool(weighted), criterion=criterion)
        draws = checks.whole("draws", draws)
        balances, probabilities = self._balances(accept, objective, draws, rng)
        mean: Any
        method: Any
        if probabilities is None:
            mean = balances.mean()
            method = "weibull"  # So the interval holds a further draw with the stated probability.
        else:
            mean = balances @ probabilities
            method = "inverted_cdf"
        low, high = np.quantile(balances, [tail, 1 - tail], weights=probabilities, method=method)
        return Interval(mean=float(mean), low=float(low), high=float(high))

    def _balances(self, policy: Floats, objective: Objective, draws: int, rng: Seed) -> Balances:
        generator = np.random.default_rng(rng)
        batch_size = int(np.clip(_CELLS_PER_BATCH // np.prod(self.shape), 1, checks.MAX_K))
        balances = []
        for n_drawn in range(0, draws, batch_size):
            joints = self.sample(min(batch_size, draws - n_drawn), generator)
            balances.append(objective.balance(policy, joints))
        return np.concatenate(balances), None

    def _check_arrival(self, x: int, outcome: Outcome | None) -> None:
        n_x, n_y, n_z = self.shape
        is_inside = 0 <= x < n_x
        if is_inside and outcome is not None:
            is_inside = 0 <= outcome.y < n_y and 0 <= outcome.z < n_z
        if not is_inside:
            raise checks.InputError(
                f"x={x} with {outcome} is outside a problem of shape {self.shape}. "
                "A hidden outcome is None."
            )
        groups = self._context_group
        if groups is not None and outcome is not None and outcome.z != groups[x]:
            raise checks.InputError(f"context {x} is of group {groups[x]}, not {outcome.z}")

    @cached_property
    def _possible_cells(self) -> Ints:
        """Where groups are visible, the one cell that each (x, y) can be in, shape [X·Y]."""
        assert self._context_group is not None
        n_x, n_y, _ = self.shape
        x, y = np.indices((n_x, n_y))
        return pack_cell(x, y, self._context_group[x], self.shape).ravel()

    def _with_visible_groups(self, joints: Floats) -> Floats:
        """From [..., X, Y, 1] to [..., X, Y, Z], with each context's mass in its own group."""
        n_x, n_y, n_z = self.shape
        flat = joints.reshape(-1, n_x * n_y)
        placed = np.zeros((len(flat), n_x * n_y * n_z))
        for row, masses in zip(placed, flat, strict=True):  # One index is quicker than two.
            row[self._possible_cells] = masses
        return placed.reshape(*joints.shape[:-1], n_z)
