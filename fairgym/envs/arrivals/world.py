"""People who are drawn from a user's world, by its joint at each step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fairgym.core.cells import pack_cell, unpack_cell
from fairgym.core.checks import Floats, Ints
from fairgym.data.population import Modelled, Population
from fairgym.data.world.calls import WorldCopy
from fairgym.envs.arrivals.base import MovingArrivals
from fairgym.envs.history_rule import PastPolicy, PastRule
from fairgym.envs.rules import Rules
from fairgym.envs.scorer import Scorer
from fairgym.envs.truths import StepTruths, Truths

_WORLD_STREAM = 2  # beside a history's


class _WorldEpisode:
    """One copy of the world, asked for its joint at each of `steps` and at no other.

    It draws among the world's own cells, so a seed has the same people with groups visible or not.

    Attributes:
        truth: by the population's contexts. It is the very same array for as long as it stays.
    """

    def __init__(self, population: Population, steps: range, key: int) -> None:
        origin = population.origin
        assert isinstance(origin, Modelled)
        self._hears_decisions = origin.hears_decisions
        self._visible = population.visible
        self._shape = _worlds_shape(population)
        self._t = steps.start
        self._last_step = steps[-1]
        self._world = WorldCopy(origin.world, self._shape)
        self._world.reset(self._t, np.random.default_rng([key, _WORLD_STREAM]))
        self._take(self._world.joint(self._t))

    def _take(self, joint: Floats) -> None:
        self._joint = joint
        self._cumulative = joint.cumsum()
        self._total = float(self._cumulative[-1])
        self.truth = joint if self._visible is None else self._visible.renumbered(joint)
        self.truth.flags.writeable = False

    def meet(self, draw: float) -> int:
        self._cell = int(self._cumulative.searchsorted(draw * self._total, "right"))
        return self._cell

    def hear(self, action: int) -> None:
        if self._hears_decisions:
            self._world.decided(self._t, *unpack_cell(self._cell, self._shape), int(action))
        if self._t == self._last_step:
            return
        joint = self._world.joint(self._t + 1)
        self._t += 1
        if joint is not self._joint:
            self._take(joint)


def _worlds_shape(population: Population) -> tuple[int, int, int]:
    n_x, n_y, n_z = population.truth.shape
    return n_x if population.visible is None else n_x // n_z, n_y, n_z


def _populations_cells(population: Population) -> Ints:
    """For each of the world's own cells."""
    shape = _worlds_shape(population)
    cells = np.arange(np.prod(shape))
    _, y, z = unpack_cell(cells, shape)
    return np.asarray(pack_cell(population.contexts_of_blind(cells, shape), y, z, shape))


class WorldArrivals(MovingArrivals):
    """Each copy of the environment has a copy of the world, which is new in each episode."""

    def __init__(self, population: Population, rules: Rules, copies: int | None = None) -> None:
        super().__init__(population, rules, copies)
        assert isinstance(population.origin, Modelled)
        self._hears_decisions = population.origin.hears_decisions
        if self._hears_decisions:
            self.ranked_by = "value"  # Regret would reward an agent for ruining its world.
        self._cells = _populations_cells(population)
        self.restart()

    def draw(self, number: int, rng: np.random.Generator) -> Floats:
        return rng.random(number)

    def restart(self) -> None:
        self._episodes: list[_WorldEpisode] = []

    def begin(self, keys: list[int]) -> None:
        steps = range(self.first_step, self.horizon)
        self._episodes = [_WorldEpisode(self.population, steps, key) for key in keys]

    def meet(self, draw: Any) -> Any:
        if self.copies is None:
            return self._cells.item(self._episodes[0].meet(draw))
        return self._cells.take(list(map(_WorldEpisode.meet, self._episodes, draw.tolist())))

    def hear(self, action: Any) -> None:
        if self.copies is None:
            self._episodes[0].hear(action)
            return
        for episode, copys_action in zip(self._episodes, action.tolist(), strict=True):
            episode.hear(copys_action)

    def joint(self) -> Floats:
        """Before the first episode, the population's."""
        if self.copies is None:
            return self._episodes[0].truth if self._episodes else self._truth
        return np.array(
            [episode.truth for episode in self._episodes] or [self._truth] * self.copies
        )

    def shared_ending(self) -> Floats | None:
        return None if self._hears_decisions else self.joint()

    def truths(self, at_start: Scorer) -> Truths:
        return _WorldTruths(at_start, self.joint)

    def past_policy(self, rule: PastRule) -> PastPolicy:
        if not rule.is_ranking:
            return super().past_policy(rule)
        return _FirstRanking(rule, self.joint())


class _FirstRanking(PastPolicy):
    """The policy that a ranking gives on the history's first joint, or on each copy's."""

    def __init__(self, rule: PastRule, joints: Floats) -> None:
        self._shape = joints.shape[-3:]
        self._copy: Any = 0 if joints.ndim == 3 else np.arange(len(joints))
        self._policies = np.array(
            [
                rule.ranking(joint).policy(joint.sum(axis=(1, 2)))
                for joint in joints.reshape(-1, *self._shape)
            ]
        )

    def chances(self, cells: Any) -> Any:
        return self._policies[self._copy, unpack_cell(cells, self._shape).x]


class _WorldTruths(Truths):
    """A joint that stays is scored as a fixed truth is: its terms and its oracle are found once."""

    moves = True

    def __init__(self, at_start: Scorer, joint: Callable[[], Floats]) -> None:
        super().__init__(at_start)
        self._joint = joint
        self._noted: list[Floats] = []
        self._of_one_joint = at_start

    def has_moved(self) -> bool:
        return self._joint() is not self._noted[-1]

    def note(self) -> None:
        joint = self._joint()
        if self._noted and joint is not self._noted[0]:
            self.held_cells = (len(self._noted) + 1) * joint.size
        self._noted.append(joint)

    def take(self) -> StepTruths:
        noted = self._noted
        if self.held_cells:
            scorer = Scorer(np.array(noted), self.at_start.objective)
        else:
            if noted and noted[0] is not self._of_one_joint.truth:
                self._of_one_joint = Scorer(noted[0], self.at_start.objective)
            scorer = self._of_one_joint
        self._noted = []
        self.held_cells = 0
        return StepTruths(scorer, _by_group(scorer.strata(), len(noted)))


def _by_group(strata: Floats, n_noted: int) -> dict[str, Floats]:
    """Each group's share of people, and its P(y=1), which is NaN while it has nobody."""
    strata = np.broadcast_to(strata, (n_noted, *strata.shape[-2:]))
    shares = strata.sum(axis=1)
    with np.errstate(invalid="ignore"):
        return {"share": shares, "favourable_rate": strata[:, 1:2].sum(axis=1) / shares}
