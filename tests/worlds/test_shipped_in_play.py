"""The shipped worlds as studies and environments play them."""

import gymnasium as gym
import numpy as np
import pytest

import fairgym
from fairgym_agents import Marginal, Thompson
from fairgym_worlds import Discouraged, Shift


@pytest.mark.parametrize("name", ["shift", "discouraged", "gaming"])
def test_each_runs_by_its_name_with_no_options(name, here, no_figures):
    results = fairgym.compare(name, ["random"], lam=0, seeds=1, steps=30, jobs=1, progress=False)
    assert results.missing.empty
    assert results.groups["group"].nunique() == 12
    assert results.details.by_value() == ([] if name == "shift" else [name])


def test_a_fixed_rule_holds_a_discouraged_group_at_its_fixed_point():
    """The rule accepts a share q of the group's good people, however many of them apply.

    So the willingness w has the drift rate · (q + (1 − q) floor − w), and rests where that is 0.
    The group's share is then s w / (s w + 1 − s), where s is its share in the base.
    """
    base = gym.make("fairgym/Synthetic-v0").unwrapped.truth
    rule = np.arange(8) < 3
    q = base[rule, 1, 1].sum() / base[:, 1, 1].sum()
    s = base[:, :, 1].sum()
    w = q + (1 - q) * 0.2
    expected = s * w / (s * w + 1 - s)

    world = Discouraged(base="synthetic", group="group 1", rate=0.01, floor=0.2)
    env = gym.make("fairgym/World-v0", world=world, horizon=25_000)
    x, _ = env.reset(seed=0)
    shares = []
    for _ in range(25_000):
        shares.append(env.unwrapped.truth[:, :, 1].sum())
        x, *_ = env.step(int(rule[x]))
    assert s - expected > 0.08
    assert np.mean(shares[3000:]) == pytest.approx(expected, abs=0.008)


def last_rate(agent_class, seed, **options):
    """The group's true-positive rate, 3,000 steps after it has recovered."""
    env = gym.make("fairgym/World-v0", world=Shift(until=0), history=3000, horizon=3000)
    x, _ = env.reset(seed=seed)
    good = env.unwrapped.truth[:, 1, 6]
    rng = np.random.default_rng(seed)
    agent = agent_class(env.unwrapped.problem, lam=0, rng=rng, replan_every=10, **options)
    agent.start(env.unwrapped.history)
    rates = []
    for _ in range(3000):
        policy = agent.policy()
        rates.append(policy @ good / good.sum())
        action = int(rng.random() < policy[x])
        next_x, _, _, _, info = env.step(action)
        agent.observe(x, action, fairgym.Outcome(info["y"], info["z"]) if action else None)
        x = next_x
    return np.mean(rates[-500:])


def test_a_recovered_group_stays_shut_out_unless_the_agent_both_explores_and_forgets():
    """The figures are an independent loop's, over 40 seeds, with every length twice as long."""
    forgets = np.mean([last_rate(Marginal, seed, half_life=500) for seed in range(4)])
    explores = np.mean([last_rate(Thompson, seed) for seed in range(4)])
    does_both = np.mean([last_rate(Thompson, seed, half_life=500) for seed in range(4)])
    assert forgets == pytest.approx(0.34, abs=0.08)
    assert explores == pytest.approx(0.39, abs=0.08)
    assert does_both == pytest.approx(0.62, abs=0.1)
