import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from fairlearn.reductions import DemographicParity, ExponentiatedGradient
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import LinearSVC

import fairgym
import fairgym_agents as agents
from fairgym.cli import main

OWN = """
from sklearn.dummy import DummyClassifier

def make():
    return DummyClassifier(strategy="constant", constant=ANSWER)
"""


def after_history(cls, settings=None, **options):
    env = gym.make("fairgym/German-v0", history=400, **settings or {}).unwrapped
    env.reset(seed=0)
    agent = cls(env.problem, lam=0, rng=np.random.default_rng(0), **options)
    agent.start(env.history)
    return env.problem.features.astype(float), env.history.query("y >= 0"), agent


def test_it_accepts_where_scikit_learn_expects_a_gain():
    features, seen, agent = after_history(agents.Classifier, {"cost": 0.7}, epsilon=0.2)
    chance = LogisticRegression().fit(features[seen["x"]], seen["y"]).predict_proba(features)[:, 1]
    np.testing.assert_allclose(agent.policy(), np.where(chance > 0.7, 0.9, 0.1))


def test_weights_undo_a_biased_past():
    """Of those seen, most were bad; but each good one stands for ten."""
    problem = gym.make("fairgym/Synthetic-v0").unwrapped.problem
    past = pd.DataFrame({"x": 0, "action": 1, "y": [0, 0, 1] * 40, "z": [0, 1] * 60})
    for cls in (agents.Classifier, agents.Reduction):
        for ipw in (False, True):
            model = make_pipeline(LogisticRegression())
            agent = cls(problem, lam=0, rng=np.random.default_rng(0), model=model, ipw=ipw)
            agent.start(past.assign(propensity=np.where(past["y"], 0.1, 1)))
            assert agent.policy()[0] == ipw


@pytest.mark.filterwarnings("ignore::Warning:fairlearn", "ignore:Setting a value")
def test_the_reduction_plays_fairlearns_mixture():
    features, seen, agent = after_history(
        agents.Reduction, criterion="demographic-parity", max_iter=5
    )
    peer = ExponentiatedGradient(
        LogisticRegression(), DemographicParity(difference_bound=0.01), max_iter=5
    )
    peer.fit(features[seen["x"]], seen["y"].to_numpy(), sensitive_features=seen["z"].to_numpy())
    np.testing.assert_allclose(agent.policy(), peer._pmf_predict(features)[:, 1], atol=1e-9)
    assert ((agent.policy() > 0.01) & (agent.policy() < 0.99)).any()


@pytest.mark.parametrize("cls", [agents.Classifier, agents.Reduction])
def test_no_labels_and_one_class(cls):
    agent = cls(
        gym.make("fairgym/Synthetic-v0").unwrapped.problem, lam=0, rng=np.random.default_rng(0)
    )
    accepted = []
    for _ in range(80):
        accepted.append(agent.policy().mean())
        agent.observe(0, 1, fairgym.Outcome(0, 0))
    assert accepted[:50] == [1] * 50 and accepted[-1] == 0


@pytest.mark.parametrize(
    "options",
    [
        {"model": KNeighborsClassifier(9)},
        {"model": LinearSVC()},
        {"model": "sklearn.ensemble:RandomForestClassifier", "model_options": {"n_estimators": 2}},
        {
            "model": make_pipeline(
                make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["context"])),
                LogisticRegression(),
            ),
            "inputs": "contexts",
            "accept_first": 10,
            "replan_every": 20,
        },
    ],
)
def test_other_models_conform(options):
    assert fairgym.check_agent(agents.Classifier, **options) is None


def test_an_estimator_from_python_reaches_workers_and_identifies_its_runs(here, no_figures):
    def run(trees, jobs):
        mine = {
            "name": "classifier",
            "label": "mine",
            "options": {"model": RandomForestClassifier(trees)},
        }
        results = fairgym.compare("synthetic", [mine], lam=0, seeds=1, steps=30, jobs=jobs)
        return results.runs.set_index("agent").loc["mine", "file"]

    assert run(2, 2) == run(2, 1) != run(3, 1)
    with pytest.raises(fairgym.InputError, match="was given from Python"):
        fairgym.run_study("results/compare/study.toml")


@pytest.mark.parametrize("name", ["own.py:make", "own.make"])
def test_a_model_in_ones_own_file_is_tracked_and_rerun(name, here, no_figures):
    line = ["compare", "--data", "synthetic", "--agent", f"classifier(model='{name}')"]
    line += ["--lam", "0", "--seeds", "1", "--steps", "60", "--jobs", "1"]
    labels = []
    for answer in "01":
        (here / "own.py").write_text(OWN.replace("ANSWER", answer))
        assert main(line) == 0
        labels.append(fairgym.Results("results/compare").runs["labels"][0])
    again = fairgym.run_study("results/compare/study.toml", "again", jobs=1)
    assert labels[0] < 30 and labels[1] == again.runs["labels"][0] == 60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "sklearn.linear_model.Logistic"}, "cannot import the model"),
        ({"model": "forest"}, "cannot import the model"),
        ({"model": "sklearn.linear_model.Ridge"}, "must be a classifier"),
        ({"model": "sklearn.preprocessing.StandardScaler"}, "must have fit and predict"),
        ({"model_options": {"depth": 3}}, "cannot be built"),
        ({"model": KNeighborsClassifier(), "ipw": True}, "takes no sample_weight"),
    ],
)
def test_a_bad_model_is_named(options, message):
    with pytest.raises(fairgym.InputError, match=message):
        after_history(agents.Classifier, **options)


def test_a_missing_extra_gets_its_command(monkeypatch):
    monkeypatch.setattr("fairgym_agents.learners.reduction.find_spec", lambda _: None)
    with pytest.raises(fairgym.InputError, match=r'pip install ".\[fairlearn\]"'):
        after_history(agents.Reduction)


@pytest.mark.parametrize("utility", [[[1, 0], [0, 1]], [[500, 0], [0, 500]]])
def test_squarecb_gives_the_worse_action_a_chance_inverse_to_its_gap(utility):
    env = gym.make("fairgym/Compas-v0", history=400, utility=utility).unwrapped
    env.reset(seed=0)
    rows = env.problem.covariates.astype(float)
    past = env.history
    agent = agents.Classifier(env.problem, lam=0, rng=np.random.default_rng(0), squarecb=3)
    agent.start(past)
    good = LogisticRegression().fit(rows[past["x"]], past["y"]).predict_proba(rows)[:, 1]
    worse = 1 / (2 + 3 * 20 * np.abs(2 * good - 1))
    np.testing.assert_allclose(agent.policy(), np.where(good > 0.5, 1 - worse, worse))


def test_squarecb_is_refused_for_a_model_that_does_not_learn():
    problem = gym.make("fairgym/Compas-v0").unwrapped.problem
    model = LogisticRegression()
    with pytest.raises(fairgym.InputError, match="squarecb"):
        agents.Classifier(
            problem, lam=0, rng=np.random.default_rng(0), model=model, refit=False, squarecb=1
        )
