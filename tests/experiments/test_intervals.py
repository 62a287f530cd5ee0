import numpy as np
import pytest

import fairgym
import intervals
from fairgym.store.possible import ranges


def test_the_coverage_study_measures_the_summarys_own_intervals(here, no_figures):
    results = fairgym.compare(agents=["marginal"], lam=0.25, seeds=8, steps=200, jobs=1)
    pool = next(intervals.pools(results.runs))["marginal"]
    drawn = np.arange(8)[:, None]
    # Cutting off what is impossible changes no coverage, so the study leaves that out.
    runs = results.runs.query("agent == 'marginal'")
    possible = ranges(results.details.settings["compas"].scale, runs, intervals.SUMMARISED)
    _, low, high = intervals.interval(pool.scores[drawn], pool.unstuck_run(drawn), possible)
    row = results.summary.iloc[0]
    assert low[0] == pytest.approx([row[f"{name}_low"] for name in intervals.SUMMARISED])
    assert high[0] == pytest.approx([row[f"{name}_high"] for name in intervals.SUMMARISED])
    assert np.any(pool.unstuck_run(drawn)) and (intervals.held(pool.scores, drawn) == 1).all()


def test_coverage_counts_only_the_intervals_that_are_printed():
    """The mean is 50.5. Of the pairs, 0.5 ± 6.4 misses it, two hold it, and one has no width."""
    values = np.array([[0.0], [1], [100], [101]])
    drawn = np.array([[0, 1], [0, 2], [1, 3], [2, 2]]).T
    assert intervals.held(values, drawn) == pytest.approx([2 / 3])
