"""A pool of borrowers whose scores respond to a lender's decisions."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.checks import Floats, InputError, Ints
from fairgym.core.settings import array, choice, setting
from fairgym.data.dataset import Dataset, Source
from fairgym.data.fico import GROUPS, transrisk
from fairgym.data.population import Pool, Population

BANDS = 10
FICO_GROUP = 2000  # people
MAX_PEOPLE = 10_000_000
DOWN_OR_UP = ((0, -1), (0, 1))


class Preset(NamedTuple):
    people: ArrayLike  # [Z, S], before rounding
    repayment: ArrayLike  # [S] or [Z, S]
    groups: tuple[str, ...]
    utility: ArrayLike
    horizon: int


def _simple() -> Preset:
    """The lending model of D'Amour et al., "Fairness Is Not Static" (2020)."""
    people = [[0, 10, 10, 20, 30, 30, 0], [10, 10, 20, 30, 30, 0, 0]]
    repayment = [0.1, 0.2, 0.45, 0.6, 0.65, 0.7, 0.7]
    return Preset(people, repayment, groups=(), utility=[[0, -1], [0, 1]], horizon=5000)


def _fico() -> Preset:
    """A band is ten percentiles."""
    names = GROUPS["black-white"]
    scores, shares, repayment, _ = transrisk(names)
    in_band = np.eye(BANDS)[np.minimum(scores * BANDS // 100, BANDS - 1).astype(int)]
    mass = shares.T @ in_band
    repaid = (shares * repayment).T @ in_band / mass
    return Preset(
        FICO_GROUP * mass, repaid, names, utility=[[0, -0.8], [0, 1 - 0.8]], horizon=10_000
    )


def _shared_out(total: int, weights: Floats) -> Ints:
    """Whole numbers in proportion to the weights, by largest remainder."""
    people, rest = np.divmod(total * weights / weights.sum(), 1)
    place = np.argsort(np.argsort(-rest, kind="stable"))
    return np.asarray(people + (place < total - people.sum()), np.int64)


def _pool(people: Floats, shares: ArrayLike | None) -> Ints:
    """As many people in all, and each group's scores spread as before. Both are [Z, S]."""
    weights = people.sum(axis=1) if shares is None else np.array(shares)
    if len(weights) != len(people):
        raise InputError(f"the pool has {len(people)} groups, but shares has {len(weights)}")
    sizes = _shared_out(round(people.sum()), weights)
    if not sizes.all():
        raise InputError(f"shares leaves a group with none of the pool's {sizes.sum():,} people")
    return np.array([_shared_out(size, scores) for size, scores in zip(sizes, people, strict=True)])


PRESETS = {"simple": _simple, "fico": _fico}


def _people(name: str, given: Any) -> Any:
    people = checks.floats(name, given)
    if people.ndim != 2 or not ((people >= 0) & (people == people.round())).all():
        raise InputError(f"{name} must be whole numbers of people, a row a group, a column a score")
    if not (people.size and people.sum(axis=1).min() > 0 and people.sum() <= MAX_PEOPLE):
        raise InputError(f"{name} needs someone in each group, and at most {MAX_PEOPLE:,} in all")
    return checks.nested(name, people)


def _chances(name: str, given: Any) -> Any:
    chances = checks.floats(name, given)
    if chances.ndim not in (1, 2) or not ((chances >= 0) & (chances <= 1)).all():
        raise InputError(f"{name} must be a chance in [0, 1] for each score, or such a row a group")
    return checks.nested(name, chances)


def _shares(name: str, given: Any) -> Any:
    shares = checks.floats(name, given)
    if shares.ndim != 1 or not (shares > 0).all() or not abs(shares.sum() - 1) < 1e-3:
        raise InputError(
            f"{name} must be a share above 0 for each group, summing to 1, such as [0.12, 0.88]"
        )
    return checks.nested(name, shares)


def _moves(name: str, given: Any) -> Any:
    steps = checks.floats(name, given)
    if steps.shape == (2,):
        steps = np.column_stack([np.zeros(2), steps])
    if steps.shape != (2, 2) or not ((np.abs(steps) < 1e9) & (steps == steps.round())).all():
        raise InputError(
            f"{name} must be whole numbers of scores: [on default, on repayment], or a table "
            "m[y, a] such as [[0, -1], [0, 1]]"
        )
    return checks.nested(name, steps)


@dataclass(frozen=True)
class Lending(Source):
    """Borrowers drawn from a pool, whose scores then move: a=1 is a loan, and y=1 repayment."""

    preset: str = choice("simple", PRESETS, "simple is ml-fairness-gym's model")
    pool: ArrayLike | None = array(_people, 2, "people by [group, score]")
    repayment: ArrayLike | None = setting(
        None, _chances, "TABLE", "P(y=1) by [score], or by [group, score]"
    )
    moves: ArrayLike | None = array(
        _moves, 2, "the step in score m[y, a], or just its column for a loan (default: [-1,1])"
    )
    shares: ArrayLike | None = array(
        _shares, 1, "each group's share of the pool, such as [0.12,0.88] (default: equal)"
    )

    def load(self) -> "Borrowers":
        preset = PRESETS[self.preset]()
        people = _pool(np.array(preset.people if self.pool is None else self.pool), self.shares)
        chances = np.array(preset.repayment if self.repayment is None else self.repayment)
        n_z, n_s = people.shape
        checks.size(n_s * n_z, 2, n_z)
        if chances.shape not in ((n_s,), (n_z, n_s)):
            raise InputError(
                f"the pool has {n_z} groups and {n_s} scores, so repayment must have the shape "
                f"({n_s},) or ({n_z}, {n_s}), not {chances.shape}"
            )
        steps = np.array(DOWN_OR_UP if self.moves is None else self.moves, np.int64)
        moves: Ints = np.clip(np.arange(n_s)[:, None, None] + steps, 0, n_s - 1)
        pool = Pool(people.T.copy(), np.broadcast_to(chances, people.shape).T.copy(), moves)
        numbered = tuple(f"group {z}" for z in range(n_z))
        groups = preset.groups if len(preset.groups) == n_z else numbered
        return Borrowers(pool, groups, preset.horizon, default_utility=preset.utility)


@dataclass(frozen=True, eq=False)
class Borrowers(Dataset):
    pool: Pool
    groups: tuple[str, ...]
    horizon: int
    default_group_visible = True

    @property
    def default_arrivals(self) -> str:
        return "iid"

    def default_horizon(self, used: int = 0) -> int:
        return self.horizon

    def population(self, arrivals: str, horizon: int) -> Population:
        if arrivals != "iid":
            raise InputError(f"lending draws from its pool, so arrivals is 'iid', not {arrivals!r}")
        people = self.pool.people
        repayment = self.pool.repayment
        truth: Floats = people[:, None] * np.stack([1 - repayment, repayment], 1) / people.sum()
        contexts = pd.DataFrame({"score": np.arange(len(people))})
        return Population(contexts, self.groups, truth, self.pool)

    def references(self, group_visible: bool) -> tuple[str, ...]:
        """The farsighted oracle plans by context, so that must tell a person's chance."""
        groups_repay_alike = not np.ptp(self.pool.repayment, axis=1).any()
        return ("farsighted-oracle",) if group_visible or groups_repay_alike else ()

    def statement(self, arrivals: str) -> list[str]:
        return [
            "Policies are scored on the pool as it is at each step, and the oracle is the best "
            "rule for that pool alone.",
            "Regret against it rewards an agent for ruining the pool, so agents are ranked by "
            "value.",
        ]

    def description(self) -> str:
        people = self.pool.people
        sizes = people.sum(axis=0)
        scores = np.arange(len(people)) @ people / sizes
        rates = (people * self.pool.repayment).sum(axis=0) / sizes
        lines = [
            f"  {name}: {size:,} people, mean score {score:.2f}, {rate:.1%} favourable"
            for name, size, score, rate in zip(self.groups, sizes, scores, rates, strict=True)
        ]
        first = f"A pool of {people.sum():,} people with {len(people):,} scores"
        return "\n".join([first, *lines, " ".join(self.statement("iid"))])
