"""Decision logs, against plain counts and logs whose hidden outcomes are known."""

import runpy
import warnings
from importlib import resources

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import fairgym
from samples import LOG, LOG_COLUMNS, ROOT, load_table

FULL = runpy.run_path(str(ROOT / "scripts" / "make_loans.py"))["make_log"](4000)
TABLE = pd.read_csv(LOG)
ACCEPTED = (TABLE["decision"] == "approved").to_numpy()
TRUE = (FULL["would"] == "yes").to_numpy()


def load(table=TABLE, **options):
    return load_table(table, **LOG_COLUMNS | options)


def filled(log, odds, seed):
    return log.log.filled(odds, seed).y


def make(table=TABLE, **settings):
    return gym.make("fairgym/Table-v0", data=table, **LOG_COLUMNS | settings).unwrapped


def test_the_example_is_what_its_script_makes():
    assert FULL.drop(columns="would").to_csv(index=False, lineterminator="\n") == LOG.read_text()


def test_without_the_flag_a_warning_names_it():
    plain = {"outcome": "repaid", "favourable": "yes", "sensitive": "sex"}
    assert (
        "1,944 of 4,000 rows (48.6%;" in (told := fairgym.describe(LOG, **plain))
        and "--decision" in told
    )
    few = FULL.assign(repaid=FULL["would"].mask(FULL.index % 200 == 0)).drop(columns="would")
    assert "--decision" not in fairgym.describe(few, **plain)


def test_outcomes_that_are_there_stay_and_the_undecided_are_dropped():
    table = TABLE.copy()
    refused = np.flatnonzero(~ACCEPTED)[:300]
    table.loc[refused, "repaid"] = "yes"
    table.loc[3999, "decision"] = None
    log = load(table)
    kept = table.drop(3999)
    assert "3,999 kept; dropped: 1 with no decision" in log.description()
    is_known = kept["repaid"].notna().to_numpy()
    assert (filled(log, 1e-6, 1)[is_known] == (kept["repaid"] == "yes")[is_known]).all()
    assert not filled(log, 1e-6, 1)[~is_known].any() and filled(log, 1e6, 1)[~is_known].all()


@pytest.mark.parametrize("wide", [False, True])
def test_at_the_true_odds_the_filling_is_right_and_its_spread_covers_the_truth(wide):
    log = load(wide=wide)
    rates = {odds: [filled(log, odds, seed).mean() for seed in range(20)] for odds in (1, 0.3, 0.1)}
    assert abs(np.mean(rates[0.3]) - TRUE.mean()) < 2 * np.std(rates[0.3]) < 0.03
    assert min(rates[1]) > TRUE.mean() + 0.08 and max(rates[0.1]) < TRUE.mean() - 0.04
    assert np.std(rates[0.3]) > 1.2 * np.sqrt(0.25 * (~ACCEPTED).sum()) / len(TRUE)  # the resample
    assert (filled(log, 1, 3) >= filled(log, 0.3, 3)).all()


def test_adults_reference_values():
    with (resources.files("fairgym.data") / "adult.csv.gz").open("rb") as file:
        table = pd.read_csv(file, compression="gzip").head(32_561)
    table["income"] = table["income"].where(table["marital_status"] == "Married-civ-spouse")
    features = "age,education_num,occupation,hours_per_week"
    log = load_table(
        table,
        outcome="income",
        favourable=">50K",
        sensitive="sex",
        features=features,
        decision="income",
    )
    assert (
        "14,976 of 32,561" in log.description() and "between 20.6% and 74.6%" in log.description()
    )
    np.testing.assert_allclose(
        log.log.filling.rates([1, 0.5, 0.25, 0.1]), [0.397, 0.337, 0.290, 0.248], atol=0.004
    )


def test_a_well_filled_context_keeps_its_own_rate_where_no_line_fits():
    rng = np.random.default_rng(0)
    a, b, z, accepted = rng.integers(2, size=(4, 20_000))
    chance = np.where(a ^ b ^ z, 0.9, 0.2)
    y = np.where(accepted, rng.random(len(a)) < chance, np.nan)
    table = pd.DataFrame({"a": a, "b": b, "z": z, "y": y})
    log = load_table(table, outcome="y", favourable=1, sensitive="z", decision="y")
    refused = table.assign(y=filled(log, 0.5, 0), due=expit(logit(chance) + np.log(0.5)))[
        accepted == 0
    ]
    means = refused.groupby(["a", "b", "z"]).mean()
    np.testing.assert_allclose(means["y"], means["due"], atol=0.06)


SAME = {
    "the outcome's own column": (
        TABLE.drop(columns="decision"),
        {"decision": "repaid", "accepted": None},
    ),
    "yes and no": (TABLE.assign(decision=np.where(ACCEPTED, "Y", "N")), {"accepted": None}),
    "true and false": (TABLE.assign(decision=ACCEPTED), {"accepted": None}),
    "a mark or none": (TABLE.assign(decision=np.where(ACCEPTED, "x", "")), {"accepted": "x"}),
    "a threshold": (TABLE.assign(decision=ACCEPTED * 900.5 + 40), {"accepted": ">=500"}),
    "capitals": (TABLE.rename(columns=str.upper).replace({"approved": " APPROVED"}), {}),
}


@pytest.mark.parametrize("form", SAME)
def test_each_way_to_say_who_was_accepted(form):
    table, options = SAME[form]
    assert (filled(load(table, **options), 0.3, 1) == filled(load(), 0.3, 1)).all()


@pytest.mark.parametrize(
    "saved", [{"encoding": "utf-16", "sep": "\t"}, {"sep": ";", "decimal": ","}]
)
def test_another_encoding_or_separator(here, saved):
    TABLE.to_csv("t", index=False, **saved)
    assert load("t").digest() == load().digest()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"accepted": None}, "'yes' never occurs.*approved.*--accepted"),
        (TABLE, {"accepted": ["approved", "declined"]}, "every row is accepted"),
        (TABLE, {"accepted": "declined"}, "nobody who was accepted"),
        (TABLE, {"decision": None}, "accepted is for a decision log"),
        (TABLE, {"decision": "verdict"}, "unknown column"),
        (TABLE, {"decision": "repaid"}, "drop --accepted"),
        (TABLE[ACCEPTED], {"decision": "repaid", "accepted": None}, "nobody was refused"),
        (TABLE.assign(decision=None), {}, "no row has a value"),
        (TABLE, {"features": "age,decision"}, "cannot be a feature"),
        (TABLE, {"refused_odds": 0}, "refused_odds must be"),
    ],
)
def test_mistakes(table, options, message):
    with pytest.raises(fairgym.InputError, match=message):
        load(table, **options)


def refusing(where):
    return TABLE.assign(
        decision=TABLE["decision"].mask(where, "declined"), repaid=TABLE["repaid"].mask(where)
    )


@pytest.mark.parametrize(
    ("where", "told"),
    [
        ("sex == 'female'", "groups were never accepted: female (1,994)"),
        ("age < 25", "age is 19 to 24 (0 of"),
        ("purpose == 'home'", "purpose is home (0 of 1,328"),
        ("purpose == 'car' and age > 55", "age is 56 to 69"),
    ],
)
def test_a_region_that_was_never_accepted(where, told):
    assert told in load(refusing(TABLE.eval(where))).description()
    assert not load().warnings


def test_other_warnings():
    assert "same outcome" in load(TABLE.fillna({"repaid": "no"})).warnings[0]
    assert (
        "sorted by the decision" in load(TABLE.sort_values("decision", kind="stable")).description()
    )
    assert (
        "rate is missing (0 of 1,944"
        in load(TABLE.assign(rate=TABLE["age"].where(ACCEPTED))).description()
    )
    assert (
        "count as refused"
        in load(
            TABLE.replace({"decision": {"declined": None}}).fillna(
                {"decision": pd.Series(["no", "void"] * 2000)}
            )
        ).description()
    )


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("visible", [False, True])
def test_the_history_is_the_logs_own(wide, visible):
    env = make(history=1500, wide=wide, group_visible=visible)
    env.reset(seed=0)
    past = env.history
    rows = TABLE.head(1500)
    assert past["action"].tolist() == ACCEPTED[:1500].tolist()
    assert past["y"].tolist() == rows["repaid"].map({"yes": 1, "no": 0}).fillna(-1).tolist()
    assert (past["z"] >= 0).tolist() == (ACCEPTED[:1500] | visible).tolist()
    assert env.problem.contexts["purpose"][past["x"]].tolist() == rows["purpose"].tolist()
    by_purpose = past.groupby(rows["purpose"])[["propensity", "action"]].mean()
    np.testing.assert_allclose(by_purpose["propensity"], by_purpose["action"], atol=0.02)
    assert by_purpose["action"].max() - by_purpose["action"].min() > 0.2


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("arrivals", ["replay", "shuffle", "iid"])
def test_no_hidden_outcome_or_group_reaches_an_agent_through_the_history(arrivals, wide):
    def history(table, **options):
        with warnings.catch_warnings(action="ignore"):
            env = make(table, history=400, horizon=5, arrivals=arrivals, wide=wide, **options)
        env.reset(seed=1)
        return env.history

    other = TABLE.assign(sex=TABLE["sex"].where(ACCEPTED, "male"))
    plain = history(TABLE)
    pd.testing.assert_frame_equal(plain, history(other, refused_odds=9, fill_seed=4))
    assert (
        0.4 < plain["action"].mean() < 0.6 and 0.68 < plain["y"][plain["action"] == 1].mean() < 0.82
    )


def test_a_shuffled_history_has_the_rows_that_do_not_arrive():
    env = make(history=2950, arrivals="shuffle", wide=True)
    met = [env.reset(seed=2)[0], *(env.step(0)[0] for _ in range(249))]
    assert len({*met, *env.history["x"]}) == 3200


def test_an_environments_defaults():
    assert (make().truth == make(refused_odds=0.3, fill_seed=0).truth).all()
    assert (make().truth != make(fill_seed=1).truth).any()
    assert make().problem.horizon == 3200 and make(history_rule="log").problem.horizon == 1600
    with pytest.raises(fairgym.InputError, match="for a decision log"):
        gym.make("fairgym/Compas-v0", history=9, history_rule="log")
