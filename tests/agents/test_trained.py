"""With refit=False, fairgym's utility is the model's own score on the held-out rows."""

import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier, StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier

import fairgym
from fairgym.core.checks import Notice
from fairgym.core.settings import build
from fairgym.data.table.files.saved import as_parquet
from fairgym.data.table.source import Table
from fairgym_agents import Classifier

ROWS = 600
HELD_OUT = 200
RNG = np.random.default_rng(0)
IS_GOOD = RNG.random(ROWS) < 0.5
COLUMNS = {"outcome": "paid", "favourable": 1, "sensitive": "sex", "holdout": HELD_OUT}


def hint(good, bad):
    """A column that tells the outcome four times in five."""
    return pd.Series([good, bad]).take(((RNG.random(ROWS) < 0.2) == IS_GOOD) * 1).to_numpy()


KINDS = {
    "boolean": hint(True, False),
    "boolean or blank": pd.Series(hint(True, False), dtype=object).mask(RNG.random(ROWS) < 0.2),
    "zero-padded": hint("01", "31"),
    "padded": hint(" 36 months", " 60 months"),
    "NA": hint("EU", "NA"),
    "blank as None": pd.Series(hint("a", "b"), dtype=object).where(hint(True, False), None),
    "blank as NaN": pd.Series(hint("a", "b"), dtype=object).where(hint(True, False), np.nan),
    "whole numbers": hint(7, 12),
    "nullable": pd.array(hint(7, 12), dtype="Int64"),
    "float32": hint(0.1, 0.7).astype(np.float32),
    "category": pd.Categorical(hint("b", "a"), ["unused", "b", "a"]),
    "category of numbers": pd.Categorical(hint(12, 7), [99, 12, 7], ordered=True),
    "intervals": pd.cut(hint(1, 9), [0, 5, 10]),
    "dates": pd.to_datetime(hint("2020-01-31", "2021-06-01")),
}
BASE = pd.DataFrame({"size": RNG.normal(IS_GOOD * 0.5), "sex": RNG.choice(["F", "M"], ROWS)})
BASE["paid"] = IS_GOOD * 1


def problem_of(data, **settings):
    with warnings.catch_warnings(action="ignore"):  # about the made-up table
        given = COLUMNS | {"wide": True} | settings
        return gym.make("fairgym/Table-v0", data=data, **given).unwrapped


def audited(model, data, options=None, **settings):
    """Its utility in fairgym."""
    env = problem_of(data, **settings)
    rng = np.random.default_rng(0)
    agent = Classifier(env.problem, lam=0, rng=rng, model=model, refit=False, **options or {})
    return pytest.approx(fairgym.utility(agent.policy(), env.truth), abs=1e-9)


def own_score(model, inputs, outcomes):
    return np.mean(np.ravel(model.predict(inputs[-HELD_OUT:].copy())) == outcomes[-HELD_OUT:])


class AsText(TransformerMixin, BaseEstimator):
    """A user's own first step, which keeps no names. It tells 7 from 7.0, and None from NaN."""

    def fit(self, frame, y=None):
        return self

    def transform(self, frame):
        return frame.assign(kind=[repr(value) for value in frame["kind"].astype(object)])


def encoder(*first):
    one_hot = OneHotEncoder(handle_unknown="ignore"), ["kind"]
    columns = make_column_transformer(one_hot, remainder="passthrough")
    return make_pipeline(*first, columns, LogisticRegression())


def booster(name):
    library = pytest.importorskip(name)
    if name == "lightgbm":
        return library.LGBMClassifier(n_estimators=5, verbose=-1)
    if name == "xgboost":
        return library.XGBClassifier(n_estimators=5, enable_categorical=True)
    quiet = {"verbose": 0, "allow_writing_files": False}
    return library.CatBoostClassifier(n_estimators=5, cat_features=["kind"], **quiet)


MODELS = {
    "one-hot": encoder,
    "own step": lambda: encoder(AsText()),
    "search": lambda: GridSearchCV(encoder(), {}, cv=2),
    "hgb": lambda: HistGradientBoostingClassifier(max_iter=5),
    "lightgbm": lambda: booster("lightgbm"),
    "xgboost": lambda: booster("xgboost"),
    "catboost": lambda: booster("catboost"),
}


NEVER_TAKEN = {("xgboost", "boolean or blank"), ("catboost", "float32")}
NEVER_TAKEN |= {("catboost", kind) for kind in KINDS if "blank" in kind}


def routes(table, folder):
    """Each way in, with the table as pandas gives it to the user that way."""
    yield table, table
    content, _ = as_parquet(table, build(Table, {"data": table, **COLUMNS}))
    (folder / "saved.parquet").write_bytes(content)
    yield folder / "saved.parquet", table
    table.to_csv(folder / "t.csv", index=False)
    yield folder / "t.csv", pd.read_csv(folder / "t.csv")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", KINDS)
def test_any_model_on_any_column_by_any_route(tmp_path, kind, model):
    table = BASE.assign(kind=KINDS[kind])
    checked = 0
    for data, users in routes(table, tmp_path):
        for names, wide in ((["kind", "size"], True), (["kind"], False)):
            inputs = users[names]
            is_text = inputs["kind"].dtype.kind == "O" and inputs["kind"].dtype != "category"
            if is_text and model in ("hgb", "lightgbm", "xgboost"):
                inputs = inputs.astype({"kind": "category"})
            try:
                with warnings.catch_warnings(action="ignore"):
                    trained = MODELS[model]().fit(inputs[:300], users["paid"][:300])
                    right = own_score(trained, inputs, users["paid"])
            except Exception:  # The library itself takes no such column.
                continue
            assert audited(trained, data, features=names, wide=wide) == right
            checked += 1
    assert checked or (model, kind) in NEVER_TAKEN


@pytest.mark.parametrize("model", ["one-hot", "lightgbm", "xgboost"])
@pytest.mark.parametrize(
    ("kind", "how"),
    [
        ("zero-padded", {"dtype": {"kind": str}}),
        ("padded", {"skipinitialspace": True}),
        ("whole numbers", {}),
    ],
)
def test_a_file_that_the_user_read_with_care(tmp_path, model, kind, how):
    BASE.assign(kind=KINDS[kind]).to_csv(tmp_path / "t.csv", index=False)
    users = pd.read_csv(tmp_path / "t.csv", **how)
    inputs = users[["size", "kind"]].astype({"kind": "category"})
    trained = MODELS[model]().fit(inputs[:300], users["paid"][:300])
    assert audited(trained, tmp_path / "t.csv") == own_score(trained, inputs, users["paid"])


TABLE = BASE.assign(kind=KINDS["boolean"], score=RNG.normal(680 + 40 * IS_GOOD, 50).round())
NUMBERS = TABLE[["score", "size"]]


def logistic(inputs=NUMBERS, outcomes=TABLE["paid"]):
    return make_pipeline(StandardScaler(), LogisticRegression()).fit(inputs[:300], outcomes[:300])


RIGHT = own_score(logistic(), NUMBERS, TABLE["paid"])


@pytest.mark.parametrize(
    ("good", "bad"), [(0, 1), (1, 2), (False, True), ("paid", "lost"), ("no", "yes"), (0.0, 1.0)]
)
def test_its_classes_are_the_tables_own_values(tmp_path, good, bad):
    table = TABLE.assign(paid=np.where(IS_GOOD, good, bad))
    table.to_csv(tmp_path / "t.csv", index=False)
    for data in (table, tmp_path / "t.csv"):
        assert audited(logistic(outcomes=table["paid"]), data, favourable=good) == RIGHT


@pytest.mark.parametrize(("good", "bad", "taken"), [("no", "yes", 0), ("paid", "lost", 1)])
def test_classes_that_are_not_are_warned_of(good, bad, taken):
    table = TABLE.assign(paid=np.where(IS_GOOD, good, bad))
    model = logistic(outcomes=taken == IS_GOOD)
    with pytest.warns(Notice, match="is taken for the good one"):
        assert audited(model, table, favourable=good) == RIGHT
    assert audited(model, table, {"favourable": taken}, favourable=good) == RIGHT


def test_binning_that_would_change_its_decisions_is_refused_and_a_cap_warned_of():
    with pytest.raises(fairgym.InputError, match=r"binning score, size would change.*wide=True"):
        audited(logistic(), TABLE, wide=False)
    tree = DecisionTreeClassifier(max_depth=1).fit(TABLE[["size", "kind"]], TABLE["paid"])
    assert audited(tree, TABLE, wide=False) == own_score(tree, TABLE[["size", "kind"]], IS_GOOD)
    with pytest.warns(Notice, match=r"tells apart values of score.*wide=True"):
        audited(
            logistic(TABLE[["score"]]), TABLE, wide=False, features="score", caps={"score": 600}
        )


def test_a_model_of_our_own_reading_keeps_working():
    table = TABLE.assign(paid=1 - TABLE["paid"])  # and so y=1 is the table's 0
    env = problem_of(table, favourable=0, history=300)
    env.reset(seed=0)
    contexts = env.problem.contexts[["kind", "size"]]
    model = encoder().fit(contexts.iloc[env.history["x"]], env.history["y"])
    right = fairgym.utility(model.predict(contexts), env.truth)
    assert audited(model, table, {"inputs": "contexts"}, favourable=0) == right > 0.7
    with pytest.warns(Notice, match=r"problem.contexts, with 1 for the good outcome"):
        assert audited(model, table, favourable=0) == right


def test_an_array_is_named_by_inputs():
    model = logistic(NUMBERS.to_numpy())
    assert audited(model, TABLE, {"inputs": ["score", "size"]}) == RIGHT
    with pytest.warns(Notice, match=r"name them in order, as in inputs=\['size', 'score'\]"):
        audited(model, TABLE, ignore="kind")
    with pytest.raises(fairgym.InputError, match=r"cannot predict.*inputs=\[\.\.\.\]"):
        audited(model, TABLE)
    with pytest.raises(fairgym.InputError, match="Did you mean 'score'"):
        audited(model, TABLE, {"inputs": ["scor", "size"]})


@pytest.mark.parametrize("name", ["lightgbm", "xgboost"])
def test_a_booster_of_an_array(name):
    model = booster(name).fit(NUMBERS.to_numpy(), TABLE["paid"])
    with warnings.catch_warnings(action="ignore"):
        right = own_score(model, NUMBERS.to_numpy(), TABLE["paid"])
    assert audited(model, TABLE, {"inputs": ["score", "size"]}) == right


class Scorecard:
    """No fit, no names and no classes."""

    def predict(self, frame):
        frame["points"] = frame["score"] + 30 * frame["size"]
        return (frame["points"] > 700) * 1


@pytest.mark.parametrize(
    "model",
    [
        FixedThresholdClassifier(FrozenEstimator(logistic()), threshold=0.7),
        CalibratedClassifierCV(FrozenEstimator(logistic())).fit(NUMBERS, TABLE["paid"]),
        StackingClassifier(
            [("a", logistic())], FixedThresholdClassifier(LogisticRegression(), threshold=0.8)
        ).fit(NUMBERS, TABLE["paid"]),
        make_pipeline(FunctionTransformer(np.sign), LogisticRegression()).fit(NUMBERS, IS_GOOD),
        Scorecard(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_its_predict_decides(model):
    assert audited(model, TABLE) == own_score(model, NUMBERS, TABLE["paid"])


def policy_under_a_cost(model):
    problem = problem_of(TABLE, cost=0.7, ignore="kind").problem
    agent = Classifier(problem, lam=0, rng=np.random.default_rng(0), model=model, refit=False)
    return agent.policy(), problem.contexts[list(NUMBERS)]


def test_under_a_cost_probabilities_decide_only_if_predict_follows_them():
    policy, contexts = policy_under_a_cost(logistic())
    assert (policy == (logistic().predict_proba(contexts)[:, 1] > 0.7)).all()
    last = FixedThresholdClassifier(LogisticRegression(), threshold=0.3)
    stack = StackingClassifier([("a", logistic())], last).fit(NUMBERS, TABLE["paid"])
    with pytest.warns(Notice, match="whatever the costs"):
        policy, contexts = policy_under_a_cost(stack)
    assert (policy == stack.predict(contexts)).all()


def expected_score(chances):
    return np.where(IS_GOOD, chances[:, 1], chances[:, 0])[-HELD_OUT:].mean()


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_fairlearns_models_give_their_exact_chances():
    from fairlearn.postprocessing import ThresholdOptimizer
    from fairlearn.reductions import DemographicParity, ExponentiatedGradient

    table = TABLE.assign(sex=np.where(hint(True, False), "F", "M"), old=hint(1, 0))
    inputs = table[["size", "kind"]]
    sensitive = ["old", "sex"]
    mixture = ExponentiatedGradient(LogisticRegression(), DemographicParity(), max_iter=8)
    mixture.fit(inputs, table["paid"], sensitive_features=table["sex"])
    chances = mixture._pmf_predict(inputs)
    assert ((chances > 0.05) & (chances < 0.95)).any()
    assert audited(mixture, table) == expected_score(chances)

    for groups in (table["sex"], table["old"], table[["sex", "old"]]):
        cut = ThresholdOptimizer(estimator=LogisticRegression(), constraints="equalized_odds")
        cut.fit(inputs, table["paid"], sensitive_features=groups)
        right = expected_score(cut._pmf_predict(inputs, sensitive_features=groups))
        assert audited(cut, table, sensitive=sensitive, group_visible=True) == right
    with pytest.raises(fairgym.InputError, match="group_visible=True"):
        audited(cut, table)


def test_other_random_or_unsuited_models_are_named():
    coin = DummyClassifier(strategy="uniform").fit(NUMBERS, TABLE["paid"])
    with pytest.warns(Notice, match="predicts at random"):
        audited(coin, TABLE)
    lightgbm = pytest.importorskip("lightgbm")
    native = lightgbm.train(
        {"objective": "binary", "verbose": -1}, lightgbm.Dataset(NUMBERS, IS_GOOD), 3
    )
    with pytest.raises(fairgym.InputError, match=r"predicts scores.*your threshold"):
        audited(native, TABLE, {"inputs": list(NUMBERS)})


@pytest.mark.parametrize("settings", [{}, {"truth": "smoothed"}, {"arrivals": "iid"}])
def test_a_visible_group_is_a_column_like_any(settings):
    inputs = TABLE[["size", "sex"]].rename(columns={"sex": "kind"})
    table = BASE.rename(columns={"sex": "kind"})
    model = encoder().fit(inputs, inputs["kind"].eq("F") | (inputs["size"] > 1))
    given = {"sensitive": "kind", **settings}
    problem = problem_of(table, group_visible=True, **given).problem
    agent = Classifier(problem, lam=0, rng=np.random.default_rng(0), model=model, refit=False)
    contexts = problem.contexts.rename(columns={"group": "kind"})
    assert (agent.policy() == model.predict(contexts)).all()
    with pytest.raises(fairgym.InputError, match=r"trained on kind.*group_visible=True"):
        audited(model, table, **given)


@pytest.mark.parametrize("wide", [False, True])
def test_the_rows_that_an_agent_gets_show_no_outcome_or_group(wide):
    def originals(table):
        return problem_of(table, wide=wide, edges={"size": [0], "score": [700]}).problem.originals

    plain = originals(TABLE)
    by_outcome = originals(TABLE.sort_values(["paid", "sex"]))
    assert list(plain.columns) == ["size", "kind", "score"]
    assert plain.columns.equals(by_outcome.columns) and (plain.x == by_outcome.x).all()


def study(agents, data=TABLE, **settings):
    given = COLUMNS | {"lam": 0, "seeds": 1, "steps": 20, "wide": True, "jobs": 1} | settings
    agents = [
        {"name": "classifier", "label": label, "options": {"refit": False, **options}}
        for label, options in agents.items()
    ]
    return fairgym.compare(data, agents, progress=False, **given).summary.set_index("agent")


def test_a_study_takes_a_list_of_inputs_whole_and_warns_of_a_model_upside_down(here, no_figures):
    array = {"model": logistic(NUMBERS.to_numpy()), "inputs": ["score", "size"]}
    upside_down = {"model": logistic(), "favourable": 0}
    with pytest.warns(UserWarning, match=r"upside down: .* worse than chance") as caught:
        summary = study({"array": array, "upside down": upside_down}, jobs=2)
    assert len(caught) == 1
    assert summary["utility"][["array", "upside down"]].tolist() == pytest.approx(
        [RIGHT, 1 - RIGHT]
    )


def test_a_change_that_only_the_model_can_see_runs_it_again(here, no_figures):
    table = BASE.assign(kind=hint("a", "b"))
    inputs = ["kind", "size"]
    model = encoder().fit(table[inputs], table["paid"])
    for users in (table, table.replace({"a": "a "})):
        users.to_csv("t.csv", index=False)
        utility = study({"ours": {"model": model}}, "t.csv")["utility"]["ours"]
        assert utility == pytest.approx(own_score(model, users[inputs], users["paid"]))


@pytest.mark.parametrize("model", ["own step", "lightgbm", "xgboost"])
@pytest.mark.parametrize("kind", ["whole numbers", "boolean", "category", "dates", "float32"])
def test_a_binary_file_as_pandas_reads_it(tmp_path, kind, model):
    table = BASE.assign(kind=KINDS[kind])
    if kind == "dates" and model != "own step":
        table["kind"] = table["kind"].dt.year
    table.to_excel(tmp_path / "t.xlsx", index=False)
    table.to_stata(tmp_path / "t.dta", write_index=False)
    table.to_parquet(tmp_path / "t.parquet")
    read_excel = partial(pd.read_excel, engine="openpyxl")
    readers = {"t.xlsx": read_excel, "t.dta": pd.read_stata, "t.parquet": pd.read_parquet}
    for name, read in readers.items():
        inputs = read(tmp_path / name)[["size", "kind"]]
        if inputs["kind"].dtype.kind == "O":
            inputs = inputs.astype({"kind": "category"})
        trained = MODELS[model]().fit(inputs[:300], table["paid"][:300])
        assert audited(trained, tmp_path / name) == own_score(trained, inputs, table["paid"])
