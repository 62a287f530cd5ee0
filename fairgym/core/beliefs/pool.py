"""A belief about a pool of people that decisions move."""

import copy

import numpy as np

from fairgym.core import checks
from fairgym.core.agent import Outcome, Problem
from fairgym.core.beliefs.base import Belief
from fairgym.core.beliefs.dirichlet import draw_shares
from fairgym.core.checks import Floats
from fairgym.core.metrics import conditional


class PoolEstimate:
    """Who is in the pool now, from who has arrived and the moves that decisions have made.

    Every move is known, so each arrival stays evidence for good: the counts are not forgotten, but
    carried along, one person's share of them with each move.

    Attributes:
        arrivals: the counts, shape [X].
        mix: P(z | x), shape [X, Z].
        labels: how many people each context's mix is worth, shape [X].
    """

    def __init__(self, problem: Problem, prior: float) -> None:
        if problem.moves is None or problem.pool_size is None:
            raise checks.InputError("this problem has no pool: its people never come again")
        self._moves = problem.moves.tolist()
        self._pool_size = problem.pool_size
        self._prior = prior
        self._total_count = prior * problem.n_x  # of the arrivals, with the prior's
        self._is_blind = problem.context_group is None
        self.arrivals = np.zeros(problem.n_x)
        self.labels = np.full(problem.n_x, prior * problem.n_z)
        self.mix = np.full((problem.n_x, problem.n_z), 1 / problem.n_z)
        if problem.context_group is not None:
            self.mix = np.eye(problem.n_z)[problem.context_group]

    def meet(self, x: int, outcome: Outcome | None) -> None:
        """Count one arrival."""
        self.arrivals[x] += 1
        self._total_count += 1
        if self._is_blind and outcome is not None:
            self.labels[x] += 1
            self.mix[x] += (self._group_chances(x, outcome) - self.mix[x]) / self.labels[x]

    def move(self, x: int, action: int, outcome: Outcome | None) -> None:
        """Carry one person's share of the counts to the context that this decision sends them."""
        y = 0 if outcome is None else outcome.y
        destination = self._moves[x][y][action]
        if destination == x:
            return
        one_person = self._total_count / self._pool_size
        if self._is_blind:
            moved = one_person * self._group_chances(x, outcome)
            self._add_to_mix(x, -moved)
            self._add_to_mix(destination, moved)
        arrivals = self.arrivals
        lacking = one_person - arrivals[x]
        arrivals[x] = max(-lacking, 0)
        arrivals[destination] += one_person
        if lacking > 0:  # Someone was there, so the others were fewer than it seemed.
            arrivals *= 1 - lacking / arrivals.sum()

    def _add_to_mix(self, x: int, change: Floats) -> None:
        """Add counts [Z] to a context's groups. None falls below its share of the prior."""
        counts = (self.arrivals[x] + self._prior) * self.mix[x] + change
        self.mix[x] = conditional(np.maximum(counts, self._prior / len(change)), 0)

    def _group_chances(self, x: int, outcome: Outcome | None) -> Floats:
        """P(z) for one person, shape [Z]."""
        return self.mix[x].copy() if outcome is None else np.eye(self.mix.shape[1])[outcome.z]


class PoolBelief(Belief):
    """Follows who is in a moving pool, and keeps what another belief knows of P(y | x, z).

    The pool's part is a Dirichlet approximation. Call `move` after each `update`.

    It has the other belief's `half_life`, which fades what it knows of outcomes. The pool's part
    does not fade, since it follows every move.

    Args:
        problem: one with `moves`.
        belief: any belief for that problem; it is updated along with this one.
        prior: every Dirichlet parameter of the pool.

    Raises:
        InputError: if the problem has no pool, or the prior is not positive.

    Example:
        >>> import gymnasium as gym
        >>> import fairgym
        >>> problem = gym.make("fairgym/Lending-v0").unwrapped.problem
        >>> outcomes = fairgym.DirichletBelief(
        ...     problem.n_x, problem.n_y, problem.n_z, context_group=problem.context_group
        ... )
        >>> belief = fairgym.PoolBelief(problem, outcomes)
        >>> belief.update(3, None)
        >>> belief.move(3, 0, None)  # Someone who is refused stays where they are.
        >>> int(belief.mean().sum(axis=(1, 2)).argmax())  # the commonest context
        3
    """

    def __init__(self, problem: Problem, belief: Belief, prior: float = 0.5) -> None:
        self.shape = problem.n_x, problem.n_y, problem.n_z
        self._prior = checks.number("prior", prior, low=1e-100, high=1e100)
        self._outcomes = belief
        self.half_life = belief.half_life
        self._pool_at_start = PoolEstimate(problem, prior)
        self._pool = copy.deepcopy(self._pool_at_start)
        self._context_group = problem.context_group

    def update(self, x: int, outcome: Outcome | None) -> None:
        self._check_arrival(x, outcome)
        self._outcomes.update(x, outcome)
        self._pool.meet(x, outcome)

    def move(self, x: int, action: int, outcome: Outcome | None) -> None:
        """Follow the move that this decision made.

        Args:
            x: the person's context before the decision.
            action: 1 if they were accepted, and 0 if they were refused.
            outcome: their outcome and group, or None if those stayed hidden.

        Raises:
            InputError: if the person is outside the problem's shape.

        Example:
            In this pool of four, an accepted person's next context is their outcome.

            >>> import numpy as np
            >>> import pandas as pd
            >>> import fairgym
            >>> problem = fairgym.Problem(
            ...     n_x=2, n_y=2, n_z=1, horizon=10, utility=np.eye(2), groups=("all",),
            ...     contexts=pd.DataFrame({"score": [0, 1]}), pool_size=4,
            ...     moves=np.array([[[0, 0], [0, 1]], [[1, 0], [1, 1]]]),
            ... )
            >>> belief = fairgym.PoolBelief(problem, fairgym.DirichletBelief(2, 2, 1))
            >>> belief.update(0, fairgym.Outcome(y=1, z=0))
            >>> belief.mean().sum(axis=(1, 2)).round(3).tolist()  # P(x)
            [0.75, 0.25]
            >>> belief.move(0, 1, fairgym.Outcome(y=1, z=0))  # a quarter of the pool
            >>> belief.mean().sum(axis=(1, 2)).round(3).tolist()
            [0.5, 0.5]
        """
        self._check_arrival(x, outcome)
        self._pool.move(x, action, outcome)

    def new_episode(self) -> None:
        """Forget who is in the pool, since it begins afresh. What is known of outcomes stays.

        Example:
            >>> import gymnasium as gym
            >>> import fairgym
            >>> problem = gym.make("fairgym/Lending-v0", group_visible=False).unwrapped.problem
            >>> belief = fairgym.PoolBelief(problem, fairgym.DirichletBelief(problem.n_x, 2, 2))
            >>> belief.update(3, None)
            >>> belief.new_episode()
            >>> round(float(belief.mean()[3].sum()) * problem.n_x, 6)  # as common as any other
            1.0
        """
        self._pool = copy.deepcopy(self._pool_at_start)

    def mean(self) -> Floats:
        p_x = conditional(self._pool.arrivals + self._prior, axis=0)
        p_xz = p_x[:, None] * self._pool.mix
        return p_xz[:, None] * conditional(self._outcomes.mean(), axis=1)

    def sample(self, k: int, rng: np.random.Generator, groups: bool = True) -> Floats:
        pool = self._pool
        is_blind = self._context_group is None  # Else a context's group is known, and not drawn.
        y_given_xz = conditional(self._outcomes.sample(k, rng, is_blind), axis=2)
        alpha_z = pool.mix * pool.labels[:, None] if is_blind else np.ones((len(pool.mix), 1))
        p_xz = draw_shares(rng, k, rows=pool.arrivals + self._prior, columns=alpha_z)
        joints = p_xz[:, :, None] * y_given_xz
        if not groups:
            return joints.sum(axis=3, keepdims=True)
        return joints if is_blind else joints * pool.mix[:, None]
