"""The same seed still gives the same people, decisions and scores. A new column passes."""

import pandas as pd
import pytest

from released.trajectories import CASES, RECORDED, play


@pytest.mark.parametrize("name", CASES)
def test_a_run_goes_as_it_was_recorded(name, no_figures):
    recorded = pd.read_parquet(RECORDED / f"{name}.parquet")
    played = play(name)[recorded.columns]
    pd.testing.assert_frame_equal(played, recorded, check_dtype=False, rtol=0, atol=1e-5)


def test_every_recording_is_played():
    assert {path.stem for path in RECORDED.iterdir()} == set(CASES)
