from types import SimpleNamespace

import pandas as pd
import pytest

import measuring


@pytest.mark.parametrize(
    ("within_noise", "cell"), [(True, "0.200 ± 0.050"), (False, "**0.200 ± 0.050**")]
)
def test_a_leads_margin_joins_both_kinds_of_chance(within_noise, cell):
    """0.03 from the seeds and 0.04 from the holdout make 0.05."""
    pair = {"agent": "a", "other": "b", "metric": "value", "within_noise": within_noise}
    figures = {"difference": 0.2, "low": 0.17, "high": 0.23, "holdout_margin": 0.04}
    results = SimpleNamespace(differences=pd.DataFrame([pair | figures]))
    assert measuring.lead(results, "a", "b") == cell
