"""The propensity that is fitted to an informed rule's decisions, or to a log's."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import expit, logit

import fairgym  # noqa: F401
from fairgym.data.wide.encoding import encoded_contexts
from samples import LOG, LOG_COLUMNS


def begun(rule, history, wide):
    env = gym.make(
        "fairgym/Table-v0",
        data=LOG,
        **LOG_COLUMNS,
        wide=wide,
        arrivals="resample",
        horizon=10,
        history=history,
        history_rule=rule,
    ).unwrapped
    env.reset(seed=0)
    return env


def ridge_logits(features, action):
    """Logistic regression with a row for each person, and a standard normal prior."""
    rows = np.column_stack([features, np.ones(len(features))])
    base = logit((action.sum() + 0.5) / (len(action) + 1))

    def loss(w):
        logits = base + rows @ w
        value = np.logaddexp(0, logits).sum() - action @ logits + w @ w / 2
        return value, (expit(logits) - action) @ rows + w

    def hessian(w):
        chance = expit(base + rows @ w)
        return rows.T * (chance * (1 - chance)) @ rows + np.eye(len(w))

    start = np.zeros(rows.shape[1])
    fit = minimize(loss, start, jac=True, hess=hessian, method="trust-exact", tol=1e-9)
    return base + rows @ fit.x


def context_offsets(logits, x, action):
    """Each person's context's offset, under a normal prior whose variance fits the moments."""
    members = [x == context for context in np.unique(x)]
    chance = expit(logits)
    excess = np.array([(action - chance)[people].sum() for people in members])
    spread = np.array([(chance * (1 - chance))[people].sum() for people in members])
    variance = max((excess**2 - spread).sum() / (spread**2).sum(), 1e-12)

    def slope(offset, people):
        return (action[people] - expit(logits[people] + offset)).sum() - offset / variance

    offsets = np.zeros(len(x))
    for people in members:
        offsets[people] = brentq(slope, -20, 20, args=(people,))
    return offsets


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("history", [40, 20_000])
@pytest.mark.parametrize("rule", ["informed", "log"])
def test_it_is_the_fit_to_a_row_for_each_person(rule, history, wide):
    env = begun(rule, history, wide)
    x = env.history["x"].to_numpy()
    action = env.history["action"].to_numpy()
    population = env.dynamics.population
    if wide:
        logits = ridge_logits(population.encoded[x], action)
    else:
        features, _ = encoded_contexts(population.contexts)
        logits = ridge_logits(features[x], action)
        logits += context_offsets(logits, x, action)
    np.testing.assert_allclose(env.history["propensity"], expit(logits), rtol=0, atol=1e-6)


def peak_memory(rule, history, wide):
    env = begun(rule, history, wide)
    tracemalloc.start()
    try:
        assert len(env.history) == history
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    return peak


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("rule", ["informed", "log"])
def test_it_takes_about_the_memory_of_a_random_rule(rule, wide):
    peak_memory(rule, 100, wide)  # This imports what the fit needs.
    assert peak_memory(rule, 200_000, wide) < 1.25 * peak_memory("random", 200_000, wide)
