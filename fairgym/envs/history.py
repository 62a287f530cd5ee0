"""The people who were decided before step 0, and the rule that decided them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional
from fairgym.data.holdout import count
from fairgym.data.population import Known, Population, Split
from fairgym.data.ridge import slopes
from fairgym.data.wide.encoding import encoded_contexts

CHANCES = {"accept-all": 1.0, "random": 0.5}
SHARES = {"harsh": 0.2, "lenient": 0.8}
INFORMED, LOG = "informed", "log"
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
    n_x, visible = len(population.contexts), population.visible
    if visible and len(rule) != n_x and len(rule) == visible.blind.max() + 1:
        return np.array(rule)[visible.blind]
    if len(rule) != n_x:
        raise checks.InputError(
            f"history_rule has {len(rule):,} chances, but this problem has {n_x:,} contexts"
        )
    return np.array(rule)


class PastRule:
    """The chances by which a history's people were accepted.

    `weights` are those by which the population's people are drawn, if any.
    """

    def __init__(self, rule: Any, population: Population, weights: Floats | None = None) -> None:
        self._rule, self._population, self._weights = rule, population, weights
        self.is_ranking = isinstance(rule, str) and rule in SHARES
        self.is_informed = isinstance(rule, str) and rule == INFORMED
        self._last: tuple[bytes, Floats] | None = None

    def chances(self, people: Ints, past: Ints, weights: Floats | None = None) -> Floats:
        """Of these cells. An informed rule's give their outcomes away, so no agent may see them."""
        x, y, _ = np.unravel_index(people, self._population.truth.shape)
        if self.is_informed:
            return np.where(y == 1, *_INFORMED_CHANCES)
        return self.policy(past, weights)[x]

    def policy(self, past: Ints, weights: Floats | None = None) -> Floats:
        """`past` holds the history's people, as cells, and `weights` their rows' own."""
        population = self._population
        if not isinstance(self._rule, str):
            return stated_policy(self._rule, population)
        if not self.is_ranking:
            return np.full(len(population.contexts), CHANCES[self._rule])
        # Only on a split table are they rows that the rule could learn from.
        unseen = past if isinstance(population.origin, Split) else past[:0]
        if self._last is None or self._last[0] != unseen.tobytes():
            shape, people = population.truth.shape, population.people
            arriving = population.truth if people is None else count(people, shape, self._weights)
            if isinstance(population.origin, Known):
                chances = _chances(population.truth)
            else:
                own_weights = weights if len(unseen) else None
                others = (arriving - count(unseen, shape, own_weights)).round(_DIGITS - 3).clip(0)
                chances = _estimated(population, others, self._weights)
            policy = Ranking(chances, SHARES[self._rule]).policy(arriving.sum(axis=(1, 2)))
            self._last = unseen.tobytes(), policy
        return self._last[1]

    def on_pool(self, outcomes: Floats) -> "Ranking":
        """From P(y|x,z), so that a score that nobody has yet is ranked too."""
        start = self._population.truth.sum(axis=1, keepdims=True)
        mix = np.where(start.sum(axis=2, keepdims=True) > 0, start, start.sum(axis=0))
        return Ranking(_chances(outcomes * mix), SHARES[self._rule])


class Ranking:
    """Accepts a share of people, by falling chance of y=1. Tied contexts are treated alike."""

    def __init__(self, chances: Floats, share: float) -> None:
        self._share, self._rank = share, np.unique(-chances.round(_DIGITS), return_inverse=True)[1]
        self._order = np.argsort(self._rank, kind="stable")
        self._starts = np.flatnonzero(np.diff(self._rank[self._order], prepend=-1))

    def policy(self, people: Floats) -> Floats:
        """From the people in each context [..., X] to its chance of acceptance."""
        own = conditional(np.add.reduceat(people[..., self._order], self._starts, axis=-1), -1)
        left = (self._share - (own.cumsum(axis=-1) - own)).round(_DIGITS)
        return np.divide(left, own, out=np.sign(left), where=own > 0).clip(0, 1)[..., self._rank]


def _chances(joint: Floats) -> Floats:
    """P(y=1|x), or the overall rate where x has no mass."""
    good, everyone = joint[:, 1:2].sum(axis=(1, 2)), joint.sum(axis=(1, 2))
    overall = np.full(len(good), good.sum() / everyone.sum())
    return np.divide(good, everyone, out=overall, where=everyone > 0)


def _features(population: Population) -> NDArray[np.float32]:
    own = population.encoded
    return encoded_contexts(population.contexts)[0] if own is None else own


def fitted_propensity(population: Population, x: Ints, action: Ints) -> Floats:
    """For decisions that rest on more than x. It sees no outcome, and no group that is hidden."""
    from scipy.special import expit

    from fairgym.data.log.filling import RidgeLogistic

    rows, groupings = _features(population)[x], [x] * (population.encoded is None)
    return np.asarray(expit(RidgeLogistic(rows, groupings, action).logits(rows, groupings)))


def _estimated(population: Population, counts: Floats, drawn_by: Floats | None) -> Floats:
    """Contexts in the order of P(y=1|x), as these rows and the unreached ones teach it."""
    own = _features(population)
    rows, people, good = own, counts.sum(axis=(1, 2)), counts[:, 1].sum(axis=1)
    if isinstance(population.origin, Split) and (unreached := population.origin.unreached):
        weights = np.ones(len(unreached.y))
        if drawn_by is not None and unreached.weights is not None:
            weights = unreached.weights
        rows, good = np.vstack([own, unreached.features]), np.append(good, unreached.y * weights)
        people = np.append(people, weights)
    worth = 1.0 if drawn_by is None else 1 / np.mean(drawn_by**2)  # Unequal weights say less.
    return np.asarray(own @ slopes(rows, worth * people, worth * good))
