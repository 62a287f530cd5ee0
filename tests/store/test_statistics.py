import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fairgym
from fairgym.report.tables import blocks
from fairgym.store.statistics import METRICS, differences, interval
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
