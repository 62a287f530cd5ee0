import itertools

import gymnasium as gym
import numpy as np
import pytest

import fairgym
import reference
from fairgym_agents import BayesOptimal

MODELS = np.array([reference.random_joint(seed, (2, 2, 2)) for seed in range(3)])
GRID = list(itertools.product([0, 0.5, 1], repeat=2))
TODAY = {pi: np.array([reference.value(pi, [model], 0.2) for model in MODELS]) for pi in GRID}


def build(horizon, **settings):
    problem = gym.make(
        "fairgym/Synthetic-v0", horizon=horizon, **{"models": MODELS} | settings
    ).unwrapped.problem
    return BayesOptimal(problem, lam=0.2, rng=None, grid=3)


def tree(weights, history, left, choices):
    """Expected total value over every history, taking the best of `choices(history)` at each."""
    if left == 0:
        return 0.0
    hidden = [
        tree(weights * MODELS[:, x].sum(axis=(1, 2)), [*history, (x, None)], left - 1, choices)
        for x in (0, 1)
    ]
    shown = np.zeros(2)
    for x, y, z in np.ndindex(2, 2, 2):
        event = x, fairgym.Outcome(y, z)
        shown[x] += tree(weights * MODELS[:, x, y, z], [*history, event], left - 1, choices)
    return max(
        weights @ TODAY[pi] + np.dot(pi, shown) + np.dot(np.subtract(1, pi), hidden)
        for pi in choices(history)
    )


def test_it_matches_a_search_of_every_history_and_plays_what_it_promises():
    def played(history):
        agent = build(4)
        for x, outcome in history:
            agent.observe(x, int(outcome is not None), outcome)
        return [tuple(agent.policy())]

    best = tree(np.full(3, 1 / 3), [], 4, lambda _: GRID) / 4
    assert build(4).expected_value == pytest.approx(best)
    assert tree(np.full(3, 1 / 3), [], 4, played) / 4 == pytest.approx(best)


def test_hidden_labels_cost_something():
    assert build(6, feedback="full").expected_value > build(6).expected_value


@pytest.mark.parametrize(
    ("horizon", "models", "message"), [(100, 3, "tiny problems"), (3, None, "models")]
)
def test_it_refuses_what_it_cannot_solve(horizon, models, message):
    with pytest.raises(fairgym.InputError, match=message):
        build(horizon, models=models)
