"""How much of a run's scores is down to who happened to be held out."""

from collections.abc import Iterator

import numpy as np

from fairgym.core.checks import MAX_CELLS, Floats
from fairgym.core.metrics import PARITY
from fairgym.core.objective import Objective
from fairgym.data.holdout import SMOOTHED, Holdout, count
from fairgym.data.population import Population, Split
from fairgym.envs.scorer import GAPS, LARGEST_GAP, Scorer, largest_gap
from fairgym.store.records import HoldoutChecks

RESAMPLES, SHUFFLES = 200, 200
_ACCEPTED = np.array([0.0, 1.0])  # the policy, once the action stands in the context's place


def check_holdout(
    population: Population, objective: Objective, policies: Floats
) -> HoldoutChecks | None:
    """`policies` [S, X] are from evenly spaced steps, and the last stands for the run's end."""
    if not isinstance(split := population.origin, Split):
        return None
    held, taught = split.holdout, None
    if held.truth == SMOOTHED:
        best, own = objective.solve(population.truth), objective.solve(split.fit().joint)
        taught = best.value - objective.value(own.policy, population.truth)
    floor = _floor(population, held, objective, policies[-1])
    return HoldoutChecks(
        len(held.cells), floor, taught, _changes(population, held, objective, policies)
    )


def _resampled(population: Population, held: Holdout) -> Iterator[Floats]:
    """Stacks of the truths that resampled rows give: the same for every run, so that they pair."""
    rng, (cells, people) = np.random.default_rng(0), np.unique(held.cells, return_counts=True)
    at_once = max(MAX_CELLS // population.truth.size, 1)
    for start in range(0, RESAMPLES, at_once):
        size = min(at_once, RESAMPLES - start)
        counts = np.zeros((size, np.prod(held.shape)))
        counts[:, cells] = rng.multinomial(people.sum(), people / people.sum(), size)
        joints = held.joint(counts.reshape(size, *held.shape))
        yield population.visible.renumbered(joints) if population.visible else joints


def _changes(
    population: Population, held: Holdout, objective: Objective, policies: Floats
) -> dict[str, list[float]]:
    chances, (n_x, n_y, n_z) = np.stack([1 - policies, policies], axis=1), population.truth.shape

    def scores(joints: Floats) -> Floats:
        """[scores, joints, policies], each policy taken through its joint of (a, y, z)."""
        decided = (chances.reshape(-1, n_x) @ joints.reshape(-1, n_x, n_y * n_z)).reshape(
            -1, 2, n_y, n_z
        )
        found = Scorer(decided, objective).measure(np.tile(_ACCEPTED, (len(decided), 1)))
        found[LARGEST_GAP] = largest_gap(found, objective.criterion)
        return np.reshape([found[name] for name in names], (len(names), len(joints), -1))

    names = "utility", "balance", "value", *GAPS, LARGEST_GAP
    drawn = np.concatenate([scores(each) for each in _resampled(population, held)], axis=1)
    return {
        f"{when}{name}": [float(f"{each:.4g}") for each in column.round(12)]
        for name, change in zip(names, drawn - scores(population.truth[None]), strict=True)
        for when, column in (("", change.mean(axis=1)), ("final_", change[:, -1]))
    }


def _floor(population: Population, held: Holdout, objective: Objective, policy: Floats) -> float:
    """The mean balance once groups are dealt out afresh, so that the policy is fair by design."""
    x, y, z = np.unravel_index(held.cells, held.shape)
    if visible := population.visible:  # A person keeps the chance that they had.
        by_pair = np.zeros(held.shape[::2])
        by_pair[visible.blind, visible.group] = policy
        chance = by_pair[x, z]
    else:
        chance = policy[x]
    alike = [y >= 0] if objective.criterion == PARITY else [y == each for each in np.unique(y)]
    rng, total, (_, n_y, n_z) = np.random.default_rng(0), 0.0, held.shape
    for _shuffle in range(SHUFFLES):
        for people in alike:
            z[people] = rng.permutation(z[people])
        if held.truth == SMOOTHED and not visible:
            joint = held.joint(count((x * n_y + y) * n_z + z, held.shape))
            decided = np.tensordot([1 - policy, policy], joint, 1)
        else:
            decided = np.array(
                [np.bincount(y * n_z + z, w, n_y * n_z) for w in (1 - chance, chance)]
            )
        total += float(objective.violation(objective.terms(decided.reshape(2, n_y, n_z)).delta[1]))
    return total / SHUFFLES
