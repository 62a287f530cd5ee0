import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from matplotlib.figure import Figure
from PIL import Image

import fairgym
import fairgym.study.spec
from fairgym.cli import main
from fairgym.report import parallel
from samples import AGENT, small_study


@pytest.fixture
def drawn(here, monkeypatch):
    """The kinds that are drawn, each as a blank picture."""
    Image.new("RGB", (3, 2)).save("blank.png")
    blank = (here / "blank.png").read_bytes()
    names = []
    monkeypatch.setattr(parallel, "_render", lambda job: names.append(job.kind) or (blank, b"%PDF"))
    monkeypatch.setattr(parallel, "FIGURES_PER_WORKER", 10**6)
    return names


def test_only_what_has_changed_is_drawn_again(drawn, here):
    def count(**changes):
        drawn.clear()
        fairgym.run_study(small_study(**changes), "out", jobs=1)
        return len(drawn)

    first = count()
    assert count() == 0 and count(lam=[0.25, 0.5]) == first
    assert "frontiers" in drawn and "frontier" not in drawn
    (here / "out/figures/regret-lam0.25.pdf").unlink()
    (here / "out/figures/utility-lam0.25.png").write_text("damaged")
    count()
    assert sorted(drawn) == ["frontier", "regret", "utility"]
    assert not list(here.glob("out/figures/*0.5*")) and count(seeds=3) == first


@pytest.mark.parametrize(("lam", "kinds"), [(0, ["regret"]), (0.25, ["regret", "utility"])])
def test_no_curve_is_drawn_twice(drawn, lam, kinds):
    results = fairgym.run_study(small_study(lam=lam), "out", jobs=1)
    assert [kind for kind in drawn if kind in ("regret", "value", "utility")] == kinds
    assert fairgym.plot(results, "value", Figure().subplots()).get_ylabel() == "value"


def test_the_table_is_printed_before_anything_is_drawn(here, capsys, monkeypatch):
    def figures(*_):
        assert "has the least regret" in capsys.readouterr().out
        return []

    monkeypatch.setattr("fairgym.report.page._figures", figures)
    assert (
        main(["compare", "--data", "synthetic", "--steps", "3", "--seeds", "1", "--jobs", "1"]) == 0
    )
    assert capsys.readouterr().out.startswith("Report: ")


def test_what_a_worker_fails_at_is_drawn_here(drawn, monkeypatch):
    class Failing(ThreadPoolExecutor):
        def submit(self, *_):
            return super().submit(lambda: 1 / 0)

    monkeypatch.setattr(parallel, "FIGURES_PER_WORKER", 1)
    with Failing() as executor:
        jobs = [parallel.FigureJob(i, None) for i in range(9)]
        done = parallel.render_all(jobs, lambda _: executor, 1)
        assert sorted(place for place, _ in done) == sorted(drawn) == [*range(9)]


def test_the_shipped_suite_with_a_users_agent_opens_with_its_leaderboard(
    drawn, here, monkeypatch, capsys
):
    read = fairgym.study.spec.read_study

    def small(*given):
        study = read(*given)
        assert len(study.settings()) == 17
        del study.data[:3], study.data[2:-1], study.agents[:12], study.lam[1:]
        study.environment["horizon"] = 5
        return study

    monkeypatch.setattr("fairgym.study.spec.read_study", small)
    monkeypatch.setattr("fairgym.report.page.MOST_EMBEDDED", 5)
    (here / "mine.py").write_text(AGENT)
    assert (
        main(["run", "suite-quick", "--agent", "mine.py:Mine", "--agent", "random", "--jobs", "1"])
        == 0
    )
    results = fairgym.Results("results/suite-quick")
    means = results.runs.groupby("agent")["regret"].mean()
    board = results.leaderboard.set_index("agent")["mean_regret"]
    assert "Mine" in board and board.to_dict() == pytest.approx(
        means.drop(["oracle", "log"]).to_dict()
    )
    assert "All settings" in capsys.readouterr().out
    page = (results.folder / "report.html").read_text()
    assert page.index("mean rank") < page.index("has the least regret")
    assert {f'id="{name}"' in page for name in re.findall(r'href="#(\w+)"', page)} == {True}
    assert {
        (results.folder / name).is_file() for name in re.findall(r'src="(figures/[^"]+)', page)
    } == {True}
    ax = fairgym.plot(results, "leaderboard")
    assert ax.collections[0].get_array().shape == (5, len(board))
    assert ax.figure.get_figheight() < 3  # It fits the rows, and is not Matplotlib's default.


def test_lendings_figures_show_its_log(here, no_figures):
    results = fairgym.compare("lending", "random", lam=0, seeds=2, steps=100, jobs=1)
    log = fairgym.load_results(results).query("agent == 'random'").groupby("t")
    for figure, column in (
        ("mean-score", "mean_score_1"),
        ("favourable-rate", "favourable_rate_1"),
    ):
        line = fairgym.plot(results, figure, group=1).lines[0]
        assert line.get_ydata() == pytest.approx(log[column].mean().to_numpy())
    bars = fairgym.plot(results, "scores", group=1).patches
    assert [bar.get_height() for bar in bars] == [10, 10, 20, 30, 30, 0, 0]
