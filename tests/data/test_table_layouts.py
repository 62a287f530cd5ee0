"""Files with no header, folders, other libraries' tables, and labelled values."""

import multiprocessing
import os
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairgym
from fairgym.data.table.files import text
from samples import COLUMNS, load_table, loans

TABLE = loans(300)
NAMES = ",".join(TABLE)


def digest(data, **options):
    return load_table(data, **COLUMNS | options).digest()


@pytest.mark.parametrize("sep", [",", ", ", " ", "\xa0", "\t", ";"])
@pytest.mark.parametrize("top", ["", "|1x3 Cross validator\n", "a,b,c,d,e,f\n", f"{NAMES}\n"])
def test_columns_name_a_file_with_no_header_or_replace_its_own(here, sep, top):
    (here / "t").write_text(
        (top + TABLE.to_csv(index=False, header=False)).replace(",", sep) + "\n"
    )
    assert digest("t", columns=NAMES) == digest(TABLE)


def test_a_data_row_is_never_the_header(here):
    TABLE.to_csv("bare", index=False, header=False)
    TABLE.to_csv("whole", index=False)
    values = {"outcome": "yes", "favourable": "no", "sensitive": "female"}
    with pytest.raises(fairgym.InputError, match="no header"):
        load_table("bare", **values)
    with pytest.raises(fairgym.InputError, match=r"unknown column 'yes'.*Valid: age, income"):
        load_table("whole", **values)
    with pytest.raises(fairgym.InputError, match="--columns has 3 names, but the table has 6"):
        digest("bare", columns="sex,race,repaid")


def test_numbers_can_be_names(here):
    TABLE.set_axis(range(6), axis=1).to_csv("numbered", index=False)
    TABLE.rename(columns={"age": 2019, "income": 2020}).to_csv("years", index=False)
    assert len(load_table("numbered", outcome=5, favourable="yes", sensitive="3").y) == 300
    assert list(load_table("years", **COLUMNS).values) == ["2019", "2020", "purpose"]


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_any_table_with_arrows_stream_interface(here, no_figures, convert):
    table = convert(TABLE)
    assert digest(table) == digest(TABLE)
    assert gym.make("fairgym/Table-v0", data=table, **COLUMNS).unwrapped.problem.horizon == 240
    first = fairgym.compare(table, ["random"], lam=0, seeds=1, steps=5, jobs=1, **COLUMNS)
    again = fairgym.run_study("results/compare/study.toml", "rerun", jobs=1)
    pd.testing.assert_frame_equal(first.summary, again.summary)


def test_a_saved_dataframe_is_renamed_and_has_no_ignored_column(here, no_figures):
    options = COLUMNS | {"columns": NAMES, "ignore": "age"}
    table = TABLE.set_axis(list("abcdef"), axis=1)
    fairgym.compare(table, ["random"], lam=0, seeds=1, steps=5, jobs=1, out="out", **options)
    (saved,) = here.glob("out/data-*")
    assert digest(saved) == digest(TABLE.drop(columns="age"))


def test_a_folder_of_parquet_files_in_their_order(here):
    (here / "parts").mkdir()
    (here / "parts" / "_SUCCESS").touch()
    for i in range(12):
        TABLE[25 * i : 25 * i + 25].to_parquet(f"parts/part-{i}.parquet", index=False)
    assert digest("parts") == digest(TABLE)
    TABLE.to_parquet("split", partition_cols=["purpose"], index=False)
    assert digest("split") == digest(TABLE.sort_values("purpose", kind="stable"))
    (here / "empty").mkdir()
    with pytest.raises(fairgym.InputError, match="no Parquet files"):
        digest("empty")


def test_bytes_in_another_encoding_need_its_name():
    table = TABLE.replace({"car": "café"})
    raw = table.assign(purpose=table["purpose"].str.encode("cp1252"))
    with pytest.raises(fairgym.InputError, match=r"bytes that are not UTF-8.*--encoding"):
        digest(raw)
    assert digest(raw, encoding="cp1252") == digest(table)


def test_a_quantity_with_a_labelled_code_stays_numbers(here):
    table = TABLE.assign(age=TABLE["age"].mask(TABLE.index < 9, -9))
    pyreadstat.write_sav(table, "t.sav", variable_value_labels={"age": {-9: "Refused"}})
    assert "-9 is Refused. Pass --missing age=NUMBER" in fairgym.describe("t.sav", **COLUMNS)
    assert digest("t.sav", missing="age=-9") == digest(table.replace({"age": {-9: np.nan}}))


def test_a_sas_data_set(here):
    if not hasattr(pyreadstat, "write_sas7bdat"):
        pytest.skip("this pyreadstat cannot write one")
    pyreadstat.write_sas7bdat(TABLE, "t.sas7bdat")
    assert digest("t.sas7bdat") == digest(TABLE)


ODD_LINES = [
    *("", ",,,,,", " , ,,,,", NAMES, "Total,9,,,,", "a note", "# a, comment", "1,2,3"),
    *(
        '30,5,"a,b",male,A,no',
        '30,5,"a\nb",male,A,no',
        '30,5, "a,b",male,A,no',
        '30,5,"a,male,A,no',
    ),
    *(
        '30,5,a"b,male,A,no',
        '30,5,"a""b",male,A,no',
        " 30, 5, car, male, A, no",
        ",5,car,male,A,no",
    ),
]


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 2, 150, 250, 301]), st.sampled_from(ODD_LINES)), max_size=2
    ),
    st.sampled_from(["\n", "\r\n"]),
    st.integers(0, 2),
)
def test_the_quick_reader_agrees_with_the_careful_one(tmp_path_factory, odd, end, last):
    lines = TABLE.to_csv(index=False).splitlines()
    path = tmp_path_factory.mktemp("q") / "t"
    for place, line in odd:
        lines.insert(place, line)
    path.write_bytes((end.join(lines) + end * last).encode())

    def outcome():
        try:
            data = load_table(path, **COLUMNS)
        except fairgym.InputError as error:
            return str(error)
        return data.digest(), data.description()

    quick = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "_quickly", lambda *_: None)
        assert quick == outcome()


def test_a_plain_file_takes_the_quick_reader(here, monkeypatch):
    TABLE.to_csv("t.csv", index=False)
    grids = []
    real = text._quickly
    monkeypatch.setattr(text, "_quickly", lambda *given: grids.append(real(*given)) or grids[0])
    assert digest("t.csv") == digest(TABLE) and grids[0].rows[-1] == 301


def test_a_stray_far_cell_is_refused_before_it_is_allocated(here):
    TABLE.to_excel("t.xlsx", index=False)
    book = openpyxl.load_workbook("t.xlsx")
    book.active["XFD1048576"].number_format = "0.0"
    book.save("formatted.xlsx")
    book.active["XFD1048576"] = "x"
    book.save("filled.xlsx")
    assert digest("formatted.xlsx") == digest(TABLE)
    with pytest.raises(fairgym.InputError, match="17,179,869,184 cells, above the limit"):
        digest("filled.xlsx")


def test_a_reader_that_crashes_is_reported_as_damage(here, monkeypatch):
    pyreadstat.write_sav(TABLE, "t.sav")
    monkeypatch.setattr(
        "fairgym.data.table.files.statistical._read_statistical", lambda *_: os._exit(139)
    )
    with pytest.raises(fairgym.InputError, match="damaged"):
        digest("t.sav")


def test_a_rust_panic_is_reported_as_damage(here, monkeypatch):
    def panic(_):
        raise type("PanicException", (BaseException,), {})("index out of bounds")

    TABLE.to_excel("t.xlsx")
    monkeypatch.setattr("python_calamine.CalamineWorkbook", SimpleNamespace(from_filelike=panic))
    with pytest.raises(fairgym.InputError, match="damaged: index out of bounds"):
        digest("t.xlsx")


def test_a_daemon_process_reads_a_stata_file(here):
    TABLE.to_stata("t.dta", write_index=False)
    child = multiprocessing.get_context("spawn").Process(
        target=fairgym.describe, args=["t.dta"], kwargs=COLUMNS, daemon=True
    )
    child.start()
    child.join()
    assert child.exitcode == 0


def test_unused_ids_of_any_kind_are_harmless_and_saved_only_as_numbers(here, no_figures):
    people = np.arange(300) % 240
    table = TABLE.iloc[people].reset_index(drop=True).assign(income=TABLE["income"])
    table = table.assign(name=[f"Person {i}" for i in people], tag_id=[[i] for i in people])
    table["row_id"] = [bytes([255, i % 256, i // 256]) for i in range(300)]
    options = COLUMNS | {"features": "income,purpose"}
    table.to_parquet("t.parquet")
    assert digest("t.parquet", **options) == digest(table[list(TABLE)], **options)
    fairgym.compare(table, ["random"], lam=0, seeds=1, steps=5, jobs=1, out="out", **options)
    (saved,) = here.glob("out/data-*")
    assert pd.read_parquet(saved)["name"].tolist() == people.tolist()
    assert "60 of 60 held-out rows have a name that also" in (here / "out/report.html").read_text()
