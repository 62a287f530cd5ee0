"""`plot` on an axis of the user's own, as wide as one column of a paper."""

import matplotlib
import pytest
from matplotlib import cycler
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import fairgym

EXPLORING = "marginal(epsilon=0.1, replan_every=20)"
MEN = ["Male / Caucasian", "Male / African-American"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study = {"agents": [EXPLORING, "marginal"], "lam": 0, "seeds": 2}
    study["environment"] = {"horizon": 20}
    folder = tmp_path_factory.mktemp("column")
    return fairgym.run_study(study, folder, jobs=1, progress=False, part="1/1")


def column(layout="constrained"):
    return FigureCanvasAgg(Figure((3.3, 3), layout=layout)).figure.subplots()


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("kind", ["regret", "acceptance", "effects"])
def test_the_legend_is_off_the_data_and_nothing_is_cut_off(results, kind, layout):
    ax = fairgym.plot(results, kind, column(layout))
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert legend.y1 <= ax.xaxis.label.get_window_extent().y0 + 1
    whole = ax.get_tightbbox()
    assert (whole.min >= -1).all()
    assert (whole.max <= ax.figure.bbox.max + 1).all()
    assert ax.get_position().width > 0.3


def test_it_follows_the_users_style(results):
    style = {"font.size": 6, "legend.fontsize": 5, "lines.linewidth": 0.5}
    with matplotlib.rc_context(style | {"axes.prop_cycle": cycler(color=["#111111", "#222222"])}):
        ax = fairgym.plot(results, "regret", column(), agents=["marginal", EXPLORING])
    lines, labels = ax.get_legend_handles_labels()
    assert labels == ["marginal", EXPLORING]
    assert [line.get_color() for line in lines] == ["#111111", "#222222"]
    assert lines[0].get_linewidth() == pytest.approx(0.5)
    assert ax.get_legend().get_texts()[0].get_fontsize() == 5
    assert ax.xaxis.label.get_fontsize() == 6


def test_it_shows_the_agents_and_groups_that_are_asked_for(results):
    ax = fairgym.plot(results, "labels", column(), agents="accept-all", groups=MEN)
    assert [name.get_text().partition(" (")[0] for name in ax.get_yticklabels()] == MEN
    (dots,), _ = ax.get_legend_handles_labels()
    assert dots.get_xdata().tolist() == [1, 1]


@pytest.mark.parametrize(
    ("kind", "picked", "message"),
    [
        ("regret", {"agents": ["margnal"]}, "Did you mean 'marginal'"),
        ("regret", {"groups": MEN}, "takes no groups"),
        ("labels", {"groups": []}, "empty list"),
        ("effects", {"agents": ["marginal"]}, r"agents=\[AGENT, BASELINE\]"),
    ],
)
def test_a_choice_with_no_meaning_is_refused(results, kind, picked, message):
    with pytest.raises(fairgym.InputError, match=message):
        fairgym.plot(results, kind, column(), **picked)
