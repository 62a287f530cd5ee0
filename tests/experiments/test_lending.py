import pytest

import lending


def test_lending_knows_the_worse_off_group_by_its_scores(studies):
    """The second group starts lower, and only it can rise: the first is at the top."""
    data = {"source": "lending", "pool": [[0, 3], [3, 0]], "repayment": [1, 1]}
    study = {"data": data, "agents": ["random"], "lam": 0, "seeds": 1}
    runs = lending.outcomes(studies.run(study | {"environment": {"horizon": 200}}, "pool"))
    assert runs.loc["accept-all", 0].tolist() == pytest.approx([1, 1, 0])
