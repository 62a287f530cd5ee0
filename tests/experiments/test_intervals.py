import numpy as np
import pytest

import fairgym
import intervals


def test_the_coverage_study_measures_the_summarys_own_intervals(here, no_figures):
    results = fairgym.compare(agents=["marginal"], lam=0.25, seeds=8, steps=200, jobs=1)
    pool = next(intervals.pools(results.runs))["marginal"]
    drawn = np.arange(8)[:, None]
    high = intervals.interval(pool.scores[drawn], pool.unstuck_distance(drawn)).high[0]
    row = results.summary.iloc[0]
    assert high == pytest.approx([row[f"{name}_high"] for name in intervals.SUMMARISED])
    assert pool.unstuck_distance(drawn).any() and (intervals.held(pool.scores, drawn) == 1).all()


def test_coverage_counts_only_the_intervals_that_are_printed():
    """The mean is 50.5. Of the pairs, 0.5 ± 6.4 misses it, two hold it, and one has no width."""
    values = np.array([[0.0], [1], [100], [101]])
    drawn = np.array([[0, 1], [0, 2], [1, 3], [2, 2]]).T
    assert intervals.held(values, drawn) == pytest.approx([2 / 3])
