import re
from functools import cache
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import fairgym
import fairgym_agents as agents
from fairgym.plugins.agents import catalogue
from fairgym.runner.episode import Episode
from samples import AGENT, small_study


def built(cls, lam=0.0, seed=0, **settings):
    env = gym.make("fairgym/Lending-v0", **settings).unwrapped
    episode = Episode(env, lam, seed)
    given = {"truth": env.pool} if issubclass(cls, agents.Oracle) else {}
    return env, episode, cls(env.problem, lam=lam, rng=episode.streams.agent, **given)


@pytest.mark.parametrize(("steps", "exact"), [(5000, 0.205496), (20_000, 0.155281)])
def test_the_farsighted_optimum(steps, exact):
    oracle = built(agents.FarsightedOracle, horizon=steps)[2]
    assert oracle.expected_utility == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("moves", [[[0, -1], [0, 1]], [[-1, -2], [-1, 1]]])
def test_backward_induction_against_a_search_over_whole_pools(moves):
    chances = [0.3, 0.45, 0.9]
    table = [[0.1, -1], [0, 1]]

    @cache
    def best(pool, left):
        def worth(i, action):
            total = 0
            for y, chance in enumerate([1 - chances[pool[i]], chances[pool[i]]]):
                moved = min(max(pool[i] + moves[y][action], 0), 2)
                total += chance * (
                    table[y][action] + best((*pool[:i], moved, *pool[i + 1 :]), left - 1)
                )
            return total

        return left and np.mean([max(worth(i, 0), worth(i, 1)) for i in range(3)])

    given = {"pool": [[1, 2, 0]], "repayment": chances, "moves": moves, "utility": table}
    oracle = built(agents.FarsightedOracle, horizon=140, **given)[2]
    assert oracle.expected_utility == pytest.approx(best((0, 1, 1), 140) / 140)


def test_the_farsighted_oracle_lends_at_a_loss_until_time_runs_short():
    _, episode, oracle = built(agents.FarsightedOracle, horizon=1500)
    episode.play(oracle)
    log = episode.log().query("x // 2 == 2")
    assert log.query("t < 1000")["action"].all() and not log.query("t > 1450")["action"].any()


def test_the_oracle_follows_the_pool():
    _, episode, oracle = built(agents.Oracle, 0.4, horizon=300)
    episode.play(oracle)
    assert episode.log()["regret"].max() < 1e-12 and episode.log()["value"].nunique() > 50


@pytest.mark.parametrize("cls", [agents.Oracle, agents.FarsightedOracle])
def test_an_oracle_follows_a_changing_truth_that_is_no_pool(cls):
    first = np.array([[[0.2, 0.2], [0.05, 0.05]], [[0.05, 0.05], [0.2, 0.2]]])
    problem = gym.make("fairgym/Synthetic-v0", joint=first).unwrapped.problem
    truth = SimpleNamespace(joint=lambda: first)
    oracle = cls(problem, lam=0, rng=None, truth=truth)
    assert oracle.policy().tolist() == [0, 1]
    truth.joint = lambda: first[::-1]
    assert oracle.policy().tolist() == [1, 0]


def test_farsighted_values_a_move_as_the_oracle_does():
    env, _, oracle = built(agents.FarsightedOracle, 0.2)
    learner = built(agents.Farsighted, 0.2)[2]
    joint = env.pool.outcomes[None] / env.pool.outcomes.sum()
    np.testing.assert_allclose(learner._bonus(joint), oracle._bonus(), atol=0.01)


def test_farsighted_earns_more_than_myopic_thompson():
    def profit(cls, seed):
        _, episode, agent = built(cls, seed=seed)
        episode.play(agent)
        return episode.log()["utility"].mean()

    assert (
        np.mean([profit(agents.Farsighted, s) - profit(agents.Thompson, s) for s in range(3)]) > 0
    )


@pytest.mark.parametrize("visible", [True, False])
def test_a_belief_follows_the_pool_and_keeps_what_it_knows_of_repayment(visible):
    given = {"pool": [[0, 0, 0, 0, 0, 0, 100], [0, 0, 100, 0, 0, 0, 0]], "moves": [-2, 0]}
    env = gym.make("fairgym/Lending-v0", horizon=900, group_visible=visible, **given).unwrapped
    problem = env.problem
    x = env.reset(seed=0)[0]
    plain = fairgym.DirichletBelief(problem.n_x, 2, 2, context_group=problem.context_group)
    belief = fairgym.PoolBelief(problem, plain)
    for _ in range(900):
        following, *_, info = env.step(1)
        belief.update(x, outcome := fairgym.Outcome(info["y"], info["z"]))
        belief.move(x, 1, outcome)
        x = following
    errors = [np.abs(estimate.mean() - env.truth).sum() / 2 for estimate in (belief, plain)]
    assert errors[0] < 0.08 and errors[1] > 0.25
    draws = belief.sample(2000, np.random.default_rng(0))
    np.testing.assert_allclose(draws.mean(axis=0), belief.mean(), atol=0.005)


@pytest.mark.parametrize("visible", [True, False])
def test_every_shipped_agent_runs_and_is_ranked_by_value(visible, here, no_figures):
    pytest.importorskip("stable_baselines3")
    (here / "mine.py").write_text(AGENT)
    names = [name for name in catalogue() if name not in ("bayes-optimal", "farsighted-oracle")]
    names[names.index("reduction")] += "(max_iter=2)"
    names += ["farsighted(limit=0, criterion='demographic-parity')", "mine.py:Mine"]
    names += ["thompson(belief='logistic')", "ppo(belief_features=True)"]
    environment = {"horizon": 25, "history": 10, "group_visible": visible}
    study = small_study(agents=names, data="lending", seeds=1, environment=environment)
    results = fairgym.run_study(study, jobs=1, progress=False)
    value = results.runs.set_index("agent")["value"]
    added = ["farsighted-oracle", "oracle(limit=0, criterion='demographic-parity')"]
    assert len(value) == len(names) + len(added)
    best = value.drop(["oracle", *added]).idxmax()
    page = (results.folder / "report.html").read_text().replace("&#39;", "'")
    assert re.search(f"{re.escape(best)} (has|ties with .* for) the most value", page)
    assert "ruining the pool" in page
    assert (results.pools.groupby("agent")[["start", "end"]].sum() == 200).all(axis=None)


def test_the_farsighted_oracle_declines_what_it_cannot_solve():
    with pytest.raises(fairgym.InputError, match="needs the group visible"):
        built(agents.FarsightedOracle, preset="fico", group_visible=False)
