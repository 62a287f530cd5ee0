import re
import shutil
import subprocess
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import fairgym
from fairgym.report.figures import KINDS as ALL_KINDS
from fairgym.report.style import looks
from samples import COLUMNS, loans, small_study

NOT_FOR_ONE_STATIC_LAM = ("frontiers", "mean-score", "favourable-rate", "scores")
NOT_FOR_ONE_STATIC_LAM += ("odds", "group-odds", "training", "metric", "diagnostic", "effects")
NOT_FOR_ONE_STATIC_LAM += ("largest-gap", "bad-rate", "shares", "share", "favourable-rates")
KINDS = {name: kind for name, kind in ALL_KINDS.items() if name not in NOT_FOR_ONE_STATIC_LAM}
NOT_IN_THIS_REPORT = ("value", "gaps", "labels", "locked-out")
REPORTED = {name: kind for name, kind in KINDS.items() if name not in NOT_IN_THIS_REPORT}
NAMES = ["<script>alert(1)</script>", r"_a$\frac$ 5% & #{x}~^", "=1+1", "../../up"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    loans().replace({"male": NAMES[1], "female": NAMES[2]}).to_csv(folder / "t.csv")
    data = {"source": folder / "t.csv", **COLUMNS, "features": "purpose,age", "label": NAMES[0]}
    data["truth"] = "smoothed"  # so that the oracle is a bound
    agents = [{"name": f"bayes(k={k + 1})", "label": name} for k, name in enumerate(NAMES)]
    return fairgym.run_study(small_study(data=data, agents=agents, seeds=3), folder / "out", jobs=1)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = []
        self.links = []
        self.text = ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_one_offline_file_and_names_stay_text(results):
    page = Page((results.folder / "report.html").read_text())
    assert all(link.startswith(("data:", "#")) for link in page.links) and "script" not in page.tags
    assert page.tags.count("img") == len(REPORTED) + 1
    assert all(name in page.text for name in NAMES)
    assert all(page.text.count(kind.reading) == 1 for kind in REPORTED.values())
    assert page.text.index("has the least regret") < page.text.rindex("Utility against balance")
    assert "fairgym run study.toml" in page.text


def test_the_answer_its_figure_and_its_table_come_before_any_unfolded_note(results):
    page = (results.folder / "report.html").read_text()
    marks = ["has the least regret", 'alt="Regret', "<table>", "Scores are means", "smoothed by"]
    places = [page.index(mark) for mark in marks]
    assert places == sorted(places)
    unfolded = re.sub(r"<details>.*?</details>", "", page, flags=re.DOTALL)
    assert "smoothed by" not in unfolded
    assert page.count("smoothed by") == 1


def test_every_figure_is_saved_twice(results):
    saved = sorted((results.folder / "figures").iterdir())
    assert len(saved) == 2 * (len(REPORTED) + 1)
    assert all(
        path.read_bytes()[:4] == {".png": b"\x89PNG", ".pdf": b"%PDF"}[path.suffix]
        for path in saved
    )


def test_a_png_shows_each_agent_in_its_colour(results):
    image = Image.open(next((results.folder / "figures").glob("regret*.png")))
    assert image.info["dpi"] == pytest.approx((150, 150), abs=0.1) and image.width == 780
    shown = {"#{:02X}{:02X}{:02X}".format(*colour) for _, colour in image.getcolors(2**24)}
    assert {look.color for look in looks(results.details.agents).values()} <= shown


@pytest.mark.parametrize("name", ["summary", "runs", "groups", "differences"])
def test_no_cell_is_a_formula(results, name):
    table = pd.read_csv(results.folder / f"{name}.csv")
    assert "'=1+1" in set(table["agent"])
    assert not re.search(
        r'(^|,)"?[=@+]', (results.folder / f"{name}.csv").read_text(), re.MULTILINE
    )


def test_latex_escapes_names(results):
    table = (results.folder / "summary.tex").read_text()
    assert (
        r"\_a\$\textbackslash{}frac\$ 5\% \& \#\{x\}\textasciitilde{}\textasciicircum{} & $"
        in table
    )


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles(results, tmp_path):
    shutil.copy(results.folder / "summary.tex", tmp_path)
    source = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{summary}\end{document}"
    )
    (tmp_path / "paper.tex").write_text(source)
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert run.returncode == 0, run.stdout.decode()


@pytest.mark.parametrize("figure", KINDS)
def test_each_figure_draws_on_an_axis_with_one_colour_an_agent(results, figure):
    ax = Figure().subplots()
    assert fairgym.plot(results, figure, ax) is ax
    ax.figure.draw_without_rendering()
    legend = ax.get_legend()
    assert [text.get_text() for text in legend.get_texts()] == [*NAMES, "accept-all", "oracle"]
    expected = [look.color for look in looks([*NAMES, "accept-all", "oracle"]).values()]
    assert [handle.get_color() for handle in legend.legend_handles] == expected


def test_figures_show_the_logs_numbers(results):
    log = fairgym.load_results(results.folder).query("agent == @NAMES[0]")
    curve = fairgym.plot(results, "regret", Figure().subplots()).lines[0]
    np.testing.assert_allclose(curve.get_ydata(), log.groupby("t")["regret"].mean())
    last = log[log["t"] == 59].mean(numeric_only=True)
    believed = fairgym.plot(results, "believed-balance", Figure().subplots()).lines[2]
    np.testing.assert_allclose(believed.get_xydata(), [[last["balance"], last["believed_balance"]]])
    labels = fairgym.plot(results, "labels", Figure().subplots()).lines[0].get_xdata()
    everyone = fairgym.load_results(results.folder).query("agent == 'accept-all'")
    expected = log.query("revealed")["z"].value_counts() / everyone["z"].value_counts()
    np.testing.assert_allclose(np.sort(labels), np.sort(expected))


def test_no_agent_lies_above_the_frontier(results):
    line = fairgym.plot(results, "frontier", Figure().subplots()).lines[0]
    limit = np.interp(results.runs["final_balance"], *line.get_data())
    assert (results.runs["final_utility"] <= limit + 1e-4).all()
    oracle = results.runs["agent"] == "oracle"
    np.testing.assert_allclose(results.runs["final_utility"][oracle], limit[oracle], atol=1e-4)


def test_a_users_mathtext_ticks_stay_mathematics(results):
    with matplotlib.rc_context({"axes.formatter.use_mathtext": True}):
        ax = fairgym.plot(results, "regret", Figure().subplots())
        ax.figure.draw_without_rendering()
    ticks = [*ax.get_xticklabels(), *ax.get_yticklabels()]
    assert all("mathdefault" in tick.get_text() and tick.get_parse_math() for tick in ticks)


def test_many_agents_each_look_different():
    agents_looks = looks([f"agent {i}" for i in range(40)])
    assert (
        len(set(agents_looks.values())) == 40
        and len({look.color for look in list(agents_looks.values())[:12]}) == 12
    )


@pytest.mark.parametrize("wrong", [{"figure": "regrets"}, {"lam": 0.3}, {"setting": "x"}])
def test_an_unknown_part_is_named(results, wrong):
    with pytest.raises(fairgym.InputError, match="unknown"):
        fairgym.plot(results, **wrong)
