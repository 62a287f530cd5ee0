"""A study of a decision log: its numbers against plain counts, its sentences against those."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fairgym
from fairgym.report.conclusions import Conclusions
from samples import AGENT, LOG, LOG_COLUMNS, load_table, printed

TABLE = pd.read_csv(LOG)
HELD = TABLE.tail(800)
ACCEPTED = (HELD["decision"] == "approved").to_numpy()


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    given = {"lam": 0, "seeds": 6, "steps": 100, "jobs": 1, "out": tmp_path_factory.mktemp("log")}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fairgym.report.page._figures", lambda *_: [])
        return fairgym.compare(LOG, ["bayes(k=4)", "thompson"], **given, **LOG_COLUMNS, cost=0.6)


def test_a_study_sweeps_the_odds_from_the_logs_own_history(results):
    assert results.summary["refused_odds"].unique().tolist() == [1, 0.3, 0.1]
    rules = results.details.settings["applications.csv, refused_odds=1"].settings.environment
    assert (rules.history, rules.history_rule) == (1600, "log")


def test_the_logs_own_decisions_and_the_bounds_are_plain_counts(results):
    log = load_table(LOG, **LOG_COLUMNS).log
    is_good = (HELD["repaid"] == "yes").to_numpy()
    earned = (is_good - 0.6) * ACCEPTED
    for run in results.runs.query("agent == 'log'").itertuples():
        y = log.filled(run.refused_odds, run.seed).y[-800:]
        rates = pd.Series(ACCEPTED).groupby([y, HELD["sex"].to_numpy()]).mean()
        assert run.tpr_gap == pytest.approx(np.ptp(rates[1])) and run.filled_share == 0
        assert [run.utility, run.utility_worst, run.utility_best] == pytest.approx(
            [earned.mean()] * 3
        )
    everyone = results.runs.query("agent == 'accept-all'")
    holes = 1 - ACCEPTED.mean()
    np.testing.assert_allclose(everyone["filled_share"], holes)
    np.testing.assert_allclose(everyone["utility_worst"], is_good.mean() - 0.6)
    np.testing.assert_allclose(everyone["utility_best"], is_good.mean() + holes - 0.6)
    runs = results.runs.set_index(["setting", "seed"])
    best = runs.query("agent == 'oracle'")["value"]
    np.testing.assert_allclose(runs["regret"] + runs["value"], best[runs.index], atol=1e-12)


def test_a_fixed_holdouts_chance_does_not_shrink_with_the_fillings(results):
    """Each seed has its own table, but they all hold out the same people."""
    row = results.differences.query(
        "agent == 'log' and other == 'accept-all' and metric == 'value'"
    ).iloc[0]
    y = load_table(LOG, **LOG_COLUMNS).log.filled(1, 0).y[-800:]
    error = ((0.6 - y) * ~ACCEPTED).std() / np.sqrt(800)
    assert 0.5 * 1.97 * error < row["holdout_margin"] < 1.5 * 1.97 * error
    row = results.differences.query(
        "agent == 'log' and other == 'reject-all' and metric == 'value'"
    ).iloc[-1]
    error = (((HELD["repaid"] == "yes") - 0.6) * ACCEPTED).std() / np.sqrt(800)
    assert row["holdout_margin"] == pytest.approx(1.97 * error, rel=0.15)


def test_the_sentences_agree_with_the_tables(results):
    (log_answers,) = Conclusions(results).log_answers
    text = printed(results)
    rivals = results.summary.query("agent not in ['log', 'oracle']")
    best = rivals.loc[rivals.groupby("refused_odds", sort=False)["value"].idxmax(), "agent"]
    assert ("The best agent depends" in text) == (best.nunique() > 1)
    assert all(f"{agent} " in log_answers.statements[0].text for agent in best)
    assert f"accepted {ACCEPTED.mean():.0%}" in text and "thompson against bayes(k=4)" in text
    values = rivals.query("refused_odds == 0.1").set_index("agent")["value"]
    (row,) = [row for row in log_answers.more_tables[0] if "thompson minus bayes" in row[0]]
    gain = values["thompson"] - values["bayes(k=4)"]
    assert float(row[3].split()[0]) == pytest.approx(gain, abs=1e-4)


def test_who_gains_is_said_once_for_all_the_odds(results):
    page = (results.folder / "report.html").read_text()
    for text in (printed(results), page):
        assert text.count("Who gained") == 1
        assert "in place of bayes(k=4), and at every value of refused_odds" in text


def test_everything_that_leaves_says_that_outcomes_are_filled(results):
    assert "384 of the 800 people who are scored were filled in" in printed(results)
    assert "are filled in by a model" in (results.folder / "report.html").read_text()
    assert "partly filled in" in (results.folder / "summary.tex").read_text()
    tables = [*map(pd.read_csv, results.folder.glob("*.csv")), fairgym.load_results(results, "y")]
    assert len(tables) == 6
    assert all(table["outcomes"].str.startswith("partly filled in").all() for table in tables)


def test_the_figure_has_each_value_against_the_odds(results):
    ax = fairgym.plot(results, "odds", Figure().subplots())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    line = dict(zip(labels, ax.lines, strict=True))["thompson"]
    expected = results.summary.query("agent == 'thompson'")[["refused_odds", "value"]]
    np.testing.assert_allclose(line.get_xydata()[::-1], expected)
    assert "log" in labels


def test_a_changing_winner_is_said_to_change(here, no_figures):
    given = {"lam": 0, "seeds": 12, "steps": 5, "history": 0, "refused_odds": [5, 0.01], "jobs": 1}
    text = printed(fairgym.compare(LOG, ["reject-all"], **given, **LOG_COLUMNS))
    assert "depends on refused_odds: accept-all at odds 5; reject-all at odds 0.01" in text
    assert "Each agent is clearly beaten" in text
    assert "clearly higher at odds 5, but clearly lower" in text


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(
    "settings",
    [
        {"arrivals": "iid", "group_visible": True, "criterion": "demographic-parity"},
        {"arrivals": "shuffle", "split_seed": "run", "history": 50, "history_rule": "harsh"},
        {"truth": "smoothed", "group_visible": True, "feedback": "full"},
    ],
)
def test_other_set_ups(here, no_figures, settings, wide):
    (here / "a.py").write_text(AGENT)
    agents = ["explorer(k=2)", "classifier(ipw=True)", "a.py:Mine"]
    given = {"lam": 0.2, "seeds": 2, "steps": 8, "refused_odds": 0.5, "jobs": 1, "wide": wide}
    compared = fairgym.compare(TABLE.head(400), agents, **given | settings, **LOG_COLUMNS)
    log = compared.runs.query("agent == 'log'")
    assert len(log) == 2 and log["utility"].between(log["utility_worst"], log["utility_best"]).all()
    assert "Try other values of refused_odds" in printed(compared)


def test_with_groups_visible_the_logs_own_run_shows_those_of_the_refused(here, no_figures):
    given = {"lam": 0, "seeds": 1, "steps": 40, "refused_odds": 1, "jobs": 1, "history": 0}
    compared = fairgym.compare(LOG, ["random"], group_visible=True, **given, **LOG_COLUMNS)
    steps = fairgym.load_results(compared).query("agent == 'log'")
    assert not steps["action"].all()
    assert steps["z"].tolist() == pd.factorize(TABLE["sex"], sort=True)[0][:40].tolist()


def test_no_agent_may_take_the_logs_name(here):
    with pytest.raises(fairgym.InputError, match="another label"):
        fairgym.compare(LOG, [{"name": "bayes", "label": "log"}], **LOG_COLUMNS)


def test_a_lead_that_rests_on_few_accepted_people_is_not_clear_however_many_seeds(here, no_figures):
    """60 accepted leave the rate of good outcomes unknown by about ±0.13, whatever is held out."""
    y = np.where(np.arange(6000) % 100 == 0, np.arange(6000) // 100 % 20 < 11, np.nan)
    table = pd.DataFrame({"x": 1, "z": np.arange(6000) // 7 % 2, "y": y})
    given = {"outcome": "y", "favourable": 1, "sensitive": "z", "decision": "y", "refused_odds": 1}
    compared = fairgym.compare(table, ["reject-all"], lam=0, seeds=8, steps=2, jobs=1, **given)
    row = compared.differences.query("agent == 'accept-all' and other == 'reject-all'").iloc[0]
    assert row["holdout_margin"] == pytest.approx(2 * 1.97 * np.sqrt(0.25 / 60), rel=0.25)
    assert row["within_noise"]


def on_the_log(data=None, **environment):
    study = {"lam": 0, "seeds": 1, "agents": ["marginal"], "environment": environment}
    study["data"] = {"source": LOG, **LOG_COLUMNS, "refused_odds": 0.3, **(data or {})}
    return fairgym.run_study(study, "out", part="1/1", jobs=1, progress=False)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("group_visible", [False, True])
def test_on_a_smoothed_truth_the_bounds_are_smoothed_too(here, group_visible):
    given = {"cost": 0.7, "horizon": 20, "group_visible": group_visible}
    runs = on_the_log({"truth": "smoothed"}, **given).runs.set_index("agent")
    fixed = runs.drop(index="marginal")
    assert (fixed["utility_worst"] <= fixed["utility"] + 1e-12).all()
    assert (fixed["utility"] <= fixed["utility_best"] + 1e-12).all()
    # Under a cost, a refusal pays nothing, so the log's own utility rests on no filled outcome.
    log_run = runs.loc["log"]
    assert log_run[["utility_worst", "utility_best"]].tolist() == pytest.approx(
        [log_run["utility"]] * 2, abs=1e-12
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_rule_gets_a_logs_usual_history(here):
    details = on_the_log(history_rule="harsh", horizon=20).details
    rules = next(iter(details.settings.values())).settings.environment
    assert (rules.history, rules.history_rule) == (1600, "harsh")
