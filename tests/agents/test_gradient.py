import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import softmax

import fairgym
import fairgym_agents as agents
import reference
from fairgym_agents.planners.gradient import Ascent

JOINTS = np.array([reference.random_joint(seed) for seed in range(3)])
TABLE = [[1, -1], [0, 2]]


def problem(**settings):
    return gym.make("fairgym/Synthetic-v0", joint=JOINTS[0], **settings).unwrapped.problem


def best(method, joints, lam=0.4, utility=TABLE, p=1, weighted=True, **options):
    objective = fairgym.Objective(lam, utility, p=p, weighted=weighted)
    ascent = Ascent(
        problem(utility=utility), objective, np.random.default_rng(0), method, **options
    )
    return ascent.best(joints)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("method", ["projected", "softmax"])
def test_a_step_follows_finite_differences(method, p, weighted):
    start = best(method, JOINTS[:1], steps=1, learning_rate=0)
    moved = best(method, JOINTS[:1], p=p, weighted=weighted, steps=1, learning_rate=1e-2)

    def to_policy(w):
        return softmax(w.reshape(2, 5), axis=0)[1] if method == "softmax" else w

    w = np.log([1 - start, start]).ravel() if method == "softmax" else start
    gradient = approx_fprime(
        w, lambda v: reference.value(to_policy(v), JOINTS[:1], 0.4, p, weighted, TABLE)
    )
    np.testing.assert_allclose(moved - start, to_policy(w + 1e-2 * gradient) - start, rtol=1e-4)


def test_the_papers_rule_takes_the_samples_in_turn():
    policy = best("paper", JOINTS, steps=1, learning_rate=0)
    for step in range(7):
        joint = JOINTS[step % 3]
        delta = reference.delta(joint, weighted=False)
        p_xy = joint.sum(axis=2)
        penalty = np.einsum("xyz,v,vyz->x", delta, policy, delta)
        policy = np.clip(policy + 0.6 * (p_xy[:, 1] - p_xy[:, 0]) / 2 - 0.4 * penalty, 0, 1)
    np.testing.assert_allclose(best("paper", JOINTS, utility=None, steps=7), policy)


@pytest.mark.parametrize(("method", "rate"), [("projected", 0.02), ("softmax", 1.0)])
def test_enough_steps_come_near_the_exact_optimum(method, rate):
    policy = best(method, JOINTS, utility=None, steps=60_000, learning_rate=rate)
    assert 0 <= reference.highs(JOINTS, 0.4)[1] - reference.value(policy, JOINTS, 0.4) < 5e-3


@pytest.mark.parametrize(("feedback", "steps"), [("full", 400), ("selective", 10_000)])
def test_one_option_selects_the_papers_schedule(feedback, steps):
    agent = agents.Bayes(
        problem(feedback=feedback), lam=0.5, rng=np.random.default_rng(0), conventions="paper"
    )
    assert (
        agent._schedule.every,
        agent._optimiser._steps,
        agent._optimiser._objective.weighted,
    ) == (
        100,
        steps,
        False,
    )
