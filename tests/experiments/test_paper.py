import pytest

import fairgym
import paper


@pytest.mark.parametrize(
    ("experiment", "bayes", "marginal"),
    [
        ("compas_full", [0.636, -0.196, -0.394, -0.266, 0], [0.637, -0.249, -0.81, -0.924, -0.213]),
        (
            "compas_selective",
            [0.62, -0.149, -0.403, -0.267, 0],
            [0.584, -0.313, -1.197, -0.443, -0.187],
        ),
    ],
)
def test_the_published_means(experiment, bayes, marginal):
    means = paper.published_curves(experiment, "value").mean(axis=1)
    assert means.tolist() == pytest.approx([*bayes, *marginal], abs=5e-4)


def test_full_feedback_reproduces_the_published_result(here, no_figures):
    study = paper.study("compas_full", lam=[0, 0.5], seeds=3)
    value = fairgym.run_study(study, "out", jobs=1).summary.set_index(["agent", "lam"])["value"]
    assert value["bayes", 0] == pytest.approx(0.636, abs=0.01)
    assert value["bayes", 0.5] == pytest.approx(-0.394, abs=0.12)
    assert value["bayes", 0.5] > value["marginal", 0.5]
