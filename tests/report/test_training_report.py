"""The report of a study with episodes, metrics and diagnostics."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import fairgym
from fairgym.report import drawing
from samples import AGENT, notebook, printed, small_study

TALKING = f"""{AGENT}
    def diagnostics(self):
        return {{"<b>$loss$": self.t}} if self.t >= 20 else {{}}
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Its page has only the new kinds of figure, since the others take seconds."""
    study = small_study(
        agents=[notebook(TALKING)],
        environment={"horizon": 10},
        schedule={"episodes": 3},
        metrics={"4/5 %": fairgym.calibration, "acceptance": lambda policy, joint: policy.mean()},
    )
    kinds = {name: drawing.KINDS[name] for name in ("training", "metric", "diagnostic")}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(drawing, "KINDS", kinds)
        return fairgym.run_study(study, tmp_path_factory.mktemp("out"), jobs=1, progress=False)


def lines_of(results, figure, **keywords):
    ax = fairgym.plot(results, figure, Figure().subplots(), **keywords)
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    return dict(zip(names, (line.get_ydata() for line in ax.get_lines()), strict=True))


@pytest.mark.parametrize("metric", [None, "utility", "4/5 %", "agent_<b>$loss$"])
def test_the_training_curve_is_the_mean_over_seeds(results, metric):
    means = results.episodes().groupby(["agent", "episode"])[metric or "regret"].mean()
    lines = lines_of(results, "training", metric=metric)
    assert set(lines) == set(means.dropna().index.get_level_values("agent"))
    for agent, line in lines.items():
        np.testing.assert_allclose(line, means[agent])


def test_a_metric_and_a_diagnostic_are_drawn_over_the_last_episode(results):
    means = fairgym.load_results(results).groupby(["agent", "t"]).mean(numeric_only=True)
    np.testing.assert_allclose(lines_of(results, "4/5 %")["Mine"], means.loc["Mine", "4/5 %"])
    line = lines_of(results, "metric", metric="acceptance")["Mine"]
    np.testing.assert_allclose(line, means.loc["Mine", "acceptance"])
    (line,) = lines_of(results, "agent_<b>$loss$").values()
    assert line.tolist() == list(range(20, 30))
    for figure, metric in [("agent_los", None), ("training", "absent"), ("regret", "balance")]:
        with pytest.raises(fairgym.InputError, match="metric"):
            fairgym.plot(results, figure, metric=metric)


def test_the_page_and_its_tables_have_them_as_text(results):
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    assert "<th>4/5 %</th>" in page and "<th>final 4/5 %</th>" in page and "<b>" not in page
    assert "lives through 3 episodes" in page and "4/5 %" in printed(results)
    assert r"Labels & 4/5 \% & acceptance \\" in (results.folder / "summary.tex").read_text()
    stems = [path.stem for path in results.folder.glob("figures/*.png")]
    kinds = sorted(stem.partition("-")[0] for stem in stems)
    assert kinds == ["diagnostic", *["metric"] * 2, *["training"] * 5]
