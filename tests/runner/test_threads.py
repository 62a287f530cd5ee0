"""A study has a process for each core, so each run must keep to one thread."""

import os

import numpy as np
import pytest

import fairgym
from fairgym_agents.learners.inputs import quieten
from samples import small_study


class Boosts:
    """Accepts 1 / the threads that LightGBM took, or nobody if macOS's BLAS is not limited."""

    def __init__(self, problem, *, lam, rng, in_worker):
        import lightgbm

        model = lightgbm.LGBMClassifier(n_estimators=1, verbose=-1).fit([[0], [1]], [0, 1])
        is_limited = not in_worker or os.environ.get("VECLIB_MAXIMUM_THREADS") == "1"
        self.chances = np.full(problem.n_x, is_limited / model.booster_.params["num_threads"])

    def policy(self):
        return self.chances

    def observe(self, x, action, outcome):
        pass


@pytest.mark.parametrize("jobs", [1, 2])
def test_lightgbm_takes_one_thread(here, jobs):
    agent = {"name": Boosts, "label": "boosts", "options": {"in_worker": jobs > 1}}
    before = dict(os.environ)
    results = fairgym.run_study(small_study(agents=[agent]), "out", jobs=jobs, part="1/1")
    assert (results.runs.query("agent == 'boosts'")["labels"] == 60).all()
    assert os.environ.get("LOKY_MAX_CPU_COUNT") == before.get("LOKY_MAX_CPU_COUNT")


@pytest.mark.parametrize(("given", "threads"), [({}, 1), ({"thread_count": 3}, 3)])
def test_catboost_takes_one_unless_told(given, threads):
    model = pytest.importorskip("catboost").CatBoostClassifier(**given)
    quieten(model)
    assert model.get_params()["thread_count"] == threads
