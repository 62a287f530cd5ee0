"""Each sentence under a table, against a count from the study's own steps."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fairgym
from fairgym.report.blocks import blocks
from samples import printed

pytestmark = pytest.mark.usefixtures("here", "no_figures")
QUIET = {"jobs": 1, "progress": False}


def numbers(pattern, text):
    """Those that stand where the pattern has #."""
    match = re.search(re.escape(pattern).replace(r"\#", r"(-?[\d,.]*\d)"), text)
    assert match, text
    return [float(number.replace(",", "")) for number in match.groups()]


def told(results):
    """The terminal's text. The page must have the same sentences."""
    page = html.unescape((results.folder / "report.html").read_text())
    for block in blocks(results):
        for statement in block.statements:
            assert all(sentence in page for sentence in (statement.text, *statement.details))
    return printed(results)


class Refuses:
    """A fixed rule."""

    def __init__(self, problem, *, lam, rng, where):
        self.rule = 1.0 - problem.contexts.eval(where).to_numpy(float)

    def policy(self):
        return self.rule

    def observe(self, x, action, outcome):
        pass


class Fated(Refuses):
    """Refuses nobody, most people or everyone, by its seed."""

    def __init__(self, problem, *, lam, rng):
        fates = ["priors_count < 0", "priors_count > 0", "priors_count >= 0"]
        super().__init__(problem, lam=lam, rng=rng, where=str(rng.choice(fates)))


def refuses(where, label="rule"):
    return {"name": Refuses, "options": {"where": where}, "label": label}


def test_lock_outs_and_the_oracles_refusals():
    results = fairgym.compare(agents=[Fated], lam=0.25, seeds=20, steps=300, **QUIET)
    text = told(results)
    log = fairgym.load_results(results)
    last = log.query("t == 299").set_index(["agent", "seed"])["locked_out"]
    refused = 100 - 100 * log.groupby(["agent", "seed"])["action"].mean()
    most = last["Fated"] > 0.5
    all_ = last["Fated"] >= 0.95
    assert 0 < all_.sum() < most.sum() < 20
    assert numbers("Fated stops accepting most people in # of # seeds", text) == [most.sum(), 20]
    for words, is_counted in (("such a lock-out in", most), ("nearly everyone in", all_)):
        ends = stats.binomtest(int(is_counted.sum()), 20).proportion_ci()
        stated = numbers(f"{words} #% of seeds (95% confidence interval #% to #%)", text)
        assert stated == pytest.approx(np.multiply([is_counted.mean(), *ends], 100), abs=0.5)
    expected = refused["Fated"][most].mean(), refused["oracle"].mean()
    stated = numbers("it refuses #% of arrivals, where the oracle refuses #%", text)
    assert stated == pytest.approx(expected, abs=0.5) and 30 < stated[1] < 38
    assert numbers("labels of all the arrivals has a regret of #", text) == [0.0336]
    assert numbers("On a test set of # people, sampling noise", text) == [1214]
    assert numbers("this balance. At lam=0.25: oracle #", text) == pytest.approx([0.109], abs=0.005)


def test_a_lead_on_a_fixed_holdout_must_survive_resampling_it():
    held = pd.read_csv(fairgym.__path__[0] + "/data/compas.csv").tail(1214)
    given = {"lam": 0, "steps": 20, "truth": "holdout", "arrivals": "shuffle", **QUIET}
    alike = "priors_count > 1 and age_cat != 'Greater than 45'"
    rules = alike, "priors_count > 1", "priors_count < 0"
    right = [(held.eval(where) == held["two_year_recid"]) * 1.0 for where in rules]

    text = told(fairgym.compare(agents=[refuses("priors_count > 1")], **given))
    lead = right[1] - right[2]
    size, low, high = numbers(
        "is clear: # less than accept-all (95% confidence interval # to #", text
    )
    assert size == pytest.approx(lead.mean(), abs=1e-4) and "noise of a test set of 1,214" in text
    assert (low, high) == pytest.approx(stats.ttest_1samp(lead, 0).confidence_interval(), abs=0.005)

    rivals = [
        refuses("priors_count > 1"),
        refuses(alike, "alike"),
    ]
    assert stats.ttest_rel(right[0], right[1]).pvalue > 0.05
    text = told(fairgym.compare(agents=rivals, **given))
    assert "its lead is clear" not in text and "between seeds" not in text
    assert "smaller than the test set's noise" in text and "--split-seed run" in text


def test_a_split_for_each_seed_needs_no_resampling():
    given = {"lam": 0, "steps": 20, "split_seed": "run", **QUIET}
    results = fairgym.compare(agents=[refuses("priors_count > 1")], **given)
    assert "covers the noise over 8 paired seeds." in told(results)
    assert not results.differences["holdout_margin"].any()


def test_seeds_that_repeat_one_run_count_as_one():
    given = {"lam": 0, "steps": 30, "history": 400, "seeds": 8, **QUIET}
    results = fairgym.compare("german", ["classifier"], **given)
    text = told(results)
    row = results.summary.iloc[0]
    assert "the 8 seeds repeat one run, and so count as one" in text
    assert "its lead is clear" not in text
    assert row["distinct_runs"] == 1 and row.filter(regex="_(low|high)$").isna().all()
    assert "±" not in text.split("has the least")[0]
    assert results.differences["within_noise"].all()


@pytest.mark.parametrize(("seeds", "wins"), [(3, False), (8, True)])
def test_a_constant_rule_wins_only_if_its_lead_is_clear(seeds, wins):
    joint = np.full((6, 2, 2), 1 / 12) * [[0.1], [0.9]]
    given = {"joint": joint, "lam": 0, "steps": 20, "seeds": seeds, **QUIET}
    text = told(fairgym.compare("synthetic", ["thompson"], **given))
    assert ("A constant rule wins" in text) == ("its lead is clear" in text) == wins
    assert ("No learner is ahead" in text) == ("takes 6 seeds or more" in text) == (not wins)


def test_a_lead_within_the_seeds_noise_gets_its_margin_and_a_number_of_seeds():
    given = {"lam": 0, "steps": 150, "seeds": 8, "n_x": 3, **QUIET}
    results = fairgym.compare("synthetic", ["bayes(k=2)", "bayes(k=3)"], **given)
    best = next(blocks(results)).best
    table = results.differences.query(f"metric == 'regret' and other == {best!r} and within_noise")
    closest = table[table["agent"] != "oracle"].sort_values("difference")
    size = closest.iloc[0]["difference"]
    margin = (closest["difference"] - closest["low"]).iloc[0]
    text = told(results)
    assert numbers("lead is #, and its margin of error over seeds is #", text) == pytest.approx(
        [size, margin], abs=1e-4
    )
    assert numbers("About # seeds would settle", text)[0] >= 8 * (margin / size) ** 2


def test_a_tie_is_no_lead():
    text = told(fairgym.compare(agents=[refuses("priors_count > 9")], lam=0, steps=5, **QUIET))
    assert "rule ties with accept-all for the least regret." in text and "not clear" not in text


@pytest.mark.parametrize(
    ("criterion", "gap"),
    [("equalised-odds", 1), ("equal-opportunity", 0.5), ("demographic-parity", 0.75)],
)
def test_the_table_has_the_criterions_largest_gap(criterion, gap):
    joint = np.array([[[2, 0], [2, 1]], [[0, 2], [0, 1]]]) / 8
    given = {"joint": joint, "criterion": criterion, "lam": 0, "steps": 5, "seeds": 1, **QUIET}
    results = fairgym.compare("synthetic", [refuses("context == 1")], **given)
    row = next(line for line in told(results).splitlines() if line.startswith("rule "))
    assert float(row.split()[-2]) == gap == results.summary["largest_gap"][0]


def test_a_small_group_that_is_shut_out_is_named():
    small = np.arange(5000) % 100 == 0
    table = pd.DataFrame({"district": small * 1, "group": np.where(small, "<few>", "many")})
    table["good"] = np.random.default_rng(0).random(5000) < 0.8
    given = {"outcome": "good", "favourable": True, "sensitive": "group", "seeds": 2, "steps": 100}
    with pytest.warns(UserWarning, match="copies the sensitive column"):
        results = fairgym.compare(table, [refuses("district == 1")], lam=0.25, **given, **QUIET)
    text = told(results)
    assert "rule ends by refusing nearly all of <few> (1% of people) in 2 of 2 seeds" in text
    assert text.count("refusing nearly all") == 1 and "largest_gap" in repr(results)
    assert results.summary["balance"][0] < 0.1 and results.summary["largest_gap"][0] == 1
