import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fairgym.store import leads
from fairgym.store.leads import Obstacle, is_steady
from fairgym.store.possible import MetricScale

NOISE = np.random.default_rng(0).normal(size=200)


def differences(table, seeds, resamples):
    return leads.differences(table, seeds, resamples, {"s": MetricScale()})


def verdict(table, oracles, resamples):
    return leads.verdict(table, oracles, resamples, MetricScale())


def runs(repeats=False, **by_agent):
    frames = [
        pd.DataFrame({"agent": agent, "seed": range(len(values)), "regret": values})
        for agent, values in by_agent.items()
    ]
    table = pd.concat(frames).assign(setting="s", lam=0, lock_out=False, refused=0.5)
    first = table.groupby(["agent", "regret"])["seed"].transform("min")
    return table.assign(same_as_seed=first if repeats else table["seed"])


def test_differences_are_paired_on_the_seeds_that_both_have():
    a, b = NOISE[:9] + 0.1 + 0.01 * np.sin(range(9)), NOISE[:6]
    row = differences(runs(a=a, b=b), 9, {}).iloc[0]
    assert (row["agent"], row["other"], row["seeds"], row["within_noise"]) == ("a", "b", 6, False)
    peer = stats.ttest_rel(a[:6], b).confidence_interval()
    assert (row["low"], row["high"]) == pytest.approx(peer) and row["partial"]


def test_the_flipped_signs_are_scipys_permutation_test():
    columns = np.random.default_rng(0).normal(0.7, 1, (9, 60))
    peer = stats.permutation_test([columns], np.sum, permutation_type="samples", vectorized=True)
    assert is_steady(columns).tolist() == (peer.pvalue <= 0.04).tolist()
    assert 10 < is_steady(columns).sum() < 50


@pytest.mark.parametrize("seeds", [2, 3, 6, 8, 20])
@pytest.mark.parametrize("fate", [0, 0.1, 0.5])
def test_equal_agents_are_seldom_told_apart_whatever_their_fates(seeds, fate):
    rng = np.random.default_rng(seeds)
    size = 2, seeds, 2000
    a, b = (rng.random(size) < fate) + rng.normal(0, 0.01, size)
    assert is_steady(a - b).mean() <= 0.05
    clear = [verdict(runs(a=a[:, i], b=b[:, i]), (), {}).leads[0].is_clear for i in range(20)]
    assert (clear <= is_steady(a - b)[:20]).all()


def test_rounding_is_no_lead():
    assert differences(runs(a=[0.3] * 8, b=[0.1 + 0.2] * 8), 8, {})["within_noise"].all()


def holdout(spread):
    return {"a": {"value": spread * NOISE}, "b": {"value": 0 * NOISE}}


WOBBLE = 0.1 + 0.1 * np.sin(range(20))  # ± 0.034 over seeds


@pytest.mark.parametrize(
    ("lead", "repeats", "resamples", "obstacles"),
    [
        (WOBBLE, False, {}, []),
        (WOBBLE, False, holdout(0.01), []),
        (WOBBLE * 0, False, {}, [Obstacle.TIE]),
        (WOBBLE[:5] + 9, False, {}, [Obstacle.FEW_SEEDS]),
        ([0.1] * 20, True, holdout(0.01), [Obstacle.REPEATS]),
        ([0.1] * 20, True, holdout(0.1), [Obstacle.REPEATS, Obstacle.HOLDOUT]),
        ([0.1, 0.11] * 10, True, holdout(0.01), []),
        ([0.1] * 19 + [0.11], True, holdout(0.01), []),
        ([0.1, 0.11] * 10, True, holdout(0.1), [Obstacle.HOLDOUT]),
        (WOBBLE - 0.08, False, {}, [Obstacle.RUNS]),
        (WOBBLE, False, holdout(0.06), [Obstacle.HOLDOUT]),
        (WOBBLE, False, holdout(0.051), [Obstacle.BOTH]),
        (WOBBLE, False, {"a": {}, "b": {}}, [Obstacle.UNCHECKED]),
    ],
)
def test_what_is_in_the_way(lead, repeats, resamples, obstacles):
    table = runs(repeats, a=np.zeros(len(lead)), b=lead)
    assert verdict(table, (), resamples).leads[0].obstacles == obstacles
    row = differences(table, len(lead), {("s", 0): resamples}).iloc[0]
    assert row["within_noise"] == bool(obstacles)


def test_what_moves_both_agents_alike_cancels():
    shared = {agent: {"value": NOISE} for agent in "ab"}
    assert verdict(runs(a=np.zeros(20), b=WOBBLE), (), shared).leads[0].is_clear


def test_agents_are_ranked_on_the_seeds_that_all_finished():
    table = runs(fragile=[0.12, 0.13, 0.11], steady=[0.1, 0.1, 0.1, 0.9, 0.9], seer=[0] * 5)
    found = verdict(table, {"seer"}, {})
    assert (found.best, found.seeds, found.leads[0].agent) == ("steady", 3, "fragile")
    assert found.leads[0].difference == pytest.approx(0.02)
    assert verdict(runs(a=[0.1, np.nan], b=[np.nan, 0.2]).dropna(), (), {}) is None


@given(st.lists(st.lists(st.floats(0, 1), min_size=1, max_size=5), min_size=2, max_size=4))
def test_each_lead_is_the_rivals_mean_less_the_best(regrets):
    found = verdict(runs(**{str(i): each for i, each in enumerate(regrets)}), (), {})
    means = [np.mean(each[: found.seeds]) for each in regrets]
    expected = sorted(np.array(means) - min(means))[1:]
    assert [lead.difference for lead in found.leads] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("agent", "is_wider"), [("accept-all", False), ("learner", True)])
def test_a_learner_that_refuses_nobody_may_yet_escape_and_only_gain_by_it(agent, is_wider):
    table = runs(**{agent: WOBBLE + 1, "other": np.ones(20), "oracle": np.zeros(20)})
    stuck = table.assign(refused=table["refused"].mask(table["agent"] == agent, 0))
    plain, found = (verdict(each, ["oracle"], {}).leads[0] for each in (table, stuck))
    assert (found.by_runs > 2 * plain.by_runs) if is_wider else (found.by_runs == plain.by_runs)
    assert found.estimate.high == plain.estimate.high


def test_a_long_tail_stands_in_a_leads_way_only_if_it_points_at_zero():
    tail = np.append(0.01 * np.sin(range(19)), 1.0)
    assert verdict(runs(a=np.zeros(20), b=0.1 + tail), (), {}).leads[0].is_clear
    behind = verdict(runs(a=np.zeros(20), b=0.2 - tail), (), {}).leads[0]
    assert behind.difference == pytest.approx(0.15, abs=0.001)
    assert behind.obstacles == [Obstacle.RUNS]


def test_a_pair_has_one_interval_whichever_is_named_first():
    table = differences(runs(a=np.exp(2 * NOISE[:20]), b=np.zeros(20)), 20, {})
    (mean, low, high), backward = table[["difference", "low", "high"]].to_numpy()
    assert high - mean > 1.5 * (mean - low) and backward.tolist() == [-mean, -high, -low]


@pytest.mark.parametrize("seeds", [6, 8, 20])
@pytest.mark.parametrize("fate", [0.1, 0.5, 0.9])
def test_equal_agents_whose_seeds_repeat_two_runs_are_seldom_told_apart(seeds, fate):
    a, b = (np.random.default_rng(seeds).random((2, seeds, 2000)) < fate).astype(float)
    steady = is_steady(a - b)
    assert steady.mean() <= 0.05
    for study in [*np.flatnonzero(steady)[:3], *np.flatnonzero(~steady)[:7]]:
        table = runs(True, a=a[:, study], b=b[:, study])
        assert verdict(table, (), {}).leads[0].is_clear <= steady[study]
