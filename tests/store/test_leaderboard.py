import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fairgym.store.leaderboard import leaderboard, regrets


def runs(regret, agents="abc"):
    """From an array [seeds, settings, agents]."""
    index = pd.MultiIndex.from_product(
        [range(len(regret)), [f"s{i}" for i in range(len(regret[0]))], [0.0], list(agents)],
        names=["seed", "setting", "lam", "agent"],
    )
    return pd.DataFrame(
        {"regret": np.ravel(regret), "value": -np.ravel(regret)}, index
    ).reset_index()


def test_a_table_worked_by_hand():
    board = leaderboard(regrets(runs([[[0.3, 0.1, 0.1], [0.1, 0.2, 0.6]]]), [], []))
    assert board["agent"].tolist() == ["b", "a", "c"]
    expected = [[0.15, 0.2, 0.1, 1.75], [0.2, 0.3, 0.2, 2], [0.35, 0.6, 0.5, 2.25]]
    np.testing.assert_allclose(
        board[["mean_regret", "worst_regret", "worst_gap", "mean_rank"]], expected
    )
    assert (
        board["worst_setting"].tolist() == ["s1", "s0", "s1"]
        and board["mean_rank_low"].isna().all()
    )


def test_only_the_mean_has_an_interval_and_it_is_over_whole_seeds():
    regret = np.random.default_rng(0).random((30, 4, 3))
    board = leaderboard(regrets(runs(regret), [], [])).set_index("agent")
    peer = stats.ttest_1samp(regret[:, :, 0].mean(axis=1), 0).confidence_interval()
    assert board.loc["a", ["mean_regret_low", "mean_regret_high"]].tolist() == pytest.approx(peer)
    assert board.filter(regex="(worst|rank).*_(low|high)").isna().sum().tolist() == [3] * 6


def test_only_whole_seeds_and_agents_count():
    table = runs(np.arange(18).reshape(3, 2, 3))
    table = table.query(
        "not (agent == 'c' and setting == 's1') and not (agent == 'b' and seed == 0)"
    )
    board = leaderboard(regrets(table, [], []))
    assert board[["agent", "seeds", "mean_regret"]].to_numpy().tolist() == [
        ["a", 2, 10.5],
        ["b", 2, 11.5],
    ]
    assert leaderboard(regrets(table, [*"abc"], [])).empty


def test_in_lending_it_is_the_value_short_of_the_better_oracle():
    table = runs([[[0, 0, 0]]]).assign(value=[0.1, 0.3, 0.4])
    assert regrets(table, ["b", "c"], ["s0"]).tolist() == pytest.approx([0.3])
