"""However a table is saved, it gives the clean table's problem or a message with the cause."""

import bz2
import csv
import gzip
import io
import lzma
import tempfile
import unicodedata
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairgym
from fairgym.data.table.files import statistical as statistical_files
from samples import COLUMNS, load_table, loans

OPTIONS = COLUMNS | {"features": ["age", "income", "purpose"], "wide": False}


def sample(kind):
    table = loans(300)
    if kind == "accents and commas":
        table["purpose"] = table["purpose"].replace({"car": "café, bar", "home": "None"})
        table["race"] = table["race"].replace({"A": "Färöer"})
    if kind == "gaps":
        table.loc[::17, "income"] = np.nan
        table.loc[::23, "purpose"] = np.nan
        table.loc[::29, "repaid"] = np.nan
        table["income"] -= 30_000
    return table.round(2)


def text(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def incomes(table, style):
    return table.assign(
        income=table["income"].map(lambda v: style(f"{v:,.2f}"), na_action="ignore")
    )


def answers(table, yes, no):
    return table.assign(repaid=table["repaid"].map({"yes": yes, "no": no}))


def with_line(table, at, line):
    lines = text(table).splitlines()
    return "\n".join([*lines[:at], line, *lines[at:]]) + "\n"


def with_stray_quotes(name):
    table = loans()
    table.loc[3, name] = '"' + table.loc[3, name]
    table.loc[7, name] += '"'
    return text(table, quoting=csv.QUOTE_NONE, quotechar="`")


def spaced(table):
    rows = [table.columns, *table.astype(object).where(table.notna(), "").to_numpy()]
    return "\n".join(", ".join(f'"{c}"' if "," in str(c) else str(c) for c in row) for row in rows)


def some_shouted(table):
    shouted = table.copy()
    for name in ("purpose", "sex", "repaid"):
        shouted.loc[::9, name] = " " + table[name].str.upper() + "\xa0"
        shouted.loc[4::31, name] = table[name] + "."
    return shouted


def zipped(content):
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as file:
        file.writestr("loans.csv", content)
        file.writestr("__MACOSX/._loans.csv", "")
    return archive.getvalue()


def workbook(table, title=False):
    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as writer:
        if title:
            pd.DataFrame([["Notes"]]).to_excel(writer, sheet_name="About", index=False)
        table.to_excel(writer, sheet_name="Data", index=False, startrow=3 * title, startcol=title)
        if title:
            writer.sheets["Data"]["A1"] = "Loans, 2024"
    return content.getvalue()


def as_arff(table):
    kinds = ["NUMERIC", "REAL", "STRING", "{female, male}", "STRING", "{'yes', no}"]
    head = [f"@ATTRIBUTE {name} {kind}" for name, kind in zip(table, kinds, strict=True)]
    rows = table.to_csv(header=False, index=False, na_rep="?", quotechar="'", lineterminator="\n")
    return "\n".join(["% made up", "@RELATION t", "", *head, "", "@DATA", rows])


def statistical(write, table, labels=True):
    """With the groups as labelled codes."""
    options = {}
    if labels:
        table = table.assign(sex=(table["sex"] == "male") + 1)
        options["variable_value_labels"] = {"sex": {1: "female", 2: "male"}}
    with tempfile.TemporaryDirectory() as folder:
        write(table.fillna({"purpose": "", "repaid": ""}), f"{folder}/t", **options)
        return Path(folder, "t").read_bytes()


def stata_114(table):
    table = table.astype({"sex": "category"}).fillna({"purpose": "", "repaid": ""})
    table.to_stata(content := io.BytesIO(), write_index=False, version=114)
    return content.getvalue()


def pq_with_metadata(pandas):
    table = pa.Table.from_pandas(loans(40)).replace_schema_metadata({"pandas": pandas})
    pq.write_table(table, content := io.BytesIO())
    return content.getvalue()


def european(number):
    return number.translate(str.maketrans(",.", ".,"))


FORMS = {
    "byte-order mark": lambda t: text(t).encode("utf-8-sig"),
    "utf-16": lambda t: text(t, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: text(t).encode("utf-16-be"),
    "utf-32": lambda t: text(t).encode("utf-32"),
    "cp1252": lambda t: text(t).encode("cp1252"),
    "decomposed accents": lambda t: unicodedata.normalize("NFD", text(t)),
    "semicolons": lambda t: text(t, sep=";"),
    "tabs": lambda t: text(t, sep="\t"),
    "pipes": lambda t: text(t, sep="|"),
    "space after commas": spaced,
    "all quoted": lambda t: text(t, quoting=csv.QUOTE_ALL),
    "sep line": lambda t: "sep=;\n" + text(t, sep=";"),
    "decimal commas": lambda t: text(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: text(t, decimal=","),
    "thousands commas": lambda t: text(incomes(t, str)),
    "thousands points": lambda t: text(incomes(t, european), sep=";"),
    "thousands spaces": lambda t: text(
        incomes(t, lambda v: european(v).replace(".", "\u202f")), sep=";"
    ),
    "thousands apostrophes": lambda t: text(incomes(t, lambda v: v.replace(",", "'"))),
    "dollars": lambda t: text(incomes(t, lambda v: f"(${v[1:]})" if "-" in v else f"${v}")),
    "exponents": lambda t: text(t, float_format="%.8E"),
    "crlf": lambda t: text(t).replace("\n", "\r\n"),
    "cr": lambda t: text(t).replace("\n", "\r"),
    "mixed line ends": lambda t: text(t).replace("\n", "\r\n", 99),
    "title": lambda t: "Loans; all, by year\nOutcome,repaid\n,,,,,\n\n" + text(t),
    "blank rows": lambda t: with_line(t, 9, "\n  \n,,,,,") + ",,,,,\n\n",
    "header again": lambda t: with_line(t, 50, ",".join(t.columns)),
    "totals": lambda t: text(t) + "Total,99999999,,,,\n",
    "footnote": lambda t: text(t) + "\nSource: our books\n",
    "trailing separators": lambda t: text(t).replace("\n", ",\n"),
    "index column": lambda t: t.to_csv(),
    "column order": lambda t: text(t[t.columns[::-1]]),
    "header case and padding": lambda t: text(t.rename(columns=lambda name: f" {name.upper()} ")),
    "value case and padding": lambda t: text(some_shouted(t)),
    "repeated column": lambda t: text(pd.concat([t, t["age"]], axis=1)),
    "outcome 1": lambda t: text(answers(t, "1", "0")),
    "outcome 1.0": lambda t: text(answers(t, 1.0, 0.0)),
    "outcome TRUE": lambda t: text(answers(t, "TRUE", "FALSE")),
    "outcome Y": lambda t: text(answers(t, "Y", "N")),
    "question marks": lambda t: text(t, na_rep="?"),
    "NA": lambda t: text(t, na_rep="NA"),
    "gzip": lambda t: gzip.compress(text(t).encode()),
    "bzip2": lambda t: bz2.compress(text(t).encode()),
    "xz": lambda t: lzma.compress(text(t).encode("utf-16")),
    "zstd": lambda t: pa.compress(text(t).encode(), "zstd", asbytes=True),
    "zip": lambda t: zipped(text(t)),
    "a comment below the header": lambda t: with_line(t, 1, "|1x3 Cross validator"),
    "comments with commas": lambda t: "# made, by us\n" + with_line(t, 9, "# part two, late"),
    "a note below the header": lambda t: with_line(t, 1, "as exported"),
    "spaces": lambda t: text(t, sep=" ", na_rep="NA"),
    "aligned with spaces": lambda t: (
        "  " + text(t, sep=" ", na_rep="?").replace(" 1", "   1").replace("\n", " \n  ")
    ),
    "closing full stops": lambda t: text(answers(t, "yes.", "no.")),
    "arff": as_arff,
    "arff in gzip": lambda t: gzip.compress(as_arff(t).encode("utf-16")),
    "stata": lambda t: statistical(pyreadstat.write_dta, t),
    "stata, older": stata_114,
    "spss": lambda t: statistical(pyreadstat.write_sav, t),
    "spss in zip": lambda t: zipped(statistical(pyreadstat.write_sav, t)),
    "sas transport": lambda t: statistical(pyreadstat.write_xport, t, labels=False),
    "parquet, bytes": lambda t: t.assign(purpose=t["purpose"].str.encode("utf-8")).to_parquet(),
    "xlsx": workbook,
    "xlsx with a title and notes": lambda t: workbook(answers(t, True, False), title=True),
    "parquet": lambda t: t.to_parquet(),
    "parquet, typed": lambda t: (
        answers(t, True, False).astype({"sex": "category", "age": "Int8"}).to_parquet()
    ),
}


def load(tmp_path, content, **options):
    path = tmp_path / "table.dat"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_table(path, **OPTIONS | options)


@cache
def clean_digest(kind, wide):
    return load_table(sample(kind), **OPTIONS | {"wide": wide}).digest()


@pytest.mark.parametrize("kind", ["plain", "accents and commas", "gaps"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(tmp_path, kind, form, monkeypatch):
    if (kind, form) != ("gaps", "stata"):  # One is enough to go through a process of its own.
        monkeypatch.setattr(statistical_files, "read_apart", lambda read, *given: read(*given))
    content = FORMS[form](sample(kind))
    for wide in (False, True):
        assert load(tmp_path, content, wide=wide).digest() == clean_digest(kind, wide)


@settings(max_examples=40)
@given(st.lists(st.decimals(-(10**7), 10**7, places=2), min_size=12, max_size=12), st.booleans())
def test_numbers_are_read_exactly(tmp_path_factory, values, is_european):
    table = loans(12).assign(income=[float(value) for value in values])
    content = text(incomes(table, european if is_european else str), sep=";")
    rows = load(tmp_path_factory.mktemp("n"), content, features="income", caps={"income": 1e9})
    assert rows.contexts["income"].tolist() == sorted(set(table["income"]))


@pytest.mark.parametrize(
    ("page", "word"),
    [("cp1251", "Москва"), ("cp1250", "Łódź"), ("cp932", "東京"), ("cp1253", "Αθήνα")],
)
def test_other_code_pages_are_read_right_or_offered(tmp_path, page, word):
    content = text(loans(300).replace({"car": word})).encode(page)
    try:
        table = load(tmp_path, content)
    except fairgym.InputError as error:
        assert f"gives {word!r}" in str(error)
        table = load(tmp_path, content, encoding=page)
    assert word in set(table.contexts["purpose"])


def replaced(row, column, value):
    table = loans(300).astype(object)
    table.loc[row, column] = value
    return text(table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "table is empty"),
        (text(loans(0)), "no rows"),
        (text(loans().assign(repaid="")), "no row has a value"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff", "not text"),
        (np.arange(300).tobytes(), "binary of an unknown kind"),
        (np.random.default_rng(0).bytes(900), "binary of an unknown kind"),
        (statistical(pyreadstat.write_sav, loans())[:300], "damaged"),
        (as_arff(loans(9)) + "1,plenty,car,male,A,yes", "ARFF.*plenty"),
        (text(loans(), header=False), "no header.*6 columns.*--columns"),
        (gzip.compress(text(loans()).encode())[:-40], "damaged"),
        (loans().to_parquet()[:-40], "damaged"),
        (pq_with_metadata(b"{"), "damaged"),
        (workbook(loans(9))[:-400], "damaged"),
        (
            text(sample("accents and commas")).encode().replace("é".encode(), b"\xe9", 1),
            "mixes UTF-8",
        ),
        (with_line(loans(), 5, "30,1200,5,car,male,A,yes"), "row 6 has 7 fields"),
        (with_line(loans(), 5, "30,1200,car"), "row 6 has 3 fields"),
        (with_line(loans(), 5, "#N/A,1200,car"), "row 6 has 3 fields"),
        (with_line(loans(), 5, "continued"), "row 6 has 1 fields"),
        (with_line(loans(), 5, '30,1200,car,male,A,"yes'), "row 6 opens a quote"),
        (with_stray_quotes("purpose"), "row 5 opens a quote"),
        (with_stray_quotes("repaid"), "row 5 opens a quote"),
        (replaced(3, "income", "about 5000"), "'about 5000' in row 5"),
        (replaced(3, "income", "12,5"), "both decimal points"),
        (replaced(3, "repaid", "yse"), "'yse' in row 5"),
        (
            text(loans().assign(income=lambda t: (t["age"] * 1001).map("{:,}".format)), sep=";"),
            "--decimal",
        ),
        (text(pd.concat([loans(), loans()["age"] + 1], axis=1)), "age#1 or age#2"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(fairgym.InputError, match=message):
        load(tmp_path, content)


def test_a_paragraph_with_many_commas_is_one_value(tmp_path):
    table = loans(300).assign(note="")
    table.loc[5, "note"] = "Seen:\nslip, lease, bill, card, deed, will, bond, and permit\nNo more."
    assert len(load(tmp_path, text(table)).y) == 300


def test_the_options_that_those_messages_offer_work(tmp_path):
    def digest(content, **options):
        return load(tmp_path, content, **options).digest()

    assert digest(replaced(3, "income", "about 5"), missing="About 5") == digest(
        replaced(3, "income", "")
    )
    assert digest(replaced(3, "income", "-999.0"), missing=-999) == digest(
        replaced(3, "income", "NA")
    )
    whole = loans().assign(income=lambda t: t["age"] * 1001)
    grouped = text(whole.assign(income=whole["income"].map("{:,}".format)), sep=";")
    assert digest(grouped, decimal=".") == digest(text(whole)) != digest(grouped, decimal=",")
    twice = text(pd.concat([loans(), loans()["age"] + 100], axis=1))
    assert load(tmp_path, twice, features="age#2", caps={"age#2": 500}).contexts.iloc[0, 0] == 119


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as writer:
        loans(100).to_excel(writer, sheet_name="2023", index=False)
        loans(200).to_excel(writer, sheet_name="2024", index=False)
    with pytest.raises(fairgym.InputError, match="2023, 2024 all fit"):
        load(tmp_path, content.getvalue())
    assert len(load(tmp_path, content.getvalue(), sheet="2024").cells) == 200


@pytest.mark.parametrize("form", ["crlf", "gzip", "zip"])
def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch, form):
    monkeypatch.setattr("fairgym.data.table.files.decode.MAX_BYTES", 6000)
    with pytest.raises(fairgym.InputError, match="limit"):
        load(tmp_path, FORMS[form](loans(300)))


@pytest.mark.parametrize("encoding", [None, "DELTA_BYTE_ARRAY"])
def test_a_small_parquet_file_that_unpacks_past_the_limit_is_refused(
    tmp_path, monkeypatch, encoding
):
    table = pa.Table.from_pandas(loans(2500).assign(purpose="long" * 1000))
    how = {"use_dictionary": False, "column_encoding": {"purpose": encoding}} if encoding else {}
    pq.write_table(table, tmp_path / "t.parquet", **how)
    monkeypatch.setattr("fairgym.data.table.files.decode.MAX_BYTES", 1_000_000)
    assert (tmp_path / "t.parquet").stat().st_size < 100_000
    with pytest.raises(fairgym.InputError, match="more than the limit"):
        load_table(tmp_path / "t.parquet", **OPTIONS)


@pytest.mark.parametrize("save", ["to_csv", "to_parquet"])
def test_too_many_cells_are_refused(tmp_path, monkeypatch, save):
    getattr(loans(300), save)(tmp_path / "t", index=False)
    monkeypatch.setattr("fairgym.data.table.files.grid.MAX_CELLS", 1800)
    assert len(load_table(tmp_path / "t", **OPTIONS).cells) == 300
    monkeypatch.setattr("fairgym.data.table.files.grid.MAX_CELLS", 1799)
    with pytest.raises(fairgym.InputError, match="300 rows of 6 columns are above the limit"):
        load_table(tmp_path / "t", **OPTIONS)
