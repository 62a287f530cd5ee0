import gymnasium as gym
import numpy as np
import pytest

import fairgym
import fairgym_agents as agents
from fairgym.plugins.agents import load_agent, parse_agent
from fairgym.runner.episode import Episode
from samples import ROOT, wide_table


def make(**settings):
    columns = {"outcome": "y", "favourable": 1, "sensitive": "z", "wide": True}
    return gym.make("fairgym/Table-v0", data=wide_table(3000), **columns | settings).unwrapped


@pytest.fixture(scope="module")
def env():
    return make()


def play(env, text, lam):
    spec = parse_agent(text)
    episode = Episode(env, lam, 0)
    cls = load_agent(spec.target, ROOT).cls
    agent = cls(env.problem, lam=lam, rng=episode.streams.agent, **spec.options)
    episode.play(agent)
    return episode.log(), agent


@pytest.mark.parametrize(
    "agent",
    [
        *("bayes(k=4)", "marginal(accept_first=20)", "thompson", "explorer(k=4)", "optimistic"),
        *("logistic", "thompson(optimiser='projected')", "thompson(optimiser='softmax')"),
        *("ppo(n_steps=128)", "ppo(n_steps=128, belief_features=True)", "dqn"),
    ],
)
def test_every_learner_learns_from_features_and_heeds_balance(env, agent):
    if agent[:3] in ("ppo", "dqn"):
        pytest.importorskip("stable_baselines3")
    free, fair = (play(env, agent, lam)[0].tail(400).mean() for lam in (0, 0.75))
    assert free["utility"] > 0.7  # A constant rule has about 0.5, and the true model 0.79.
    assert fair["balance"] < 0.6 * free["balance"]


def test_the_belief_is_logistic_by_default_there_and_by_choice_elsewhere(env):
    def belief(problem, **options):
        return type(agents.Bayes(problem, lam=0, rng=None, **options).belief)

    compas = gym.make("fairgym/Compas-v0").unwrapped.problem
    assert belief(env.problem) is belief(compas, belief="logistic") is fairgym.LogisticBelief
    assert belief(compas) is belief(env.problem, belief="dirichlet") is fairgym.DirichletBelief


def plans(env, revealed, **options):
    """The steps at which Thompson's policy is a new one."""
    agent = agents.Thompson(env.problem, lam=0, rng=np.random.default_rng(0), **options)
    steps = []
    last = None
    for t in range(400):
        if agent.policy() is not last:
            steps.append(t)
        last = agent.policy()
        agent.observe(t, revealed, fairgym.Outcome(t % 2, 0) if revealed else None)
    return np.array(steps)


def test_a_plan_lasts_until_labels_or_arrivals_have_grown(env):
    for revealed, growth in ((True, 0.05), (False, 0.1)):
        steps = plans(env, revealed)
        np.testing.assert_allclose(np.diff(steps), growth * steps[:-1] + 0.5, atol=0.51)
    assert plans(env, True, replan_every=1).tolist() == [*range(400)]


def test_with_confidence_a_plan_lasts_three_times_as_long_on_a_wide_table_alone(env):
    narrow = gym.make("fairgym/Synthetic-v0", n_x=400).unwrapped
    for played, growth in ((env, 0.3), (narrow, 0.1)):
        steps = plans(played, revealed=False, limit=0.1, confidence=0.9)
        np.testing.assert_allclose(np.diff(steps), growth * steps[:-1] + 0.5, atol=0.51)


def test_the_penalty_estimates_the_true_balance():
    base = make(arrivals="iid", horizon=20_000)
    rng = np.random.default_rng(0)
    rewards = []
    env = fairgym.BalancePenalty(base, 1.0)
    policy = 0.1 + 0.8 * (base.problem.contexts["a"] > 0).to_numpy()
    x, _ = env.reset(seed=0)
    for draw in rng.random(20_000):
        x, reward, *_ = env.step(int(draw < policy[x]))
        rewards.append(reward)
    assert -np.mean(rewards[5000:]) == pytest.approx(fairgym.balance(policy, base.truth), rel=0.15)


def test_belief_observations_are_the_features_and_a_logistic_belief(env):
    wrapped = fairgym.BeliefObservation(env)
    belief = fairgym.LogisticBelief(env.problem.features, 2, 1)
    wrapped.reset()
    for _ in range(1000):
        x = env.context
        seen, _, _, _, info = wrapped.step(1)
        belief.update(x, fairgym.Outcome(info["y"], 0))
        assert seen in wrapped.observation_space
    table = wrapped.observations()
    mean = belief.mean()[:, :, 0]
    np.testing.assert_array_equal(table[env.context], seen)
    np.testing.assert_array_equal(table[:, :5], env.problem.features)
    np.testing.assert_allclose(table[:, 6], mean[:, 1] / mean.sum(axis=1), atol=0.03)
    assert table[0, -1] == pytest.approx(1 - 1000 / 2400, abs=0.01)
