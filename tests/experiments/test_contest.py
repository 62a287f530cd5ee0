from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import contest
import fairgym
import pages
import standings
from fairgym.study import spec


def regret_table(by_setting):
    """From each setting's rows, one for each seed: the explorer's, and the three tuned rivals'."""
    rows = {
        (name, 0.0, seed): row
        for name, by_seed in by_setting.items()
        for seed, row in enumerate(by_seed)
    }
    index = pd.MultiIndex.from_tuples(rows, names=["setting", "lam", "seed"])
    return pd.DataFrame(rows.values(), index, ["explorer", *standings.TUNED], float)


def test_the_best_tuned_rival_is_found_anew_in_each_set_of_cells():
    regret = regret_table({"a": [[1, 2, 9, 9]] * 3, "b": [[4, 11, 5, 9]] * 3})
    regret["bayes"] = 0.0  # It is no tuned rival.
    subsets = {name: regret.loc[[name]] for name in "ab"}
    figures = standings.standings(regret, regret, {}, subsets)
    assert figures["leads"].iloc[:, :5].to_numpy().tolist() == [
        ["All cells", "`logistic bayes`", "6.5000", "4.0000", "0.38"],
        ["a", "`logistic bayes`", "2.0000", "1.0000", "0.50"],
        ["b", "`logistic marginal`", "5.0000", "1.0000", "0.80"],
    ]
    assert figures["ranking"]["Agent"].tolist()[:2] == ["`bayes`", "`explorer`"]


@pytest.mark.parametrize("by_seed", [[[1, -1, 8, 9], [1, 2, 8, 9]], [[-1, 2, 8, 9]] * 2])
def test_there_is_no_ratio_to_about_nothing_or_of_a_negative_regret(by_seed):
    regret = regret_table({"a": by_seed})
    assert standings.against_best_tuned(regret)["Ratio"] == ""


def test_a_deficit_counts_only_beyond_its_interval():
    regret = regret_table(
        {
            "noisy": [[0.5, 0.1, 1, 1], [0.5, 0.6, 1, 1]],
            "slight": [[0.5, 0.498, 1, 1], [0.6, 0.598, 1, 1]],
            "the steady rival counts": [[0.5, 0.0, 0.4, 0.45], [0.6, 0.6, 0.5, 0.55]],
        }
    )
    figures = standings.standings(regret, regret, {}, {})
    assert figures["behind"].to_numpy().tolist() == [
        ["the steady rival counts", "0", "`logistic marginal`", "0.1000"],
        ["slight", "0", "`logistic bayes`", "0.0020"],
    ]
    assert figures["far_behind"] == "1"


def test_a_run_is_stuck_against_its_cells_best_agent_at_the_same_seed():
    final = regret_table({"a": [[0.03, 0.0, 0.01, 0.9], [0.51, 0.5, 0.53, 0.0]]})
    expected = [[True, False, False, True], [False, False, True, False]]
    assert standings.ends_stuck(final).to_numpy().tolist() == expected
    row = standings.standings(final, final, {}, {})["leads"].iloc[0]
    assert row[["Explorer ends stuck", "Rival ends stuck"]].tolist() == ["50.0%", "0.0%"]


def test_the_explorer_meets_stored_rivals_only_on_their_own_problems(studies, monkeypatch):
    monkeypatch.setattr(contest, "RIVALS", {"toy": ["greedy", "reject-all"]})
    monkeypatch.setattr(pages, "store_folder", lambda: studies.out)
    joint = np.array([[[0.2, 0.2], [0.05, 0.05]], [[0.2, 0.2], [0.05, 0.05]]])

    def study(joint):
        data = {"source": "synthetic", "label": "toy", "joint": joint.tolist()}
        changes = {"data": data, "lam": 0, "seeds": 1, "environment": {"horizon": 5}}
        return contest.shipped_suite() | changes

    with pytest.raises(fairgym.InputError, match="no rivals are stored"):
        contest.beside_rivals(studies, study(joint), "toy")
    contest.store_rivals(studies, study(joint), "toy")
    regret = contest.beside_rivals(studies, study(joint), "toy")["regret"].iloc[0]
    assert set(regret.index) == {"explorer", "greedy", "accept-all", "reject-all"}
    assert regret[["reject-all", "accept-all"]].tolist() == pytest.approx([0, 0.6])
    with pytest.raises(fairgym.InputError, match="met other problems"):
        contest.beside_rivals(studies, study(joint[:, ::-1]), "toy")


def test_the_quick_suite_differs_from_the_suite_in_length_alone():
    whole, quick = (spec.read_study(spec.find_study(Path(name))) for name in spec.SHIPPED)
    assert (whole.agents, whole.lam) == (quick.agents, quick.lam)
    for long, short in zip(whole.settings(), quick.settings(), strict=True):
        assert long.data == short.data
        assert replace(long.rules, horizon=short.rules.horizon) == short.rules
