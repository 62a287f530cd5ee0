"""Agents that were written before there was a `criterion`."""

import numpy as np
import pytest

import fairgym
from samples import printed, small_study

pytestmark = pytest.mark.usefixtures("here", "no_figures")


class OwnBalance(fairgym.DirichletBelief):
    def balance(self, policy, p=1, weighted=True, *, level=0.95, draws=999, rng=None):
        return (7.0, 7.0, 7.0)


class Old:
    def __init__(self, problem, *, lam, rng, p=1, criterion="gini"):
        assert criterion == "gini"
        self.belief = OwnBalance(problem.n_x, problem.n_y, problem.n_z)

    def policy(self):
        return np.ones(8)

    def observe(self, x, action, outcome):
        self.belief.update(x, outcome)


def test_it_runs_and_is_warned_of_once(capsys):
    criteria = ["equalised-odds", "equal-opportunity", "demographic-parity"]
    study = small_study(agents=[Old, "marginal"], scoring={"criterion": criteria})
    results = fairgym.run_study(study, "out", jobs=1)
    for text in (capsys.readouterr().out, printed(results)):
        assert text.count("but not `criterion`") == 1 and "Old takes `p`" in text
    log = fairgym.load_results(results).query("agent == 'Old'")
    believed = log.groupby("setting", sort=False)["believed_balance"].max()
    assert believed.tolist() == pytest.approx([7, 0, 0])


def test_the_default_criterion_brings_no_warning():
    results = fairgym.run_study(small_study(agents=[Old]), "out", jobs=1, progress=False)
    assert "but not" not in (results.folder / "report.html").read_text()
