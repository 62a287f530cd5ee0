import pytest

import fairgym
import limits


def test_a_limits_figures_against_the_stored_steps(studies, monkeypatch):
    monkeypatch.setattr(limits, "SEEDS", 1)
    cell = limits.LimitCell("FICO", "Cold", 0.01)
    ((held, gain),) = limits.held_and_gain(studies, cell, steps=20).to_numpy()
    steps = fairgym.load_results(studies.out / "limits").set_index("agent")
    explorer = "explorer(limit=0.01, confidence=0.9)"
    assert held == pytest.approx(100 * (steps.loc[explorer, "balance"] <= 0.01).mean())
    last = steps.query("t == 19")["utility"]
    gains = last - max(last["accept-all"], last["reject-all"])
    assert gain == pytest.approx(100 * gains[explorer] / gains["oracle(limit=0.01)"])
