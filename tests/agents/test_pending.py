"""The shipped learners under a delay: `pending`, their clocks and their propensities."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

import fairgym
import fairgym_agents as agents
from fairgym import Outcome
from fairgym.runner.episode import Episode
from fairgym.study.schedule import Schedule

LATE = {"delay": 40, "bad_delay": 15}
GOOD = np.array([0.3, 0.45, 0.6, 0.8])
JOINT = np.stack([1 - GOOD, GOOD], axis=1)[:, :, None] * np.full(2, 1 / 8)
LEARNERS = [
    (agents.Thompson, {}),
    (agents.Marginal, {"belief": "logistic", "replan_every": 10}),
    (agents.Optimistic, {"half_life": 50}),
    (agents.Explorer, {}),
    (agents.Classifier, {"ipw": True, "epsilon": 0.2}),
    (agents.Logistic, {}),
]


def played(cls, rules, seed=0, schedule=None, **options):
    rules = {"joint": JOINT, "horizon": 120} | rules
    episode = Episode(gym.make("fairgym/Synthetic-v0", **rules).unwrapped, 0, seed)
    agent = cls(episode.problem, lam=0, rng=episode.streams.agent, **options)
    episode.play(agent, schedule)
    return agent, episode.log()


def waits(log, delay, bad_delay):
    """The accepted people, with F: the chance that a bad outcome would have shown by the end."""
    age = len(log) - 1 - log["t"]
    shown = np.where(age >= delay, 1, 1 - np.exp(-(age + 1) / bad_delay))
    return log.assign(age=age, shown=shown).query("action == 1")


def censored_loss(good_chances, people):
    bad = 1 - good_chances[people["x"]]
    chances = np.select(
        [people["y"] == 0, people["y"] == 1], [bad, 1 - bad], 1 - bad * people.shown
    )
    return -np.log(chances).sum()


def believed_good(agent):
    joint = agent.belief.mean().sum(axis=2)
    return joint[:, 1] / joint.sum(axis=1)


@pytest.mark.parametrize(("cls", "options"), LEARNERS)
def test_to_wait_is_to_have_no_early_news(cls, options):
    rules = {"history": 10, "delay": 40}
    _, waited = played(cls, rules | {"bad_delay": 15}, pending="wait", **options)
    for pending in ("ignore", "wait", "weigh"):
        _, log = played(cls, rules, pending=pending, **options)
        np.testing.assert_allclose(log["propensity"], waited["propensity"], atol=1e-6)
    assert waited["propensity"].nunique() > 1


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    delay=st.integers(1, 150),
    bad_delay=st.sampled_from([0.01, 1, 15, 500]),
    half_life=st.sampled_from([None, 20]),
    seed=st.integers(0, 99),
)
def test_the_dirichlet_belief_counts_each_person_as_a_part_of_a_label(
    delay, bad_delay, half_life, seed
):
    rules = {"delay": delay, "bad_delay": bad_delay}
    agent, log = played(agents.Thompson, rules, seed, pending="weigh", half_life=half_life)
    people = waits(log, delay, bad_delay)
    weights = 0.5 ** (people["age"] / (half_life or np.inf))
    bad = np.bincount(people["x"], weights * (people["y"] == 0), 4)
    good = np.maximum(np.bincount(people["x"], weights * people["shown"], 4) - bad, 0)
    np.testing.assert_allclose(believed_good(agent), (good + 0.5) / (good + bad + 1))
    everyones_weights = 0.5 ** (np.arange(120)[::-1] / (half_life or np.inf))
    np.testing.assert_allclose(agent.belief.arrivals, np.bincount(log["x"], everyones_weights, 4))
    assert agent.belief.labels.sum() == pytest.approx(weights[people["revealed"]].sum())


def test_the_logistic_belief_has_the_mode_of_the_censored_likelihood():
    options = {"belief": "logistic", "accept_first": 120, "pending": "weigh"}
    agent, log = played(agents.Marginal, LATE, **options)
    agent.policy()
    people = waits(log, **LATE)
    rows = np.column_stack([np.ones(4), agent._problem.covariates])
    peer = minimize(lambda w: censored_loss(expit(-rows @ w), people) + w @ w / 2, 0 * rows[0])
    model = agent.belief._outcomes._models[0]
    np.testing.assert_allclose(model.mode, peer.x, atol=1e-4)
    assert (people["y"] < 0).sum() > 20


def test_the_finite_belief_is_the_exact_posterior():
    models = [JOINT, JOINT[::-1], JOINT[:, ::-1], JOINT[[1, 0, 2, 3]]]
    rules = {"joint": None, "models": np.array(models), "horizon": 50, **LATE}
    agent, log = played(agents.Marginal, rules, accept_first=50, pending="weigh")
    agent.policy()
    losses = [censored_loss(8 * model[:, 1, 0], waits(log, **LATE)) for model in models]
    np.testing.assert_allclose(agent.belief.weights, softmax(-np.array(losses)))


class Kept(LogisticRegression):
    def fit(self, rows, y, sample_weight=None):
        Kept.last = self
        Kept.weights = sample_weight
        return super().fit(rows, y, sample_weight)


def test_the_classifier_comes_to_the_mode_of_the_censored_likelihood():
    rules = {"delay": 500, "bad_delay": 300, "horizon": 600}
    options = {"model": Kept(C=1e6), "accept_first": 600, "pending": "weigh"}
    agent, log = played(agents.Classifier, rules, **options)
    agent.policy()
    people = waits(log, 500, 300)
    rows = np.column_stack([np.ones(4), agent._problem.covariates])
    peer = minimize(lambda w: censored_loss(expit(rows @ w), people), 0 * rows[0])
    fitted = Kept.last.predict_proba(rows[:, 1:])[:, 1]
    np.testing.assert_allclose(fitted, expit(rows @ peer.x), atol=0.02)


@pytest.mark.parametrize(
    ("cls", "options"),
    [(agents.Marginal, {}), (agents.Marginal, {"belief": "logistic"}), (agents.Explorer, {})],
)
@pytest.mark.parametrize("episodes", [1, 4])
def test_weighing_finds_the_truth_before_any_good_outcome_has_come(cls, options, episodes):
    rules = {"delay": 10_000, "bad_delay": 500, "horizon": 6000 // episodes}
    schedule = Schedule(episodes=episodes, round_size=500)

    def believed(pending):
        agent, _ = played(cls, rules, 0, schedule, accept_first=6000, pending=pending, **options)
        agent.policy()
        return believed_good(agent)

    np.testing.assert_allclose(believed("weigh"), GOOD, atol=0.06)
    assert believed("ignore").max() < 0.05


def test_a_late_label_is_weighed_by_the_chance_that_its_person_had():
    options = {"model": Kept(), "ipw": True, "squarecb": 1, "replan_every": 1}
    agent, log = played(agents.Classifier, {"delay": 7, "horizon": 60}, **options)
    agent.policy()
    weights = 1 / log.loc[log["revealed"], "propensity"]
    assert weights.nunique() > 10
    np.testing.assert_allclose(Kept.weights, weights / weights.mean())

    agent, log = played(agents.Logistic, LATE)
    came = log[log["revealed"]]
    expected = np.bincount(came["x"], 1 / came["propensity"])
    np.testing.assert_allclose(agent._sample.weight.sum(axis=(1, 2)), expected)


def test_accept_first_counts_decisions():
    _, log = played(agents.Marginal, {"delay": 100}, accept_first=30)
    assert log["propensity"][:100].tolist() == [1] * 30 + [0.5] * 70


def test_a_belief_with_its_own_update_hears_of_each_person_once():
    told = []

    class Noting(fairgym.DirichletBelief):
        def update(self, x, outcome):
            told.append(outcome)
            super().update(x, outcome)

    class Mine(agents.Thompson):
        def __init__(self, problem, **options):
            super().__init__(problem, **options)
            self.belief = Noting(4, 2, 2)

    _, log = played(Mine, LATE)
    assert told.count(None) == (log["action"] == 0).sum()
    assert len(told) - told.count(None) == log["revealed"].sum()


def test_the_explorer_pays_no_more_for_labels_that_are_on_their_way():
    def chance(n_waiting):
        rules = {"n_x": 1, "delay": 500, "horizon": 5000, "history": 1}
        problem = gym.make("fairgym/Synthetic-v0", **rules).unwrapped.problem
        agent = agents.Explorer(problem, lam=0, rng=np.random.default_rng(0))
        for y in (0, 0, 1, 0, 0, 1):
            agent.belief.update(0, Outcome(y, 0))
        for person in range(400):
            agent.observe(0, int(person < n_waiting), None)
        return agent.policy()[0]

    assert (chance(0), chance(400)) == (1, 0)


@pytest.mark.parametrize(
    ("cls", "rules", "options", "message"),
    [
        (agents.Thompson, {}, {"pending": "weight"}, "Did you mean 'weigh'"),
        (agents.Thompson, LATE, {"pending": "weigh", "belief": "bootstrap"}, "cannot weigh"),
        (agents.Logistic, LATE, {"pending": "weigh"}, "cannot weigh"),
        (agents.Reduction, LATE, {"pending": "weigh"}, "cannot weigh"),
        (agents.Classifier, LATE, {"pending": "weigh", "model": KNeighborsClassifier()}, "weigh"),
        (agents.Bayes, {"delay": 1}, {"limit": 0.1, "confidence": 0.9}, "drop the delay"),
        (agents.Bayes, {"label_noise": 0.1}, {"limit": 0.1, "confidence": 0.9}, "exact outcomes"),
        (agents.PPO, {"delay": 1}, {}, "the wrong person"),
        (agents.DQN, {"delay": 1}, {}, "the wrong person"),
        (agents.BayesOptimal, {"delay": 1, "models": 2, "n_x": 2}, {}, "no delay"),
    ],
)
def test_what_cannot_be_done_is_refused_at_once(cls, rules, options, message):
    problem = gym.make("fairgym/Synthetic-v0", **rules).unwrapped.problem
    with pytest.raises(fairgym.InputError, match=message):
        cls(problem, lam=0, rng=np.random.default_rng(0), **options)


def test_a_learner_comes_to_the_best_policy_on_the_recorded_joint():
    """In the record, a context's good share is p (1 − of_good) + (1 − p) of_bad."""
    groups = gym.make("fairgym/Synthetic-v0", joint=JOINT).unwrapped.problem.groups
    rules = {"label_noise": {groups[0]: (0.1, 0.7)}, "horizon": 16_000}
    recorded = (GOOD + GOOD * 0.3 + (1 - GOOD) * 0.1) / 2
    schedule = Schedule(round_size=4000)
    agent, log = played(agents.Marginal, rules, 0, schedule, accept_first=12_000)
    np.testing.assert_allclose(believed_good(agent), recorded, atol=0.03)
    assert agent.policy().tolist() == (recorded > 0.5).tolist() == [0, 0, 0, 1]
    assert log["regret"].iloc[-1] == pytest.approx((2 * GOOD[2] - 1) / 4)
