import contextlib
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import arff

from fairgym import InputError
from fairgym.data.table.files.arff import read_arff

HEAD = "@relation r\n@attribute 'the grade' integer\n@attribute kind {a, 'b, c'}\n@data\n"


def test_it_reads_what_scipy_does_and_keeps_fractions():
    text = HEAD + "2.1,'b, c'\n% a comment\n?,a\n\n-1e3,a\n"
    ours = read_arff(text).table
    peer, _ = arff.loadarff(io.StringIO(text))
    np.testing.assert_array_equal(ours["the grade"], peer["the grade"])
    assert ours["kind"].tolist() == [kind.decode() for kind in peer["kind"]]
    assert ours["the grade"][5] == 2.1


def test_sparse_rows_escapes_and_dates():
    head = HEAD.replace("@data", '@attribute at date "yyyy"\n@data')
    table = read_arff(head + "{0 3, 2 'it\\'s'}\n{1 'b, c'}\n1, ?, \"2020\" % why\n4\ta\tO").table
    expected = [[3, "a", "it's"], [0, "b, c", "-"], [1, "-", "2020"], [4, "a", "O"]]
    assert table.astype(object).where(table.notna(), "-").to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "1,a\nmany,a", "line 6 has 'many', which is no value of the grade"),
        (HEAD + "1,a,2", "line 5 does not fit the 2 attributes"),
        (HEAD + "{7 1}", "line 5 does not fit"),
        (HEAD + "1,'a" + " \\" * 50_000, "not closed"),
        (HEAD.replace("integer", "relational"), "not a column"),
        (HEAD.replace("@data", ""), "no @data"),
        ("@relation r\n@attribute\n", "line 2 is no @attribute"),
    ],
    ids=range(7),
)
def test_faults_name_their_line(text, message):
    with pytest.raises(InputError, match=message):
        read_arff(text)


@given(st.integers(0, len(HEAD) + 8), st.text("'\"\\,{}%@?1a \t\n", max_size=6))
def test_damage_gives_a_table_or_our_error(at, junk):
    text = HEAD + "1,a\n2,a\n"
    with contextlib.suppress(InputError):
        assert isinstance(read_arff(text[:at] + junk + text[at:])[0], pd.DataFrame)


@pytest.mark.parametrize(
    ("rows", "weights"),
    [
        ("1,a\n2,'b, c' % a remark", None),
        ("1\t'a'\n2 'b, c'", None),
        ("1,a% a remark, with a comma\n2 , 'b, c' % it's {3}", None),
        ("1,a,{5}\n2,'b, c'", [5, 1]),
        ("{0 1}, {0.5} % a remark\n{0 2,1 'b, c'}", [0.5, 1]),
    ],
)
def test_rows_as_weka_parts_them(rows, weights):
    parsed = read_arff(HEAD + rows)
    assert parsed.table.to_numpy().tolist() == [[1, "a"], [2, "b, c"]] and not parsed.warnings
    assert weights == (None if parsed.weights is None else parsed.weights.tolist())


def test_only_a_bare_question_mark_is_missing():
    table = read_arff("@relation r\n@attribute s string\n@data\n?\n'?'\nNA").table
    assert table["s"].isna().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("form", "text"),
    [
        ("dd/MM/yyyy", "03/04/2020"),
        ("ddMMyyyy", "03042020"),
        ("MMM d, yyyy 'at' h:mm a", "Apr 3, 2020 at 1:05 PM"),
        ("yyyy-MM-dd'T'HH:mm:ssXXX", "2020-04-03T23:30:00-08:00"),
    ],
)
def test_a_dates_own_format_is_followed(form, text):
    table = read_arff(f'@relation r\n@attribute x date "{form}"\n@data\n"{text}"').table
    assert table["x"].dt.strftime("%Y-%m-%d").tolist() == ["2020-04-03"]
