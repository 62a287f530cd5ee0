"""One agent through several episodes."""

import gc
import tracemalloc
from dataclasses import asdict, replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import fairgym
import fairgym_agents
from fairgym.runner.episode import Episode
from fairgym.study.schedule import Schedule
from samples import LOG, LOG_COLUMNS

LENDING = "fairgym/Lending-v0"
SYNTHETIC = "fairgym/Synthetic-v0"


class Diary:
    """Accepts everyone, and notes all that it is asked and told."""

    def __init__(self, problem, *, lam, rng):
        self.chances = np.ones(problem.n_x)
        self.people = [[]]
        self.asked = []

    def policy(self):
        self.asked.append(sum(map(len, self.people)))
        return self.chances

    def observe(self, x, action, outcome):
        self.people[-1].append((x, *outcome))

    def new_episode(self):
        self.people.append([])


class OwnLoop:
    """The same, in its own loop."""

    resets = True

    def __init__(self, problem, *, lam, rng):
        self.chances = np.ones(problem.n_x)
        self.people = [[]]
        self.histories = []
        self.steps = []

    def policy(self):
        return self.chances

    def learn(self, env, steps):
        self.steps.append(steps)
        x, _ = env.reset()
        self.histories.append(len(env.history))
        for _ in range(steps):
            following, _, _, truncated, info = env.step(1)
            self.people[-1].append((x, info["y"], info["z"]))
            x = following
            if truncated:
                self.people.append([])
            if truncated and self.resets is None:
                return
            if truncated and self.resets:
                x, _ = env.reset(seed=123)
                self.histories.append(len(env.history))


def played(cls, name=SYNTHETIC, lam=0.0, seed=0, **settings):
    keys = [key for key in ("episodes", "round_size", "learn_until") if key in settings]
    schedule = Schedule(**{key: settings.pop(key) for key in keys})
    env = gym.make(name, **settings).unwrapped
    env.problem = replace(env.problem, **asdict(schedule))
    episode = Episode(env, lam, seed)
    is_oracle = issubclass(cls, fairgym_agents.Oracle)
    truth = {"truth": env.dynamics.arrivals.for_oracle()} if is_oracle else {}
    agent = cls(env.problem, lam=lam, rng=episode.streams.agent, **truth)
    episode.play(agent, schedule)
    return agent, episode


def by_hand(name, episodes, **settings):
    """Whom accept-all meets in a plain Gymnasium loop."""
    env = gym.make(name, **settings)
    people = []
    for episode in range(episodes):
        x, _ = env.reset(seed=None if episode else 0)
        people.append([])
        for _ in range(settings["horizon"]):
            following, *_, info = env.step(1)
            people[-1].append((x, info["y"], info["z"]))
            x = following
    return people


def logged(episode):
    return list(episode.log()[["x", "true_y", "true_z"]].itertuples(index=False, name=None))


@pytest.mark.parametrize("name", [SYNTHETIC, LENDING])
@pytest.mark.parametrize("round_size", [1, 17])
def test_each_episode_has_the_people_of_a_reset_and_the_last_is_scored(name, round_size):
    agent, episode = played(Diary, name, horizon=40, episodes=3, round_size=round_size)
    people = by_hand(name, 3, horizon=40)
    assert agent.people == people and people[0] != people[1]
    assert logged(episode) == people[2] and episode.log()["t"].tolist() == list(range(40))
    assert agent.asked == [40 * number + t for number in range(3) for t in range(0, 40, round_size)]
    assert logged(played(fairgym_agents.AcceptAll, name, horizon=40, episodes=3)[1]) == people[2]


@pytest.mark.parametrize("name", [SYNTHETIC, LENDING])
@pytest.mark.parametrize(("resets", "steps"), [(True, [90]), (False, [90]), (None, [90, 60, 30])])
def test_a_loop_of_its_own_meets_them_too_whatever_it_does_at_an_end(name, resets, steps):
    cls = type("Loop", (OwnLoop,), {"resets": resets})
    agent, episode = played(cls, name, horizon=30, episodes=3)
    people = by_hand(name, 3, horizon=30)
    assert agent.people == [*people, []] and agent.steps == steps
    assert logged(episode) == people[2]


def test_a_loop_that_stops_within_an_episode_fails():
    class Lazy(OwnLoop):
        def learn(self, env, steps):
            super().learn(env, 35)

    with pytest.raises(fairgym.InputError, match="returned after 35 of its 90 steps"):
        played(Lazy, horizon=30, episodes=3)


@pytest.mark.parametrize(
    ("learn_until", "told"), [(0, [0]), (25, [20, 5]), (40, [20, 20, 0]), (70, [20, 20, 20, 10])]
)
def test_learning_ends_at_a_step_that_counts_from_the_first_episode(learn_until, told):
    settings = {"horizon": 20, "episodes": 4, "learn_until": learn_until}
    agent, episode = played(Diary, **settings)
    assert list(map(len, agent.people)) == told and agent.asked == list(range(learn_until + 1))
    loop, loops_episode = played(OwnLoop, **settings)
    assert loop.steps == [learn_until] and sum(map(len, loop.people)) == learn_until
    assert logged(episode) == logged(loops_episode) == by_hand(SYNTHETIC, 4, horizon=20)[3]
    assert len(episode.training.table()) == len(loops_episode.training.table()) == 3


def test_a_history_comes_before_the_first_episode_alone():
    agent, episode = played(Diary, LENDING, horizon=10, episodes=2, history=300)
    assert list(map(len, agent.people)) == [310, 10]
    fresh = played(Diary, LENDING, horizon=10)[1].log()
    assert episode.log()["mean_score_0"][0] == fresh["mean_score_0"][0]
    assert played(OwnLoop, horizon=10, episodes=2, history=7)[0].histories == [7, 0, 0]


def test_a_world_begins_afresh_and_without_its_history():
    steps = []

    class Clock:
        def joint(self, t):
            steps.append(t)
            return np.full((1, 2, 2), 0.25)

    played(Diary, "fairgym/World-v0", world=Clock(), horizon=3, history=2, episodes=2)
    assert steps[-8:] == [-2, -1, 0, 1, 2, 0, 1, 2]


def test_an_earlier_episodes_means_are_those_of_a_run_that_ends_there():
    curve = played(fairgym_agents.Thompson, lam=0.25, horizon=30, episodes=3)[1].training.table()
    for number in range(2):
        log = played(fairgym_agents.Thompson, lam=0.25, horizon=30, episodes=number + 1)[1].log()
        means = log[["utility", "balance", "regret", "realised_utility"]].mean()
        pd.testing.assert_series_equal(curve.loc[number, means.index], means, check_names=False)
        assert curve["labels"][number] == log["revealed"].sum()


def test_the_farsighted_look_to_the_end_of_the_episode_under_way():
    pool = {"pool": [[5, 5], [5, 5]], "repayment": [0.4, 0.9], "group_visible": False}
    for cls in (fairgym_agents.FarsightedOracle, fairgym_agents.Farsighted):
        log = played(cls, LENDING, horizon=200, episodes=8, **pool)[1].log()
        # Lending at the low score pays only while there is time left to gain by it.
        assert log["accepted_share"][:20].mean() > 0.9 > log["accepted_share"][-3:].mean()


def test_a_planner_knows_that_the_pool_has_begun_afresh():
    agent, _ = played(fairgym_agents.Marginal, LENDING, horizon=200, episodes=2, learn_until=200)
    believed = agent.belief.mean()
    assert np.ptp(believed.sum(axis=(1, 2))) < 1e-12 < np.ptp(believed[:, 1].sum(axis=1))


@pytest.mark.parametrize("cls", [fairgym_agents.Random, OwnLoop])
def test_memory_does_not_grow_with_the_episodes(cls):
    class Forgetful(cls):
        def new_episode(self):
            self.people = [[]]

    def peak(episodes):
        gc.collect()
        tracemalloc.start()
        played(Forgetful, horizon=150, episodes=episodes)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(2)
    assert peak(14) - peak(4) < 80_000  # Ten logs would take 300,000 bytes.


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("arrivals", ["replay", "shuffle", "resample", "iid"])
def test_a_filled_outcome_is_no_true_y(arrivals):
    """Under this log's own rule the refused are exactly those of one branch."""
    table = pd.read_csv(LOG)
    is_refused = table["decision"] != "approved"
    table = table[["repaid", "sex", "decision"]].assign(branch=np.where(is_refused, "a", "b"))
    table.loc[~is_refused, "branch"] = np.resize(["b", "c"], (~is_refused).sum())
    settings = {"data": table, **LOG_COLUMNS, "arrivals": arrivals, "history": 50}
    horizon = 9000 if arrivals == "iid" else 300
    _, episode = played(
        fairgym_agents.AcceptAll, "fairgym/Table-v0", horizon=horizon, episodes=2, **settings
    )
    log = episode.log()
    was_refused = episode.problem.contexts["branch"].to_numpy()[log["x"]] == "a"
    assert was_refused.any() and (log["true_y"] == log["y"].mask(was_refused, -1)).all()
