"""The held-out labels behind `confidence`."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import fairgym
from fairgym_agents.planners import balance_bound
from fairgym_agents.planners.balance_bound import HeldOutLabels

N_X = 5
N_Z = 3
FOLDS = 4


def deal(n_labels, rng):
    """Held-out labels, and a row (fold, x, stratum) for each."""
    problem = gym.make("fairgym/Synthetic-v0", n_x=N_X, n_z=N_Z).unwrapped.problem
    held_out = HeldOutLabels(problem, FOLDS)
    held_out.set_chance(rng.random(N_X))
    labels = []
    for x, y, z in rng.integers([N_X, 2, N_Z], size=(n_labels, 3)).tolist():
        fold = held_out.add(x, fairgym.Outcome(y, z))
        labels.append((fold, x, y * N_Z + z))
    return held_out, labels


@pytest.mark.parametrize("n_labels", [1, 7, 500])
def test_the_kinds_are_those_of_the_labels_taken_one_by_one(n_labels):
    rng = np.random.default_rng(0)
    held_out, labels = deal(n_labels, rng)
    plans = rng.choice([-0.1, 0.3, 1.0], (FOLDS, N_X))
    weights = rng.choice([1.0, 2.5], N_X)
    rows = [(stratum, plans[fold, x], weights[x]) for fold, x, stratum in labels]
    distinct = sorted(set(rows))

    kinds = held_out._kinds(plans, weights)
    assert kinds.counts.tolist() == [rows.count(row) for row in distinct]
    by_kind = np.column_stack(
        [kinds.weights.argmax(axis=1), kinds.chances, kinds.weights.sum(axis=1)]
    )
    np.testing.assert_array_equal(by_kind, distinct)


def test_more_labels_add_nothing_to_what_a_bound_keeps_or_sorts(monkeypatch):
    merge = balance_bound._merge_equal_rows
    n_sorted = []

    def counting_merge(rows, counts):
        n_sorted.append(len(rows))
        return merge(rows, counts)

    monkeypatch.setattr(balance_bound, "_merge_equal_rows", counting_merge)
    rng = np.random.default_rng(0)
    n_bytes = []
    for n_labels in (2000, 20_000):
        held_out, _ = deal(n_labels, rng)
        held_out.balance_bound(list(rng.random((FOLDS, N_X))), fairgym.Objective(), 1.3, rng)
        n_bytes.append(len(pickle.dumps(held_out)))
    assert n_sorted == [FOLDS * N_X * 2 * N_Z] * 2
    assert n_bytes[0] == n_bytes[1]
