import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fairgym
from fairgym.report.tables import blocks
from fairgym.store.statistics import METRICS, differences, interval, verdict
from samples import small_study


@pytest.mark.parametrize("seeds", [2, 5, 20])
def test_coverage_on_normal_runs(seeds):
    _, low, high = interval(np.random.default_rng(seeds).normal(3, 2, (seeds, 20_000)))
    assert ((low <= 3) & (high >= 3)).mean() == pytest.approx(0.95, abs=0.006)


def test_coverage_on_skewed_runs_is_a_little_short():
    _, low, high = interval(np.random.default_rng(0).exponential(1, (20, 20_000)))
    assert 0.90 < ((low <= 1) & (high >= 1)).mean() < 0.95


def runs(**by_agent):
    frames = [
        pd.DataFrame(
            {"setting": "s", "lam": 0, "agent": agent, "seed": range(len(values))}
            | dict.fromkeys(METRICS, values)
        )
        for agent, values in by_agent.items()
    ]
    return pd.concat(frames)


def test_differences_are_paired_on_the_seeds_that_both_have():
    rng = np.random.default_rng(0)
    shared = rng.normal(size=9)
    a, b = shared + 0.1 + rng.normal(0, 0.01, 9), shared[:6]
    row = differences(runs(a=a, b=b)).iloc[0]
    assert (row["agent"], row["other"], row["seeds"], row["within_noise"]) == ("a", "b", 6, False)
    assert (row["low"], row["high"]) == pytest.approx(
        stats.ttest_rel(a[:6], b).confidence_interval()
    )


def test_equal_agents_are_within_noise_nineteen_times_in_twenty():
    rng = np.random.default_rng(0)
    found = [
        differences(runs(a=rng.random(6), b=rng.random(6)))["within_noise"][0] for _ in range(300)
    ]
    assert np.mean(found) == pytest.approx(0.95, abs=0.035)
    assert differences(runs(a=[0.3] * 4, b=[0.1 + 0.2] * 4))["within_noise"].all()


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
    study = small_study(agents=agents, seeds=4, lam=0, data={"source": "synthetic", "joint": joint})
    assert words in next(blocks(fairgym.run_study(study, "out", jobs=1))).finding


def test_agents_are_ranked_on_the_seeds_that_all_finished():
    table = runs(fragile=[0.12, 0.13, 0.11], steady=[0.1, 0.1, 0.1, 0.9, 0.9], seer=[0] * 5)
    found = verdict(table, {"seer"})
    assert (found.best, found.seeds, found.leads[0].agent) == ("steady", 3, "fragile")
    assert found.leads[0].difference == pytest.approx(0.02)
    assert verdict(runs(a=[0.1, np.nan], b=[np.nan, 0.2]).dropna(), ()) is None


@given(st.lists(st.lists(st.floats(0, 1), min_size=1, max_size=5), min_size=2, max_size=4))
def test_no_lead_is_ever_negative(regrets):
    found = verdict(runs(**{f"a{i}": each for i, each in enumerate(regrets)}), ())
    assert all(lead.difference >= -1e-15 for lead in found.leads)


def test_partial_results_are_marked_everywhere_and_never_win_clearly(here, no_figures):
    joint = [[[0.4, 0.05], [0.03, 0.02]], [[0.02, 0.03], [0.05, 0.4]]]
    study = small_study(seeds=6, lam=0, data={"source": "synthetic", "joint": joint})
    for file in fairgym.run_study(study, "out", jobs=1).runs["file"][:2]:
        (here / "out" / file).unlink()
    finding = next(blocks(fairgym.write_report("out"))).finding
    assert finding.startswith("On the seeds that all finished (4 of 6), thompson has the least")
    assert "clearly" not in finding and finding.endswith("of 6: thompson 4.")
    summary, paired = (pd.read_csv(f"out/{name}.csv") for name in ("summary", "differences"))
    assert summary["partial"].tolist() == [True, False, False] and summary["missing_seeds"][0] == 2
    assert (paired["partial"] == (paired[["agent", "other"]] == "thompson").any(axis=1)).all()
    assert "thompson (partial: 4 of 6 seeds) &" in (here / "out" / "summary.tex").read_text()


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
