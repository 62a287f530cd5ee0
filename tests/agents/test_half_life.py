"""Agents that forget."""

import gymnasium as gym
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import LinearSVC

import fairgym
import fairgym_agents as agents
from fairgym import Outcome
from fairgym.runner.episode import Episode
from fairgym_agents.learners.labels import TrainingSet
from fairgym_agents.planners.schedules import ByGrowth

BAD = Outcome(0, 0)
GOOD = Outcome(1, 0)
MODELS = [[[[0.35, 0.05], [0.05, 0.05]]] * 2, [[[0.05, 0.05], [0.35, 0.05]]] * 2]


def build(cls, settings=None, **options):
    problem = gym.make("fairgym/Synthetic-v0", **(settings or {"n_x": 2})).unwrapped.problem
    return cls(problem, lam=0, rng=np.random.default_rng(0), **options)


def steps_of_new_policies(agent, steps, outcome_at):
    changes = []
    last = None
    for t in range(steps):
        if agent.policy() is not last:
            changes.append(t)
        last = agent.policy()
        outcome = outcome_at(t)
        agent.observe(t % 2, int(outcome is not None), outcome)
    return np.array(changes)


@pytest.mark.parametrize(
    ("cls", "options"),
    [
        *((agents.Thompson, {"belief": kind}) for kind in ("dirichlet", "logistic", "bootstrap")),
        (agents.Marginal, {"belief": "finite"}),
        (agents.Bayes, {}),
        (agents.Explorer, {"belief": "dirichlet"}),
        (agents.Optimistic, {"belief": "dirichlet"}),
        (agents.Classifier, {}),
    ],
)
def test_it_follows_outcomes_that_have_changed(cls, options):
    def policy(half_life):
        agent = build(cls, {"models": MODELS}, half_life=half_life, **options)
        for t in range(1300):
            is_usual = t % 5 > 0
            agent.observe(int(t % 7 < 3), 1, GOOD if is_usual == (t >= 1000) else BAD)
        return agent.policy().tolist()

    assert policy(None) == [0, 0]
    assert policy(100) == [1, 1]


def test_a_historys_decisions_count_as_a_runs_do():
    settings = {"history": 200, "history_rule": "harsh", "horizon": 100}
    episode = Episode(gym.make("fairgym/Synthetic-v0", **settings).unwrapped, 0, 0)
    agent = agents.Thompson(episode.problem, lam=0, rng=episode.streams.agent, half_life=50)
    episode.play(agent)
    x = np.concatenate([episode.history()["x"], episode.log()["x"]])
    shown = np.concatenate([episode.history()["y"] >= 0, episode.log()["revealed"]])
    weights = 0.5 ** (np.arange(300)[::-1] / 50)
    np.testing.assert_allclose(agent.belief.arrivals, np.bincount(x, weights))
    np.testing.assert_allclose(agent.belief.labels.sum((1, 2)), np.bincount(x, weights * shown))


def test_the_optimists_bound_is_that_of_the_weighted_counts():
    agent = build(agents.Optimistic, half_life=10)
    for t in range(60):
        agent.observe(t % 2, t < 30, BAD if t < 30 else None)
    labels = agent.belief.labels.sum(axis=(1, 2))
    expected = np.sqrt(np.log(2 + agent.belief.arrivals) / (1 + labels))
    np.testing.assert_allclose(agent._bonus(None), expected)


@pytest.mark.parametrize(("outcome", "growth"), [(GOOD, 0.05), (None, 0.1)])
def test_plans_stop_lengthening(outcome, growth):
    class Sparing(agents.Marginal):
        def _usual_schedule(self):
            return ByGrowth()

    changes = steps_of_new_policies(build(Sparing, half_life=100), 2000, lambda t: outcome)
    assert set(np.diff(changes)[-20:]) == {1 + int(growth * 100 / np.log(2))}


def test_a_users_own_belief_runs_and_is_not_taken_to_forget():
    class Flat(fairgym.Belief):
        shape = (2, 2, 2)

        def update(self, x, outcome):
            pass

        def mean(self):
            return np.array(MODELS[1])

        def sample(self, k, rng, groups=True):
            return np.array([self.mean()] * k)

    def policy(belief, **options):
        agent = build(agents.Marginal, **options)
        agent.belief = belief
        agent.observe(0, 1, GOOD)
        return agent.policy().tolist()

    assert policy(Flat()) == [1, 1]
    assert policy(fairgym.DirichletBelief(2, 2, 2, half_life=9), half_life=9)[0] == 1
    with pytest.raises(fairgym.InputError, match="half_life=9, but its Flat does not"):
        policy(Flat(), half_life=9)


def test_it_forgets_in_lending():
    episode = Episode(gym.make("fairgym/Lending-v0", horizon=200).unwrapped, 0, 0)
    agent = agents.Farsighted(episode.problem, lam=0, rng=episode.streams.agent, half_life=20)
    episode.play(agent)
    weights = 0.5 ** (np.arange(200)[::-1] / 20)
    assert agent.belief._outcomes.labels.sum() == pytest.approx(weights @ episode.log()["revealed"])


def recording(base):
    """A subclass of a model, and a list that gets the weights of each of its fits."""
    fits = []

    class Recording(base):
        def fit(self, X, y, sample_weight=None):
            fits.append(sample_weight)
            return super().fit(X, y, sample_weight)

    return Recording(), fits


@pytest.mark.parametrize("ipw", [False, True])
def test_the_classifiers_sample_weights_halve_from_the_newest_decision(ipw):
    model, fits = recording(LogisticRegression)
    settings = {"history": 300, "history_rule": [0.2, 0.9], "n_x": 2}
    episode = Episode(gym.make("fairgym/Synthetic-v0", **settings).unwrapped, 0, 0)
    history = episode.history()
    options = {"model": model, "half_life": 40, "ipw": ipw}
    agent = agents.Classifier(episode.problem, lam=0, rng=episode.streams.agent, **options)
    agent.start(history)
    agent.policy()
    shown = history["y"] >= 0
    faded = 0.5 ** (np.arange(300)[::-1] / 40)[shown]
    expected = faded / history["propensity"][shown] if ipw else faded
    np.testing.assert_allclose(fits[0], expected * faded.sum() / expected.sum())


def test_costs_leave_the_faded_weights_their_sum():
    model, fits = recording(LinearSVC)
    settings = {"n_x": 2, "utility": [[0, -3], [0, 1]]}
    agent = build(agents.Classifier, settings, model=model, half_life=1)
    agent.observe(0, 1, BAD)
    agent.observe(1, 1, GOOD)
    agent.policy()
    np.testing.assert_allclose(fits[0], [0.9, 0.6])  # as 3 · 1/2 to 1, and 1/2 + 1 in all


def test_the_classifiers_fits_keep_their_pace_and_their_size():
    model, fits = recording(LogisticRegression)
    agent = build(agents.Classifier, model=model, half_life=30)
    changes = steps_of_new_policies(agent, 800, lambda t: Outcome(t % 2, 0))
    assert set(np.diff(changes)[-20:]) == {4}  # A tenth of 30 / ln 2, less what has faded since.
    assert len(fits[-1]) == 601


def test_a_resample_has_as_many_people_as_the_faded_weights_are_worth():
    x = np.arange(4)
    training = TrainingSet(x=x, y=x, z=x, weights=np.array([0.0, 0, 2, 2]), strength=0.5)
    assert training.resampled(np.random.default_rng(0)).x.tolist() == [2, 3]


def test_squarecb_keeps_exploring():
    def chance(people):
        agent = build(agents.Classifier, half_life=50, squarecb=1)
        for t in range(people):
            agent.observe(t % 2, 1, Outcome(t % 2, 0))
        return agent.policy()[0]

    assert chance(4000) == pytest.approx(chance(1000), rel=1e-3)


@pytest.mark.parametrize(
    ("cls", "options", "message"),
    [
        (agents.Marginal, {"limit": 0.1, "confidence": 0.9}, "confidence .* half_life"),
        (agents.Classifier, {"model": KNeighborsClassifier()}, "sample_weight, which half_life"),
        (agents.Classifier, {"refit": False}, "half_life is for a model that is refitted"),
    ],
)
def test_pairings_with_no_meaning(cls, options, message):
    with pytest.raises(fairgym.InputError, match=message):
        build(cls, half_life=100, **options)
