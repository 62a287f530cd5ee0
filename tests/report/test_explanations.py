import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fairgym
from fairgym.data.compas import Compas
from fairgym.report.curves import has_two_fates
from fairgym.runner.by_feature import by_feature
from samples import COLUMNS, LOANS, load_table, printed, small_study

pytestmark = pytest.mark.usefixtures("here", "no_figures")


class GivesUp:
    """Accepts everyone for 30 steps; then, at about half of the seeds, nobody."""

    def __init__(self, problem, *, lam, rng):
        self.n = problem.n_x
        self.t = 0
        self.stops = rng.random() < 0.5

    def policy(self):
        return np.full(self.n, float(self.t < 30 or not self.stops))

    def observe(self, x, action, outcome):
        self.t += 1


def test_a_lock_out_and_a_constant_winner_are_explained_and_single_runs_drawn():
    results = fairgym.compare(agents=[GivesUp], lam=0.25, steps=200, jobs=1, progress=False)
    stopped = (results.runs.query("agent == 'GivesUp'")["labels"] == 30).sum()
    assert 0 < stopped < 8
    for text in (printed(results), (results.folder / "report.html").read_text()):
        assert f"GivesUp stops accepting most people in {stopped} of 8 seeds." in text
        assert "a constant rule: accept-all" in text and "a smaller --lam" in text
    since = results.details.lock_outs["since"][results.runs["agent"] == "GivesUp"]
    assert since.dropna().tolist() == [30] * stopped
    thin = [
        line
        for line in fairgym.plot(results, "regret", Figure().subplots()).lines
        if line.get_lw() < 1
    ]
    assert len(thin) == 1 and np.isnan(thin[0].get_ydata()).sum() == 8


def test_refusing_most_people_is_no_lock_out_where_the_oracle_does_too():
    joint = np.array([[[0.8], [0.0]], [[0.0], [0.2]]])
    study = small_study(
        agents=["marginal(accept_first=20)"], data={"source": "synthetic", "joint": joint}
    )
    results = fairgym.run_study(study | {"environment": {"horizon": 300}}, jobs=1, progress=False)
    assert (
        fairgym.load_results(results).query("agent.str.startswith('m')")["locked_out"].iloc[-1]
        == 0.8
    )
    assert "stops accepting" not in printed(results) and "constant rule" not in printed(results)


def test_normal_runs_seldom_count_as_two_fates():
    samples = np.random.default_rng(0).normal(size=(500, 8))
    assert np.mean([has_two_fates(sample, 10) for sample in samples]) < 0.015
    assert (
        np.mean([has_two_fates(sample + 15 * (np.arange(8) > 4), 20) for sample in samples]) > 0.99
    )
    bayes_on_compas = np.array([0.459, 0.474, 0.49, 0.493, 0.556, 0.567, 0.584, 0.611])
    assert has_two_fates(bayes_on_compas, 0.22) and not has_two_fates(bayes_on_compas, 1)


def test_the_policy_by_feature_is_a_pandas_count():
    data = Compas().load()
    population = data.population("iid", 1)
    policy = np.random.default_rng(0).random(141)
    levels = pd.DataFrame(by_feature(policy, population.truth.sum(axis=(1, 2)), population))
    people = data.contexts.assign(chance=policy).iloc[data.cells // 24]
    expected = people.groupby("priors_count")["chance"].agg(["size", "mean"]) / [7214, 1]
    np.testing.assert_allclose(
        levels.query("feature == 'priors_count'")[["share", "accepted"]], expected
    )


def test_bins_go_by_their_edges():
    population = load_table(LOANS, **COLUMNS, edges={"age": [9, 30, 50]}).population("iid", 1)
    older = (population.contexts["age"] == ">=50").to_numpy(float)
    levels = pd.DataFrame(by_feature(older, population.truth.sum(axis=(1, 2)), population))
    ages = levels.query("feature == 'age'")[["level", "accepted"]].to_numpy().tolist()
    assert ages == [["[9, 30)", 0], ["[30, 50)", 0], [">=50", 1]]


def test_many_values_become_ranges_or_the_commonest():
    results = fairgym.compare("german", "random", lam=0, seeds=1, steps=3, jobs=1, progress=False)
    levels = pd.DataFrame(list(results.details.settings["german"].policies[0, "random"])).groupby(
        0
    )[1]
    assert levels.size().max() <= 7 and "(other)" in levels.get_group("purpose").tolist()
    assert levels.get_group("duration").iloc[0].startswith("4 to ")


@pytest.mark.parametrize("figure", ["regret", "utility", "frontier", "frontiers"])
@pytest.mark.parametrize("favourable", [0.04, 0.45])
def test_a_far_constant_rule_is_named_in_place_of_squeezing_the_rest(figure, favourable):
    chances = np.array([favourable] * 9 + [0.9])
    joint = np.stack([1 - chances, chances], axis=1)[:, :, None] / 10
    study = small_study(
        lam=[0, 0.1], agents=["reject-all"], data={"source": "synthetic", "joint": joint}
    )
    results = fairgym.run_study(study, jobs=1, progress=False)
    ax = fairgym.plot(results, figure, Figure().subplots())
    at = 0.828 if figure == "regret" else chances.mean()
    notes = [text.get_text() for text in ax.texts]
    if favourable == 0.04:
        assert notes == [f"accept-all is off the scale, at {at:.2f}"]
        assert 0.08 < np.ptp(ax.get_ylim()) < 0.11
    else:
        assert not notes


@pytest.mark.parametrize(
    ("data", "options", "label"),
    [
        ("compas", {}, "priors_count: 2 or more"),
        (LOANS, COLUMNS | {"features": "age", "caps": {"AGE": 22}}, "age: 22 or more"),
    ],
)
def test_a_capped_level_says_so(data, options, label):
    given = {"lam": 0, "seeds": 1, "steps": 3, "arrivals": "iid", "jobs": 1, "progress": False}
    ax = fairgym.plot(
        fairgym.compare(data, "random", **given, **options), "policy", Figure().subplots()
    )
    labels = [tick.get_text().partition(" (")[0] for tick in ax.get_yticklabels()]
    assert [text for text in labels if "more" in text and text.startswith(label[:4])] == [label]


def test_a_ceiling_that_the_prior_rules_out_is_named_and_the_advice_works():
    stuck = "marginal(bad_rate=0.35)"
    advised = "marginal(bad_rate=0.35, accept_first=200)"
    given = {"lam": 0, "seeds": 1, "steps": 400, "arrivals": "iid", "jobs": 1, "progress": False}
    results = fairgym.compare("compas", [stuck, advised], **given)
    assert printed(results).count("no rule meets bad_rate=0.35") == 1
    assert "accept_first=200, or" in printed(results)
    labels = results.runs.set_index("agent")["labels"]
    assert labels[stuck] == 0 and labels[advised] > 250
