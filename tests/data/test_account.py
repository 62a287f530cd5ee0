"""Every row and value is accounted for, against plain pandas counts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import fairgym
from fairgym.data.extremes import usual_range
from fairgym.data.table.columns.levels import quantile_edges
from fairgym.data.uci import Adult, German
from samples import load_table, printed

ROWS = 2000
RNG = np.random.default_rng(0)
COLUMNS = {"outcome": "paid", "favourable": "yes", "sensitive": "sex"}
TABLE = pd.DataFrame({"age": RNG.integers(20, 70, ROWS), "job": RNG.choice(["cook", "vet"], ROWS)})
TABLE["sex"] = RNG.choice(["F", "M"], ROWS, p=[0.05, 0.95])
TABLE["paid"] = RNG.choice(["yes", "no"], ROWS)
IS_F = TABLE["sex"] == "F"


def entry(table, words):
    (match,) = [entry for entry in table.account.entries if words in entry.what]
    return {name: n for name, n in zip(table.account.groups, match.by_group, strict=True) if n}


def by_sex(rows):
    return TABLE["sex"][rows].value_counts().to_dict()


def test_each_cause_is_counted_by_group(here):
    lost, coded, shouted, unknown = (RNG.random(ROWS) < 0.1 for _ in range(4))
    frame = TABLE.assign(paid=TABLE["paid"].mask(lost), age=TABLE["age"].mask(coded, -9))
    frame["job"] = frame["job"].mask(shouted, frame["job"].str.upper()).mask(unknown, "N/A")
    frame.to_csv("t.csv", index=False)
    table = load_table("t.csv", **COLUMNS, missing="age=-9", split_seed=3)
    assert entry(table, "with no paid") == by_sex(lost)
    assert entry(table, "you have called missing") == by_sex(coded & ~lost)
    assert entry(table, "'N/A'") == by_sex(unknown & ~lost)
    assert entry(table, "'COOK' as 'cook'") == by_sex(shouted & ~unknown & ~lost)
    assert table.account.kept + lost.sum() == table.account.sizes.sum() == ROWS
    assert len(table.warnings) == 3  # What the user asked for is no warning.


@pytest.mark.parametrize(("who", "is_warned"), [(IS_F, True), (~IS_F, False)])
def test_one_per_cent_of_a_group_is_a_warning(who, is_warned):
    lost = TABLE.index.isin(TABLE.index[who][:5])
    table = load_table(TABLE.assign(paid=TABLE["paid"].mask(lost)), **COLUMNS)
    assert "5 of 2,000 rows" in table.description()
    assert any("5 of 2,000 rows" in warning for warning in table.warnings) == is_warned


def test_a_group_that_is_dropped_whole_is_still_named():
    sex = TABLE["sex"].mask(TABLE.index < 7, "X")
    table = load_table(TABLE.assign(sex=sex, paid=TABLE["paid"].mask(sex == "X")), **COLUMNS)
    assert table.groups == ("F", "M") and "X 7 of 7" in table.warnings[0]


def test_a_dropped_persons_bin_is_their_own():
    lost = TABLE["age"].isin([29, 30])
    given = COLUMNS | {"sensitive": "age", "edges": {"age": [30]}}
    table = load_table(TABLE.assign(paid=TABLE["paid"].mask(lost)), **given)
    expected = {"<30": (TABLE["age"] == 29).sum(), ">=30": (TABLE["age"] == 30).sum()}
    assert entry(table, "with no paid") == expected


def compared(table, **more):
    given = {"lam": 0, "seeds": 1, "steps": 5, "jobs": 1, "out": "out", **COLUMNS, **more}
    return fairgym.compare(table, ["random"], **given)


def test_the_report_prints_the_same_account(here, no_figures):
    frame = TABLE.assign(job=TABLE["job"].mask(TABLE.index < 9, "<b>"), age=TABLE["age"].mask(IS_F))
    compared(frame, missing="job=<b>")
    fairgym.write_report("out")
    page = (here / "out/report.html").read_text()
    account = load_table(frame, **COLUMNS, missing="job=<b>").account
    assert len(account.lines()) == 3 and "&lt;b&gt;" in page
    assert all(line.partition("),")[0] in page for line in [account.summary(), *account.lines()])


def test_a_gap_that_cannot_be_measured_is_said_beside_the_figure(here, no_figures):
    frame = TABLE.assign(paid=TABLE["paid"].mask(IS_F & (TABLE.index >= 1600), "no"))
    with pytest.warns(UserWarning, match="true-positive rate cannot be measured.* in F"):
        results = compared(frame, progress=False)
    assert "cannot be measured" in printed(results, verbose=False).partition("Scores are means")[0]
    assert "cannot be measured" not in printed(compared(frame, criterion="demographic-parity"))


@pytest.mark.parametrize(
    "combine",
    [
        "age=<33,[33, 46)",
        ["age=25,40"],
        {"age": ["<33", "[33,46)"]},
        {"AGE": [[25, 40]]},
    ],
)
@pytest.mark.parametrize("wide", [False, True])
def test_bins_are_combined_by_label_or_by_a_value(combine, wide):
    given = {"edges": {"age": [33, 46, 58]}, "combine": combine, "wide": wide}
    table = load_table(TABLE, **COLUMNS, **given)
    ages = table.values["age"] if wide else table.contexts["age"].to_numpy()[table.x]
    assert ((ages == "<33 + [33, 46)") == (TABLE["age"] < 46)).all() and len(set(ages)) == 3
    assert wide or table.quantities["age"].tolist() == [0, 0, 1, 1, 2, 2]


def test_bins_that_are_not_neighbours_become_a_category():
    table = load_table(TABLE, **COLUMNS, edges={"age": [33, 58]}, combine="age=20,69")
    assert set(table.contexts["age"]) == {"<33 + >=58", "[33, 58)"}
    assert "age" not in table.quantities


@pytest.mark.parametrize(
    ("combine", "message"),
    [
        ("job=cook,vat", "Did you mean 'vet'"),
        ("job=cook", "two different levels"),
        ("jb=cook,vet", "Did you mean 'job'"),
        ("paid=yes,no", "no feature"),
        ("cook,vet", "COL=LEVEL,LEVEL"),
        (["age=20,40", "age=40,69"], "in two sets"),
        ("sex=F,M", "single group"),
    ],
)
def test_mistakes_in_combine(combine, message):
    with pytest.raises(fairgym.InputError, match=message):
        load_table(TABLE, **COLUMNS, combine=combine)


def test_a_stored_study_keeps_its_combine(here, no_figures):
    first = compared(TABLE, combine={"age": [[20, 40], [50, 69]]})
    assert fairgym.run_study("out/study.toml", "again", jobs=1).runs.equals(first.runs)


@given(st.lists(st.integers(-3, 9), min_size=1, max_size=60), st.integers(2, 6))
def test_quantiles_are_numpys_and_a_heavy_tie_is_alone(numbers, bins):
    numbers = np.array(numbers, float)
    values = np.unique(numbers)
    if len(values) > bins:
        quantiles = np.quantile(numbers, np.arange(1, bins) / bins, method="inverted_cdf")
        above = np.searchsorted(values, quantiles, "right").clip(max=len(values) - 1)
        assert quantile_edges(numbers, bins, False) == np.unique(values[above]).tolist()
    bin_of_row = np.searchsorted(quantile_edges(numbers, bins, True), numbers, "right")
    for value in values:
        if (numbers == value).sum() * bins >= len(numbers):
            assert ((bin_of_row == bin_of_row[numbers == value][0]) == (numbers == value)).all()


@pytest.mark.parametrize(
    "odd", [[np.inf], [-np.inf, np.inf], [82500, 61200, 5550], [9999999] * 400]
)
def test_a_few_values_do_not_flatten_a_feature(odd):
    ages = TABLE["age"].to_numpy(float, copy=True)
    is_odd = np.isin(np.arange(ROWS), RNG.permutation(ROWS)[: len(odd)])
    ages[is_odd] = odd
    table = load_table(TABLE.assign(age=ages), **COLUMNS, features="age", wide=True)
    encoded = table.encoder.encode(table.values)
    clean = TABLE["age"][~is_odd]
    np.testing.assert_allclose(encoded[~is_odd, 0], (clean - clean.mean()) / clean.std(), atol=0.1)
    assert (encoded[:, 1:].any(axis=1) == is_odd).all()


def test_nor_a_narrow_tables_few_values():
    table = load_table(TABLE.assign(age=np.resize([0, 1, 2, 1e7], ROWS)), **COLUMNS, features="age")
    assert table.quantities["age"].tolist() == [0, 1, 2, 3]


def test_a_long_tail_that_does_no_harm_is_left_alone():
    incomes = RNG.lognormal(10, 1, 50_000)
    assert usual_range(incomes) == (incomes.min(), incomes.max())


@pytest.mark.parametrize("odd", [np.inf, 9999999, -9])
def test_nor_bend_a_logs_filling(odd):
    score = RNG.uniform(0, 30, 6000)
    is_odd = RNG.random(6000) < 0.1
    is_good = RNG.random(6000) < np.where(is_odd, 0.95, expit((score - 15) / 4))
    frame = pd.DataFrame(
        {"score": np.where(is_odd, odd, score), "sex": RNG.choice(["F", "M"], 6000)}
    )
    frame["ok"] = is_odd | (score > 12)  # so that the filling has to reach beyond the accepted
    frame["paid"] = pd.Series(np.where(is_good, "yes", "no")).where(frame["ok"])
    log = load_table(frame, **COLUMNS, decision="ok", wide=True).log
    assert log.filling.rates([1])[0] == pytest.approx(is_good.mean(), abs=0.025)


@pytest.mark.parametrize(
    ("source", "shape"),
    [(Adult(wide=False), 18_199), (German(wide=False), 996), (Adult(), 100), (German(), 60)],
)
def test_the_built_in_tables_keep_their_bins_and_features(source, shape):
    table = source.load()
    assert (len(table.contexts) if source.wide is False else table.encoder.width) == shape
