"""Each warning that names a flag is followed, as typed, and gives the right answer."""

import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import fairgym
from fairgym import cli

ROWS = 1000
RNG = np.random.default_rng(0)
BASE = pd.DataFrame({"band": RNG.choice(list("abc"), ROWS), "sex": RNG.choice(["F", "M"], ROWS)})
BASE["paid"] = RNG.choice(["yes", "no"], ROWS, p=[0.7, 0.3])
IS_GOOD = (BASE["paid"] == "yes").to_numpy()
SOME = RNG.random(ROWS) < 0.2
AMOUNT = RNG.integers(20, 120, ROWS)
USUAL = "--outcome paid --favourable yes --sensitive sex"
FLAG = re.compile(r"(--[a-z-]+)[ =]('[^']*'|[^\s']+?)(?=[.,;]?(?:\s|$))")


@pytest.fixture
def load(here):
    """Through the command's own parser."""

    def loaded(table, flags, usual=USUAL):
        if isinstance(table, pd.DataFrame):
            table.to_csv("t", index=False)
        args = cli._parser().parse_args(
            ["describe", "--data", "t", *shlex.split(f"{usual} {flags}")]
        )
        return fairgym.api.registry.find_source("t", cli._settings(args)).load()

    return loaded


@pytest.fixture
def follow(load):
    """The table after every use of one flag in the one warning that has the given words."""

    def followed(table, words, flag, given="", usual=USUAL, drop=""):
        (warning,) = [text for text in load(table, given, usual).warnings if words in text]
        uses = [" ".join(use) for use in FLAG.findall(warning) if use[0] == flag]
        assert uses, warning
        after = load(table, " ".join([given.replace(drop, ""), *uses]), usual)
        assert not [text for text in after.warnings if words in text]
        return after

    return followed


def levels(table, name):
    return table.contexts[name].to_numpy()[table.x]


@pytest.mark.parametrize(
    ("placeholder", "good", "bad"),
    [("Current", "paid", "charged off"), ("-1", "1", "0"), ("unknown", "Y", "N"), ("9", "1", "2")],
)
@pytest.mark.parametrize("share", [0.1, 0.6])
def test_the_placeholder_is_named_and_never_the_real_bad_outcome(
    follow, placeholder, good, bad, share
):
    is_open = RNG.random(ROWS) < share
    table = BASE.assign(paid=np.select([is_open, IS_GOOD], [placeholder, good], bad))
    usual = f"--outcome paid --favourable {good} --sensitive sex"
    after = follow(table, "Several values", "--missing", usual=usual)
    assert (after.y == IS_GOOD[~is_open]).all()
    listed = follow(table, "neither list", "--missing", f"--unfavourable '{bad}'", usual)
    assert (listed.y == IS_GOOD[~is_open]).all()


def test_with_no_sign_of_a_placeholder_none_is_named(load):
    table = BASE.assign(paid=np.select([IS_GOOD, SOME], ["paid", "late"], "lost"))
    usual = "--outcome paid --favourable paid --sensitive sex"
    (warning,) = load(table, "", usual).warnings
    assert "--missing paid=VALUE" in warning
    assert not load(table, "--unfavourable late --unfavourable lost", usual).warnings


def test_in_a_log_it_is_the_value_that_only_the_refused_have(follow):
    outcomes = np.select([SOME, IS_GOOD], ["no loan", "paid"], "default")
    table = BASE.assign(paid=outcomes, ok=np.where(SOME, "N", "Y"))
    usual = "--outcome paid --favourable paid --sensitive sex --decision ok"
    log = follow(table, "Several values", "--missing", usual=usual).log
    assert (log.y == np.where(SOME, -1, IS_GOOD)).all()


def test_a_decision_that_was_never_made(follow):
    is_open = RNG.random(ROWS) < 0.1
    table = BASE.assign(ok=np.select([is_open, SOME], ["Withdrawn", "N"], "Y"))
    log = follow(table, "count as refused", "--missing", "--decision ok").log
    assert (log.accepted == ~SOME[~is_open]).all()


def test_blank_outcomes_become_a_log(load):
    table = BASE.assign(paid=BASE["paid"].mask(SOME))
    assert "or --decision paid if there is none" in load(table, "").warnings[0]
    assert (load(table, "--decision paid").log.accepted == ~SOME).all()


def test_y_and_yes_are_one_value_beside_a_third(load):
    spelt = np.select([SOME & IS_GOOD, IS_GOOD, SOME], ["Y", "Yes", "Sold"], "N")
    table = load(BASE.assign(paid=spelt), "")
    assert (table.y == IS_GOOD).all() and "'Y' as 'Yes'" in table.description()


@pytest.mark.parametrize("odd", [9999999, -9, 82500.5, np.inf])
def test_an_odd_number_in_any_part_of_the_table(follow, odd):
    table = BASE.assign(amount=np.where(SOME, odd, AMOUNT))
    words = "apart from its other" if odd in (9999999, -9) else "dwarfs"
    feature = follow(table, words, "--missing", "--wide yes")
    np.testing.assert_array_equal(feature.values["amount"], np.where(SOME, np.nan, AMOUNT))
    as_outcome = "--outcome amount --favourable '>=50' --sensitive sex"
    assert (follow(table, words, "--missing", usual=as_outcome).y == (AMOUNT[~SOME] >= 50)).all()
    as_group = "--outcome paid --favourable yes --sensitive amount --edges amount=50"
    assert (
        follow(table, words, "--missing", usual=as_group).z == np.where(SOME, 2, AMOUNT >= 50)
    ).all()
    as_decision = "--decision amount --accepted '>=50'"
    assert (
        follow(table, words, "--missing", as_decision).log.accepted == (AMOUNT[~SOME] >= 50)
    ).all()


@pytest.mark.parametrize("codes", [[-8, -7], [-9, -8, -7], [998, 999]])
@pytest.mark.parametrize("wide", ["no", "yes"])
def test_several_codes_are_kept_apart(follow, codes, wide):
    months = np.where(SOME, np.resize(codes, ROWS), AMOUNT - 20)
    after = follow(BASE.assign(months=months), "apart from its other", "--edges", f"--wide {wide}")
    read_months = pd.Series(levels(after, "months") if wide == "no" else after.values["months"])
    for code in codes:
        assert ((read_months == read_months[months == code].iloc[0]) == (months == code)).all()
    assert read_months.nunique() == len(codes) + 4


def test_na_can_be_said_to_be_real_or_missing(follow):
    race = RNG.choice(["W", "AA", "NA"], ROWS)
    table = BASE.assign(race=race)
    usual = "--outcome paid --favourable yes --sensitive race"
    real = follow(table, "read as missing", "--categorical", usual=usual)
    assert (np.array(real.groups)[real.z] == race).all()
    missing = follow(table, "read as missing", "--missing", usual=usual)
    assert missing.groups == ("AA", "W", "(missing)")


def test_none_among_numbers_and_padded_digits(follow):
    after = follow(
        BASE.assign(n=np.where(SOME, "None", AMOUNT)), "means 0", "--missing", "--wide yes"
    )
    assert (after.values["n"].isna() == SOME).all()
    table = BASE.assign(code=[f"{amount:03}" for amount in AMOUNT])
    assert (
        follow(table, "start with 0", "--categorical", "--wide yes").values["code"].nunique() == 100
    )
    assert len(set(levels(follow(table, "start with 0", "--bins"), "code"))) == 4


def test_a_thousands_separator(load):
    table = BASE.assign(income=[f"{amount},500" for amount in AMOUNT])
    assert "pass --decimal . and if not, --decimal ," in load(table, "").warnings[0]
    for mark, scale in ((".", 1000), (",", 1)):
        after = load(table, f"--decimal {mark} --wide yes")
        assert (after.values["income"] == (AMOUNT + 0.5) * scale).all() and not after.warnings


def test_a_labelled_number_that_is_no_quantity(here, load):
    table = BASE.assign(trust=np.where(SOME, 8.0, AMOUNT % 7 + 1))
    pyreadstat.write_sav(table, "t", variable_value_labels={"trust": {8: "Don't know"}})
    assert "8 is Don't know. Pass --missing trust=NUMBER" in load("t", "").warnings[0]
    after = load("t", "--missing trust=8 --wide yes")
    assert (after.values["trust"].isna() == SOME).all() and not after.warnings


@pytest.mark.parametrize(
    ("words", "column"),
    [
        ("gives away", IS_GOOD * 1),
        ("copies the sensitive", BASE["sex"].str.lower()),
        ("looks like an id", RNG.permutation(ROWS)),
        ("commonest levels", [f"town {i % 250}" for i in range(ROWS)]),
    ],
)
def test_a_feature_to_ignore_whatever_its_name(follow, load, words, column):
    after = follow(BASE.assign(**{"the odd one": column}), words, "--ignore", "--wide yes")
    assert after.digest() == load(BASE, "--wide yes").digest()


def test_days_since_an_id_was_issued_are_no_id(load):
    assert not load(BASE.assign(DAYS_ID_ISSUED=-RNG.integers(1, 6000, ROWS)), "").warnings


@pytest.mark.parametrize("sensitive", ["race", "sex,race"])
def test_tiny_groups_are_combined(follow, sensitive):
    sizes = {"White": 600, "Black": 300, "Other": 60, "Asian, East": 25, "Native": 10, "Arab": 5}
    table = BASE.assign(race=RNG.permutation(np.repeat(list(sizes), list(sizes.values()))))
    usual = f"--outcome paid --favourable yes --sensitive {sensitive} --features band"
    after = follow(table, "Tiny groups", "--combine", usual=usual)
    assert np.bincount(after.z).min() >= 30 and len(after.z) == ROWS
    names = pd.Series(np.array(after.groups)[after.z])
    assert all(race in name for race, name in zip(table["race"], names, strict=True))
    assert (names.str.endswith("White") == (table["race"] == "White")).all()


def test_people_with_no_group_can_join_one(load):
    table = BASE.assign(sex=BASE["sex"].mask(SOME))
    assert "--combine 'sex=(missing),LEVEL'" in load(table, "").warnings[0]
    after = load(table, "--combine 'sex=(missing),M'")
    assert (after.z == (SOME | (BASE["sex"] == "M"))).all() and not after.warnings


def test_a_sorted_file_and_too_many_contexts(follow):
    shuffled = follow(BASE.sort_values("paid"), "is sorted by", "--split-seed")
    assert abs(shuffled.y[800:].mean() - IS_GOOD.mean()) < 0.1
    many = BASE.assign(a=AMOUNT, b=RNG.permutation(AMOUNT), c=RNG.permutation(AMOUNT))
    assert (follow(many, "too many for", "--wide", "--wide no").values["a"] == AMOUNT).all()


def test_codes_of_a_group_that_were_taken_for_a_quantity(follow):
    usual = "--outcome paid --favourable yes --sensitive age --features band"
    after = follow(BASE.assign(age=AMOUNT % 15), "for a quantity", "--categorical", usual=usual)
    assert (after.z == AMOUNT % 15).all()


def test_counts_and_sampling_weights(follow):
    counts = BASE.value_counts().rename("Freq").reset_index()
    assert follow(counts, "count of people", "--count").y.sum() == IS_GOOD.sum()
    survey = BASE.assign(a=AMOUNT, b=RNG.permutation(AMOUNT), weight=RNG.integers(5, 40, ROWS))
    rate = f"Favourable rate: {np.average(IS_GOOD, weights=survey['weight']):.1%} weighted"
    assert rate in follow(survey, "may be a sampling weight", "--sample-weight").description()
    given = "--count weight"
    assert (
        rate in follow(survey, "one respondent", "--sample-weight", given, drop=given).description()
    )
