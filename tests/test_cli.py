import pandas as pd
import pytest

import fairgym
from fairgym.cli import main
from samples import LOANS

TABLE = [
    "--data",
    str(LOANS),
    "--outcome",
    "repaid",
    "--favourable",
    "yes",
    "--sensitive",
    "sex,race",
]


def test_compare_then_report_then_rerun(command, tmp_path):
    done = command("compare", "--steps", 40, "--seeds", 2, "--lam", 0.25, "--out", "a", check=True)
    assert all(
        name in done.stdout
        for name in ("bayes", "marginal", "thompson", "accept-all", "oracle", "±")
    )
    assert "10/10" in done.stderr
    page = (tmp_path / "a" / "report.html").read_bytes()
    (tmp_path / "a" / "report.html").unlink()
    command("report", "a", check=True)
    assert (tmp_path / "a" / "report.html").read_bytes() == page
    command("run", "a/study.toml", "--out", "b", "--jobs", 1, check=True)
    assert (tmp_path / "b" / "summary.csv").read_bytes() == (
        tmp_path / "a" / "summary.csv"
    ).read_bytes()
    assert pd.read_csv(tmp_path / "a" / "summary.csv")["value"].iloc[-1] == pytest.approx(
        0.45472372
    )


def test_a_table_is_described_before_it_runs(here, no_figures, capsys):
    rules = ["--edges", "age=30,50", "--bins", "income=2"]
    assert main(["describe", *TABLE, *rules]) == 0
    description = capsys.readouterr().out
    assert "[30, 50)" in description and "Contexts: 18" in description
    compare = ["compare", *TABLE, *rules, "--seeds", "1", "--steps", "30", "--jobs", "1"]
    assert main(compare) == 0
    assert capsys.readouterr().out.startswith("Rows: 2,500 kept; dropped: none. `fairgym describe`")
    assert main([*compare, "--verbose"]) == 0
    of_the_table, _, _ = description.partition("With replay, shuffle or resample arrivals")
    assert capsys.readouterr().out.startswith(of_the_table)


def test_flags_keywords_and_study_keys_name_the_same_runs(here, no_figures):
    line = (
        "compare --data synthetic --n-x 3 --n-z 4 --models 2 --problem-seed run --p 2 "
        "--weighted no --utility [[0,-1],[0,1]] --steps 9 --agent bayes --lam 0.5 --seeds 2 "
        "--jobs 1 --out a"
    )
    assert main(line.split()) == 0
    grid = {"agents": ["bayes"], "lam": 0.5, "seeds": 2}
    data = {"n_x": 3, "n_z": 4, "models": 2, "problem_seed": "run"}
    rules = {"utility": [[0, -1], [0, 1]], "horizon": 9}
    scoring = {"p": 2, "weighted": False}
    by_keyword = fairgym.compare("synthetic", **grid, **data, **rules, **scoring, jobs=1, out="b")
    study = {"data": {"source": "synthetic", **data}, "environment": rules, "scoring": scoring}
    for same in (by_keyword, fairgym.run_study(grid | study, "c", jobs=1)):
        pd.testing.assert_frame_equal(same.runs, fairgym.Results("a").runs)
    assert by_keyword.groups["z"].nunique() == 4
    assert "equalised odds, unweighted, with p = 2" in (here / "a" / "report.html").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare --lam 0,1.5", "lam must be a number in [0, 1], not 1.5"),
        ("compare --agent bays", "Did you mean 'bayes'"),
        ("compare --agent bayes(kk=2)", "Did you mean 'k'"),
        ("compare --steps 6001", "more than the 6,000 rows"),
        ("compare --weighted maybe", "weighted must be true or false"),
        ("compare --utility [1,2]", "utility must have shape (2, 2)"),
        ("compare --n-x 3", "unknown option for compas: 'n_x'"),
        ("compare --jobs 0", "jobs must be"),
        ("compare --outcome y", "for your own table"),
        ("compare --data nowhere.csv", "does not exist"),
        ("run nowhere.toml", "No such file"),
        ("report nowhere", "not a folder of fairgym results"),
    ],
)
def test_bad_input_gives_one_clear_line(here, capsys, line, message):
    assert main(line.split()) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert list(here.iterdir()) == []


@pytest.mark.parametrize("name", ["compare", "run", "report", "describe", "agents"])
def test_help(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert f"usage: fairgym {name}" in capsys.readouterr().out
