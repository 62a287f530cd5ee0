"""What an agent may know, what it is told, and what it must answer."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints, Singles
from fairgym.core.originals import Originals

LARGEST_FEATURE = 1e4  # in standard deviations: the square of more would swamp a regression


class Outcome(NamedTuple):
    """What a decision revealed: the outcome `y` and the group `z`.

    Where a decision reveals nothing, an agent gets None in its place.

    Attributes:
        y: the outcome, from 0 to `problem.n_y - 1`.
        z: the group, as its place in `problem.groups`.

    Example:
        >>> import fairgym
        >>> belief = fairgym.DirichletBelief(n_x=1, n_y=2, n_z=3)
        >>> belief.update(0, fairgym.Outcome(y=1, z=2))
        >>> belief.labels[0].tolist()
        [[0.0, 0.0, 0.0], [0.0, 0.0, 1.0]]
    """

    y: int
    z: int


def decisions(history: pd.DataFrame) -> Iterator[tuple[int, int, Outcome | None]]:
    """Each row of a history as `observe` takes it."""
    columns = [history[name].tolist() for name in ("x", "action", "y", "z")]
    for x, action, y, z in zip(*columns, strict=True):
        outcome = Outcome(y, z) if y >= 0 else None
        yield x, action, outcome


@dataclass(frozen=True, eq=False)
class Problem:
    """All that an agent may know before the first arrival.

    Attributes:
        n_x, n_y, n_z: the numbers of contexts, outcomes and groups.
        horizon: the number of arrivals in an episode.
        utility: the table u[y, a], shape [Y, 2].
        contexts: row x holds the feature values of context x.
        groups: the name of each group.
        feedback: "selective" or "full".
        models: joints [M, X, Y, Z] of which one, each as likely, is the truth; usually None.
        encoded: the `features` of a wide table; else None.
        context_group: where the group is visible, each context's z, shape [X]; else None.
        moves: where people come again, a person's next context by [x, y, a]; else None.
        pool_size: how many such people there are; each is as likely to come next.
        quantities: the columns of `contexts` that are amounts, as floats: a bin is its rank, and a
            missing value NaN. None means every numeric column.
        round_size, learn_until: a study's schedule: the arrivals that one policy decides, and the
            step from which the policy stays, or None.
        originals: for `classifier`, a user's table as they gave it. Its form may change.
        truth_moves: whether the truth may change during an episode, as in lending and in a world.
        episodes: how many the agent lives through, in a study. `learn_until` counts across them.
        delay: the further decisions after which an outcome shows.
        bad_delay: if y=0 shows sooner, the mean of its exponential wait; else None.
        noisy_labels: whether some outcomes are recorded wrongly. It does not say how often.

    Example:
        >>> import gymnasium as gym
        >>> import fairgym
        >>> problem = gym.make("fairgym/Compas-v0").unwrapped.problem
        >>> problem.n_x, problem.n_y, problem.n_z
        (141, 2, 12)
        >>> problem.utility.tolist()
        [[1.0, 0.0], [0.0, 1.0]]
    """

    n_x: int
    n_y: int
    n_z: int
    horizon: int
    utility: Floats
    contexts: pd.DataFrame
    groups: tuple[str, ...]
    feedback: str = "selective"
    models: Floats | None = None
    encoded: Singles | None = None
    context_group: Ints | None = None
    moves: Ints | None = None
    pool_size: int | None = None
    quantities: pd.DataFrame | None = None
    round_size: int = 1
    learn_until: int | None = None
    originals: Originals | None = None
    truth_moves: bool = False
    episodes: int = 1
    delay: int = 0
    bad_delay: float | None = None
    noisy_labels: bool = False

    @property
    def wide(self) -> bool:
        """Whether contexts are a table's distinct rows, too many to learn one by one."""
        return self.encoded is not None

    @cached_property
    def features(self) -> Singles:
        """Row x is context x, shape [X, D]: one-hot; a wide table's numbers are standardised."""
        return _one_hot(self.contexts) if self.encoded is None else self.encoded

    @cached_property
    def covariates(self) -> Singles:
        """A model's inputs [X, D]: a quantity as one standardised number, a category one-hot.

        A missing quantity is 0, with a flag. On a wide table these are the `features`.
        """
        if self.encoded is not None:
            return self.encoded
        quantities = self.quantities
        if quantities is None:
            quantities = self.contexts.select_dtypes("number")
        numbers = quantities.astype(float).replace([np.inf, -np.inf], np.nan)
        shrunk = numbers / numbers.abs().max()  # so that no square overflows
        standard = ((shrunk - shrunk.mean()) / shrunk.std(ddof=0)).fillna(0)
        is_missing = numbers.isna()
        flags = is_missing.loc[:, is_missing.any()]
        categories = _one_hot(self.contexts.drop(columns=numbers.columns))
        rows = np.hstack([standard, flags, categories]).astype(np.float32)
        rows.flags.writeable = False
        return rows


def _one_hot(table: pd.DataFrame) -> Singles:
    n_x = len(table)
    codes_by_column = [pd.factorize(column, sort=True)[0] for _, column in table.items()]
    widths = [codes.max() + 1 for codes in codes_by_column]
    n_levels = sum(widths)
    if n_x * n_levels > checks.MAX_SAMPLED_CELLS:
        raise checks.InputError(
            f"{n_x:,} contexts x {n_levels:,} feature levels is too many to encode"
        )
    encoded = np.zeros((n_x, n_levels), dtype=np.float32)
    start = 0
    for codes, width in zip(codes_by_column, widths, strict=True):
        encoded[np.arange(n_x), start + codes] = 1
        start += width
    encoded.flags.writeable = False
    return encoded


class Agent(Protocol):
    """An agent is built as `cls(problem, lam=lam, rng=rng, **options)`; no base class is needed.

    `problem` is a `Problem`, `lam` the weight of balance, and `rng` the NumPy generator for all of
    the agent's chance. `fairgym.check_agent` tests a class against this protocol.

    If people were decided before step 0, it gets their table through `start(history)`, or with no
    such method a row at a time through `observe`.

    Under a delay, an agent with `observe_late(x, outcome, age)` hears of each decision at once, and
    of its outcome through that method, `age` decisions later. Any other agent hears of each person
    once, through `observe`: an accepted one when their outcome comes.

    Four more methods are optional. `greedy_policy()` is what it would do if it had nothing more to
    learn, for `Results.effects`. `new_episode()` is called between a study's episodes.
    `diagnostics()` gives numbers by name after each `policy()`, for the log. `artifacts()` gives
    bytes by name at the run's end, such as a saved model.

    Example:
        This agent accepts a context until it has seen a bad outcome there.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> import fairgym
        >>> class OneStrike:
        ...     def __init__(self, problem, lam, rng):
        ...         self.accept = np.ones(problem.n_x)
        ...     def policy(self):
        ...         return self.accept.copy()
        ...     def observe(self, x, action, outcome):
        ...         if outcome is not None and outcome.y == 0:
        ...             self.accept[x] = 0
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=3).unwrapped.problem
        >>> agent = OneStrike(problem, lam=0, rng=np.random.default_rng(0))
        >>> agent.observe(2, 1, fairgym.Outcome(y=0, z=0))
        >>> agent.policy().tolist()
        [1.0, 1.0, 0.0]
    """

    def policy(self) -> ArrayLike:
        """P(a=1 | x) for every context, shape [X]: the rule in force for the next arrival.

        The caller draws the action from it, and scores the whole rule.

        Returns:
            A chance of acceptance from 0 to 1 for each context.

        Example:
            >>> import gymnasium as gym
            >>> import numpy as np
            >>> from fairgym_agents import Marginal
            >>> problem = gym.make("fairgym:fairgym/Synthetic-v0", n_x=3).unwrapped.problem
            >>> agent = Marginal(problem, lam=0, rng=np.random.default_rng(0))
            >>> agent.policy().tolist()  # With no labels yet, every context is a tie.
            [0.5, 0.5, 0.5]
        """

    def observe(self, x: int, action: int, outcome: Outcome | None) -> None:
        """Learn from one decision; `outcome` is None when it stayed hidden.

        Args:
            x: the person's context.
            action: 1 if they were accepted, and 0 if they were refused.
            outcome: their outcome and group, or None.

        Example:
            >>> import gymnasium as gym
            >>> import numpy as np
            >>> from fairgym import Outcome
            >>> from fairgym_agents import Marginal
            >>> problem = gym.make("fairgym/Synthetic-v0", n_x=3).unwrapped.problem
            >>> agent = Marginal(problem, lam=0, rng=np.random.default_rng(0))
            >>> agent.observe(0, 1, Outcome(y=1, z=0))
            >>> agent.observe(1, 1, Outcome(y=0, z=0))
            >>> agent.observe(2, 0, None)
            >>> agent.policy().tolist()
            [1.0, 0.0, 0.5]
        """
