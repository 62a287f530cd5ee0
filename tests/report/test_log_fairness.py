"""What a study says of a log's fairness, and of a challenger, against plain counts."""

import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

import fairgym
from samples import ROOT, printed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COLUMNS = {"outcome": "good", "favourable": 1, "sensitive": "group", "decision": "ok"}
QUICK = {"lam": 0, "steps": 20, "history": 0, "jobs": 1, "progress": False, "features": "band"}


def make_log(rows=5000):
    rng = np.random.default_rng(0)
    group = rng.choice(["A", "<b>"], rows)
    band = rng.binomial(3, np.where(group == "A", 0.65, 0.35))
    truth = rng.random(rows) < expit(1.2 * band - 2)
    table = pd.DataFrame({"band": band, "group": group, "ok": band >= 1, "truth": truth})
    return table.assign(good=np.where(table["ok"], truth, np.nan))


TABLE = make_log()
HELD = TABLE.tail(1000)


class Cut:
    def __init__(self, problem, *, lam, rng, at=2):
        self.rule = (problem.contexts["band"] >= at).to_numpy(float)

    def policy(self):
        return self.rule

    def observe(self, x, action, outcome):
        pass


class Drawn(Cut):
    """Each seed has a rule of its own."""

    def policy(self):
        return self.rule * self.share

    def __init__(self, problem, *, lam, rng):
        super().__init__(problem, lam=lam, rng=rng)
        self.share = rng.uniform(0.9, 1)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("fair")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fairgym.report.page._figures", lambda *_: [])
        agents = [Cut, Drawn, "marginal"]
        return fairgym.compare(
            TABLE, agents, seeds=2, refused_odds=[1, 0.2], out=out, **QUICK, **COLUMNS
        )


def test_the_columns_are_counts_over_the_sweeps_own_range(results):
    rows = results.summary.query("agent == 'log'")
    assert rows["tpr_gap_most"].nunique() == 1
    row = rows.iloc[0]
    by_group = HELD.groupby("group")
    good = by_group["good"].sum()
    refused = by_group["ok"].size() - by_group["ok"].sum()
    assert row["tpr_gap_worst"] == pytest.approx(1 - (good / (good + refused)).min())
    assert row["tpr_gap_best"] == 0
    # The model's chances for band 0 are near the true one, since the truth is logistic.
    rates = [good / (good + refused * expit(-2 + np.log(odds))) for odds in (1, 0.2)]
    assert row["tpr_gap_most"] == pytest.approx(rates[1]["A"] - rates[0]["<b>"], abs=0.02)
    constant = results.summary.query("agent in ['accept-all', 'reject-all']")
    np.testing.assert_allclose(constant.filter(regex="^.pr_gap_(least|most|worst)$"), 0, atol=1e-9)


def test_a_stricter_rule_differs_from_the_log_by_a_known_amount(results):
    summary = results.summary.groupby("agent").first(numeric_only=True)
    ends = ["utility_over_log_worst", "utility_over_log_best"]
    exact = (1 - 2 * HELD.query("band == 1")["good"]).sum() / len(HELD)
    assert summary.loc["Cut", ends].tolist() == pytest.approx([exact, exact])
    assert summary.loc["log", ends].tolist() == [0, 0]
    holes = 1 - HELD["ok"].mean()
    assert summary.loc["accept-all", ends].tolist() == pytest.approx([-holes, holes])
    assert f"{exact:.3f} exactly" in printed(results)


def test_between_rules_that_never_learn_the_holdout_decides_alone(results):
    is_rule = results.runs.groupby("agent")["never_learns"].all()
    assert set(is_rule.index[is_rule]) - {"oracle"} == {"Cut", "log", "accept-all", "reject-all"}
    against_log = results.differences.query("other == 'log' and metric == 'value'")
    rules = against_log.query("agent in ['Cut', 'accept-all', 'reject-all']")
    is_small = rules["difference"].abs() <= rules["holdout_margin"]
    assert (rules["within_noise"] == is_small).all() and not is_small.all()
    drawn = against_log.query("agent == 'Drawn'")
    assert (drawn["difference"] > drawn["holdout_margin"]).all() and drawn["within_noise"].all()


def test_a_trained_model_never_learns_but_one_that_is_refitted_does(here, no_figures):
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression().fit(TABLE[["band"]], TABLE["truth"])
    trained = {
        "name": "classifier",
        "label": "trained",
        "options": {"model": model, "refit": False},
    }
    given = QUICK | {"history": 2000, "seeds": 1, "refused_odds": 1}
    compared = fairgym.compare(TABLE, [trained, "classifier"], **given, **COLUMNS)
    against_log = compared.differences.query("other == 'log' and metric == 'value'")
    is_noise = against_log.set_index("agent")["within_noise"]
    assert not is_noise["trained"] and is_noise["classifier"]


def test_the_terminal_and_the_page_give_acceptance_first(results):
    text = printed(results)
    page = (results.folder / "report.html").read_text()
    accepted = TABLE.groupby("group")["ok"].mean()
    for shown in (text, page):
        assert shown.index(f"accepted {accepted['A']:.1%} of A") < shown.index("True-positive rate")
        assert "anywhere from 0.2 to 1" in shown
    assert "Cut: in true-positive rate, A is ahead of <b> at all these odds" in text
    assert "<b>" not in page


def test_the_figure_is_of_two_groups_odds(results):
    ax = fairgym.plot(results, "group-odds", Figure().subplots())
    assert {ax.get_xlabel(), ax.get_ylabel()} == {"refused_odds of A", "refused_odds of <b>"}
    assert ax.get_xlim() == pytest.approx((0.2, 1)) and "minus" in ax.get_title()


def test_one_value_of_the_odds_is_no_range_and_a_part_knows_the_whole_sweep(here, results):
    def most(odds, part):
        data = {"source": "t.csv", "features": "band", "refused_odds": odds, **COLUMNS}
        study = {"lam": 0, "seeds": 1, "agents": [Cut], "data": data}
        study["environment"] = {"horizon": 5}
        runs = fairgym.run_study(study, f"out{odds}", part=part, jobs=1, progress=False).runs
        return runs.groupby("agent")["tpr_gap_most"].first()

    TABLE.to_csv("t.csv", index=False)
    swept = results.runs.groupby("agent")["tpr_gap_most"].first()
    assert most(0.3, "1/1")["log"] > swept["log"]
    part = most([1, 0.2], "1/10")
    assert part.tolist() == pytest.approx(swept[part.index].tolist())


def test_results_of_an_earlier_release_say_what_they_lack(here, no_figures):
    shutil.copytree(ROOT / "tests" / "store" / "stored" / "log-0.5.0", "old")
    old = fairgym.write_report("old")
    assert "tpr_gap_least" not in old.summary
    assert "value is not clearly different at any of these odds" in printed(old)
    for shown in (printed(old), (old.folder / "report.html").read_text()):
        assert "stored by an earlier release, which gave all groups the same refused_odds" in shown


def test_fillings_that_would_not_fit_in_memory_are_refused_at_once(here, monkeypatch):
    monkeypatch.setattr("fairgym.runner.logged._IN_PASSING", 1_995_000_000)
    with pytest.raises(fairgym.InputError, match="Use fewer --seeds"):
        fairgym.compare(TABLE, [Cut], seeds=100, **QUICK, **COLUMNS)
