"""What police stops, hospital stays, student records, credit bureaus and surveys look like."""

import re
import shlex

import gymnasium as gym
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import fairgym
from fairgym.cli import main
from samples import COLUMNS, load_table, loans

TABLE = loans(300)
FLAGS = ["--outcome", "repaid", "--favourable", "yes", "--sensitive", "sex,race"]


def load(table, **options):
    return load_table(table, **COLUMNS | options)


def told(table, **options):
    return load(table, **options).description()


def test_a_third_outcome_can_be_counted_as_the_message_says(here, capsys):
    table = TABLE.copy()
    table.loc[:9, "repaid"] = "default"
    table.loc[10:14, "repaid"] = "written off"
    table.to_csv("t.csv", index=False)
    assert main(["describe", "--data", "t.csv", *FLAGS]) == 2
    advice = re.search(r"unfavourable with (.*); or as missing", capsys.readouterr().err)[1]
    assert main(["describe", "--data", "t.csv", *FLAGS, *shlex.split(advice)]) == 0
    assert "Several values" not in capsys.readouterr().out
    loaded = load("t.csv", unfavourable=["default", "written off"])
    assert loaded.y.tolist() == (table["repaid"] == "yes").tolist()
    for wrong, message in (("yes", "both favourable and"), ("lost", "never occurs")):
        with pytest.raises(fairgym.InputError, match=message):
            load("t.csv", unfavourable=wrong)


@pytest.mark.parametrize("wide", [False, True])
def test_no_name_of_a_column_breaks_a_study(here, no_figures, wide):
    names = ["self", "cls", "group", "x", "y", "z", "index", "{0}", "*", "a=b", "%s", "0", "level"]
    table = TABLE.assign(decision=np.where(TABLE["age"] % 3, "yes", "no"))
    table = table.join(pd.DataFrame(dict.fromkeys(names, TABLE["age"] % 2 * 0.5)))
    given = {"wide": wide, "group_visible": True, "decision": "decision", "refused_odds": 1}
    results = fairgym.compare(
        table, ["classifier"], lam=0, seeds=1, steps=9, jobs=1, **COLUMNS | given
    )
    features = {name for name, _ in results.details.settings.popitem()[1].policies[0, "oracle"]}
    assert set(names) < features


@pytest.mark.parametrize("name", ["patient_nbr", "id_student", "SK_ID_CURR", "Account No."])
@pytest.mark.parametrize("as_text", [False, True])
def test_an_id_with_several_rows_a_person(name, as_text):
    person = np.random.default_rng(0).integers(100, size=300)
    table = TABLE.assign(**TABLE.loc[person, ["sex", "race"]].reset_index(drop=True))
    table[name] = [f"P{number}" for number in person] if as_text else 40_000 + 37 * person
    assert f"{name} looks like an id" in told(table) and "The same people" in told(table)


def test_a_quantity_with_such_a_name_is_no_id():
    table = TABLE.assign(price_index=TABLE.index * 37 % 90, page_no=TABLE.index % 9)
    assert "Warning" not in told(table)


CODES = TABLE.assign(job=TABLE.index % 15 * 7)


def as_arff(table, declared):
    head = f"@relation r\n@attribute job {{{declared}}}\n"
    head += "".join(f"@attribute {name} string\n" for name in ("sex", "race", "repaid"))
    rows = table[["job", "sex", "race", "repaid"]].to_csv(index=False, header=False)
    with open("t", "w") as file:
        file.write(f"{head}@data\n{rows}")
    return "t"


DECLARED = {
    "pandas": lambda: CODES.astype({"job": "category"}),
    "polars": lambda: pl.from_pandas(CODES).with_columns(
        pl.col("job").cast(str).cast(pl.Categorical)
    ),
    "arrow": lambda: pa.Table.from_pandas(CODES.astype({"job": "category"})),
    "parquet": lambda: CODES.astype({"job": "category"}).to_parquet("t") or "t",
    "parquet from arrow": lambda: (
        pq.write_table(DECLARED["arrow"]().replace_schema_metadata(), "t") or "t"
    ),
    "arff": lambda: as_arff(CODES, ",".join(map(str, range(0, 105, 7)))),
}


@pytest.mark.parametrize("form", DECLARED)
def test_declared_categories_of_whole_numbers_are_no_quantity(here, form):
    loaded = load(DECLARED[form](), features="job", wide=False)
    assert loaded.contexts["job"].tolist() == [str(code) for code in range(0, 105, 7)]
    assert load(DECLARED[form](), features="job", wide=True).encoder.width == 15
    assert len(load(DECLARED[form](), features="job", bins={"job": 3}, wide=False).contexts) == 3


def test_they_stay_so_when_a_dataframe_is_saved_with_its_study(here, no_figures):
    given = COLUMNS | {"features": "job", "wide": False}
    fairgym.compare(DECLARED["pandas"](), ["random"], lam=0, seeds=1, steps=2, jobs=1, **given)
    (saved,) = here.glob("results/compare/data-*")
    assert len(load_table(saved, **given).contexts) == 15
    assert len(load_table(CODES, **given).contexts) == 4


def test_an_arff_file_that_declares_too_few_values(here):
    loaded = load(as_arff(CODES, "0, 7"), wide=False)
    assert (
        len(loaded.contexts) == 15 and "declares job as 0, 7, but it also has" in loaded.warnings[0]
    )


MONTHS = np.random.default_rng(0).integers(0, 400, 300)


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("codes", [[-1], [-999], [999], [9999999]])
def test_a_code_for_unknown_gets_the_flag_that_blanks_it(codes, wide):
    table = TABLE.assign(months=np.where(TABLE.index < 45, np.resize(codes, 300), MONTHS))
    (warning,) = [text for text in load(table, wide=wide).warnings if "--missing" in text]
    flags = re.findall(r"--missing (\S+?)\.?(?: |$)", warning)
    assert flags == [f"months={code}" for code in codes]
    assert "--missing" not in told(table, wide=wide, missing=flags)


@pytest.mark.parametrize(
    "values",
    [range(-2, 9), range(-9, 40), range(18, 100), range(1000), [*range(17, 91), 99], [-1, 0, 1]],
)
def test_a_scale_that_reaches_such_a_number_gets_none(values):
    table = loans(2000).assign(own=np.resize(values, 2000))
    assert "code for unknown" not in told(table)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_a_labelled_value_answers_to_its_code_and_its_label(here, write):
    code = (TABLE["repaid"] == "yes").astype(int).mask(TABLE.index < 10, -9)
    table = TABLE.assign(repaid=code, age=TABLE["age"].mask(TABLE.index > 290, -8))
    labels = {"repaid": {-9: "Refused", 0: "0. No", 1: "1. Yes"}, "age": {-8: "Not asked"}}
    write(table, "t", variable_value_labels=labels)
    plain = load(table, missing=["repaid=-9", "age=-8"], favourable=1)
    assert len(plain.y) == 290
    for good, missing in (("1. Yes", ["repaid=-9", "age=not asked"]), (1, ["Refused", -8])):
        assert load("t", favourable=good, missing=missing).digest() == plain.digest()


KINDS = pd.MultiIndex.from_product(
    [list("ABC"), list("fm"), ["yes", "no"]], names=["dept", "sex", "in"]
)
COUNTS = KINDS.to_frame(index=False).assign(
    Freq=[128, 287, 169, 0, 31, 7, 250, 99, 64, 301, 18, 77]
)
ADMITTED = {"outcome": "in", "favourable": "yes", "sensitive": "sex"}


def test_a_table_of_counts_becomes_its_people_in_a_seeded_order():
    assert "pass --count Freq" in load_table(COUNTS, **ADMITTED).description()
    first, again, other = (
        load_table(COUNTS, **ADMITTED, count="freq", split_seed=s) for s in (None, None, 1)
    )
    people = pd.DataFrame({"x": first.x, "z": first.z, "no": 1 - first.y})
    assert people.value_counts().sort_index().tolist() == [n for n in COUNTS["Freq"] if n]
    assert list(first.contexts) == ["dept"] and not first.warnings
    assert first.digest() == again.digest() != other.digest()
    assert (
        gym.make(
            "fairgym/Table-v0", data=COUNTS, **ADMITTED, count="Freq"
        ).unwrapped.problem.horizon
        == 1145
    )


@pytest.mark.parametrize(
    ("count", "message"),
    [(-1, "whole numbers"), (1.5, "row 1"), (np.nan, "whole"), ("many", "whole"), (1e15, "limit")],
)
def test_a_bad_count(count, message):
    table = COUNTS.assign(Freq=[count, *COUNTS["Freq"][1:]])
    with pytest.raises(fairgym.InputError, match=message):
        load_table(table, **ADMITTED, count="Freq")


@pytest.mark.parametrize("title", ["\n\nLoans outside the policy", ",,,,,\nOther loans,,,,,"])
@pytest.mark.parametrize("at", [40, 250])
def test_a_sections_title_is_set_aside(here, title, at):
    lines = TABLE.to_csv(index=False).splitlines()
    (here / "t").write_text("\n".join([*lines[:at], title, *lines[at:]]))
    assert load("t").digest() == load(TABLE).digest() and "1 of titles" in told("t")


@pytest.mark.parametrize("form", ["%H:%M:%S", "%H:%M", "%I:%M %p", None])
def test_a_time_of_day_is_a_quantity_in_hours(form):
    minutes = pd.Series(TABLE.index * 97 % 1440)
    times = pd.to_datetime(minutes, unit="m").dt
    loaded = load(TABLE.assign(at=times.strftime(form) if form else times.time), wide=True)
    np.testing.assert_allclose(loaded.values["at"], minutes / 60, atol=1e-4)
    assert "Feature at, hours: 0 to 23.9" in loaded.description() and not loaded.warnings


@pytest.mark.parametrize("word", ["(null)", "<NULL>", "\\N", "(blank)"])
def test_databases_words_for_missing(word):
    gaps = TABLE["age"].mask(TABLE.index % 9 == 0)
    table = TABLE.assign(age=gaps.astype(object).where(gaps.notna(), word))
    assert load(table).digest() == load(TABLE.assign(age=gaps)).digest()


def test_counts_whose_sum_overflows_are_refused():
    with pytest.raises(fairgym.InputError, match="above the limit"):
        load(TABLE.assign(n=1e308), count="n")
