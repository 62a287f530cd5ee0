"""Hold the pages to the stored figures, and check the command that writes them."""

import re
import sys

import pandas as pd
import pytest
from matplotlib.figure import Figure

import benchmark
import findings
import measuring
import pages
import standings

EACH_PAGE = pytest.mark.parametrize(
    "page", pages.all_pages(), ids=lambda page: page.relative_to(pages.ROOT).as_posix()
)


@EACH_PAGE
def test_a_page_shows_the_stored_figures(page):
    """If not: scripts/findings --stored"""
    text = page.read_text(encoding="utf-8")
    stored = pages.stored_figures()
    assert set(pages.START.findall(text)) <= set(stored)
    assert text == pages.filled(page, stored)


@EACH_PAGE
def test_no_figure_in_a_sentence_begins_a_line(page):
    """Markdown would leave the rest of that line unformatted."""
    text = page.read_text(encoding="utf-8")
    assert not re.findall(rf"^[ \d.>*-]*{pages.START.pattern}.+", text, re.MULTILINE)


def typed_measurements(text):
    """Intervals, and numbers of three decimals or more, outside code and the figures' places."""
    prose = re.sub(r"```.*?```|`[^`]*`|doi:\S+", "", pages.PLACE.sub("", text), flags=re.DOTALL)
    return set(re.findall(r"\d ± \d|\d \[−?[\d.]+, |\d\.\d{3,}", prose)) - {
        str(standings.FAR_BEHIND)
    }


@EACH_PAGE
def test_no_measurement_is_typed(page):
    """A finding must write it: see "Measured figures" in docs/development/contributing.md."""
    assert not typed_measurements(page.read_text(encoding="utf-8"))


def test_a_typed_measurement_is_seen():
    text = "At λ=0.25, `a=0.001` has 0.123, not <!-- a.b.c -->0.456<!-- end -->; held at 9 ± 2."
    assert typed_measurements(text) == {"0.123", "9 ± 2"}
    assert typed_measurements("It saw 153 [0, 840] labels.")


def test_each_stored_figure_is_shown_and_has_a_finding():
    text = "".join(page.read_text(encoding="utf-8") for page in pages.all_pages())
    stored = set(pages.stored_figures())
    assert stored <= set(pages.START.findall(text))
    measured = {*findings.FINDINGS, *(f"benchmark.{name}" for name in benchmark.SECTIONS)}
    assert {name.rpartition(".")[0] for name in stored} <= measured


README = """By <!-- toy.first.lead -->9<!-- end -->, and <!-- toy.second.lead -->9<!-- end -->.

<!-- toy.first.table --><!-- end -->
"""
WRITTEN = """By <!-- toy.first.lead -->−0.5<!-- end -->, and <!-- toy.second.lead -->9<!-- end -->.

<!-- toy.first.table -->
| Agent | λ=0.25 |
|---|---|
| `accept-all`, `moves=[-2, 1]` | −1 [−3, 0] |

<!-- end -->
"""


def first(studies):
    table = pd.DataFrame({"Agent": ["`accept-all`, `moves=[-2, 1]`"], 0.25: ["-1 [-3, 0]"]})
    return {"lead": "-0.5", "table": table, "picture": Figure((1, 1))}


def second(studies):
    study = {"data": "synthetic", "agents": ["random"], "lam": 0, "seeds": 2}
    results = studies.run(study | {"environment": {"horizon": 5}}, "toy")
    return {"lead": str(len(results.runs))}


@pytest.fixture
def measure(here, monkeypatch):
    """Runs the command in a project of one page, and gives that page."""
    (here / "docs" / "figures").mkdir(parents=True)
    (here / "experiments").mkdir()
    (here / "README.md").write_text(README, encoding="utf-8")
    monkeypatch.setattr(pages, "ROOT", here)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["findings.py", "--jobs=1", *arguments])
        measuring.main("", measuring.named("toy", first, second))
        return (here / "README.md").read_text(encoding="utf-8")

    return run


def test_a_finding_writes_its_own_figures_alone(measure, here):
    assert measure("toy.first") == WRITTEN
    assert (here / "docs" / "figures" / "picture.png").exists()
    assert [path.name for path in (here / "experiments" / "figures").iterdir()] == [
        "toy.first.json"
    ]


def test_stored_figures_mend_a_page_without_measuring(measure, here):
    measure("first")
    (here / "README.md").write_text(README, encoding="utf-8")
    assert measure("--stored") == WRITTEN
    assert not (here / "results").exists()


def test_a_second_command_keeps_the_finished_runs(measure, here):
    assert measure() == WRITTEN.replace(">9<", ">6<")
    kept, lost, *_ = sorted((here / "results" / "toy" / "runs").iterdir())
    written_at = kept.stat().st_mtime_ns
    lost.unlink()
    assert measure("toy") == WRITTEN.replace(">9<", ">6<")
    assert lost.exists() and kept.stat().st_mtime_ns == written_at


def test_a_missing_end_is_refused_and_costs_no_prose(measure, here):
    broken = README.replace("9<!-- end -->, and", "9, and")
    (here / "README.md").write_text(broken, encoding="utf-8")
    with pytest.raises(SystemExit, match=r"toy\.first\.lead --> has no <!-- end -->"):
        measure("first")
    assert (here / "README.md").read_text(encoding="utf-8") == broken


def test_an_unknown_name_is_refused_before_any_work(measure, here):
    with pytest.raises(SystemExit, match="unknown finding 'third'"):
        measure("first", "third")
    assert not (here / "experiments" / "figures").exists()


def test_a_number_without_its_digits_is_refused():
    with pytest.raises(TypeError, match="must be texts"):
        pages.markdown(pd.DataFrame({"regret": [1 / 3]}))
