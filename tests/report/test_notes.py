"""What the truth is, and each warning, reach every place that shows a result."""

import html

import pytest

import fairgym
from fairgym.cli import main
from samples import COLUMNS, loans, small_study, wide_table

pytestmark = pytest.mark.usefixtures("no_figures")
WIDE = {"outcome": "y", "favourable": 1, "sensitive": "z"}


@pytest.mark.parametrize(
    ("data", "options", "way", "words"),
    [
        ("compas", {}, "replay", "Male / African-American from 42.0% to 32.0%"),
        ("compas", {}, "iid", "plain frequencies of all 7,214 rows"),
        ("synthetic", {}, "iid", "the joint that people are drawn from"),
        (wide_table(200), WIDE, "shuffle", "no bound, so regret can be negative"),
        (wide_table(200), WIDE, "iid", "The labels are simulated"),
    ],
    ids=lambda parameter: parameter if isinstance(parameter, str) else "",
)
def test_the_truth_is_stated(here, capsys, data, options, way, words):
    fairgym.compare(data, ["random"], lam=0, seeds=1, steps=5, arrivals=way, jobs=1, **options)
    capsys.readouterr()
    assert main(["report", "results/compare", "--verbose"]) == 0
    page = (here / "results" / "compare" / "report.html").read_text()
    unwrapped = " ".join(capsys.readouterr().out.split())
    for text in (fairgym.describe(data, **options), unwrapped, page):
        assert words in text and "The oracle is" in text
    assert page.index("has the least regret") < page.rindex(words)


@pytest.mark.parametrize("history", [1000, 5999])
def test_a_harsh_rule_with_nothing_to_learn_from_is_called_a_lottery(here, history):
    rules = {"history": history, "history_rule": "harsh", "horizon": 1}
    fairgym.run_study(small_study(data="compas", environment=rules), "out", jobs=1)
    assert ("is a lottery" in (here / "out" / "report.html").read_text()) == (history == 5999)


def test_smoothing_is_mentioned_only_where_it_matters():
    smoothed = {"truth": "smoothed", "wide": False}
    mild = fairgym.describe(loans(2500), **COLUMNS, features="purpose", **smoothed)
    assert "smoothing moves" not in mild
    rare = wide_table(200).assign(y=lambda t: t.index % 10 == 0)
    assert "the favourable rate from 10.0% to 29.9%" in fairgym.describe(rare, **WIDE, **smoothed)


def test_warnings_are_stored_and_head_the_report(here, capsys):
    table = wide_table(200).assign(z=lambda t: t["z"].where(t.index > 2, "<b>few"))
    table.to_csv("t.csv", index=False)
    data = [{"source": "t.csv", **WIDE}, "synthetic"]
    fairgym.run_study(small_study(data=data, agents=["random"]), "out", jobs=1)
    (here / "t.csv").unlink()
    capsys.readouterr()
    assert main(["report", "out"]) == 0
    warning = "t.csv: Tiny groups, of under 30 rows, have rates that are mostly noise: <b>few (3)"
    page = (here / "out" / "report.html").read_text()
    assert warning in " ".join(capsys.readouterr().out.split())
    assert page.index(html.escape(warning)) < page.index("has the least regret")


def test_reject_all_is_a_reference_just_where_it_beats_accept_all(here):
    tables = [[[0, -1], [0, 1]], [[0, -3], [0, 1]]]  # 55% of COMPAS's outcomes are favourable
    study = small_study(data="compas", environment={"horizon": 5, "utility": tables})
    summary = fairgym.run_study(study, "out", jobs=1).summary.set_index("agent")
    assert summary.loc[["reject-all"], "setting"].tolist() == [f"compas, utility={tables[1]}"]
    assert summary.loc["reject-all", ["utility", "balance", "labels"]].tolist() == [0, 0, 0]
    again = fairgym.run_study(study | {"agents": ["reject-all"]}, "out", jobs=1)
    assert again.summary["agent"].tolist() == ["reject-all", "accept-all", "oracle"] * 2
