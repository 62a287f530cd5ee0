"""The people who were decided before step 0, and the rule that decided them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.agent import Outcome
from fairgym.core.checks import Floats
from fairgym.data.holdout import count
from fairgym.data.population import Population

CHANCES = {"accept-all": 1.0, "random": 0.5}
SHARES = {"harsh": 0.2, "lenient": 0.8}
RULES = (*CHANCES, *SHARES)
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
    n_x, blind = len(population.contexts), population.blind_context
    if blind is not None and len(rule) != n_x and len(rule) == blind.max() + 1:
        return np.array(rule)[blind]
    if len(rule) != n_x:
        raise checks.InputError(
            f"history_rule has {len(rule):,} chances, but this problem has {n_x:,} contexts"
        )
    return np.array(rule)


def past_policy(rule: Any, population: Population) -> Floats:
    if not isinstance(rule, str):
        return stated_policy(rule, population)
    if rule in CHANCES:
        return np.full(len(population.contexts), CHANCES[rule])
    arriving = joint = population.truth
    if population.people is not None:
        arriving = count(population.people, joint.shape)
        if (
            population.encoded is not None and population.fit is not None
        ):  # A wide table's frequencies are the outcomes themselves.
            joint = population.fit().joint
        elif not population.is_generated:
            joint = arriving
    return likeliest(joint, arriving.sum(axis=(1, 2)), SHARES[rule])


def likeliest(joint: Floats, mass: Floats, share: float) -> Floats:
    """Accept this share of the mass, by falling P(y=1|x). Tied contexts get the same chance."""
    good, everyone = joint[:, 1:2].sum(axis=(1, 2)), joint.sum(axis=(1, 2))
    overall = np.full(len(good), good.sum() / everyone.sum())
    chance = np.divide(good, everyone, out=overall, where=everyone > 0)
    rank = np.unique(-chance.round(_DIGITS), return_inverse=True)[1]
    own = np.bincount(rank, mass) / mass.sum()
    left = (share - (own.cumsum() - own)).round(_DIGITS)
    return np.clip(np.divide(left, own, out=np.sign(left), where=own > 0), 0, 1)[rank]


def decisions(history: pd.DataFrame) -> Iterator[tuple[int, int, Outcome | None]]:
    """Each row as `observe` takes it."""
    for x, action, y, z in history[["x", "action", "y", "z"]].to_numpy().tolist():
        yield x, action, None if y < 0 else Outcome(y, z)
