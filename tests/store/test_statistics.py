import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fairgym
from fairgym.report.tables import as_text, blocks
from fairgym.store.statistics import interval, missable, share_interval
from samples import small_study


@pytest.mark.parametrize("seeds", [2, 5, 20])
def test_coverage_on_normal_runs(seeds):
    _, low, high = interval(np.random.default_rng(seeds).normal(3, 2, (seeds, 20_000)))
    assert ((low <= 3) & (high >= 3)).mean() == pytest.approx(0.953, abs=0.008)


def test_skewed_runs_get_the_width_that_students_t_lacks():
    samples = np.random.default_rng(0).exponential(1, (20, 20_000))
    plain = stats.ttest_1samp(samples, 0).confidence_interval()
    covered = [((low <= 1) & (high >= 1)).mean() for low, high in (plain, interval(samples)[1:])]
    assert covered[0] < 0.925 and 0.935 < covered[1] < 0.97


def test_an_unseen_run_and_repeats_widen_it_by_their_own_amounts():
    samples = np.sin(range(12))
    mean, _, high = interval(samples, unseen=2.0, distinct=7)
    variance = samples.var(ddof=1) + 4 / 11
    assert high - mean == pytest.approx(stats.t.ppf(0.975, 6) * np.sqrt(variance / 7))


@pytest.mark.parametrize(("count", "total"), [(0, 8), (3, 8), (20, 20), (130, 200)])
def test_the_binomial_interval_is_scipys(count, total):
    assert share_interval(count, total) == pytest.approx(
        stats.binomtest(count, total).proportion_ci()
    )


def test_what_few_seeds_can_miss():
    assert [round(missable(n), 2) for n in (8, 20)] == [0.31, 0.14]


def test_seeds_that_all_lock_out_do_not_pass_for_certain(here, no_figures):
    """Over 200 seeds of 6,000 steps, marginal's balance is 0.064; the first 8 all end near 0."""
    results = fairgym.compare(agents=["marginal"], lam=0.25, steps=400, jobs=1, progress=False)
    row = results.summary.set_index("agent").loc["marginal"]
    assert row["balance"] < 0.01 and row["balance_high"] > 0.05
    assert row[["lock_out", "lock_out_low"]].tolist() == pytest.approx([1, 0.025 ** (1 / 8)])
    assert "8 seeds can miss a fate, such as a lock-out, that 31% of runs" in as_text(results)


def test_the_summary_is_that_of_the_logs(here, no_figures):
    summary = fairgym.run_study(small_study(seeds=4), "out", jobs=1).summary.iloc[0]
    log = fairgym.load_results("out").query("agent == 'thompson'")
    for name, by_seed in {
        "regret": log.groupby("seed")["regret"].mean(),
        "final_balance": log[log["t"] >= 57].groupby("seed")["balance"].mean(),
        "labels": log.groupby("seed")["action"].sum(),
    }.items():
        expected = by_seed.mean(), *stats.ttest_1samp(by_seed, 0).confidence_interval()
        assert summary[[name, f"{name}_low", f"{name}_high"]].tolist() == pytest.approx(expected)


def test_one_seed_gives_no_interval_and_no_claim(here, no_figures):
    results = fairgym.run_study(small_study(seeds=1), "out", jobs=1)
    assert results.summary.filter(regex="_low|_high").isna().all(axis=None)
    assert "one seed cannot tell" in next(blocks(results)).finding
    assert "±" not in (here / "out" / "report.html").read_text().split("<table>")[1]


@pytest.mark.parametrize(
    ("agents", "words"), [(["thompson", "bayes(k=1)"], "within noise"), (["thompson"], "clearly")]
)
def test_the_finding_says_how_sure_it_is(here, no_figures, agents, words):
    joint = [[[0.4, 0.05], [0.03, 0.02]], [[0.02, 0.03], [0.05, 0.4]]]
    study = small_study(agents=agents, seeds=8, lam=0, data={"source": "synthetic", "joint": joint})
    assert words in next(blocks(fairgym.run_study(study, "out", jobs=1))).finding


def test_partial_results_are_marked_everywhere_and_never_win_clearly(here, no_figures):
    joint = [[[0.4, 0.05], [0.03, 0.02]], [[0.02, 0.03], [0.05, 0.4]]]
    study = small_study(seeds=9, lam=0, data={"source": "synthetic", "joint": joint})
    for file in fairgym.run_study(study, "out", jobs=1).runs["file"][:2]:
        (here / "out" / file).unlink()
    finding = next(blocks(fairgym.write_report("out"))).finding
    assert finding.startswith("On the seeds that all finished (7 of 9), thompson has the least")
    assert "clearly" not in finding and finding.endswith("of 9: thompson 7.")
    summary, paired = (pd.read_csv(f"out/{name}.csv") for name in ("summary", "differences"))
    assert summary["partial"].tolist() == [True, False, False] and summary["missing_seeds"][0] == 2
    assert (paired["partial"] == (paired[["agent", "other"]] == "thompson").any(axis=1)).all()
    assert "thompson (partial: 7 of 9 seeds) &" in (here / "out" / "summary.tex").read_text()


def test_an_oracle_under_another_label_does_not_win(here, no_figures):
    agents = ["thompson", {"name": "oracle", "label": "best case"}, "oracle(p=2)"]
    block = next(blocks(fairgym.run_study(small_study(agents=agents), "out", jobs=1)))
    assert {block.best, *block.leads} == {"thompson", "accept-all"}


def test_results_are_at_home_in_a_notebook(here, no_figures):
    results = fairgym.run_study(
        small_study(agents=[{"name": "random", "label": "<i>"}]), "o", jobs=1
    )
    assert "<table" in results._repr_html_() and "&lt;i&gt;" in results._repr_html_()
    assert list(fairgym.load_results(results, "regret")) == [
        "setting",
        "agent",
        "lam",
        "seed",
        "t",
        "regret",
    ]
