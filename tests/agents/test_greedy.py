"""What the shipped learners would do if they had nothing more to learn."""

import gymnasium as gym
import numpy as np
import pytest

import fairgym
import fairgym_agents as agents
from samples import wide_table


def stepped(env, cls, steps=60, lam=0.0, asks=False, **options):
    agent = cls(env.unwrapped.problem, lam=lam, rng=np.random.default_rng(0), **options)
    rng = np.random.default_rng(1)
    x, _ = env.reset(seed=0)
    policies = []
    for _ in range(steps):
        policies.append(agent.policy())
        if asks:
            agent.greedy_policy()
        action = int(rng.random() < policies[-1][x])
        next_x, _, _, _, info = env.step(action)
        agent.observe(x, action, fairgym.Outcome(info["y"], info["z"]) if action else None)
        x = next_x
    return agent, np.array(policies)


@pytest.mark.parametrize("cls", [agents.Thompson, agents.Optimistic, agents.Explorer])
@pytest.mark.parametrize("limits", [{}, {"quota": 0.2}, {"limit": 0.01}])
def test_a_planners_is_the_best_plan_on_its_beliefs_mean(cls, limits):
    env = gym.make("fairgym/Synthetic-v0", n_x=6)
    agent, _ = stepped(env, cls, lam=0.1, epsilon=0.3, **limits)
    best = fairgym.solve(agent.belief.mean(), 0.1, **limits)
    np.testing.assert_allclose(agent.greedy_policy(), best.policy, atol=1e-9)


@pytest.mark.parametrize(
    ("cls", "options"),
    [
        (agents.Explorer, {}),
        (agents.Thompson, {"replan_every": 7}),
        (agents.Classifier, {"accept_first": 12, "epsilon": 0.2}),
        (agents.Logistic, {}),
    ],
)
def test_asking_changes_nothing(cls, options):
    columns = {"outcome": "y", "favourable": 1, "sensitive": "z", "wide": True}
    env = gym.make("fairgym/Table-v0", data=wide_table(400), **columns)
    _, unasked = stepped(env, cls, steps=25, **options)
    _, asked = stepped(env, cls, steps=25, asks=True, **options)
    np.testing.assert_array_equal(asked, unasked)


@pytest.mark.parametrize("options", [{"epsilon": 0.4}, {"squarecb": 1}, {"accept_first": 99}])
def test_a_classifiers_follows_its_model(options):
    problem = gym.make("fairgym/Synthetic-v0", n_x=2).unwrapped.problem
    agent = agents.Classifier(problem, lam=0, rng=np.random.default_rng(0), **options)
    for x in (0, 1) * 10:
        agent.observe(x, 1, fairgym.Outcome(y=x, z=0))
    assert agent.policy()[0] > 0
    assert agent.greedy_policy().tolist() == [0, 1]


def test_a_farsighted_agents_still_looks_ahead():
    pool = {"pool": [[5, 5], [5, 5]], "repayment": [0.4, 0.9], "group_visible": False}
    problem = gym.make("fairgym/Lending-v0", **pool).unwrapped.problem
    for cls, expected in [(agents.Thompson, [0, 1]), (agents.Farsighted, [1, 1])]:
        agent = cls(problem, lam=0, rng=np.random.default_rng(0))
        for person in range(500):
            agent.observe(0, 1, fairgym.Outcome(y=int(person % 10 < 4), z=0))
            agent.observe(1, 1, fairgym.Outcome(y=int(person % 10 < 9), z=0))
        assert agent.greedy_policy().tolist() == expected
