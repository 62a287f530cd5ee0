"""The measures and the placebo behind docs/findings/worlds.md."""

import gymnasium as gym
import numpy as np
import pytest

import fairgym
import worlds
from fairgym_agents import Marginal
from placebo import Placebo


def test_the_placebo_accepts_more_and_learns_nothing_from_it():
    problem = gym.make("fairgym/Synthetic-v0", n_x=2).unwrapped.problem
    placebo = Placebo(problem, lam=0, rng=np.random.default_rng(0), overturned=0.3)
    marginal = Marginal(problem, lam=0, rng=np.random.default_rng(0))
    for agent in (placebo, marginal):
        agent.policy()
        for _ in range(20):
            agent.observe(0, 1, fairgym.Outcome(0, 0))
            agent.observe(1, 1, fairgym.Outcome(1, 0))
        agent.policy()
        for _ in range(100):
            agent.observe(0, 1, fairgym.Outcome(1, 0))
    assert marginal.policy().tolist() == [1, 1]
    assert placebo.policy().tolist() == [0.3, 1]


def test_willingness_is_read_back_from_the_groups_share(studies):
    options = {"rate": 1, "floor": 0.25}
    environment = {"horizon": worlds.PERIOD + 100}
    scenario = worlds.Scenario("discouraged", ["reject-all"], environment, options, range(1))
    applying = worlds.willingness(scenario, scenario.run(studies))
    assert applying.loc[0, ["reject-all", "accept-all"]].tolist() == pytest.approx([25, 100])


def test_a_rate_by_period_estimates_the_rate_on_the_truth(studies):
    truth = gym.make("fairgym/Compas-v0", arrivals="iid").unwrapped.truth
    margins = (truth[:, 1] - truth[:, 0]).sum(axis=1).round(12)
    best = (1 + np.sign(margins)) / 2  # One large context is tied.
    expected = 100 * np.average(best, weights=truth[:, 1, 6])
    scenario = worlds.Scenario("shift", ["accept-all"], {"horizon": 4000}, {"until": 0}, range(1))
    results = scenario.run(studies)
    exact = worlds.acceptance(results, [scenario.group], y=1)
    by_period = worlds.rates_by_period(results, worlds.recovered(scenario, y=1))
    assert exact.loc[0, "oracle"] == pytest.approx(expected)
    assert by_period["oracle"].mean() == pytest.approx(expected, abs=3)
