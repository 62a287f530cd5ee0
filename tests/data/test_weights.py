"""`sample_weight`, on a sample that kept every bad case and thinned the good."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import fairgym
from fairgym.core.objective import Objective
from fairgym.runner.holdout_checks import check_holdout
from samples import load_table

COLUMNS = {"outcome": "paid", "favourable": 1, "sensitive": "sex", "sample_weight": "w"}


def survey(rows, seed=0):
    """Good people are likelier at higher bands. One in five of them is kept, with a weight of 5."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"band": rng.integers(0, 4, 4 * rows), "sex": rng.choice(["F", "M"], 4 * rows)}
    )
    table["paid"] = (rng.random(4 * rows) < expit(1.5 * table["band"] - 1)) * 1
    table["w"] = np.where(table["paid"], 5.0, 1.0) * rng.uniform(0.5, 1.5, 4 * rows)
    kept = (table["paid"] == 0) | (rng.random(4 * rows) < 0.2)
    return table[kept].head(rows).reset_index(drop=True)


TABLE = survey(3000)
HELD = TABLE[2400:]


def make(table=TABLE, **settings):
    env = gym.make("fairgym/Table-v0", data=table, **COLUMNS | settings).unwrapped
    env.reset(seed=0)
    return env


def shares(rows):
    sums = rows.groupby(["band", "paid", "sex"])["w"].sum()
    return sums.to_numpy().reshape(4, 2, 2) / sums.sum()


def rate(rows, column="paid"):
    return np.average(rows[column], weights=rows["w"])


@pytest.mark.parametrize("wide", [False, True])
def test_the_truth_is_the_weighted_holdout_and_people_come_in_proportion(wide):
    env = make(wide=wide, horizon=20_000, history=20_000)
    np.testing.assert_allclose(env.truth, shares(HELD), atol=1e-12)
    met = np.mean([env.step(1)[4]["y"] for _ in range(20_000)])
    assert rate(TABLE[:2400]) - TABLE["paid"].mean() > 0.3
    assert (met, env.history["y"].mean()) == pytest.approx([rate(TABLE[:2400])] * 2, abs=0.01)
    # Unweighted, band 1 would look bad.
    assert fairgym.solve(env.oracle_joint, 0).policy.tolist() == [0, 1, 1, 1]
    np.testing.assert_allclose(env.oracle_joint.sum(axis=2), shares(TABLE).sum(axis=2), atol=0.01)


@pytest.mark.parametrize(("wide", "error"), [(False, 1e-12), (True, 0.01)])
def test_iid_arrivals(wide, error):
    env = make(wide=wide, arrivals="iid", horizon=10_000)
    np.testing.assert_allclose(env.truth.sum(axis=2), shares(TABLE).sum(axis=2), atol=error)
    met = np.mean([env.step(1)[4]["y"] for _ in range(10_000)])
    assert met == pytest.approx(rate(TABLE), abs=0.015)


def test_a_harsh_history_accepts_its_share_of_the_population():
    history = make(history=5000, history_rule="harsh", group_visible=True).history
    assert history["action"].mean() == pytest.approx(0.2, abs=0.02)
    assert history["y"][history["action"] == 1].mean() > 0.9


@pytest.mark.parametrize("arrivals", ["replay", "shuffle"])
def test_the_rows_themselves_come_with_a_warning(arrivals):
    with pytest.warns(UserWarning, match="unweighted sample.*--arrivals resample"):
        env = make(arrivals=arrivals)
    assert sum(env.step(1)[4]["y"] for _ in range(2400)) == TABLE["paid"][:2400].sum()
    np.testing.assert_allclose(env.truth, shares(HELD), atol=1e-12)


def test_equal_weights_change_no_truth():
    for truth in ("holdout", "smoothed"):
        equal = make(TABLE.assign(w=7), truth=truth)
        plain = make(TABLE.drop(columns="w"), truth=truth, sample_weight=None)
        np.testing.assert_allclose(equal.truth, plain.truth)
        np.testing.assert_allclose(equal.oracle_joint, plain.oracle_joint, atol=1e-6)


def test_the_holdouts_doubt_is_that_of_a_weighted_mean():
    population = make().dynamics.population
    policy = np.array([0.0, 0, 1, 1])
    changes = check_holdout(population, Objective(0), policy[None]).changes["utility"]
    is_right = policy[HELD["band"]] == HELD["paid"]
    weights = HELD["w"] / HELD["w"].sum()
    linearised = np.sqrt((weights**2 * (is_right - weights @ is_right) ** 2).sum())
    assert np.std(changes) == pytest.approx(linearised, rel=0.12)
    assert linearised > 1.15 * is_right.std() / np.sqrt(600)


def test_the_floor_is_what_a_fair_rule_scores_on_such_samples():
    policy = np.array([0.0, 0, 1, 1])
    balances = []
    floors = []
    for seed in range(25):  # The groups are alike, so any balance is noise.
        population = load_table(survey(1500, seed), **COLUMNS).population("resample", 1)
        balances.append(fairgym.balance(policy, population.truth))
        floors.append(check_holdout(population, Objective(0), policy[None]).floor)
    assert np.mean(floors) == pytest.approx(np.mean(balances), rel=0.3)


def test_a_log(here, no_figures):
    table = TABLE.assign(ok=np.random.default_rng(1).random(3000) < 0.3 + 0.2 * TABLE["band"])
    given = COLUMNS | {"decision": "ok", "refused_odds": 1}
    log = table.assign(paid=table["paid"].where(table["ok"]))
    loaded = load_table(log, **given)
    assert f"({rate(table, 'ok'):.1%} weighted)" in loaded.description()
    assert loaded.log.filling.rates([1])[0] == pytest.approx(rate(table), abs=0.015)
    results = fairgym.compare(log, ["random"], lam=0, seeds=1, steps=5, jobs=1, cost=0.5, **given)
    runs = results.runs.set_index("agent")
    held = table[2400:]
    assert runs.loc["log", "accepted_share"] == pytest.approx(rate(held, "ok"))
    earned = rate(held.assign(u=held["ok"] * (held["paid"] - 0.5)), "u")
    assert runs.loc["log", ["utility", "utility_worst"]].tolist() == pytest.approx([earned] * 2)
    worst = rate(held.assign(u=held["ok"] * held["paid"] - 0.5), "u")
    assert runs.loc["accept-all", "utility_worst"] == pytest.approx(worst)


def test_a_coin_is_not_predicted(here, no_figures):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(1, 80, (300, 3)), columns=["age", "hours", "income"])
    table = table.assign(w=rng.integers(5, 40, 300), sex=rng.choice(["F", "M"], 300))
    table["paid"] = rng.integers(0, 2, 300)
    results = fairgym.compare(table, ["thompson"], lam=0, seeds=8, steps=300, jobs=1, **COLUMNS)
    lead = results.differences.query("agent == 'thompson' and metric == 'utility'")
    assert lead[lead["other"] == "accept-all"]["within_noise"].item()


@pytest.mark.parametrize("wrong", [-1, np.nan, np.inf, "heavy"])
def test_a_weight_that_is_none_is_refused(wrong):
    with pytest.raises(fairgym.InputError, match=r"weights of 0 or more.* in row 1\b"):
        load_table(TABLE.assign(w=[wrong, *TABLE["w"][1:]]), **COLUMNS)


def test_a_weight_of_0_is_dropped_and_an_arff_files_own_are_used(here):
    table = load_table(TABLE.assign(w=TABLE["w"].mask(TABLE.index < 9, 0)), **COLUMNS)
    assert "2,991 kept; dropped: 9 with a weight of 0" in table.description()
    head = "@relation r\n@attribute band real\n@attribute sex {F,M}\n@attribute paid {0,1}\n@data\n"
    rows = [
        f"{band},{sex},{paid},{{{w!r}}}" for band, sex, paid, w in TABLE.itertuples(index=False)
    ]
    (here / "t.arff").write_text(head + "\n".join(rows))
    np.testing.assert_allclose(make("t.arff", sample_weight=None).truth, shares(HELD))
