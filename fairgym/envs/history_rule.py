"""The rule by which a history's people were decided."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairgym.core import checks
from fairgym.core.cells import unpack_cell
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional
from fairgym.data.holdout import count
from fairgym.data.population import Known, Population, Split
from fairgym.data.ridge import slopes
from fairgym.data.wide.encoding import encoded_contexts

CHANCES = {"accept-all": 1.0, "random": 0.5}
SHARES = {"harsh": 0.2, "lenient": 0.8}
INFORMED = "informed"
LOG = "log"
RULES = (*CHANCES, *SHARES, INFORMED, LOG)
_INFORMED_CHANCES = 0.9, 0.1  # of those with y=1, and of the others
_DIGITS = 12  # Chances that agree so far are tied.


def checked_rule(name: str, given: Any) -> str | tuple[float, ...]:
    if isinstance(given, str):
        return checks.one_of(name, given, RULES)
    policy = checks.floats(name, given)
    if policy.ndim != 1 or not policy.size:
        raise checks.InputError(f"{name} must be {checks.listing(RULES)} or a policy [X]")
    return tuple(checks.as_policy(policy, len(policy)).tolist())


def stated_policy(rule: Any, population: Population) -> Floats:
    """A user's own rule. Where groups are visible, it may be one that does not see them."""
    n_x = len(population.contexts)
    visible = population.visible
    if visible and len(rule) != n_x and len(rule) == visible.blind.max() + 1:
        return np.array(rule)[visible.blind]
    if len(rule) != n_x:
        raise checks.InputError(
            f"history_rule has {len(rule):,} chances, but this problem has {n_x:,} contexts"
        )
    return np.array(rule)


class Ranking:
    """Accepts a share of people, by falling chance of y=1. Tied contexts are treated alike."""

    def __init__(self, chances: Floats, share: float) -> None:
        self._share = share
        self._rank = np.unique(-chances.round(_DIGITS), return_inverse=True)[1]
        self._order = np.argsort(self._rank, kind="stable")
        self._starts = np.flatnonzero(np.diff(self._rank[self._order], prepend=-1))

    def policy(self, people: Floats) -> Floats:
        """From the people in each context [..., X] to its chance of acceptance."""
        at_rank = conditional(np.add.reduceat(people[..., self._order], self._starts, axis=-1), -1)
        above = at_rank.cumsum(axis=-1) - at_rank
        room = (self._share - above).round(_DIGITS)
        chances = np.divide(room, at_rank, out=np.sign(room), where=at_rank > 0)
        return chances.clip(0, 1)[..., self._rank]


class PastPolicy:
    """A rule in use, a step at a time. Its methods take one person's cell, or one for each copy."""

    def __init__(self, chances_by_cell: Floats) -> None:
        self._chances = chances_by_cell

    def chances(self, cells: Any) -> Any:
        return self._chances[cells]

    def hear(self, cells: Any, actions: Any) -> None:
        """Take in the decision."""


class PastRule:
    """The chances by which a history's people were accepted.

    `weights` are those by which the population's people are drawn, if any.
    """

    def __init__(self, rule: Any, population: Population, weights: Floats | None = None) -> None:
        self._rule = rule
        self._population = population
        self._weights = weights
        self.is_ranking = rule in SHARES
        self.rests_on_context = rule not in (INFORMED, LOG)
        self._last: tuple[bytes, Floats] | None = None  # a ranking's policy, and for which rows

    def chances(self, cells: Ints, past: Ints, weights: Floats | None = None) -> Floats:
        """Each cell's chance. An informed rule's give outcomes away, so no agent may see them.

        `past` and `weights` are as in `policy`.
        """
        x, y, _ = unpack_cell(cells, self._population.truth.shape)
        if self._rule == INFORMED:
            return np.where(y == 1, *_INFORMED_CHANCES)
        return np.asarray(self.policy(past, weights)[x])

    def chances_by_cell(self) -> Floats:
        """Every cell's chance, for a history that uses up no rows of a table."""
        return self.chances(np.arange(self._population.truth.size), np.empty(0, np.int64))

    def policy(self, past: Ints, weights: Floats | None = None) -> Floats:
        """`past` holds the history's people, as cells, and `weights` their rows' own."""
        population = self._population
        if not isinstance(self._rule, str):
            return stated_policy(self._rule, population)
        if not self.is_ranking:
            return np.full(len(population.contexts), CHANCES[self._rule])
        # A ranking may not learn from the rows that it decides. Only on a split table could it.
        unseen = past if isinstance(population.origin, Split) else past[:0]
        if self._last is None or self._last[0] != unseen.tobytes():
            policy = self._ranked(unseen, weights if len(unseen) else None)
            self._last = unseen.tobytes(), policy
        return self._last[1]

    def ranking(self, joint: Floats) -> Ranking:
        return Ranking(_good_chances(joint), SHARES[self._rule])

    def _ranked(self, unseen: Ints, unseen_weights: Floats | None) -> Floats:
        population = self._population
        shape = population.truth.shape
        if population.people is None:
            arriving = population.truth
        else:
            arriving = count(population.people, shape, self._weights)
        if isinstance(population.origin, Known) or population.truth_moves:
            ranking = self.ranking(population.truth)
        else:
            others = (arriving - count(unseen, shape, unseen_weights)).round(_DIGITS - 3).clip(0)
            ranking = Ranking(_estimated(population, others, self._weights), SHARES[self._rule])
        return ranking.policy(arriving.sum(axis=(1, 2)))


def _good_chances(joint: Floats) -> Floats:
    """P(y=1|x), or the overall rate where x has no mass."""
    good = joint[:, 1:2].sum(axis=(1, 2))
    everyone = joint.sum(axis=(1, 2))
    overall = np.full(len(good), good.sum() / everyone.sum())
    return np.divide(good, everyone, out=overall, where=everyone > 0)


def _features(population: Population) -> NDArray[np.float32]:
    if population.encoded is None:
        return encoded_contexts(population.contexts)[0]
    return population.encoded


def fitted_propensity(population: Population, x: Ints, action: Ints) -> Floats:
    """For decisions that rest on more than x. It sees no outcome, and no group that is hidden."""
    from scipy.special import expit

    from fairgym.data.log.filling import RidgeLogistic

    # A context's people share one row, since a row each would take gigabytes in a long history.
    people = np.bincount(x).astype(float)
    accepted = np.bincount(x, weights=action)
    met = np.flatnonzero(people)
    rows = _features(population)[met]
    groupings = [met] if population.encoded is None else []  # Narrow contexts each get an offset.
    model = RidgeLogistic(rows, groupings, hits=accepted[met] / people[met], weights=people[met])
    by_context = np.zeros(len(people))
    by_context[met] = expit(model.logits(rows, groupings))
    return by_context[x]


def _estimated(population: Population, counts: Floats, drawn_by: Floats | None) -> Floats:
    """A score for each context that rises with P(y=1|x), learned from these counts [X, Y, Z].

    A wide table's rows that are past the run's reach teach it too.
    """
    features = _features(population)
    rows = features
    people = counts.sum(axis=(1, 2))
    good = counts[:, 1].sum(axis=1)
    unreached = population.origin.unreached if isinstance(population.origin, Split) else None
    if unreached:
        weights = np.ones(len(unreached.y))
        if drawn_by is not None and unreached.weights is not None:
            weights = unreached.weights
        rows = np.vstack([features, unreached.features])
        people = np.append(people, weights)
        good = np.append(good, unreached.y * weights)
    worth = 1.0 if drawn_by is None else 1 / np.mean(drawn_by**2)  # Unequal weights say less.
    return np.asarray(features @ slopes(rows, worth * people, worth * good))
