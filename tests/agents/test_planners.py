import gymnasium as gym
import numpy as np
import pytest

import fairgym
import fairgym_agents as agents
import reference
from fairgym.core.beliefs.bootstrap import BootstrapBelief
from fairgym.core.beliefs.hierarchy import HierarchicalBelief
from fairgym.plugins.agents import catalogue
from fairgym.runner.episode import Episode
from fairgym_agents.learners.logistic import WeightedSample
from samples import ROOT

PAPER = [agents.Bayes, agents.Thompson, agents.Marginal]


def play(cls, lam, seed=0, name="Synthetic", options=None, **settings):
    episode = Episode(gym.make(f"fairgym/{name}-v0", **settings).unwrapped, lam, seed)
    agent = cls(episode.problem, lam=lam, rng=episode.streams.agent, **options or {})
    episode.play(agent)
    return episode.log(), agent


@pytest.mark.parametrize("name", catalogue())
def test_every_shipped_agent_conforms(name):
    if name in ("ppo", "dqn"):
        pytest.importorskip("stable_baselines3")
    assert fairgym.check_agent(f"{name}(max_iter=2)" if name == "reduction" else name) is None


@pytest.mark.parametrize(
    "agent",
    [
        "bayes(belief='bootstrap', k=3)",
        "marginal(optimiser='softmax', epsilon=0.1, accept_first=5)",
        "thompson(conventions='paper')",
        "explorer(p=2, weighted=False, shrink=False, k=4)",
        f"{ROOT}/experiments/example_agent.py:Patient(patience=3)",
    ],
)
def test_options_and_the_example_conform(agent):
    assert fairgym.check_agent(agent) is None


@pytest.mark.parametrize(
    ("cls", "k"), [(agents.Bayes, 16), (agents.Thompson, 1), (agents.Marginal, 0)]
)
def test_each_step_is_the_optimum_of_fresh_joints(cls, k):
    problem = gym.make("fairgym/Synthetic-v0").unwrapped.problem
    agent = cls(problem, lam=0.3, rng=np.random.default_rng(5))
    belief = fairgym.DirichletBelief(8, 2, 2)
    twin = np.random.default_rng(5)
    people = np.random.default_rng(1)
    for t in range(15):
        joints = belief.sample(k, twin) if k else belief.mean()[None]
        best = reference.highs(joints, 0.3)[1]
        assert reference.value(agent.policy(), joints, 0.3) == pytest.approx(best, abs=1e-8)
        x, y, z = people.integers((8, 2, 2))
        outcome = fairgym.Outcome(y, z) if t % 3 else None
        agent.observe(x, int(t % 3 > 0), outcome)
        belief.update(x, outcome)


@pytest.mark.parametrize("cls", PAPER)
@pytest.mark.parametrize("lam", [0, 0.25])
def test_with_full_feedback_agents_approach_the_oracle(cls, lam):
    options = {"replan_every": 100}
    settings = {"feedback": "full", "horizon": 15_000, "options": options}
    regret = np.mean(
        [play(cls, lam, s, problem_seed=s, **settings)[0]["regret"] for s in range(4)], axis=0
    )
    assert regret[-2000:].mean() < min(0.01, regret[:500].mean() / 4)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"epsilon": 1.5}, r"epsilon must be a number in \[0, 1\]"),
        ({"curiosity": np.inf}, "curiosity must be a number of at least 0"),
        ({"k": 2.0}, "k must be a whole number"),
        ({"shrink": "no"}, "shrink must be true or false"),
        ({"belief": "bootstrp"}, "Did you mean 'bootstrap'"),
    ],
)
def test_a_bad_option_is_named(option, message):
    with pytest.raises(fairgym.InputError, match=message):
        play(agents.Explorer, 0.1, options=option)


def test_planning_options():
    log = play(agents.Thompson, 0, options={"replan_every": 10, "accept_first": 25})[0]
    assert (log["action"][:25] == 1).all() and log["balance"][:25].max() < 1e-12
    changes = np.flatnonzero(np.abs(np.diff(log["utility"])) > 1e-12) + 1
    assert len(changes) > 5 and (changes % 10 == 5).all()
    assert set(play(agents.Thompson, 0, options={"epsilon": 0.2})[1].policy()) == {0.1, 0.9}


def test_agents_use_the_problems_utility_and_models():
    generous = play(agents.Marginal, 0.1, utility=[[0, 0.1], [0, 1]], horizon=50)[0]
    assert (generous["action"] == 1).all()
    log, agent = play(agents.Bayes, 0.25, models=8, feedback="full", horizon=300)
    assert isinstance(agent.belief, fairgym.FiniteBelief) and log["regret"].iloc[-1] < 1e-9


def test_the_optimistic_agent_returns_to_a_context_that_began_badly():
    problem = gym.make("fairgym/Synthetic-v0").unwrapped.problem
    built = [cls(problem, lam=0, rng=None) for cls in (agents.Marginal, agents.Optimistic)]
    for agent in built:
        agent.observe(0, 1, fairgym.Outcome(0, 0))
        for _ in range(20):
            agent.observe(0, 0, None)
    assert [agent.policy()[0] for agent in built] == [0, 1]


def test_bootstrap_samples_vary_as_resampling_does():
    belief = BootstrapBelief(2, 2, 2)
    for t in range(400):
        belief.update(0, fairgym.Outcome(int(t % 4 == 0), t % 3 % 2))
    joints = belief.sample(3000, np.random.default_rng(0))
    good = joints[:, :, 1].sum(axis=2) / joints.sum(axis=(2, 3))
    assert good[:, 0].mean() == pytest.approx(0.25, abs=0.003)
    assert good[:, 0].std() == pytest.approx(np.sqrt(0.25 * 0.75 / 400), rel=0.06)
    np.testing.assert_allclose(good[:, 1], 0.5)


def test_the_weighted_sample_estimates_exact_balance():
    joint = reference.random_joint(5, (4, 2, 2))
    rng = np.random.default_rng(0)
    logging = np.array([0.15, 0.9, 0.5, 1.0])
    policy = np.array([0.9, 0.2, 0.8, 0.1])
    weighted = WeightedSample(4, 2, 2)
    naive = WeightedSample(4, 2, 2)
    for x, y, z in zip(
        *np.unravel_index(rng.choice(16, 100_000, p=joint.ravel()), joint.shape), strict=True
    ):
        if rng.random() < logging[x]:
            weighted.add(x, fairgym.Outcome(y, z), logging[x])
            naive.add(x, fairgym.Outcome(y, z), 1)
    errors = [
        2 * np.abs(policy @ s.terms(fairgym.Objective())).sum() - reference.balance(policy, joint)
        for s in (weighted, naive)
    ]
    assert abs(errors[0]) < 0.015 < 0.05 < abs(errors[1])


def test_the_logistic_agent_learns_and_heeds_balance():
    settings = {"name": "Compas", "arrivals": "iid"}
    free, fair = (play(agents.Logistic, lam, **settings)[0].tail(500).mean() for lam in (0, 0.5))
    assert free["utility"] > 0.6 and fair["balance"] < free["balance"] / 3


@pytest.mark.parametrize("related", [True, False])
def test_the_hierarchy_learns_how_far_to_shrink(related):
    problem = gym.make("fairgym/Compas-v0").unwrapped.problem
    rng = np.random.default_rng(0)
    chance = (
        0.8 - 0.3 * problem.contexts["priors_count"].to_numpy()
        if related
        else rng.beta(0.5, 0.5, 141)
    )
    beliefs = HierarchicalBelief(problem), fairgym.DirichletBelief(141, 2, 12)
    for x in rng.integers(141, size=1000):
        outcome = fairgym.Outcome(int(rng.random() < chance[x]), 0)
        for belief in beliefs:
            belief.update(x, outcome)
    ours, plain = (
        np.mean((b.mean()[:, 1].sum(axis=1) / b.mean().sum(axis=(1, 2)) - chance) ** 2)
        for b in beliefs
    )
    assert ours < (0.25 if related else 1.3) * plain
    np.testing.assert_allclose(
        beliefs[0].sample(500, rng).mean(axis=0).sum(axis=2),
        beliefs[0].mean().sum(axis=2),
        atol=1e-3,
    )


@pytest.mark.parametrize("lam", [0, 0.25])
def test_the_explorer_leads_on_random_problems(lam):
    def regret(cls):
        return np.mean([play(cls, lam, s, problem_seed=s)[0]["regret"].mean() for s in range(10)])

    assert regret(agents.Explorer) < min(map(regret, PAPER))
