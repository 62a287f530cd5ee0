"""A frame that each format's usual writer has saved reads as the frame does."""

import datetime
import decimal
import gzip
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairgym
from fairgym.core.settings import build
from fairgym.data.table.files import statistical
from fairgym.data.table.files.saved import as_parquet
from fairgym.data.table.source import Table
from samples import load_table

ROWS = 120
COLUMNS = {"outcome": "paid", "favourable": "yes", "sensitive": "sex"}
STATISTICAL = ("stata", "dta", "sav", "xpt")


@pytest.fixture(autouse=True, scope="module")
def in_this_process():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(statistical, "read_apart", lambda read, *given: read(*given))
        yield


KINDS = {
    "amount": lambda rng: rng.normal(0, 1000, ROWS).round(rng.integers(6)),
    "single": lambda rng: (rng.integers(-400, 400, ROWS) / 10).astype(np.float32),
    "count": lambda rng: rng.poisson(1.5, ROWS),
    "scale": lambda rng: rng.permutation(np.resize(np.arange(11), ROWS)),
    "code": lambda rng: pd.Categorical(rng.choice([2, 10, 31, 100, 7, 8], ROWS)),
    "padded": lambda rng: rng.choice(["01001", "06037", "48201", "9", "10"], ROWS),
    "words": lambda rng: rng.choice(["NA", "None", "null", "EU", "n/a", "é, 'x'"], ROWS),
    "category": lambda rng: pd.Categorical(rng.choice(["low", "None", "NA"], ROWS)),
    "truth": lambda rng: rng.random(ROWS) < 0.5,
    "date": lambda rng: (
        pd.Timestamp("1935-01-01") + pd.to_timedelta(rng.integers(0, 30_000, ROWS), "D")
    ),
    "moment": lambda rng: (
        pd.Timestamp("1999-12-01") + pd.to_timedelta(rng.integers(0, 10**7, ROWS), "s")
    ),
    "stay": lambda rng: pd.to_timedelta(rng.integers(1, 7200, ROWS), "min"),
    "clock": lambda rng: [datetime.time(*divmod(m, 60)) for m in rng.integers(0, 1440, ROWS)],
}
ENDS = {"scale": {0: "None", 10: "Complete"}, "count": {0: "NA"}}


def write_stata(frame, path):
    frame = frame.assign(
        **{
            name: frame[name].astype(str).mask(frame[name].isna())
            for name in {"clock", "stay"} & set(frame)
        }
    )
    dates = {name: unit for name, unit in {"date": "td", "moment": "tc"}.items() if name in frame}
    frame.to_stata(path, write_index=False, version=118, convert_dates=dates)


def write_readstat(write, frame, path, **more):
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))
    if "code" in frame:
        frame["code"] = frame["code"].astype(float)
    formats = {}
    if "stay" in frame and write is not pyreadstat.write_dta:
        frame["stay"] = frame["stay"].dt.total_seconds()
        formats["stay"] = "DTIME13" if write is pyreadstat.write_sav else "TIME8"
    if write is not pyreadstat.write_xport:
        labelled = {name: ENDS[name] for name in ENDS if name in frame}
        more["variable_value_labels"] = labelled
    write(frame, str(path), variable_format=formats, **more)


def write_workbook(frame, path):
    """pandas would write a duration as a bare number of days, and a time as text."""
    book = openpyxl.Workbook()
    book.active.append(list(frame))
    for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False):
        book.active.append(row)
    book.save(path)


def write_arff(frame, path):
    def quoted(value):
        return "?" if pd.isna(value) else "'" + str(value).replace("'", "\\'") + "'"

    lines = ["@relation r"]
    for name, column in frame.items():
        kind = "numeric" if column.dtype.kind in "if" else "string"
        if column.dtype == "category" or column.dtype == bool:
            kind = "{" + ",".join(map(quoted, column.dropna().unique())) + "}"
        elif column.dtype.kind == "M":
            kind = 'date "dd/MM/yyyy HH:mm"'
            frame = frame.assign(**{name: column.dt.strftime("%d/%m/%Y %H:%M")})
        lines.append(f"@attribute {name} {kind}")
    rows = zip(*(map(quoted, column.to_numpy(object)) for _, column in frame.items()), strict=True)
    path.write_text("\n".join([*lines, "@data", *map("\t".join, rows)]), encoding="utf-8")


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": write_workbook,
    "arff": write_arff,
    "stata": write_stata,
    "dta": lambda frame, path: write_readstat(pyreadstat.write_dta, frame, path),
    "sav": lambda frame, path: write_readstat(pyreadstat.write_sav, frame, path),
    "xpt": lambda frame, path: write_readstat(pyreadstat.write_xport, frame, path),
}
# What a format cannot say, and so the user must.
CANNOT_SAY = dict.fromkeys(("xlsx", "dta", "sav", "xpt"), ("code",))
CANNOT_SAY["csv"] = "code", "words", "category"


@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sets(st.sampled_from(list(KINDS)), min_size=4), st.booleans())
def test_every_format_reads_as_the_frame_does(form, seed, kinds, wide):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({kind: KINDS[kind](rng) for kind in KINDS if kind in kinds})
    for kind in frame.columns.difference(["truth"]):
        if rng.random() < 0.5:
            frame[kind] = frame[kind].mask(rng.random(ROWS) < 0.1)
    frame = frame.assign(sex=rng.choice(["F", "M"], ROWS), paid=rng.choice(["yes", "no"], ROWS))
    told = [kind for kind in CANNOT_SAY.get(form, ()) if kind in kinds] or None
    with tempfile.TemporaryDirectory() as folder:
        with warnings.catch_warnings(action="ignore"):
            WRITERS[form](frame, Path(folder, "t"))
        read = load_table(Path(folder, "t"), **COLUMNS, wide=wide, categorical=told)
    if "truth" in frame and form in STATISTICAL:  # They have no such type.
        frame["truth"] = frame["truth"].astype(int)
    expected = load_table(frame, **COLUMNS, wide=wide)
    assert read.notes == expected.notes
    assert read.digest() == expected.digest()


RNG = np.random.default_rng(0)
BASE = pd.DataFrame({"sex": RNG.choice(["F", "M"], 400), "paid": RNG.choice(["yes", "no"], 400)})


def feature(data, name="x", **options):
    """Its values in a wide table, by row."""
    return load_table(data, **COLUMNS, features=name, wide=True, **options).values[name]


def test_the_frame_itself_is_read_right():
    hours = RNG.integers(1, 121, 400)
    days = RNG.integers(0, 366, 400)
    assert (feature(BASE.assign(x=pd.to_timedelta(hours, "h"))) == hours).all()
    dates = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    for column in (
        dates,
        dates.dt.date,
        dates.dt.tz_localize("Asia/Tokyo"),
        dates.dt.to_period("D"),
    ):
        np.testing.assert_allclose(
            feature(BASE.assign(x=column)), 2020 + days / 366, atol=1e-6, rtol=0
        )
    tenths = RNG.integers(28, 38, 400) / 10
    for narrow in (np.float32, np.float16):
        assert (feature(BASE.assign(x=tenths.astype(narrow))) == tenths).all()
    words = RNG.choice(["NA", "?", "null", "EU"], 400)
    assert feature(BASE.assign(x=words)).tolist() == words.tolist()
    assert (feature(BASE.assign(x=hours).set_index(["sex", "x"])) == hours).all()


@pytest.mark.parametrize("digits", [15, 17])
def test_a_narrow_float_that_a_text_file_has_widened_is_as_it_was_written(tmp_path, digits):
    tenths = np.resize(np.arange(28, 38), 400) / 10
    widened = BASE.assign(x=tenths.astype(np.float32).astype(float))
    widened.to_csv(tmp_path / "widened.csv", index=False, float_format=f"%.{digits}g")
    assert (feature(tmp_path / "widened.csv") == tenths).all()


def test_an_edge_at_a_year_parts_the_calendar_there():
    days = np.resize(["1979-12-31", "1980-01-01", "2019-12-31", "2020-01-01"], 400)
    bins = feature(BASE.assign(x=days), edges={"x": [1980, 2020]})
    assert bins.cat.codes.tolist() == [0, 1, 1, 2] * 100


@pytest.mark.parametrize(("first", "last"), [(1950, 1999), (1985, 2015), (2001, 2030)])
def test_a_two_digit_year_is_put_with_the_others_and_warned_of(first, last):
    years = np.resize(np.arange(first, last + 1), 400)
    table = BASE.assign(x=[f"25-03-{year % 100:02}" for year in years])
    assert (np.floor(feature(table)) == years).all()
    assert f"century of x is guessed, so that its years run from {first}" in "".join(
        load_table(table, **COLUMNS).warnings
    )


@pytest.mark.parametrize("end", ["10 or more", "10+", ">=10", ">9", "more than 9", "10 and over"])
def test_a_top_code_is_the_last_of_ordered_levels(end):
    counts = RNG.poisson(10, 400).clip(4, 10)
    table = BASE.assign(
        x=np.select([counts == 10, counts == 4], [end, "under 5"], counts.astype(str))
    )
    assert (feature(table) == counts).all()
    narrow = load_table(table, **COLUMNS, wide=False)
    assert narrow.contexts["x"].tolist() == ["under 5", "5", "6", "7", "8", "9", end]
    assert narrow.quantities["x"].is_monotonic_increasing


def test_what_statistical_files_declare(here):
    months = RNG.integers(0, 700, 400)
    codes = RNG.integers(1, 8, 400)
    frame = BASE.assign(x=months * 1.0, scale=codes * 1.0)
    pyreadstat.write_dta(frame, "t.dta", variable_format={"x": "%tm"})
    assert (np.floor(feature("t.dta")) == 1960 + months // 12).all()

    labels = {"scale": {code: f"{8 - code}th from the top" for code in range(1, 7)} | {7: "NA"}}
    declared = {"missing_ranges": {"x": [{"lo": 600, "hi": 999}]}, "variable_value_labels": labels}
    pyreadstat.write_sav(frame, "t.sav", variable_measure={"scale": "ordinal"}, **declared)
    assert (feature("t.sav").isna() == (months >= 600)).all()
    assert f"In {(months >= 600).sum()} of 400 rows" in fairgym.describe("t.sav", **COLUMNS)
    assert (feature("t.sav", "scale") == codes).all()
    pyreadstat.write_sav(frame, "t.sav", **declared)
    assert feature("t.sav", "scale").tolist() == [labels["scale"][code] for code in codes]
    by_threshold = load_table("t.sav", outcome="scale", favourable=">=6", sensitive="sex")
    assert (by_threshold.y == (codes >= 6)).all()


def test_merged_cells_hold_for_each_of_their_rows(here):
    frame = BASE.assign(region=np.repeat(RNG.choice(["north", "south"], 100), 4), band=range(400))
    frame.set_index(["region", "sex", "band"]).to_excel("t.xlsx", startrow=2, startcol=1)
    assert load_table("t.xlsx", **COLUMNS).digest() == load_table(frame, **COLUMNS).digest()
    assert "region is that of a merged cell above" in fairgym.describe("t.xlsx", **COLUMNS)


def test_an_opendocument_sheet_is_read_though_its_merges_cannot_be(here):
    def cell(text):
        content = f"<text:p>{text}</text:p>"
        return f'<table:table-cell office:value-type="string">{content}</table:table-cell>'

    frame = BASE.assign(region=RNG.choice(["north", "south"], 400))[["paid", "sex", "region"]]
    lines = [frame.columns, *frame.to_numpy()]
    rows = "".join(
        f"<table:table-row>{''.join(map(cell, line))}</table:table-row>" for line in lines
    )
    with zipfile.ZipFile("t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    assert load_table("t.ods", **COLUMNS).digest() == load_table(frame, **COLUMNS).digest()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"sex": "F", "paid": "yes"}\n' * 9, "JSON.*lines=True"),
        (b'[\n {"sex": "F"}]', "JSON"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3" + bytes(64)), "R data file.*write_parquet"),
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1" + bytes(64)), "R data file"),
    ],
    ids=["lines", "json", "rda", "rds"],
)
def test_another_format_is_named_with_the_way_out(here, content, message):
    (here / "t").write_bytes(content)
    with pytest.raises(fairgym.InputError, match=message):
        load_table("t", **COLUMNS)


def test_a_delta_table_and_a_transport_file_of_two_data_sets_are_refused(here):
    frame = BASE.assign(x=1.0)
    for folder in ("_delta_log", "year=2020"):
        (here / "delta" / folder).mkdir(parents=True)
    frame.to_parquet("delta/year=2020/part-0.parquet")
    for path in ("delta", "delta/year=2020"):
        with pytest.raises(fairgym.InputError, match=r"Delta table.*to_pandas"):
            load_table(path, **COLUMNS)
    members = []
    for name in ("TRAIN", "TEST"):
        pyreadstat.write_xport(frame, "one.xpt", table_name=name, file_format_version=5)
        members.append((here / "one.xpt").read_bytes())
    (here / "two.xpt").write_bytes(members[0] + members[1][240:])
    with pytest.raises(fairgym.InputError, match="several data sets: TRAIN, TEST"):
        load_table("two.xpt", **COLUMNS)


PLACES = RNG.integers(0, 6, 400)
DAYS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(100 * PLACES, "D"))
UNUSUAL = {
    "long codes": pd.Categorical(PLACES + 10**17),
    "tuples": pd.Series([(place, 1) for place in PLACES]),
    "mixed": pd.Series([1, 2.5, "n/a", 4, 5, 6], dtype=object).take(PLACES).to_numpy(),
    "decimals": [decimal.Decimal(int(place)) / 4 for place in PLACES],
    "sparse": pd.arrays.SparseArray(PLACES * 1.0),
    "quarters": DAYS.dt.to_period("Q"),
    "arrow dates": DAYS.dt.date.astype("date32[pyarrow]"),
    "categories of dates": DAYS.astype("category"),
    "nullable": pd.Series(PLACES / 10, dtype="Float32").mask(PLACES == 0),
}


@pytest.mark.parametrize("kind", UNUSUAL)
def test_an_unusual_dtype_keeps_its_values_apart_and_is_saved_as_it_is(here, kind):
    frame = BASE.assign(x=UNUSUAL[kind])
    read = load_table(frame, **COLUMNS, wide=True)
    assert (
        pd.factorize(read.values["x"], use_na_sentinel=False)[0] == pd.factorize(PLACES)[0]
    ).all()
    content, _ = as_parquet(frame, build(Table, {"data": frame, **COLUMNS}))
    (here / "t").write_bytes(content)
    assert load_table("t", **COLUMNS, wide=True).digest() == read.digest()
