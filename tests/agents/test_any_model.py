"""What practitioners bring to `classifier`, against the model's own answers."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, StackingClassifier, VotingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    KFold,
    TunedThresholdClassifierCV,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, RadiusNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.utils import all_estimators

import fairgym
from fairgym.core.checks import Notice
from fairgym_agents import Classifier, Reduction
from samples import COLUMNS, loans

TABLE = loans(1000)
RAW = TABLE[["purpose", "income", "age"]]
GOOD = TABLE["repaid"] == "yes"


def make(table=TABLE, **settings):
    given = COLUMNS | {"wide": True, "history": 400} | settings
    env = gym.make("fairgym/Table-v0", data=table, **given).unwrapped
    env.reset(seed=0)
    return env


ENV = make()
FEATURES = ENV.problem.features.astype(float)
X = ENV.history["x"]
Y = ENV.history["y"]


def build(model, env=ENV, seed=0, cls=Classifier, **options):
    return cls(env.problem, lam=0, rng=np.random.default_rng(seed), model=model, **options)


def policy(model, env=ENV, **options):
    agent = build(model, env, **options)
    agent.start(env.history)
    return agent.policy()


def accepted_at_each_step(model, env):
    agent = build(model, env)
    x = env.context
    shares = []
    for _ in range(env.problem.horizon):
        shares.append(agent.policy().mean())
        action = int(agent.policy()[x])
        before = x
        x, _, _, _, info = env.step(action)
        agent.observe(before, action, fairgym.Outcome(info["y"], info["z"]) if action else None)
    return np.array(shares)


TRAINED = LogisticRegression().fit(FEATURES[X[:90]], Y[:90])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (FrozenEstimator(TRAINED), {}),
        (TRAINED, {"refit": False}),
        (make_pipeline(FrozenEstimator(TRAINED)), {}),
    ],
)
def test_a_trained_model_decides_from_step_0_and_stays(model, options):
    expected = TRAINED.predict_proba(FEATURES)[:, 1] > 0.7
    assert (build(model, make(cost=0.7), inputs="features", **options).policy() == expected).all()
    with pytest.warns(Notice, match="gets problem.features"):
        assert (policy(model, make(cost=0.7), **options) == expected).all()


def encoding(last):
    columns = (OneHotEncoder(), ["purpose"]), (StandardScaler(), ["age", "income"])
    return make_pipeline(make_column_transformer(*columns), last)


def test_one_that_was_trained_on_raw_columns_and_its_own_classes():
    model = encoding(LogisticRegression()).fit(RAW, np.where(GOOD, "paid", "lost"))
    accepted = build(model, refit=False, favourable="paid").policy()
    assert (
        accepted[X] == (model.predict(RAW[:400]) == "paid")
    ).all() and 0.3 < accepted.mean() < 0.8
    risk = encoding(LogisticRegression()).fit(RAW, (~GOOD).astype(int))
    assert (build(risk, refit=False, favourable=0).policy() == accepted).all()
    with pytest.raises(fairgym.InputError, match="classes are lost, paid"):
        build(model, refit=False)
    with pytest.raises(fairgym.InputError, match=r"cannot predict.*wide=True"):
        build(risk, make(wide=False), refit=False)
    with pytest.raises(fairgym.InputError, match="trained on sex, which agents do not see"):
        build(encoding(LogisticRegression()).fit(RAW.assign(sex=TABLE["sex"]), GOOD), refit=False)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (LogisticRegression(), {"refit": False}, "needs a fitted model"),
        (LogisticRegression().fit([[0], [1]], [0, 1]), {"refit": False}, "expecting 1 features"),
        (LogisticRegression(), {"favourable": 1}, "for a trained model"),
        (FrozenEstimator(TRAINED), {"cls": Reduction, "inputs": "features"}, "must refit"),
        (GridSearchCV(KNeighborsClassifier(), {}), {"ipw": True}, "takes no sample_weight"),
    ],
)
def test_mistakes(model, options, message):
    with pytest.raises(fairgym.InputError, match=message):
        build(model, **options)


def test_a_fitted_model_that_is_reset_gets_one_warning_which_the_report_keeps(here, no_figures):
    with pytest.warns(Notice, match="refit=False"):
        build(TRAINED)
    build(TRAINED, refit=True)
    agent = {"name": "classifier", "options": {"model": TRAINED}}
    with pytest.warns(UserWarning, match="already fitted") as caught:
        fairgym.compare("synthetic", [agent], seeds=2, steps=3, jobs=1, progress=False, out="o")
    assert len(caught) == 1 and "already fitted" in (here / "o" / "report.html").read_text()


@pytest.mark.parametrize("wrap", [lambda m: m, make_pipeline, lambda m: GridSearchCV(m, {}, cv=2)])
@pytest.mark.parametrize(
    "model",
    [
        FixedThresholdClassifier(LogisticRegression(), threshold=0.8),
        TunedThresholdClassifierCV(LogisticRegression(), scoring="f1", cv=2),
    ],
)
def test_a_models_own_threshold_decides(model, wrap):
    predicted = sklearn.clone(model).fit(FEATURES[X], Y).predict(FEATURES)
    assert (policy(wrap(model)) == predicted).all() and (
        predicted != policy(LogisticRegression())
    ).any()


class Unweighable:
    """No probabilities, no weights, and nothing of scikit-learn's."""

    def fit(self, rows, y):
        self.model = LogisticRegression().fit(rows, y)

    def predict(self, rows):
        return self.model.predict(rows)


@pytest.mark.parametrize("model", [LinearSVC(), RidgeClassifier(), Unweighable()])
@pytest.mark.parametrize("cost", [0.25, 0.75])
def test_a_model_with_no_probabilities_heeds_the_cost(model, cost):
    env = make(cost=cost)
    assert (policy(model, env) == policy(LogisticRegression(), env)).mean() > 0.88
    assert abs(policy(model, env).mean() - policy(model).mean()) > 0.15


def test_a_trained_one_cannot_and_says_so():
    with pytest.warns(Notice, match="whatever the costs"):
        build(FrozenEstimator(LinearSVC().fit(FEATURES[X], Y)), make(cost=0.9), inputs="features")


@pytest.mark.parametrize(
    ("model", "needed"),
    [(HistGradientBoostingClassifier(max_iter=20), 40), (KNeighborsClassifier(75), 76)],
)
def test_it_accepts_until_the_model_tells_people_apart(model, needed):
    shares = accepted_at_each_step(model, make(history=0, horizon=130))
    assert (shares[:needed] == 1).all() and shares[-1] < 0.95


def test_a_model_that_never_fits_fails_with_its_own_error():
    with pytest.raises(ValueError, match="No neighbors found"):
        accepted_at_each_step(RadiusNeighborsClassifier(0.01), make(history=0, horizon=60))
    with pytest.raises(ValueError, match="n_neighbors"):  # at once, since no label could help
        policy(KNeighborsClassifier(-1))


def biased_past():
    """Each good label stands for five."""
    return ENV.history.assign(propensity=np.where(Y, 0.2, 1))


def weighed(model):
    agent = build(model, ipw=True)
    agent.start(biased_past())
    return agent.policy()


ONE = [("a", LogisticRegression())]


def test_meta_estimators_get_the_weights():
    plain = weighed(LogisticRegression())
    assert plain.mean() > policy(LogisticRegression()).mean() + 0.2
    search = GridSearchCV(make_pipeline(LogisticRegression()), {}, cv=2)
    for model in (
        VotingClassifier(ONE, voting="soft"),
        GridSearchCV(LogisticRegression(), {}),
        search,
    ):
        assert (weighed(model) == plain).all()
    assert (weighed(StackingClassifier(ONE)) == plain).mean() > 0.9
    with sklearn.config_context(enable_metadata_routing=True):
        last = LogisticRegression().set_fit_request(sample_weight=True)
        assert (weighed(make_pipeline(FixedThresholdClassifier(last))) == plain).all()


def test_unseeded_folds_follow_the_runs_seed_and_leave_the_global_one():
    model = CalibratedClassifierCV(GaussianNB(), cv=KFold(10, shuffle=True), method="isotonic")
    before = np.random.get_state()[1].copy()
    first, again, other = (policy(model, seed=seed) for seed in (0, 0, 1))
    assert (np.random.get_state()[1] == before).all()
    assert (first == again).all() and (first != other).any()


def test_scikit_learns_settings_reach_the_workers_and_name_the_run(here, no_figures):
    by_name = make_column_transformer(("passthrough", ["x0", "x1"]))
    model = make_pipeline(StandardScaler(), by_name, LogisticRegression())

    def run(jobs, out):
        agent = {"name": "classifier", "options": {"model": model}}
        given = {"lam": 0, "seeds": 1, "steps": 5, "history": 200, "jobs": jobs, "out": out}
        return fairgym.compare("german", [agent], **given).summary

    with sklearn.config_context(transform_output="pandas"):
        pd.testing.assert_frame_equal(run(1, "a"), run(2, "b"))
    with pytest.raises(fairgym.RunsFailed, match=r"(?i)dataframe"):
        run(1, "a")


def booster(name):
    if name == "sklearn":
        return HistGradientBoostingClassifier(max_iter=20)
    kinds = {"lightgbm": "LGBM", "xgboost": "XGB", "catboost": "CatBoost"}
    return getattr(pytest.importorskip(name), f"{kinds[name]}Classifier")(n_estimators=20)


JOBS = pd.Series(list("abcdefgh") * 125).mask(TABLE.index % 11 == 0)
BY_JOB = TABLE.assign(repaid=np.where(JOBS.isin(list("adf")), "yes", "no"), **{"job: [main]": JOBS})


@pytest.mark.filterwarnings("ignore:The feature job", "ignore:The same people")
@pytest.mark.parametrize("name", ["sklearn", "lightgbm", "xgboost", "catboost"])
@pytest.mark.parametrize("wide", [False, True])
def test_boosters_get_categories_and_keep_quiet(here, capfd, name, wide):
    env = make(BY_JOB, wide=wide, features=["job: [main]", "age"])
    expected = env.problem.contexts["job: [main]"].isin(list("adf"))
    for model in (booster(name), GridSearchCV(booster(name), {}, cv=2)):
        assert (policy(model, env, inputs="contexts") == expected).all()
    assert capfd.readouterr().out == "" and not list(here.iterdir())


def test_a_trained_lightgbm_keeps_its_categories_and_its_missing_values():
    raw = pd.DataFrame({"age": TABLE["age"], "main job": JOBS.astype("category")})
    model = booster("lightgbm").set_params(verbose=-1).fit(raw, JOBS.isna() | (JOBS == "c"))
    env = make(TABLE.assign(**{"main job": JOBS}))
    assert (
        build(model, env, refit=False).policy()[env.history["x"]] == model.predict(raw[:400])
    ).all()


def _plain_classifiers():
    for name, cls in all_estimators("classifier"):
        try:
            model = cls()
        except (TypeError, FutureWarning):
            continue
        quick = {"n_estimators": 5, "Cs": 2, "hidden_layer_sizes": 8}
        yield pytest.param(
            model.set_params(**{k: v for k, v in quick.items() if k in model.get_params()}), id=name
        )


# Counts cannot be negative, a one-hot covariance is singular, and some people have no neighbour.
OWN_ERRORS = {"CategoricalNB": "Negative", "ComplementNB": "Negative", "MultinomialNB": "Negative"}
OWN_ERRORS |= {"RadiusNeighborsClassifier": "No neighbors", "SelfTrainingClassifier": "estimator"}
OWN_ERRORS |= {"QuadraticDiscriminantAnalysis": "full rank"}


@pytest.mark.parametrize("model", list(_plain_classifiers()))
def test_each_of_scikit_learns_classifiers_works_or_names_the_cause(model):
    env = make(horizon=1, cost=0.6)
    name = type(model).__name__
    try:
        accepted = policy(model, env)
    except (ValueError, TypeError) as error:
        assert OWN_ERRORS[name] in str(error)
    else:
        assert set(accepted) <= {0, 1} and (
            np.ptp(accepted) or name in {"DummyClassifier", "MLPClassifier"}
        )


class Weighed(LogisticRegression):
    def fit(self, rows, y, sample_weight=None):
        assert sample_weight is not None and np.ptp(sample_weight) > 0
        return super().fit(rows, y, sample_weight)


def test_weights_pass_a_calibrator_or_a_warning_says_that_they_do_not():
    inner = make_pipeline(StandardScaler(), Weighed())
    calibrated = CalibratedClassifierCV(inner, cv=2)
    for model in (calibrated, make_pipeline(StandardScaler(), calibrated)):
        assert (weighed(model) == weighed(LogisticRegression())).mean() > 0.9
    with pytest.warns(Notice, match="not the KNeighborsClassifier inside it"):
        weighed(CalibratedClassifierCV(KNeighborsClassifier(), cv=2))


def test_routing_breaks_nothing_that_asked_for_no_weights():
    env = make(cost=0.75)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = policy(make_pipeline(StandardScaler(), LinearSVC()), env)
    assert (routed == policy(LogisticRegression(), env)).mean() > 0.88


class Card(LogisticRegression):
    def __init__(self):
        super().__init__()
        self.table_ = None
        self.bins_ = {}


def test_empty_results_are_no_sign_of_a_fit(recwarn):
    build(Card())
    assert not recwarn
    with pytest.warns(Notice, match="already fitted"):
        build(Card().fit(FEATURES[X], Y))
