"""The groups behind the largest gap, against a pandas count of COMPAS."""

import numpy as np
import pandas as pd
import pytest

import fairgym
from samples import LOG, printed

pytestmark = pytest.mark.usefixtures("here", "no_figures")
PEOPLE = pd.read_csv(LOG.with_name("compas.csv"))


class FewPriors:
    def __init__(self, problem, *, lam, rng):
        self.rule = (problem.contexts["priors_count"] < 2).to_numpy(float)

    def policy(self):
        return self.rule

    def observe(self, x, action, outcome):
        pass


def largest_gap(people, fewest):
    """Its size, and its two groups as the report names them, the higher first."""
    group = people["sex"] + " / " + people["race"]
    rates = (people["priors_count"] < 2).groupby([people["two_year_recid"], group])
    rates = rates.agg(["mean", "size"]).query(f"size >= {fewest}")
    rates = rates.sort_values("size", ascending=False)
    gaps = rates.groupby(level=0)["mean"].agg(np.ptp)
    rates = rates.loc[gaps.idxmax()]
    ends = rates["mean"].idxmax(), rates["mean"].idxmin()
    return gaps.max(), [f"{name} ({rates['size'][name]:,} pe" for name in ends]


@pytest.mark.parametrize(
    ("settings", "people"),
    [({"arrivals": "iid"}, PEOPLE), ({"truth": "holdout"}, PEOPLE.tail(1214))],
    ids=["all rows", "test set"],
)
def test_a_gap_between_a_few_people_is_named_beside_that_of_large_groups(settings, people):
    results = fairgym.compare("compas", [FewPriors], lam=0, seeds=1, steps=5, jobs=1, **settings)
    gap, (higher, lower) = largest_gap(people, fewest=1)
    among_large, _ = largest_gap(people, fewest=30)
    assert results.summary["largest_gap"][0] == pytest.approx(gap)
    assert "Small groups set the largest gap." in printed(results, verbose=False)
    (line,) = [line for line in printed(results).splitlines() if "- FewPriors:" in line]
    assert f"FewPriors: {gap:.2f}, between" in line
    assert line.index(higher) < line.index(lower)
    assert f"Among large groups: {among_large:.2f}, between" in line


def test_a_gap_between_large_groups_needs_no_caveat():
    given = {"groups": "black-white", "arrivals": "iid", "lam": 0, "seeds": 1, "steps": 5}
    assert "Small groups" not in printed(fairgym.compare("compas", [FewPriors], jobs=1, **given))
