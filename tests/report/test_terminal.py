"""What the command prints: short, wrapped, and with every warning once."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fairgym
from fairgym.cli import main
from fairgym.report.layout import table_lines, wrapped
from samples import LOG, printed, wide_table

pytestmark = pytest.mark.usefixtures("here", "no_figures")
ROW = re.compile(r"(agent|oracle|accept-all|bayes|marginal|thompson) {2,}")


def test_the_default_comparison_says_under_250_words_at_any_width(capsys, monkeypatch):
    assert main(["compare", "--steps", "600", "--jobs", "1"]) == 0
    lines = capsys.readouterr().out.splitlines()
    words = " ".join(line for line in lines if not ROW.match(line)).split()
    assert len(words) < 250
    for answer in ("has the least regret", "Exploring (thompson against marginal)"):
        assert " ".join(words).count(answer) == 2
    assert "Refusing nearly everyone makes marginal look fair." in " ".join(words)

    for columns, flags in ((50, []), (80, ["--verbose"]), (120, [])):
        monkeypatch.setenv("COLUMNS", str(columns))
        assert main(["report", "results/compare", *flags]) == 0
        text = capsys.readouterr().out
        assert columns - 10 < max(map(len, text.splitlines())) <= columns
        assert ("smoothed" in text) == bool(flags)


def test_a_gain_that_comes_from_coin_tosses_is_said_not_to_beat_the_placebo():
    """Every label is shown, so tossing a coin teaches nothing. It only accepts more people."""
    good = np.array([0.9, 0.3, 0.3, 0.3, 0.3])
    joint = np.stack([1 - good, good], axis=1)[:, :, None] * [0.1, 0.1]
    given = {"joint": joint, "feedback": "full", "lam": 0, "steps": 400, "jobs": 1}
    results = fairgym.compare("synthetic", ["marginal", "marginal(epsilon=0.8)"], **given)
    text = printed(results, verbose=False)
    assert "clearly raises the true-positive rate" in text
    assert "at random, utility is clearly higher in no group, and lower in 2." in text


@pytest.mark.parametrize("flags", [[], ["--verbose"]])
def test_a_warning_about_the_data_shows_once_before_the_runs(capsys, flags):
    table = wide_table(200)
    table.loc[:2, "z"] = "few"
    table.to_csv("t.csv", index=False)
    line = "compare --data t.csv --outcome y --favourable 1 --sensitive z --steps 5 --seeds 1"
    assert main([*line.split(), "--agent", "random", "--lam", "0", "--jobs", "1", *flags]) == 0
    text = capsys.readouterr().out
    assert text.count("Warning: Tiny groups") == 1
    assert text.index("Warning: Tiny groups") < text.index("to do")


@pytest.mark.parametrize("flags", [[], ["--verbose"]])
def test_whether_a_log_was_fair_is_said_once(capsys, flags):
    line = "--outcome repaid --favourable yes --sensitive sex --decision decision --steps 5 --lam 0"
    line += " --accepted approved --refused-odds 1 --agent random --seeds 1 --jobs 1"
    assert main(["compare", "--data", str(LOG), *line.split(), *flags]) == 0
    assert capsys.readouterr().out.count("which needs no assumption") == 1


@given(st.integers(1, 8), st.integers(1, 5), st.integers(30, 120))
def test_a_table_that_is_split_fits_and_keeps_each_cell_in_its_row(n_columns, n_rows, width):
    table = [
        [f"row{row}", *(f"r{row}c{column} ±0.123" for column in range(n_columns))]
        for row in range(n_rows)
    ]
    lines = table_lines(table, width)
    assert max(map(len, lines)) <= width
    for name, *cells in table:
        pieces = [line.removeprefix(name) for line in lines if line.startswith(name)]
        assert " ".join(pieces).split() == " ".join(cells).split()


def test_a_path_is_never_broken():
    path = "results/a-long-name/report.html"
    assert wrapped(f"Report: {path}", 20) == ["Report:", f"  {path}"]
