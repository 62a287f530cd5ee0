"""What the report draws and says of a world."""

import html
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import fairgym
from fairgym.report.canvas import render
from fairgym.report.conclusions import Conclusions
from fairgym.report.drawing import _drawings
from fairgym.report.figures import KINDS
from fairgym.report.page import Picture
from samples import printed

NAMES = [r"$\frac$ <b>", "large", "late"]


class Visit:
    """The last group comes only from step 40 to 59, and the first's outcomes improve at 50."""

    groups = NAMES

    def joint(self, t):
        shares = [0.25, 0.5, 0.25] if 40 <= t < 60 else [0.5, 0.5, 0]
        rates = np.array([0.2 if t < 50 else 0.7, 0.5, 0.4])
        by_stratum = np.array([1 - rates, rates]) * shares
        return np.array([by_stratum, by_stratum]) / 2


class Crowd:
    """Each acceptance adds a person of the second group to a crowd of 100 of the first."""

    joined = 0

    def joint(self, t):
        return np.ones((2, 2, 1)) * [100, self.joined] / (4 * (100 + self.joined))

    def decided(self, x, y, z, action):
        self.joined += action


def studied(world, folder):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The gap in")  # of a group that is absent at step 0
        patch.setattr("fairgym.report.page._figures", every_kind)
        return fairgym.compare(
            world, ["reject-all"], lam=0, seeds=2, steps=100, jobs=1, out=folder, progress=False
        )


def every_kind(results, *_):
    return [Picture(*one[:3], "", "", 1, 1, []) for one in _drawings(results)]


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    return studied(Visit, tmp_path_factory.mktemp("visit"))


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    return studied(Crowd, tmp_path_factory.mktemp("crowd"))


def drawn(results, figure, **options):
    return fairgym.plot(results, figure, Figure().subplots(), **options)


def rows(ax, agent):
    """By group's name: its start, its end, its least and its most."""
    agents = [text.get_text() for text in ax.get_legend().get_texts()]
    place = agents.index(agent)
    ends = ax.lines[place].get_xdata()
    starts = ax.lines[len(agents) + place].get_xdata()
    ranges = [segment[:, 0] for segment in ax.collections[place].get_segments()]
    names = [label.get_text() for label in ax.get_yticklabels()]
    return {name: [starts[i], ends[i], *ranges[i]] for i, name in enumerate(names)}


def test_a_move_that_comes_back_is_seen_and_the_groups_that_moved_are_first(visit):
    shares = rows(drawn(visit, "shares"), "oracle")
    assert list(shares) == [NAMES[0], "late", "large"]
    assert shares[NAMES[0]] == pytest.approx([0.5, 0.5, 0.25, 0.5])
    assert shares["late"] == pytest.approx([0, 0, 0, 0.25])
    rates = rows(drawn(visit, "favourable-rates"), "oracle")
    assert rates[NAMES[0]] == pytest.approx([0.2, 0.7, 0.2, 0.7])
    assert rates["late"] == pytest.approx([np.nan, np.nan, 0.4, 0.4], nan_ok=True)


def test_only_groups_that_moved_get_curves_and_each_can_be_drawn(visit):
    all_drawings = _drawings(Conclusions(visit))
    drawings = [one for one in all_drawings if one.kind.startswith(("share", "favourable"))]
    stems = [one.stem.removesuffix("-lam0") for one in drawings]
    assert stems == ["shares", "share-z0", "share-z2", "favourable-rates", "favourable-rate-z0"]
    for drawing in drawings[-2:]:
        assert render(drawing.kind, drawing.shown)[1].startswith(b"%PDF")
    late = drawn(visit, "favourable-rate", group=2)
    assert np.flatnonzero(np.isfinite(late.lines[0].get_ydata())).tolist() == [*range(40, 60)]
    assert np.ptp(late.get_ylim()) > 0.009
    with pytest.raises(fairgym.InputError, match="unknown group 3"):
        drawn(visit, "share", group=3)


def test_each_agent_has_its_own_curve(crowd):
    refusing, accepting, _ = drawn(crowd, "share", group=1).lines
    steps = np.arange(100)
    assert accepting.get_ydata() == pytest.approx(steps / (100 + steps))
    assert not refusing.get_ydata().any()


def test_a_frontier_is_drawn_only_where_it_is_a_bound(visit, crowd):
    line = drawn(visit, "frontier").lines[0]
    assert max(line.get_ydata()) == pytest.approx(0.6)  # on the last truth; 0.65 on the first
    assert len(drawn(crowd, "frontier").lines) == 2 * 3  # each agent's intervals and marker


def test_the_words_fit_the_world(visit, crowd):
    own_people = "each agent is scored on the people that its own run brings"
    assert own_people in printed(crowd)
    assert own_people not in printed(visit)
    assert "is scored in" not in printed(crowd)  # The group is absent only under reject-all.
    page = html.unescape((crowd.folder / "report.html").read_text(encoding="utf-8"))
    for figure in ("frontier", "policy", "acceptance"):
        assert KINDS[figure].if_moving in page


def test_a_still_truth_has_none_of_this(tmp_path):
    results = studied("synthetic", tmp_path)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert KINDS["frontier"].reading in page
    assert KINDS["frontier"].if_moving not in page
    with pytest.raises(fairgym.InputError, match="nothing to draw as 'shares'"):
        drawn(results, "shares")
