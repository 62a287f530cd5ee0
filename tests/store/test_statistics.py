from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import fairgym
from fairgym.report.blocks import blocks
from fairgym.report.estimates import estimate
from fairgym.store.possible import SHARE, MetricScale, ranges
from fairgym.store.statistics import Unseen, interval, missable, share_interval
from samples import printed, small_study


@pytest.mark.parametrize("seeds", [2, 5, 20])
def test_coverage_on_normal_runs(seeds):
    _, low, high = interval(np.random.default_rng(seeds).normal(3, 2, (seeds, 20_000)))
    assert ((low <= 3) & (high >= 3)).mean() == pytest.approx(0.953, abs=0.008)


def test_skewed_runs_get_the_width_that_students_t_lacks():
    samples = np.random.default_rng(0).exponential(1, (20, 20_000))
    plain = stats.ttest_1samp(samples, 0).confidence_interval()
    covered = [((low <= 1) & (high >= 1)).mean() for low, high in (plain, interval(samples)[1:])]
    assert covered[0] < 0.925 and 0.935 < covered[1] < 0.97


@pytest.mark.parametrize("sign", [1, -1])
def test_only_the_side_of_the_long_tail_is_widened(sign):
    samples = sign * np.exp(2 * np.sin(range(20))) ** 3
    short, long = interval(samples)[1:][::sign]
    plain_short, plain_long = stats.ttest_1samp(samples, 0).confidence_interval()[::sign]
    assert short == pytest.approx(plain_short) and sign * (long - plain_long) > 10


def test_an_unseen_run_widens_its_own_side():
    samples = np.sin(range(12))
    mean, low, high = interval(samples, Unseen(above=2.0))
    variance = samples.var(ddof=1) + 4 / 11
    assert high - mean == pytest.approx(stats.t.ppf(0.975, 11) * np.sqrt(variance / 12))
    assert low == pytest.approx(stats.ttest_1samp(samples, 0).confidence_interval().low)


@pytest.mark.parametrize("seeds", [4, 8, 20])
def test_a_band_has_no_step_where_one_run_drifts_away_from_the_others(seeds):
    curves = np.tile(np.sin(range(seeds))[:, None], 2000)
    curves[0] = np.linspace(-10, 10, 2000)
    _, low, high = interval(curves)
    assert np.abs(np.diff([low, high])).max() < 0.01 * (high - low).max()
    assert (low + high)[-1] / 2 > curves[:, -1].mean() + 0.1


def test_a_band_does_not_jump_where_the_skew_does():
    """The seeds keep their mean and their spread, but halfway one of them holds all of it."""
    even = stats.zscore(np.arange(8))
    skewed = stats.zscore(np.arange(8) == 0)
    curves = np.repeat([even, skewed], 50, axis=0).T
    at_each_point = interval(curves).high
    band = interval(curves, is_band=True).high
    jump = at_each_point[50] - at_each_point[49]
    assert jump > at_each_point[49]
    assert np.abs(np.diff(band)).max() < 0.05 * jump
    assert band[[0, -1]] == pytest.approx(at_each_point[[0, -1]])


@given(st.lists(st.floats(0, 1), min_size=2, max_size=12), st.floats(0, 5), st.floats(0, 5))
def test_an_interval_holds_its_mean_and_nothing_impossible(shares, below, above):
    mean, low, high = interval(shares, Unseen(below, above), SHARE)
    assert 0 <= low <= mean <= high <= 1


def test_an_end_that_a_run_passes_is_no_end():
    assert interval([-0.1, 0.1, 0.3], possible=SHARE).low < -0.3


@pytest.mark.parametrize(
    ("ends", "text"),
    [
        ((153, 0, 840), "153 [0, 840]"),
        ((153, 150, 156), "153 ± 3"),
        ((153, np.nan, np.nan), "153"),
        ((-0.1, -0.3, 0.1), "0"),
        ((0.4, 0, 3), "0 [0, 3]"),
    ],
)
def test_a_lopsided_interval_is_printed_by_its_ends(ends, text):
    assert estimate(*ends, digits=0) == text


@pytest.mark.parametrize(("is_exact", "lam"), [(True, 0), (True, 0.5), (False, 0)])
def test_no_value_passes_an_exact_oracles(is_exact, lam):
    runs = pd.DataFrame({"lam": lam, "value": [0.1, 0.3], "regret": [0.25, 0.05]})
    scale = MetricScale(least_pay=-1, most_pay=2, most_balance=2, has_exact_oracle=is_exact)
    least, most = ranges(scale, runs, ["regret", "value", "utility"])
    assert (least[0] == 0) == is_exact
    assert most[1:] == pytest.approx([0.35 if is_exact else 2, 0.35 if is_exact and not lam else 2])


@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([1, 2]))
def test_no_policy_has_more_than_the_most_balance(seed, weighted, p):
    """Each of three groups has a context of its own, which gives the largest balances."""
    rng = np.random.default_rng(seed)
    joint = np.eye(3)[:, None, :] * rng.dirichlet(np.ones(6)).reshape(2, 3)
    about = SimpleNamespace(
        settings=SimpleNamespace(
            environment=SimpleNamespace(utility=np.eye(2)),
            scoring=SimpleNamespace(weighted=weighted),
        ),
        groups=pd.DataFrame({"group": list("abc")}),
        fitted="",
    )
    balance = fairgym.balance(rng.integers(2, size=3), joint, p=p, weighted=weighted)
    assert balance <= MetricScale.of(about, steps=1).most_balance


def test_an_agent_that_refuses_everyone_at_every_seed_is_as_certain_as_reject_all(here, no_figures):
    results = fairgym.compare("fico", ["marginal"], cost=0.8, lam=0, seeds=6, steps=200, jobs=1)
    row = results.summary.set_index("agent").loc["marginal"]
    assert row[["labels_low", "labels_high", "balance_low", "balance_high"]].tolist() == [0] * 4
    pair = results.differences.query("agent == 'marginal' and other == 'reject-all'")
    assert pair[["difference", "low", "high"]].to_numpy() == pytest.approx(0, abs=1e-12)


def test_no_interval_of_a_study_passes_what_is_possible(here, no_figures):
    """Two seeds give the widest intervals."""
    results = fairgym.compare("compas", ["marginal", "thompson"], lam=0, seeds=2, steps=50, jobs=1)
    summary = results.summary.set_index("agent")
    learners = summary.loc[["marginal", "thompson"]]
    assert (learners.filter(like="_low") >= 0).all(axis=None)
    assert (learners.filter(regex="(gap|utility|value)_high") <= 1).all(axis=None)
    assert learners["labels_high"].max() == 50
    assert learners["value_high"].max() <= summary.loc["oracle", "value"] + 1e-9
    over_accept_all = results.differences.query("other == 'accept-all' and agent != 'oracle'")
    assert over_accept_all.query("metric == 'labels'")["high"].max() == 0
    assert over_accept_all.query("metric == 'balance'")["low"].min() == pytest.approx(0, abs=1e-9)
    assert results.effects("thompson", "marginal")[["low", "high"]].abs().max(axis=None) == 1
    for metric, most in {"regret": 1, "balance": 2, "utility": 1}.items():
        ax = fairgym.plot(results, metric, Figure().subplots())
        heights = np.concatenate([band.get_paths()[0].vertices[:, 1] for band in ax.collections])
        assert heights.min() > -1e-9 and heights.max() <= most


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
    assert "With 8 seeds, a failure that occurs in up to 31% of runs" in printed(results)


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
    assert "one seed cannot tell" in next(blocks(results)).who_did_best.text
    assert "±" not in (here / "out" / "report.html").read_text().split("<table>")[1]


@pytest.mark.parametrize(
    ("agents", "words"),
    [(["thompson", "bayes(k=1)"], "ties with"), (["thompson"], "lead is clear:")],
)
def test_the_finding_says_how_sure_it_is(here, no_figures, agents, words):
    joint = [[[0.4, 0.05], [0.03, 0.02]], [[0.02, 0.03], [0.05, 0.4]]]
    study = small_study(agents=agents, seeds=8, lam=0, data={"source": "synthetic", "joint": joint})
    assert words in next(blocks(fairgym.run_study(study, "out", jobs=1))).who_did_best.text


def test_partial_results_are_marked_everywhere_and_never_win_clearly(here, no_figures):
    joint = [[[0.4, 0.05], [0.03, 0.02]], [[0.02, 0.03], [0.05, 0.4]]]
    study = small_study(seeds=9, lam=0, data={"source": "synthetic", "joint": joint})
    for file in fairgym.run_study(study, "out", jobs=1).runs["file"][:2]:
        (here / "out" / file).unlink()
    finding = next(blocks(fairgym.write_report("out"))).who_did_best.text
    assert finding.startswith("On the seeds that all finished (7 of 9), thompson has the least")
    assert "is clear" not in finding and finding.endswith("of 9 seeds, thompson has finished 7.")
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
