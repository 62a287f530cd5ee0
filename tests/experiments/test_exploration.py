import gymnasium as gym
import numpy as np
import pytest

import conditions
import exploration
import fairgym

T_FOR_TWO = np.tan(0.475 * np.pi)  # With one degree of freedom, Student's t is Cauchy's law.


def mean_and_margin(cell):
    mean, _, margin = cell.partition(" ± ")
    return float(mean), float(margin or 0)


def assert_is_interval_of_two(cell, samples, digits):
    first, second = samples
    expected = (first + second) / 2, T_FOR_TWO * abs(first - second) / 2
    assert mean_and_margin(cell) == pytest.approx(expected, abs=0.51 * 10**-digits)


@pytest.fixture
def only_row(studies, monkeypatch):
    """Makes a finding's row under one tiny condition."""
    monkeypatch.setattr(conditions, "SEEDS", 2)
    return lambda make_row: make_row(studies, conditions.Condition(arrivals="replay", steps=12))


def written_anew(agents, **settings):
    """It shares the conditions' folder, so it only reads stored runs."""
    settings = {"lam": 0.25, "seeds": 2, "steps": 12, "arrivals": "replay"} | settings
    return fairgym.compare(agents=agents, out="conditions", jobs=1, **settings)


def step_means(agents, **settings):
    steps = fairgym.load_results(written_anew(agents, **settings))
    return steps.groupby("agent", observed=True)[["value", "regret", "utility", "balance"]].mean()


def assert_is_lead(cell, expected):
    """Two seeds make no lead clear, so a cell in bold would be wrong, and is no number."""
    assert mean_and_margin(cell)[0] == pytest.approx(expected, abs=5.1e-4)


def test_the_starts_against_the_stored_steps(only_row, no_figures):
    shares = only_row(exploration.hidden_labels_row)
    leads = only_row(exploration.accept_all_row)
    agents = ["marginal", "bayes"]
    hidden = step_means([*agents, "thompson"])
    shown = step_means(agents, feedback="full")
    for agent in agents:
        share = 1 - shown.at[agent, "regret"] / hidden.at[agent, "regret"]
        assert shares[f"Share, `{agent}`"] == f"{share:.0%}"

    for start, means in {"Cold": hidden, "History": step_means(agents, history=1000)}.items():
        for agent in agents:
            lead = means.at[agent, "value"] - means.at["accept-all", "value"]
            assert_is_lead(leads[f"{start}, `{agent}`"], lead)


def test_exploring_against_the_stored_runs(only_row, no_figures):
    buys = only_row(exploration.exploring_row)
    greedy = ["marginal(epsilon=0.5)", "marginal(epsilon=0.05)"]
    means = step_means(["thompson", "bayes", *greedy])
    pairs = {"Thompson − Bayes": ("thompson", "bayes"), "ε=0.5 − ε=0.05": greedy}
    for name, (agent, other) in pairs.items():
        for metric in ("utility", "balance"):
            lead = means.at[agent, metric] - means.at[other, metric]
            assert_is_lead(buys[f"{name}: {metric}"], lead)


def test_seeing_the_group_is_worth_the_difference_of_two_optima(only_row):
    row = only_row(exploration.visible_group_row)
    blind, seeing = (
        fairgym.solve(gym.make("fairgym/Compas-v0", group_visible=visible).unwrapped.truth, 0.25)
        for visible in (False, True)
    )
    assert row["`oracle`: value"] == f"{seeing.value - blind.value:.3f}"
