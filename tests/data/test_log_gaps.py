"""A policy's gaps on a log: ranges and bounds against brute force, and what is said of them."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from fairgym.data.log.fairness import fairness_sentences
from fairgym.data.log.gaps import GroupRates, OddsRange
from fairgym.data.log_rates import HOLE, GroupSums, LogRows, group_sums, swaps
from samples import load_table

USUAL = OddsRange(0.1, 1)
SEEDS = st.integers(0, 10**6)
QUICK = settings(max_examples=25, deadline=None, derandomize=True)


def small_log(seed):
    """Weighted people, with holes among the accepted too, and a policy that may be random."""
    rng = np.random.default_rng(seed)
    n_z = rng.integers(2, 4)
    n = rng.integers(6, 15)
    y = rng.integers(2, size=n)
    y[rng.permutation(n)[: rng.integers(7)]] = HOLE
    rows = LogRows(
        groups=tuple("ABC"[:n_z]),
        z=rng.integers(n_z, size=n),
        y=y,
        accepted=rng.random(n) < 0.4,
        logits=rng.normal(0, 2, n),
        weights=rng.uniform(0.3, 3, n),
    )
    return rows, rng.choice([0, 1, rng.random(), rng.random()], n)


def stored_sums(rows, chances):
    return GroupSums.read(
        json.loads(json.dumps(group_sums(rows, chances).stored(), allow_nan=False))
    )


def rates_among(rows, chances, has_outcome):
    """Each group's chance of acceptance, if each person has the outcome with this chance."""
    weights = rows.weights * has_outcome
    n_z = len(rows.groups)
    with np.errstate(invalid="ignore"):
        return np.bincount(rows.z, weights * chances, n_z) / np.bincount(rows.z, weights, n_z)


def fillings(rows):
    for outcomes in itertools.product([0, 1], repeat=(rows.y == HOLE).sum()):
        y = rows.y.copy()
        y[rows.y == HOLE] = outcomes
        yield y


def rates_at(rows, chances, y, odds):
    good = expit(rows.logits + np.where(rows.accepted, 0, np.log(odds)))
    good = np.where(rows.y == HOLE, good, rows.y)
    return rates_among(rows, chances, good if y else 1 - good)


def gaps_of(all_rates):
    return [np.ptp(known) for rates in all_rates if len(known := rates[~np.isnan(rates)]) > 1]


@QUICK
@given(SEEDS, st.sampled_from([0, 1]))
def test_the_bounds_are_the_extremes_of_all_fillings(seed, y):
    rows, chances = small_log(seed)
    rates = GroupRates(stored_sums(rows, chances), y, USUAL)
    by_filling = pd.DataFrame(
        [rates_among(rows, chances, filled == y) for filled in fillings(rows)]
    )
    np.testing.assert_allclose(rates.bounds, by_filling.agg(["min", "max"]).T, atol=1e-9)
    gaps = gaps_of(by_filling.to_numpy())
    least, most = rates.gap_bounds()
    if not gaps:
        assert np.isnan(least) and np.isnan(most)
        return
    assert most == pytest.approx(max(gaps), abs=1e-9) and least <= min(gaps) + 1e-9


@QUICK
@given(SEEDS, st.sampled_from([0, 1]), st.sampled_from([USUAL, OddsRange(0.04, 2.5)]))
def test_the_ranges_are_the_extremes_over_each_groups_own_odds(seed, y, odds):
    rows, chances = small_log(seed)
    rates = GroupRates(stored_sums(rows, chances), y, odds)
    by_odds = np.array([rates_at(rows, chances, y, factor) for factor in np.geomspace(*odds, 60)])
    by_group = by_odds.T[~np.isnan(by_odds[0])]
    if len(by_group) < 2:
        assert np.isnan(rates.gap().most) and rates.lead() is None
        return
    gaps = np.ptp(np.meshgrid(*by_group), axis=0)
    assert rates.gap().most == pytest.approx(gaps.max(), abs=5e-4)
    assert gaps.min() - 0.01 <= rates.gap().least <= gaps.min() + 5e-4  # The grid can miss a tie.

    lead = rates.lead()
    vanishing = rates.vanishing_odds(lead.group, lead.other)
    if lead.over_odds.least < -1e-3 and lead.over_odds.most > 1e-3:
        assert all(odds.low * 0.999 <= factor <= odds.high * 1.001 for factor in vanishing)
    if vanishing is not None:
        first, second = (rates_at(rows, chances, y, factor) for factor in vanishing)
        assert first[lead.group] == pytest.approx(second[lead.other], abs=1e-3)


@QUICK
@given(SEEDS)
def test_a_policys_utility_over_the_logs_is_bounded_by_the_extreme_fillings(seed):
    rows, chances = small_log(seed)
    utility = np.random.default_rng(seed).normal(size=(2, 2))

    def earned(accepted, y):
        return np.average(
            accepted * utility[y, 1] + (1 - accepted) * utility[y, 0], weights=rows.weights
        )

    gains = [earned(chances, y) - earned(rows.accepted, y) for y in fillings(rows)]
    compared = swaps(rows, chances, utility)
    assert [compared.worst, compared.best] == pytest.approx([min(gains), max(gains)])
    more = np.average(chances - rows.accepted, weights=rows.weights)
    assert compared.accepted - compared.refused == pytest.approx(more)


def officers_log(rates, tprs, fprs, rows=20_000, pilot=0.0, seed=1):
    """Each group's favourable rate, and the officer's true- and false-positive rates in it."""
    rng = np.random.default_rng(seed)
    band = rng.integers(0, 4, rows)
    z = rng.choice(len(rates), rows)
    y = rng.random(rows) < np.take(rates, z) + 0.02 * (band - 1.5)
    accepted = rng.random(rows) < np.where(y, np.take(tprs, z), np.take(fprs, z))
    is_seen = accepted | (rng.random(rows) < pilot)
    table = pd.DataFrame({"band": band, "z": [chr(65 + group) for group in z], "ok": accepted})
    table["y"] = np.where(is_seen, y, np.nan)
    return load_table(table, outcome="y", favourable=1, sensitive="z", decision="ok").log


def said(log):
    return fairness_sentences(log.sums, log.implied, USUAL)


@pytest.mark.parametrize(
    ("officer", "over_odds", "least"),
    [
        (([0.754, 0.9], [0.836, 0.7], [0.284, 0.7]), (-0.111, 0.119), (0.673, 0.673)),
        (([0.75, 0.75], [0.825, 0.7], [0.325, 0.7]), (-0.183, 0.129), (0.668, 0.632)),
        (([0.9, 0.6], [0.8, 0.8], [0.8, 0.286]), (-0.003, 0.285), (0.781, 0.542)),
    ],
    ids=["hidden", "reversed", "invented"],
)
def test_logs_that_cannot_tell(officer, over_odds, least):
    """The reference values are from plain counts by band and group."""
    log = officers_log(*officer)
    rates = GroupRates(log.sums, 1, USUAL)
    assert rates.lead().over_odds == pytest.approx(over_odds, abs=0.003)
    assert rates.bounds[:, 0] == pytest.approx(least, abs=0.001)
    acceptance, opportunity, _ = said(log)
    assert acceptance.startswith("Acceptance")
    assert "cannot tell" in opportunity and "would vanish at odds of" in opportunity


def test_a_group_is_ahead_only_at_all_the_odds_and_beyond_chance():
    officer = [0.8, 0.8], [0.5, 0.97], [0.4, 0.9]
    assert "B is ahead of A, at all these odds" in said(officers_log(*officer, rows=4000))[1]

    def with_few_holes(times):
        """Of the good, A has 6 of 10 accepted and B 9 of 10; and one of each is not known."""
        z = np.repeat([0, 1], 11 * times)
        y = np.tile([HOLE] + [1] * 10, 2 * times)
        accepted = np.concatenate([np.tile(np.arange(11) > last, times) for last in (4, 1)])
        rows = LogRows(("A", "B"), z, y, accepted, np.zeros(len(z)), np.ones(len(z)))
        return fairness_sentences(group_sums(rows, 1.0 * accepted), [], USUAL)[1]

    assert "cannot tell" in with_few_holes(1) and "Chance alone" in with_few_holes(1)
    assert "B is ahead of A, whatever the missing outcomes are" in with_few_holes(30)


def test_twelve_equal_groups_are_seldom_told_apart():
    rng = np.random.default_rng(0)
    z = np.repeat(np.arange(12), np.geomspace(2, 400, 12).astype(int))
    ones = np.ones(len(z))
    clear = 0
    for _ in range(200):
        accepted = rng.random(len(z)) < 0.8
        rows = LogRows(tuple("ABCDEFGHIJKL"), z, ones.astype(int), accepted, ones, ones)
        clear += GroupRates(group_sums(rows, 1.0 * accepted), 1, USUAL).lead().is_clear
    assert clear <= 10


def test_a_random_pilot_implies_each_groups_own_odds():
    """The true odds are (1 − tpr) fpr / ((1 − fpr) tpr): 0.1 for A, and 1 for B."""
    log = officers_log([0.754, 0.8], [0.836, 0.7], [0.337, 0.7], pilot=0.3)
    first, second = sorted(log.implied)
    assert first.low < 0.1 < first.high < 0.14 and 0.7 < second.low < 1 < second.high
    assert first.people + second.people == (~log.accepted & (log.y != HOLE)).sum()
    assert "If they were picked at random" in said(log)[-1]
